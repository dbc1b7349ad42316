"""Which combinations of options may call their level attained."""

import numpy as np
import pytest
from support import ROOT, genotypes

import alphaloc
from alphaloc import Options
from alphaloc.results.validity import INVALID_COMBINATIONS


@pytest.mark.parametrize(
    ("trait", "options", "label"),
    [
        ("binary", {"model": "genotypic", "p_value": "normal"}, "approximate"),
        ("counts", {"family": "poisson", "p_value": "normal"}, "approximate"),
        ("binary", {"model": "genotypic"}, "attained"),
        ("binary", {"p_value": "normal"}, "attained"),
        ("counts", {"family": "poisson"}, "attained"),
        ("counts", {"family": "gaussian", "model": "genotypic", "p_value": "normal"}, "attained"),
    ],
)
def test_a_level_that_may_not_hold_is_not_called_attained(rng, tmp_path, cli, trait, options, label):
    values = np.arange(400) < 15 if trait == "binary" else rng.negative_binomial(2, 0.3, 400)
    result = alphaloc.run(genotypes(rng, 400, 50, maf=(0.3, 0.4)), values * 1.0, options=Options(**options))
    assert result.summary.filter(selected=1)["method"].to_list() == [label]
    assert any("only approximate" in doubt for doubt in result.record["doubts"]) == (label == "approximate")
    result.write(tmp_path / "o")
    cli("combine", "o", "--out", "again", "--report")


def test_the_docs_list_each_invalid_combination():
    page = (ROOT / "docs" / "choosing.md").read_text().replace("`", "").lower()
    for rule in INVALID_COMBINATIONS:
        assert f"| {rule.what} | {rule.why} | {rule.mend} |".lower() in page
