import re
from pathlib import Path

import numpy as np
import pytest
from support import HEIGHT, STUDY, autoregressive, table

from alphaloc.report.points import Points


@pytest.mark.parametrize(
    ("command", "pictures", "phrase"),
    [
        (["run", *HEIGHT], 6, "height in 397 samples, by score tests in a linear model adjusted for age"),
        (["run", *HEIGHT[:4], "--pheno-name", "weight,disease", "--compare"], 12, "saddlepoint p-values"),
        (["permute", *HEIGHT, "--resamples", 1000], 6, "1,000 resamples (freedman-lane scheme)"),
        (["threshold", "--bfile", STUDY, "--chr", 2, "--order", 3], 3, "in doubt</h2>\n<p>This is a partial run"),
        (["threshold", "--corr", "r.npy", "--method", "hunter-worsley"], 3, "Hunter–Worsley bound"),
    ],
    ids=range(5),
)
def test_page_is_self_contained_and_leads_with_the_answer(cli, command, pictures, phrase):
    np.save("r.npy", autoregressive(30, 0.8))
    cli(*command, "--out", "o")
    Path("r.npy").unlink()
    cli("report", "o")
    page = Path("o.report.html").read_text()
    loci = table("o", "loci") if Path("o.loci.tsv").exists() else []
    assert re.findall(r'(?:src|href)="([^#].{9})', page) == ["data:image"] * (pictures + len(loci))
    assert page.index(f"p ≤ {table('o', 'summary').filter(selected=1)['alpha_loc'][0]:.4g}") < page.index("<img")
    assert phrase in page and "analysed" in page


def test_commands_without_a_threshold_get_their_table(cli):
    cli("contrasts", *HEIGHT, "--snp", "snp121", "--out", "c", "--report")
    assert f"<td>{table('c', 'contrasts')['p_tukey'][0]:.4g}</td>" in Path("c.report.html").read_text()
    np.save("r.npy", autoregressive(2, 0.8))
    Path("p").write_text("0.001\n0.5\n")
    cli("sets", "--corr", "r.npy", "--p-values", "p", "--out", "s", "--report")
    assert "1 of 1 set is significant" in Path("s.report.html").read_text()


@pytest.mark.parametrize(("kind", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_figures_for_a_paper(cli, kind, magic):
    cli("run", *HEIGHT, "--out", "part")
    cli("combine", "part", "--out", "o")
    cli("report", "o", "--figures", kind)
    for name in ("manhattan", "qq", "methods", "fwer", "ld", "chromosomes"):
        assert Path(f"o.{name}.{kind}").read_bytes().startswith(magic)


def test_thinning_keeps_every_point_that_stands_apart(rng):
    height = rng.exponential(1 / np.log(10), 2_000_000)
    shown = Points(np.arange(len(height)), height, None, height > 6, [], None, None).thinned()
    assert len(shown) < len(height) / 4 and set(np.flatnonzero(height > 5)) <= set(shown)
