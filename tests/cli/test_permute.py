from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from support import COVAR, HEIGHT, PHENO, STUDY, genotypes, table, write_fileset

from alphaloc.base.options import SCHEMES

DISEASE = ["--bfile", STUDY, "--pheno", PHENO, "--pheno-name", "disease"]


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name not in ("raw", "case-bootstrap")])
def test_every_valid_scheme_finds_the_analytic_threshold(cli, scheme):
    Path("markers").write_text("\n".join(f"snp{k}" for k in range(100, 200)))
    cli("permute", *HEIGHT, "--extract", "markers", "--scheme", scheme, "--resamples", 4000, "--out", "o")
    full, maxt = table("o", "summary")[-2:].to_dicts()
    assert (maxt["method"], maxt["selected"]) == ("maxt", 1)
    assert maxt["alpha_loc_lower"] < maxt["alpha_loc"] < maxt["alpha_loc_upper"]
    assert abs(maxt["alpha_loc"] - full["alpha_loc"]) < 3.3 * maxt["alpha_loc_se"]
    assoc = table("o", "assoc")
    assert assoc["p_adjusted"].min() == pytest.approx(1 / 4001)
    assert assoc["significant"].to_list() == (assoc["p_adjusted"] <= 0.05).to_list()


@pytest.mark.parametrize(
    ("inputs", "scheme"),
    [
        (HEIGHT, "freedman-lane"), (HEIGHT[:-2], "raw"), (DISEASE, "raw"), ([*DISEASE, "--covar", COVAR], "bootstrap"),
        ([*DISEASE[:-1], "visits", "--family", "poisson", "--covar", COVAR], "bootstrap"),
    ],
)  # fmt: skip
def test_the_default_scheme_is_said(cli, inputs, scheme):
    done = cli("permute", *inputs, "--resamples", 1000, "--out", "o")
    assert f"by the scheme {scheme}," in done.out and done.err == ""


def test_unsuitable_requests(cli):
    common = ["permute", "--out", "o", "--resamples"]
    assert "variance follows its mean" in cli(*common, 1000, *DISEASE, "--scheme", "freedman-lane", code=2).err
    assert "conservative" in cli(*common, 1000, *HEIGHT, "--scheme", "raw").err
    assert "limited to" in cli(*common, 10**6, *HEIGHT, "--scheme", "ter-braak", code=2).err
    assert "too small" in cli(*common, 18, *HEIGHT, code=2).err
    assert "rests on 5 maxima" in cli(*common, 99, *HEIGHT).err


def test_min_p_keeps_rare_markers_from_setting_the_threshold(cli, rng):
    y, dosages = np.arange(1000) < 50, genotypes(rng, 1000, 400, rho=0, maf=(0.002, 0.006))
    dosages[:, 0] = np.r_[np.arange(50) < 40, np.arange(950) % 2]
    write_fileset("x", dosages, trait=1 + y)
    for flags, significant in (([], 0), (["--min-p"], 1)):
        cli("permute", "--bfile", "x", *flags, "--resamples", 2000, "--out", "o")
        assert table("o", "assoc")["significant"][0] == significant
    rows = table("o", "assoc").filter(table("o", "assoc")["p_value"] < 0.01)
    np.testing.assert_allclose(rows["resampled_statistic"], norm.isf(rows["p_value"] / 2), atol=0.15)


def test_tied_maxima_still_give_a_standard_error(cli):
    write_fileset("x", np.eye(40)[:, :10], trait=1 + (np.arange(40) < 4))
    cli("permute", "--bfile", "x", "--resamples", 1000, "--out", "o")
    row = table("o", "summary").row(-1, named=True)
    assert row["alpha_loc_lower"] == row["alpha_loc_upper"]
    assert row["alpha_loc_se"] == pytest.approx(row["alpha_loc"] * (0.95 / 50) ** 0.5, rel=1e-5)
