"""Signals, against least squares and refits in plain NumPy."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import families, genotypes, plain_scores, table, with_intercept, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.report.species import looks_human
from alphaloc.signals.conditional import ConditionalTests

LABELS = ["1"] * 150 + ["2"] * 150
CAUSES = [40, 46, 220]
TABLES = ("signals", "credible", "loci")


@pytest.fixture(scope="module")
def study():
    """Two causes in LD with each other, and one on another chromosome."""
    rng = np.random.default_rng(5)
    dosages, age = genotypes(rng, 1500, 300, rho=0.93, maf=(0.25, 0.4)), rng.normal(size=1500)
    genetic = dosages[:, CAUSES] @ [0.5, 0.4, -0.4] + age / 2
    return SimpleNamespace(
        dosages=dosages,
        age=age,
        gaussian=(genetic + rng.normal(size=1500)).round(4),
        binomial=1.0 * (2 * genetic + rng.logistic(size=1500) > 1),
        poisson=1.0 * rng.poisson(np.exp(genetic / 2)),
    )


def least_squares(y, design):
    beta, squares = np.linalg.lstsq(design, y, rcond=None)[:2]
    dof = len(y) - design.shape[1]
    error = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / dof)
    return beta, error, 2 * stats.t.sf(np.abs(beta / error), dof)


def in_order(result):
    signals = result.signals.sort("base_pair_location")
    return signals, (signals["base_pair_location"] - 1).to_list()


def assert_joint(signals, expected):
    beta, error, p = (values[-len(signals) :] for values in expected)
    np.testing.assert_allclose(signals["beta_joint"], beta, rtol=1e-3)
    np.testing.assert_allclose(signals["standard_error_joint"], error, rtol=1e-3)
    np.testing.assert_allclose(signals["p_joint"].log(), np.log(p), rtol=1e-3)


@pytest.mark.parametrize("scale", [1.0, 0.9])
def test_joint_tests_are_those_of_least_squares(study, scale):
    result = alphaloc.run(scale * study.dosages, study.gaussian, study.age, chromosomes=LABELS)
    signals, markers = in_order(result)
    assert markers == CAUSES and result.loci["n_signals"].to_list() == [2, 1]
    design = np.column_stack([with_intercept(1500, study.age), scale * study.dosages[:, CAUSES[:2]]])
    assert_joint(signals[:2], least_squares(study.gaussian, design))
    assert signals["p_joint"][2] == signals["p_value"][2]
    assert result.signals["rank"].to_list() == [1, 2, 3] and result.signals["p_joint"].is_sorted()
    assert result.loci["n_significant"].sum() == result.assoc["significant"].sum()


@pytest.mark.parametrize("loco", [False, True])
def test_with_kinship_they_are_those_of_generalised_least_squares(rng, loco):
    related = families(rng, count=60, m=1200)
    y = related.y + related.dosages[:, [50, 400]] @ [1.3, -1.2]
    options = Options(kinship="auto", loco=loco, variance="constant")
    result = alphaloc.run(related.dosages, y, chromosomes=[1] * 600 + [2] * 600, options=options)
    signals, markers = in_order(result)
    assert {50, 400} <= set(markers)
    centred = (related.dosages - related.dosages.mean(axis=0))[:, 600 * loco :]
    kinship = centred @ centred.T * related.n / np.sum(centred**2)
    share = alphaloc.run(related.dosages[:, :1], y, kinship=kinship).record["traits"][0]["heritability"]
    root = np.linalg.cholesky(share * kinship + (1 - share) * np.eye(related.n))
    design = with_intercept(related.n, related.dosages[:, markers])
    assert_joint(signals, least_squares(np.linalg.solve(root, y), np.linalg.solve(root, design)))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_traits_are_fitted_again(study, family):
    y, options = getattr(study, family), Options(family=family, p_value="normal")
    signals, markers = in_order(alphaloc.run(study.dosages, y, study.age, chromosomes=LABELS, options=options))
    assert markers == CAUSES
    for k, (marker, other) in enumerate([CAUSES[:2], CAUSES[1::-1]]):
        design = np.column_stack([with_intercept(1500, study.age), study.dosages[:, other]])
        z = plain_scores(family, y, study.dosages[:, [marker]], design)[0]
        assert np.log(signals["p_joint"][k]) == pytest.approx(np.log(2 * stats.norm.sf(abs(z[0]))), rel=1e-4)


@pytest.mark.parametrize("kinship", [None, "auto"])
def test_a_joint_p_value_is_that_of_conditioning(study, kinship):
    inputs = (study.dosages[:700], study.binomial[:700], study.age[:700])
    sibships = np.kron(np.eye(175), np.ones((4, 4))) + np.eye(700) if kinship else None
    signals, markers = in_order(alphaloc.run(*inputs, kinship=sibships, chromosomes=LABELS))
    options = Options(condition=[markers[0] + 1])
    given = alphaloc.run(*inputs, kinship=sibships, chromosomes=LABELS, options=options).assoc
    assert np.log(signals["p_joint"][1]) == pytest.approx(
        np.log(given["p_value"][markers[1]]), rel=0.03 if kinship else 1e-4
    )
    assert given["note"][markers[0]] == "explained_by_covariates"


def test_the_credible_set_holds_the_likelihood_ratios_and_all_copies(rng):
    dosages = genotypes(rng, 300, 60, rho=0.999, maf=(0.3, 0.31))
    dosages = np.column_stack([dosages, 2 - dosages])
    y = 0.7 * dosages[:, 30] + rng.normal(size=300)
    result = alphaloc.run(dosages, y)
    ratios = (1 - np.corrcoef(y, dosages.T)[0, 1:] ** 2) ** -150
    members = result.credible["base_pair_location"].to_numpy() - 1
    np.testing.assert_allclose(result.credible["probability"], ratios[members] / ratios.sum(), rtol=1e-3)
    weakest = ratios[members] <= ratios[members].min() * (1 + 1e-6)
    assert ratios[members].sum() >= 0.95 * ratios.sum() > ratios[members][~weakest].sum()
    assert set(members) == {(member + 60) % 120 for member in members} and len(result.signals) == 1
    assert result.signals["credible_size"][0] == len(members) > 2


def test_a_tag_of_two_causes_gives_way_to_them(rng):
    first, second = rng.binomial(2, 0.3, (2, 3000)).astype(float)
    tag = np.minimum(first + second, 2)
    result = alphaloc.run(
        np.column_stack([first, tag, second]), 0.1 * (first + second) + tag / 50 + rng.normal(0, 0.15, 3000)
    )
    assert {1, 3} <= set(result.signals["base_pair_location"])
    result = alphaloc.run(np.column_stack([first, tag, second]), first + second + rng.normal(size=3000))
    assert result.assoc["p_value"].arg_min() == 1 and sorted(result.signals["base_pair_location"]) == [1, 3]


def spread_out(prefix, gap):
    lines = [line.split() for line in Path(f"{prefix}.bim").read_text().splitlines()]
    Path(f"{prefix}.bim").write_text(
        "".join(f"{c} {name} 0 {gap * (k + 1)} A G\n" for k, (c, name, *_) in enumerate(lines))
    )


def test_one_peak_is_one_locus_however_wide(cli, rng):
    dosages = genotypes(rng, 200, 100, rho=0.99, maf=(0.49, 0.5))
    spread_out(write_fileset("g", dosages, trait=(1.5 * dosages[:, 50] + rng.normal(size=200)).round(3)), 10**6)
    assert "1 independent signal in 1 significant locus:" in cli("run", "--bfile", "g", "--out", "o").out
    hits = table("o", "assoc").filter(significant=1)["base_pair_location"]
    assert table("o", "loci").select("start", "end").row(0) == (hits.min(), hits.max()) and len(hits) > 20
    cli("run", "--bfile", "g", "--clump-kb", 500, "--out", "o")
    assert len(table("o", "loci")) == len(hits) and table("o", "loci")["n_signals"].sum() == 1


@pytest.mark.parametrize("command", [["run"], ["permute", "--resamples", 1000]])
def test_parts_give_the_signals_of_the_whole_at_a_stricter_level(cli, rng, command):
    """Effects near the threshold pass a part's own level, and fail the genome's."""
    dosages = genotypes(rng, 400, 600)
    traits = dosages[:, 10::40] @ rng.normal(0, 0.22, (15, 8)) + rng.normal(size=(400, 8))
    write_fileset("g", dosages, ["1"] * 60 + ["2"] * 540)
    pl.DataFrame(traits).insert_column(0, pl.Series("IID", [f"s{i}" for i in range(400)])).write_csv("y")
    common = [*command, "--bfile", "g", "--pheno", "y", "--pheno-name", "all"]
    cli(*common, "--out", "whole")
    for chromosome in "12":
        cli(*common, "--chr", chromosome, "--out", chromosome)
    Path("g.bed").unlink()
    cli("combine", "2", "1", "--out", "o")
    assert all(Path(f"o.{name}.tsv").read_bytes() == Path(f"whole.{name}.tsv").read_bytes() for name in TABLES)
    assert len(table("1", "signals")) > len(table("o", "signals").filter(chromosome=1)) > 0


def test_adjust_finds_the_signals_of_run_whichever_allele_is_counted(cli, study):
    write_fileset("g", study.dosages, LABELS, study.gaussian)
    cli("run", "--bfile", "g", "--out", "run")
    rows, odd = table("run", "assoc"), pl.col("base_pair_location") % 300 == 200
    rows = rows.select(
        SNP="rsid",
        A1=pl.when(odd).then("other_allele").otherwise("effect_allele"),
        P="p_value",
        BETA=pl.when(odd).then(-pl.col("beta")).otherwise("beta"),
    )
    rows.reverse().write_csv("signed", separator="\t")
    cli("adjust", "signed", "--bfile", "g", "--out", "o")
    ours, expected = table("o", "signals"), table("run", "signals")
    assert ours["rsid"].equals(expected["rsid"]) and ours["credible_size"].equals(expected["credible_size"])
    np.testing.assert_allclose(ours["p_joint"].log(), expected["p_joint"].log(), rtol=1e-3)
    np.testing.assert_allclose(ours["beta_joint"].abs(), expected["beta_joint"].abs(), rtol=1e-3)
    rows.drop("BETA").write_csv("unsigned", separator="\t")
    assert "no direction" in cli("adjust", "unsigned", "--bfile", "g", "--out", "o").out
    assert set(table("o", "signals")["rsid"]) == set(expected["rsid"]) and not table("o", "signals")["p_joint"].count()
    assert "loci follow distance" in cli("adjust", "signed", "--from", "run", "--out", "o").out
    assert len(table("o", "signals")) == 2


def test_condition_takes_a_list_a_file_or_a_table_of_signals(cli, study):
    dosages = study.dosages.copy()
    dosages[:30, 40] = np.nan
    write_fileset("g", dosages, LABELS, study.gaussian)
    Path("ids").write_text("m40\nm46 m220\n")
    cli("run", "--bfile", "g", "--out", "first")
    filled = np.nan_to_num(dosages[:, CAUSES], nan=np.nanmean(dosages[:, 40]))
    expected = least_squares(study.gaussian, with_intercept(1500, np.column_stack([filled, dosages[:, 43]])))[2][-1]
    for request in ("m40,m46,m220", "ids", "first.signals.tsv"):
        cli("run", "--bfile", "g", "--condition", request, "--out", "o")
        assert table("o", "assoc")["p_value"][43] == pytest.approx(expected, rel=1e-5) and not len(
            table("o", "signals")
        )
    assert "have the ID 'm4O'" in cli("run", "--bfile", "g", "--condition", "m4O", "--out", "o", code=1).err


def test_selection_says_where_it_stopped(study, monkeypatch):
    monkeypatch.setattr(ConditionalTests, "most_signals", 1)
    result = alphaloc.run(study.dosages, study.gaussian, chromosomes=LABELS)
    assert len(result.signals) == 2 and any("stopped early on chromosome 1 " in text for text in result.warnings)


def test_strong_loci_with_long_ld_are_no_inflation(rng):
    dosages = np.hstack([genotypes(rng, 200, 30, rho=0.995, maf=(0.49, 0.5)) for _ in range(12)])
    y, labels = dosages[:, [15, 75, 135, 195, 255]].sum(axis=1) + rng.normal(0, 0.5, 200), np.arange(360) // 30 + 1
    result = alphaloc.run(dosages, y, chromosomes=labels)
    assert result.record["traits"][0]["lambda"] > 2 and not result.record["doubts"] and len(result.loci) == 5


@pytest.mark.parametrize(
    ("ends", "human"), [({"21": 48e6, "22": 51e6}, True), ({"1": 195e6, "15": 104e6}, False), ({"1": 43e6}, False)]
)
def test_only_human_data_get_the_customary_line(ends, human):
    assert looks_human(pl.DataFrame({"chromosome": list(ends), "base_pair_location": ends.values()}), None) == human


def test_a_signal_that_passes_only_given_another_has_a_locus(rng):
    dosages = rng.binomial(2, 0.4, (300, 200)).astype(float)
    markers = pl.DataFrame({"name": [f"m{j}" for j in range(200)], "chr": "1", "pos": 10**5 * np.arange(1, 201)})
    y = 10 * dosages[:, 20] + dosages[:, 150] / 2 + rng.normal(size=300) / 2
    result = alphaloc.run(dosages, y, markers=markers)
    assert result.signals["rsid"].to_list() == ["m20", "m150"]
    assert result.loci.select("rsid", "n_significant", "n_signals").rows() == [("m20", 1, 1), ("m150", 0, 1)]
