import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from support import HEIGHT, STUDY, table

import alphaloc

# Each tool's header, and a row with places for the marker's number, its position and its p-value.
TOOLS = {
    "plink 1.9": (" CHR  SNP  BP  A1  TEST  NMISS  BETA  STAT  P ", "  1  snp{k}  {at}  A  ADD  400  0.10  1.0  {p} "),
    "plink 2": ("#CHROM\tPOS\tID\tREF\tALT\tA1\tTEST\tOBS_CT\tLOG10_P", "1\t{at}\tsnp{k}\tG\tA\tA\tADD\t400\t{log}"),
    "regenie": ("CHROM GENPOS ID ALLELE0 ALLELE1 N TEST CHISQ LOG10P EXTRA", "1 {at} snp{k} G A 400 ADD 1.0 {log} NA"),
    "SAIGE": ("CHR\tPOS\tMarkerID\tAllele1\tAllele2\tp.value\tp.value.NA", "1\t{at}\tsnp{k}\tG\tA\t{p}\t0.5"),
    "BOLT-LMM": ("SNP\tCHR\tBP\tGENPOS\tALLELE1\tP_BOLT_LMM_INF\tP_BOLT_LMM", "snp{k}\t1\t{at}\t0\tA\t0.5\t{p}"),
    "GEMMA": ("chr\trs\tps\tn_miss\tallele1\tallele0\taf\tp_wald\tp_lrt", "1\tsnp{k}\t{at}\t0\tA\tG\t0.20\t{p}\t0.5"),
    "GWAS-SSF": ("chromosome\tbase_pair_location\teffect_allele\tp_value\trsid", "chr1\t{at}\tA\t{p}\t#NA"),
}
P = [("1e-400", "400"), ("NA", "NA"), ("1e-4", "4"), *[("0.1", "1")] * 46, ("1", "0")]


def write(tool, extra=""):
    header, row = TOOLS[tool]
    rows = [row.format(k=k + 1, at=3000 * (k + 1), p=p, log=log) for k, (p, log) in enumerate(P)]
    Path("stats.gz").write_bytes(gzip.compress("\n".join([header, *rows, extra]).encode()))
    return [header, *rows]


@pytest.fixture
def expected(tmp_path):
    (tmp_path / "tested").write_text("\n".join(f"snp{k}" for k in range(1, 51) if k != 2))
    return alphaloc.threshold(STUDY, options=alphaloc.Options(extract=tmp_path / "tested"))


@pytest.mark.parametrize("tool", TOOLS)
def test_formats(cli, expected, tool):
    lines = write(tool)
    assert f"read as {tool} output" in cli("adjust", "stats.gz", "--bfile", STUDY, "--out", "o", "--report").out
    written = [line.split("\t") for line in Path("o.assoc.tsv").read_text().splitlines()]
    assert [cells[:-2] for cells in written] == [line.split() for line in lines]
    assert [cells[-1] for cells in written[:5]] == ["significant", "1", "NA", "1", "0"]
    assert 0 < float(written[1][-2]) < 1e-305
    assert table("o", "summary")["alpha_loc"][-1] == expected.alpha_loc
    assert "1.00e-400" in Path("o.report.html").read_text()


def test_covariate_rows_are_no_tests_and_unknown_markers_are_independent(cli, expected):
    write("plink 1.9", "1 snp1 3000 A age 400 1 9 1e-30\n1 new 7 A ADD 400 1 1 0.5\n1 snp3 9000 A DOMDEV 400 1 1 0.5\n")
    done = cli("adjust", "stats.gz", "--bfile", STUDY, "--out", "o")
    assert "1 not in fileset, 1 further test of a marker" in done.err and "1 covariate row" in done.out
    assert table("o", "assoc")["significant"][-3:].to_list() == [None, 0, 0]
    assert table("o", "summary")["m_eff"][2] == pytest.approx(expected.summary["m_eff"][2] + 2, rel=2e-3)


def test_named_columns_and_bad_files(cli):
    Path("s.csv").write_text("marker,score\nsnp1,0.001\nsnp2,0.5\n")
    assert "--p-column" in cli("adjust", "s.csv", "--bfile", STUDY, "--out", "o", code=1).err
    named = ["adjust", "s.csv", "--bfile", STUDY, "--p-column", "score", "--id-column", "marker", "--out", "o"]
    cli(*named)
    assert table("o", "assoc")["significant"].to_list() == [1, 0]
    for rows, cause in (("snp1,7.3", "line 2: score is 7.3"), ("rs1,0.5", "none of its markers")):
        Path("s.csv").write_text(f"marker,score\n{rows}\n")
        assert cause in cli(*named, code=1).err


def test_from_reuses_a_curve_that_covers_the_tests(cli):
    cli("run", *HEIGHT, "--out", "run")
    cli("adjust", "run.assoc.tsv", "--from", "run", "--out", "o")
    assert table("o", "summary").filter(selected=1).row(0)[1:5:3] == table("run", "summary").row(3)[1:5:3]
    cli("adjust", "run.assoc.tsv", "--from", "run", "--method", "attained", "--out", "o")
    assert table("o", "assoc")["p_adjusted"].equals(table("run", "assoc")["p_adjusted"])
    cli("threshold", "--bfile", STUDY, "--maf", 0.1, "--out", "fewer")
    assert "does not cover" in cli("adjust", "run.assoc.tsv", "--from", "fewer", "--out", "x", code=1).err
    Path("twice").write_text("SNP P\nsnp1 0.1\nsnp1 0.2\n")
    assert "does not cover" in cli("adjust", "twice", "--from", "run", "--out", "x", code=1).err


def test_the_ld_is_that_of_the_tests_own_coding(cli):
    Path("s").write_text("CHR SNP A1 TEST P\n1 snp3 A REC 0.1\n1 snp4 A REC 0.2\n")
    cli("threshold", "--bfile", STUDY, "--out", "t")
    assert "another coding" in cli("adjust", "s", "--from", "t", "--out", "o", code=1).err
    assert "--model recessive" in cli("adjust", "s", "--bfile", STUDY, "--out", "o").out


def test_classical_adjustments_follow_their_definitions(cli, rng):
    p = np.sort(np.r_[rng.random(150), rng.random(50) ** 8])
    order, m, rank = rng.permutation(200), 200, np.arange(1, 201)
    np.savetxt("p", p[order])
    cli("adjust", "p", "--out", "o", code=2)
    cli("adjust", "p", "--also", "bonferroni,sidak,holm,hochberg,bh,by,qvalue", "--out", "o")
    bh, pi0 = np.minimum.accumulate((p * m / rank)[::-1])[::-1], np.mean(p >= 0.5) / 0.5
    definitions = {
        "p_bonferroni": m * p,
        "p_sidak": -np.expm1(m * np.log1p(-p)),
        "p_holm": np.maximum.accumulate(p * rank[::-1]),
        "p_hochberg": np.minimum.accumulate(p[::-1] * rank)[::-1],
        "p_bh": bh,
        "p_by": bh * np.sum(1 / rank),
        "q_value": pi0 * bh,
    }
    for column, values in definitions.items():
        np.testing.assert_allclose(table("o", "assoc")[column], np.minimum(values, 1)[order], rtol=1e-6)
    assert json.loads(Path("o.json").read_text())["families"][0]["pi0"] == pytest.approx(pi0)


def test_bootstrap_pi0_finds_the_null_share(cli, rng):
    np.savetxt("p", np.r_[rng.random(14_000), rng.random(6000) * 1e-3])
    assert "π₀" in cli("adjust", "p", "--also", "qvalue", "--pi0", "bootstrap", "--out", "o").out
    assert json.loads(Path("o.json").read_text())["families"][0]["pi0"] == pytest.approx(0.7, abs=0.025)
