"""`adjust` finds the right family of tests, with the right LD."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import genotypes, table, write_fileset

import alphaloc
from alphaloc import Options

M = 240


@pytest.fixture
def study(cli, rng):
    dosages, labels, p = (
        genotypes(rng, 300, M, rho=0.98, maf=(0.25, 0.3)),
        np.repeat(list("123"), M // 3).tolist(),
        rng.random(M).round(6) + 1e-6,
    )
    write_fileset("x", dosages, labels)
    p[7] = 1e-9

    def write(name, header, *rows, markers=range(M)):
        cells = [
            {"c": labels[j], "id": f"m{j}", "at": 100 * (j + 1), "p": p[j], "log": -np.log10(p[j])} for j in markers
        ]
        Path(name).write_text("\n".join([header, *(row.format(**own) for own in cells for row in rows)]) + "\n")
        return name

    def adjusted(*words):
        done = cli("adjust", *words, "--bfile", "x", "--order", 2, "--out", "o")
        return SimpleNamespace(**table("o", "summary").row(-1, named=True), **vars(done))

    def level(values=dosages, covar=None, **options):
        found = alphaloc.threshold(values, covar, chromosomes=labels, options=Options(order=2, **options))
        return pytest.approx(found.alpha_loc, rel=1e-5)

    return SimpleNamespace(**locals())


TOOLS = {
    "GCTA MLMA": ("Chr SNP bp A1 A2 Freq b se p", "{c} . {at} A G 0.2 0.5 0.1 {p}"),
    "GCTA fastGWA": ("CHR SNP POS A1 A2 N AF1 BETA SE P", "{c} {id} {at} A G 9 0.2 0.5 0.1 {p}"),
    "METAL": ("MarkerName Allele1 Allele2 Effect StdErr P-value Direction", "{c}:{at} a g 0.5 0.1 {p} +-"),
    "METAL, log": ("MarkerName Allele1 Allele2 Effect StdErr log(P)", "{id} a g 0.5 0.1 -{log}"),
    "GAPIT": ("SNP,Chr,Pos,P.value,MAF,nobs,H&B.P.Value,Effect", "{id},{c},{at},{p},0.2,9,1,0.5"),
    "TASSEL": ("Trait Marker Chr Pos df F p add_p", "y {id} {c} {at} 1 2.5 {p} NaN"),
    "rMVP": ('"SNP","CHROM","POS","REF","ALT","Effect","SE","log10_weight.MLM"', '"{id}",{c},{at},G,A,0.5,0.1,{p}'),
    "rvtests": (
        "CHROM POS REF ALT N_INFORMATIVE Test Beta SE Pvalue",
        "{c} {at} G A 9 {c}:{at} 0.5 0.1 {p}",
        "{c} {at} G A 9 age 1 1 1e-30",
    ),
    "regenie, --htp": (
        "Name Chr Pos Ref Alt Trait Cohort Model Effect Pval",
        "x{id} {c} {at} G A y c ADD-WGR-FIRTH 1.5 {p}",
    ),
    "regenie, --no-split": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA.Y1 LOG10P.Y1",
        "{c} {at} {id} G A ADD 0.5 {log}",
    ),
    "regenie, interaction": (
        "CHROM GENPOS ID TEST LOG10P",
        "{c} {at} {id} ADD-CONDTL {log}",
        "{c} {at} {id} ADD-INT_age 40",
    ),
    "plink 2, cols=": ("#ID A1 TEST P", "{id} A ADD {p}", "{id} A age 1e-30"),
    "plain": ("#ID TEST P", "{id} ADD {p}", "{id} age 1e-30"),
    "plink 2, other IDs": ("#CHROM POS ID REF ALT A1 OR P", "{c} {at} chr{c}:{at}:G:A G A G 0.5 {p}"),
    "SAIGE": ("CHR POS MarkerID Allele1 Allele2 p.value p.value_c", "{c} {at} {id} G A {p} 0.5"),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_columns(study, tool):
    found = study.adjusted(study.write("r", *TOOLS[tool]))
    assert f"read as {tool.split(',')[0]} output" in found.out and ("p.value_c" in found.out) == (tool == "SAIGE")
    assert (found.m, found.alpha_loc, found.n_significant) == (M, study.level(), 1)
    assert table("o", "loci").select("chromosome", "base_pair_location", "p_value").rows() == [
        (1, 800, pytest.approx(1e-9))
    ]


def test_several_traits_in_one_file_need_a_choice(cli, study):
    path = study.write("r", "CHROM GENPOS ID LOG10P.Y1 LOG10P.Y2", "{c} {at} {id} 0.1 {log}")
    assert "LOG10P.Y1, LOG10P.Y2" in cli("adjust", path, "--bfile", "x", "--out", "o", code=1).err
    assert study.adjusted(path, "--p-column", "LOG10P.Y2").n_significant == 1


def test_the_scale_is_told_from_the_values(cli, study):
    for column, cell in (("log10_weight", "{p}"), ("score_log10", "{log}"), ("neg_log10_p", "{log}")):
        assert (
            study.adjusted(study.write("r", f"SNP {column}", "{id} " + cell), "--p-column", column).n_significant == 1
        )
    path = study.write("r", "SNP LOG10P", "{id} {p}")
    assert "like p-values" in cli("adjust", path, "--bfile", "x", "--out", "o", code=1).err


def test_top_hits_get_the_threshold_of_the_whole_fileset(cli, study):
    study.p[:] /= 1000
    found = study.adjusted(study.write("r", "SNP P", "{id} {p}", markers=range(0, M, 20)))
    assert (found.m, found.alpha_loc) == (M, study.level()) and "top hits" in found.err and "inflation" not in found.err
    assert "top hits" in cli("adjust", study.write("r", "SNP P", "{id} {p}"), "--bfile", "x", "--out", "o", code=1).err
    assert "NOT valid" in cli("adjust", "r", "--also", "bh", "--out", "o").err


def test_a_file_for_each_chromosome(cli, study):
    names = [study.write(f"r{c + 1}", "SNP P", "{id} {p}", markers=range(80 * c, 80 * c + 80)) for c in range(3)]
    assert "no test on chromosome 2, 3" in study.adjusted(names[0]).err
    for words in (names, ["r{chr}"]):
        found = study.adjusted(*words)
        assert (found.alpha_loc, found.err, len(table("o", "assoc"))) == (study.level(), "", M)
    assert "Name each file once" in cli("adjust", "r{chr}", "r1", "--bfile", "x", "--out", "o", code=1).err


@pytest.mark.parametrize(("allele", "model"), [("A", "recessive"), ("G", "dominant")])
def test_a_recessive_test_in_either_allele(study, allele, model):
    found = study.adjusted(study.write("r", "#ID A1 TEST P", "{id} " + allele + " REC {p}"))
    assert (
        found.alpha_loc
        == study.level(model=model)
        != study.level(model={"A": "dominant", "G": "recessive"}[allele]).expected
    )


@pytest.mark.parametrize("tests", [["HET"], ["ADDxage"], ["ADD", "DOMDEV", "FULL_3DF"]])
def test_tests_whose_ld_is_not_known_are_independent(study, tests):
    found = study.adjusted(study.write("r", "#ID A1 TEST P", *("{id} A " + test + " {p}" for test in tests)))
    assert found.m == M * len(tests) == pytest.approx(found.m_eff, rel=1e-5)


def test_covariates_change_the_ld(study):
    covar = study.dosages[:, [10, 100, 200]] + np.arange(300)[:, None] % 7 / 20
    Path("c").write_text("".join(f"s{i} {a} {b} {c}\n" for i, (a, b, c) in enumerate(covar)))
    found = study.adjusted(study.write("r", "SNP P", "{id} {p}"), "--covar", "c")
    assert found.alpha_loc == study.level(covar=covar) and found.alpha_loc < 0.99 * study.level().expected


def test_x_is_not_23_in_cattle(study):
    study.labels[:] = np.repeat(["23", "29", "X"], M // 3).tolist()
    Path("x.bim").write_text("".join(f"{label} m{j} 0 {j % 80 + 1} A G\n" for j, label in enumerate(study.labels)))
    Path("r").write_text(
        "CHR SNP BP P\n" + "".join(f"{label} . {j % 80 + 1} {study.p[j]}\n" for j, label in enumerate(study.labels))
    )
    assert study.adjusted("r").alpha_loc == study.level()
