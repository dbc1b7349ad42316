from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import (
    HEIGHT,
    PHENO,
    STUDY,
    genotypes,
    imputed,
    study_dosages,
    symmetric,
    symmetric_fwer,
    table,
    write_fileset,
)

WEIGHT = ["--bfile", STUDY, "--pheno", PHENO, "--pheno-name", "weight", "--p-value", "normal"]


def test_intervals_and_lists_agree_with_direct_simulation(cli, rng):
    Path("genes.bed").write_text(
        "track name=x\nchr1\t3000\t60000\tA\n1\t30000\t90000\tB\n1\t297000\t300000\tB\n9\t0\t9\tC\n"
    )
    members = {"A": range(2, 21), "B": [*range(11, 31), 100]}
    Path("genes.txt").write_text("".join(f"{name} snp{k}\n" for name, own in members.items() for k in own) + "C rs0\n")
    for name in ("genes.bed", "genes.txt"):
        said = cli("sets", *WEIGHT, "--sets", name, "--out", name, "--report").err
        assert "1 of 3 sets hold no marker (C)" in said
    sets = table("genes.bed", "sets")
    assert sets.equals(table("genes.txt", "sets"))
    assert " ".join(sets.columns) == "set n_tests best_rsid p_min p_act p_act_se p_adjusted"
    assert sets["n_tests"].to_list() == [19, 21, 0] and sets["p_act"][2] is None
    assoc = table("genes.bed", "assoc")
    for row, own in zip(sets.to_dicts(), members.values(), strict=False):
        best = assoc.filter(assoc["rsid"].is_in([f"snp{k}" for k in own])).sort("p_value").row(0, named=True)
        r = np.corrcoef(imputed(study_dosages()[:, np.array(own) - 1]).T)
        largest = np.abs(rng.multivariate_normal(np.zeros(len(r)), r, 300_000)).max(axis=1)
        assert (row["best_rsid"], row["p_min"]) == (best["rsid"], best["p_value"])
        assert row["p_act"] == pytest.approx(np.mean(largest >= abs(best["score_z"])), rel=0.03)
    assert sets["p_adjusted"].min() == pytest.approx(min(2 * sets["p_act"].min(), 1))


def test_per_marker_over_models_and_traits_with_step_down(cli):
    Path("markers").write_text("snp121\nsnp200\n")
    chosen = ["--pheno-name", "height,disease", "--model", "additive,dominant", "--extract", "markers"]
    cli("sets", *HEIGHT, *chosen, "--per-marker", "--step-down", "--out", "o")
    sets, tests = table("o", "sets"), table("o", "tests")
    assert sets.select("set", "n_tests").rows() == [("snp121", 4), ("snp200", 4)]
    own = tests.filter(set="snp121").sort("p_value")
    assert own["p_act"].is_sorted() and own["p_act"][0] == sets["p_act"][0]
    assert sets["p_min"][0] < sets["p_act"][0] < 4 * sets["p_min"][0]
    assert len(tests.join(table("o", "assoc"), on=["rsid", "trait", "model", "p_value"])) == 8


@pytest.mark.parametrize("flags", [[], ["--one-sided"]])
def test_supplied_p_values_are_matched_by_name(cli, flags):
    np.savetxt("r", symmetric(3, 0.8), header="a b c", comments="")
    Path("p").write_text("SNP P\nc 0.001\na 0.4\nb 0.02\n")
    cli("sets", "--corr", "r", "--p-values", "p", "--step-down", *flags, "--out", "o")
    expected = [0.4, symmetric_fwer(2, 0.8, 0.02, bool(flags)), symmetric_fwer(3, 0.8, 0.001, bool(flags))]
    np.testing.assert_allclose(table("o", "tests")["p_act"], expected, rtol=0.025)
    assert table("o", "sets")["best_rsid"][0] == "c"


def test_a_set_is_judged_alike_alone_and_among_others(cli):
    members = {"near": [3, 4, 5], "spread": [4, 400, 401, 800], "other": [402, 403], "overlapping": [5, 6, 250]}
    Path("sets").write_text("".join(f"{name} snp{k}\n" for name, markers in members.items() for k in markers))
    cli("sets", *HEIGHT, "--sets", "sets", "--out", "o")
    for name, markers in members.items():
        Path("one").write_text("".join(f"{name} snp{k}\n" for k in markers))
        cli("sets", *HEIGHT, "--sets", "one", "--out", "alone")
        assert table("alone", "sets").drop("p_adjusted").equals(table("o", "sets").filter(set=name).drop("p_adjusted"))


def test_attained_p_act_is_that_of_permutation(cli, rng):
    dosages, y = genotypes(rng, 200, 12, rho=0.9, maf=(0.02, 0.05)), rng.lognormal(size=200)
    y[np.flatnonzero(dosages[:, 5])[:3]] = np.sort(y)[-3:]
    write_fileset("x", dosages, trait=y)
    Path("sets").write_text("".join(f"gene m{j}\n" for j in range(12)))
    cli("sets", "--bfile", "x", "--sets", "sets", "--p-value", "t", "--out", "o")
    cli("sets", "--bfile", "x", "--sets", "sets", "--p-value", "t", "--order", "full", "--out", "nominal")
    x, y = stats.zscore(dosages), stats.zscore(y)
    expected = np.mean(np.abs(rng.permuted(np.tile(y, (100_000, 1)), axis=1) @ x).max(axis=1) >= np.abs(y @ x).max())
    assert table("o", "sets")["p_act"][0] == pytest.approx(expected, rel=0.25)
    assert table("nominal", "sets")["p_act"][0] < expected / 2
