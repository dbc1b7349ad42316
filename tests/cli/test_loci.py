"""From significant markers to loci, the page and the GWAS Catalog's file."""

import gzip
import hashlib
import json
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import HEIGHT, genotypes, table, write_fileset

from alphaloc.cli.examples import EXAMPLES

RESULTS = """CHR SNP BP A1 BETA SE P
2 a 1000000 A 0.5 0.1 1e-9
2 b 1500000 C -0.7 0.1 1e-12
2 c 2000001 G 0.1 0.1 1e-8
2 d 1200000 G 0.1 0.1 0.9
1 e 1400000 T 0.1 0.1 1e-7
0 f 0 T 0.1 0.1 1e-7
0 g 0 T 0.1 0.1 1e-7
"""


def test_markers_within_the_distance_make_one_locus(cli):
    Path("r").write_text(RESULTS)
    cli("adjust", "r", "--also", "bh", "--out", "o")
    loci = table("o", "loci")
    assert " ".join(loci.columns) == (
        "trait chromosome start end n_significant rsid base_pair_location effect_allele beta p_value p_adjusted"
        " n_signals"
    )
    assert loci.row(0)[1:] == (2, 1_000_000, 1_500_000, 2, "b", 1_500_000, "C", -0.7, 1e-12, 7e-12, 1)
    assert loci["rsid"].to_list() == list("bcefg")
    cli("adjust", "r", "--also", "bh", "--clump-kb", 501, "--out", "o")
    assert table("o", "loci")["n_significant"].to_list() == [3, 1, 1, 1]


def test_the_terminal_says_what_bonferroni_misses(cli, rng):
    write_fileset("x", np.repeat(genotypes(rng, 100, 2, rho=0), 50, axis=1), ["1"] * 50 + ["2"] * 50)
    Path("r").write_text(
        "SNP P\n" + "".join(f"m{j} {p}\n" for j, p in enumerate([1e-9, *[0.9] * 59, 0.01, *[0.9] * 39]))
    )
    lines = cli("adjust", "r", "--bfile", "x", "--out", "o").out.splitlines()
    assert "2 independent signals in 2 significant loci; Bonferroni would have missed 1 signal:" in lines
    assert [line.split()[0] for line in lines if "misses it" in line] == ["m60"]


def test_the_page_gives_odds_ratios_and_genes(cli):
    cli("run", *HEIGHT[:4], "--pheno-name", "disease", "--out", "o")
    lead = table("o", "assoc").sort("p_value").row(0, named=True)
    at, chromosome = lead["base_pair_location"], lead["chromosome"]
    Path("genes").write_text(f"chr{chromosome}\t{at - 10}\t{at + 10}\t<i>IN\n{chromosome}\t1\t2\tFAR\n")
    cli("report", "o", "--genes", "genes", "--figures", "png")
    low, middle, high = np.exp(lead["beta"] + np.array([-1.96, 0, 1.96]) * lead["standard_error"])
    page = Path("o.report.html").read_text()
    assert page.index(f"<td>{middle:.3g} ({low:.3g} to {high:.3g})</td>") < page.index("<img")
    assert "odds ratio" in page and "<td>&lt;i&gt;IN</td>" in page and Path("o.locus1.png").exists()
    Path("genes").write_text("NC_1\t1\t2\tA\n")
    assert "Name them alike" in cli("report", "o", "--genes", "genes", code=1).err


def test_a_doubt_replaces_the_banner(cli, rng):
    group = np.arange(200) < 100
    write_fileset(
        "x", rng.binomial(2, np.where(group[:, None], 0.2, 0.5), (200, 300)) * 1.0, trait=group + rng.normal(size=200)
    )
    cli("run", "--bfile", "x", "--order", 2, "--out", "o", "--report")
    page = Path("o.report.html").read_text()
    assert 'class="answer"' not in page and page.index("in doubt") < page.index("Genomic inflation") < page.index(
        "is significant"
    )


def test_several_traits_get_an_overview_first(cli):
    done = cli("run", *HEIGHT[:4], "--pheno-name", "all", "--order", 2, "--out", "o", "--report")
    page = Path("o.report.html").read_text()
    assert "of 4 traits have a significant marker" in done.out and page.index("<td>visits</td>") < page.index("<h2 id")


def test_export(cli, rng):
    dosages = genotypes(rng, 80, 6)
    dosages[:, 1] = 0
    write_fileset("x", dosages, trait=1 + (rng.random(80) < 0.5))
    markers = [
        "chrX rs7 0 9 A G",
        "1 rs1 0 5 A G",
        "26 a:b 0 3 t c",
        "1 kgp1 0 8 A G",
        "0 rs2 0 0 A G",
        "1 rs3 0 9 I D",
    ]
    Path("x.bim").write_text("\n".join(markers))
    cli("run", "--bfile", "x", "--out", "o")
    assert cli("export", "o", "--genome-assembly", "GRCh38", "--out", "e.tsv.gz").err.count("Left out 1 markers") == 3
    rows = pl.read_csv(gzip.decompress(Path("e.tsv.gz").read_bytes()), separator="\t", null_values="#NA")
    assert rows.select("chromosome", "effect_allele", "rsid", "variant_id").rows() == [
        (1, "A", None, "1_8_G_A"),
        (23, "A", "rs7", "23_9_G_A"),
        (25, "T", None, "25_3_C_T"),
    ]
    assert rows["p_value"].to_list() == table("o", "assoc")["p_value"][[3, 0, 2]].to_list()
    fields = {
        key: value if key.startswith("date") else json.loads(value)
        for key, _, value in (line.partition(": ") for line in Path("e.tsv.gz-meta.yaml").read_text().splitlines())
    }
    assert fields["data_file_md5sum"] == hashlib.md5(Path("e.tsv.gz").read_bytes()).hexdigest()
    assert fields["samples"][0]["case_count"] + fields["samples"][0]["control_count"] == 80
    assert "overwrite" in cli("export", "o", "--out", "o.assoc.tsv", code=1).err


@pytest.mark.parametrize("command", sorted(set(EXAMPLES) - {"demo", "compile"}))
def test_the_examples_in_the_help_lack_only_their_files(cli, command):
    assert f"alphaloc {command} {EXAMPLES[command][0][:20]}" in cli(command, "--help").out
    for example in EXAMPLES[command]:
        message = cli(command, *shlex.split(example), code=1).err
        assert any(cause in message for cause in ("no such file", "cannot be read", "fits this pattern"))
