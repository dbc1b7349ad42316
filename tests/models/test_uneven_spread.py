"""A spread that differs between subpopulations: against plain algebra, and against the trait's true distribution."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, special, stats
from support import families, scored, table, with_intercept, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.fwer.deviations import DEVIATIONS
from alphaloc.models import mixed_discrete
from alphaloc.models.fitting import fit_null
from alphaloc.models.kinship import Kinship
from alphaloc.pipeline import fits

CHROMOSOMES = ["1"] * 300 + ["2"] * 300
T_TEST = Options(p_value="t")


@pytest.fixture(scope="module")
def panel():
    """Two subpopulations. Many markers vary only in the second, whose trait spreads 2.5 times as much."""
    rng, second = np.random.default_rng(3), np.arange(400) >= 250
    frequencies = np.where(second[:, None], rng.uniform(0.2, 0.5, 600), rng.choice([0.01, 0.4], 600))
    dosages = rng.binomial(2, frequencies).astype(float)
    centred, spreads = dosages - dosages.mean(axis=0), np.where(second, 2.5, 1.0)
    kinship = centred @ centred.T * 400 / np.sum(centred**2)
    root = spreads[:, None] * np.linalg.cholesky(0.3 * kinship + 0.7 * np.eye(400))
    return SimpleNamespace(dosages=dosages, kinship=kinship, root=root, y=(root @ rng.normal(size=400)).round(5))


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def whitened_markers(dosages, kinship, share):
    whitening = power(share * kinship + (1 - share) * np.eye(len(kinship)), -0.5)
    basis = np.linalg.qr(whitening @ with_intercept(len(kinship)))[0]
    projection = np.eye(len(kinship)) - basis @ basis.T
    markers = projection @ whitening @ dosages
    return markers / np.linalg.norm(markers, axis=0), projection @ whitening


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_scores_deviations_are_those_of_the_wider_model(rng, is_sparse):
    study = families(rng, m=100)
    family = np.arange(study.n) // 8
    matrix = (family[:, None] == family) / 2 + np.eye(study.n) / 2 if is_sparse else study.kinship
    y = np.exp(np.linalg.cholesky(0.7 * matrix + 0.3 * np.eye(study.n)) @ rng.normal(size=study.n))
    kinship = Kinship(sparse.csr_array(matrix) if is_sparse else matrix.copy())
    model = fit_null("gaussian", y, with_intercept(study.n), Options(), kinship)
    scores, tail = scored(model, study.dosages, "auto")

    units, projected = whitened_markers(study.dosages, matrix, model.whitening.share)
    second_share = model.uneven.wider_share
    colouring = model.uneven.spreads[:, None] * power(second_share * matrix + (1 - second_share) * np.eye(study.n), 0.5)
    transform = projected @ colouring
    vectors, wider = transform.T @ units, tail.fit.wider.tests.of(scores)
    lengths = np.linalg.norm(vectors, axis=0)
    assert np.ptp(lengths) > 0.1 * lengths.mean()
    np.testing.assert_allclose(wider.lengths, lengths, rtol=2e-3)
    np.testing.assert_allclose(tail.fit.wider.tests.vectors(scores), (vectors / lengths).T, atol=2e-4)
    np.testing.assert_allclose(
        wider.correlation[1:], np.diag((vectors / lengths).T @ (vectors / lengths), 1), atol=2e-3
    )
    whitened = np.linalg.solve(colouring, np.column_stack([y, np.ones(study.n)]))
    errors = whitened[:, 0] - whitened[:, 1] * (whitened[:, 0] @ whitened[:, 1]) / (whitened[:, 1] @ whitened[:, 1])
    np.testing.assert_allclose(
        wider.scores.z[:, 0], errors @ vectors / lengths / np.sqrt(np.mean(errors**2)), atol=5e-3
    )


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_wider_models_traits_look_as_heritable_as_the_trait(rng, is_sparse):
    study = families(rng, m=100)
    family, identity = np.sqrt(np.arange(study.n)).astype(int), np.eye(study.n)
    matrix = (family[:, None] == family) / 2 + identity / 2 if is_sparse else study.kinship
    y = np.exp(np.linalg.cholesky(0.6 * matrix + 0.4 * identity) @ rng.normal(size=study.n))
    design = np.column_stack([np.ones(study.n), family % 3 == 0, rng.normal(size=study.n)])
    kinship = Kinship(sparse.csr_array(matrix) if is_sparse else matrix.copy())
    model = fit_null("gaussian", y, design, Options(), kinship)

    first, second, spreads = model.whitening.share, model.uneven.wider_share, model.uneven.spreads
    inverse = np.linalg.inv(first * matrix + (1 - first) * identity)
    precision = inverse - inverse @ design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)
    genetic = precision @ matrix @ precision
    covariance = np.outer(spreads, spreads) * (second * matrix + (1 - second) * identity)
    assert 0.05 < second < 0.95
    assert abs(second - first) > 0.005
    assert np.sum(genetic * covariance) / np.sum(precision * covariance) == pytest.approx(
        (y @ genetic @ y) / (y @ precision @ y), rel=1e-6
    )


def test_the_level_of_t_tests_holds_under_the_true_spread(panel, rng):
    wider, constant = (
        alphaloc.run(panel.dosages, panel.y, kinship=panel.kinship, options=Options(variance=variance, p_value="t"))
        for variance in ("auto", "constant")
    )
    assert wider.assoc["p_value"].equals(constant.assoc["p_value"])
    units, projected = whitened_markers(panel.dosages, panel.kinship, wider.record["traits"][0]["heritability"])
    residuals = rng.normal(size=(20_000, 400)) @ (projected @ panel.root).T
    smallest = special.betaincc(0.5, 199, ((residuals @ units) ** 2).max(axis=1) / np.sum(residuals**2, axis=1))
    assert np.mean(smallest <= constant.alpha_loc) > 0.25
    # Each trait's fitted spread has an error of its own, and the error rate is a mean over traits.
    others = alphaloc.run(panel.dosages, panel.root @ rng.normal(size=(400, 24)), kinship=panel.kinship, options=T_TEST)
    assert 0.025 < np.mean(smallest[:, None] <= others.summary.filter(selected=1)["alpha_loc"].to_numpy()) < 0.08
    ratio = wider.record["families"][0]["spread_level_ratio"]
    assert ratio == pytest.approx(wider.alpha_loc / constant.alpha_loc, rel=0.5)
    assert "spread differs between subpopulations" in repr(wider)
    assert "spread differs" not in repr(constant)


def test_the_stated_cost_of_an_uneven_spread_has_the_t_tails_of_a_few_strains(panel):
    few = np.r_[0:12, 392:400]
    trait = np.random.default_rng(1).normal(size=(20, 12))[:, 1] * np.where(few < 250, 1, 20)
    result = alphaloc.run(panel.dosages[few], trait, kinship=panel.kinship[np.ix_(few, few)], options=T_TEST)
    (family,) = result.record["families"]
    chances = 2 * stats.t.sf(stats.t.isf(result.alpha_loc / 2, 18) / DEVIATIONS, 18)
    expected = result.alpha_loc / np.average(chances, weights=family["attained"]["tests_by_deviation"])
    assert expected < 0.1
    assert family["spread_level_ratio"] == pytest.approx(expected, rel=1e-4)


def test_near_twins_in_a_few_strains_do_not_make_the_level_absurd():
    rng = np.random.default_rng(5)
    strains = 2.0 * ((np.cumsum(rng.random((32, 600)) < 0.05, axis=1) + rng.integers(2, size=(32, 1))) % 2)
    strains[1:4] = np.where(np.arange(600) // 15 == np.arange(3)[:, None], 2 - strains[4:7], strains[4:7])
    centred = strains - strains.mean(axis=0)
    kinship = centred @ centred.T * 32 / np.sum(centred**2)
    traits = np.exp(0.7 * np.linalg.cholesky(0.98 * kinship + 0.02 * np.eye(32)) @ rng.normal(size=(32, 80)))
    result = alphaloc.run(strains, traits, kinship=kinship, options=Options(p_value="t", precision=0.1, threads=1))
    ratios = [family.get("spread_level_ratio") or 1 for family in result.record["families"]]
    assert 0.01 < min(ratios) < 0.67
    assert f"and {1 / min(ratios):.2g} times for PHENO{np.argmin(ratios) + 1}." in repr(result)


def wider_model_draws(panel, y, rng, count):
    """The unit tests, T, and the wider model's residuals permuted, all in plain algebra from the fitted S and h²."""
    model = fit_null("gaussian", y, with_intercept(400), Options(), Kinship(panel.kinship.copy()))
    units, projected = whitened_markers(panel.dosages, panel.kinship, model.whitening.share)
    share = model.uneven.wider_share
    colouring = model.uneven.spreads[:, None] * power(share * panel.kinship + (1 - share) * np.eye(400), 0.5)
    errors = model.uneven.wider.residuals
    return units, projected @ colouring, errors, rng.permuted(np.tile(errors, (count, 1)), axis=1)


def test_the_level_of_t_tests_is_that_of_permuting_under_the_wider_model(panel, rng):
    y = np.exp(0.4 * panel.y)
    units, transform, _, draws = wider_model_draws(panel, y, rng, 10_000)
    residuals = draws @ transform.T
    smallest = special.betaincc(0.5, 199, ((residuals @ units) ** 2).max(axis=1) / np.sum(residuals**2, axis=1))
    result = alphaloc.run(panel.dosages, y, kinship=panel.kinship, options=T_TEST)
    assert result.summary["ratio_to_bonferroni"][-1] < 0.1
    assert 0.035 < np.mean(smallest <= result.alpha_loc) < 0.065


def test_corrected_p_values_are_those_of_permuting_under_the_wider_model(panel, rng, monkeypatch):
    monkeypatch.setattr(fits, "MOST_SAMPLES", 0)
    y = np.exp(0.4 * panel.y)
    units, transform, errors, draws = wider_model_draws(panel, y, rng, 40_000)
    result = alphaloc.run(panel.dosages, y, kinship=panel.kinship)
    top = np.argsort(result.assoc["p_value"].to_numpy())[:15]
    vectors = transform.T @ units[:, top]
    expected = np.mean(np.abs(draws @ vectors) >= np.abs(errors @ vectors), axis=0)
    np.testing.assert_allclose(np.log(result.assoc["p_value"].gather(top)), np.log(expected), atol=0.45)
    assert np.abs(np.log(result.assoc["p_nominal"].gather(top).to_numpy() / expected)).max() > 1.5
    assert result.record["traits"][0]["corrected_for"] == ["non-normality", "heteroscedasticity"]


@pytest.mark.parametrize(
    "options", [{}, {"loco": True}, {"p_value": "saddlepoint"}, {"model": "genotypic"}, {"joint_traits": True}]
)
def test_corrected_p_values_are_uniform_in_the_wide_subpopulation(panel, rng, options):
    """Over the markers that vary there alone, whose t tests reject far too often."""
    traits = np.where(np.arange(400) >= 250, 2.5, 1)[:, None] * rng.normal(
        size=(400, 8)
    )  # --loco would find polygenes.
    chosen = Options(kinship="auto", min_carriers=2, **options)
    result = alphaloc.run(panel.dosages, traits, chromosomes=CHROMOSOMES, options=chosen)
    rows = result.assoc.filter(np.tile(panel.dosages[:250].mean(axis=0) < 0.1, 8))
    assert 0.03 < (rows["p_value"] < 0.05).mean() < 0.07 and (rows["p_nominal"] < 0.05).mean() > 0.1
    assert result.summary.filter(selected=1)["ratio_to_bonferroni"].min() > 0.9


@pytest.mark.parametrize("options", [["--loco"], ["--model", "genotypic"]])
def test_other_options_keep_the_protection_of_t_tests(cli, panel, options):
    write_fileset("g", panel.dosages, CHROMOSOMES, panel.y)
    common = ["run", "--bfile", "g", "--kinship", "auto", "--min-carriers", 2, "--p-value", "t", *options]
    cli(*common, "--out", "wider")
    cli(*common, "--variance", "constant", "--out", "constant")
    wider, constant = (table(name, "summary")["alpha_loc"][-1] for name in ("wider", "constant"))
    assert wider < constant / 3


def test_threshold_adjust_and_parts_have_the_level_of_t_tests(cli, panel):
    write_fileset("g", panel.dosages, CHROMOSOMES, panel.y)
    common = ["--bfile", "g", "--kinship", "auto"]
    cli("run", *common, "--p-value", "t", "--out", "run", "--report")
    assert "spread differs between subpopulations" in Path("run.report.html").read_text()
    for command in (["threshold"], ["adjust", "run.assoc.tsv"]):
        assert "`alphaloc run`" in " ".join(cli(*command, *common, "--out", "o").err.split())
        assert table("o", "summary")["alpha_loc"][-1] == pytest.approx(table("run", "summary")["alpha_loc"][-1], 0.06)
    for chromosome in "12":
        cli("run", *common, "--p-value", "t", "--chr", chromosome, "--out", chromosome)
    assert "spread differs" in cli("combine", "1", "2", "--out", "merged").out
    assert table("merged", "summary").equals(table("run", "summary"))


def test_adjust_does_not_allow_twice_for_p_values_that_run_corrected(cli, panel):
    write_fileset("g", panel.dosages, CHROMOSOMES, panel.y)
    cli("run", "--bfile", "g", "--kinship", "auto", "--out", "run")
    cli("adjust", "run.assoc.tsv", "--bfile", "g", "--kinship", "auto", "--out", "o")
    assert table("o", "summary")["alpha_loc"][-1] == pytest.approx(table("run", "summary")["alpha_loc"][-1], 0.06)


def test_permute_has_the_protection_only_with_corrected_p_values(panel):
    result = alphaloc.permute(panel.dosages, panel.y, kinship="auto", resamples=1000, options=T_TEST)
    assert any("no protection" in warning for warning in result.warnings)
    assert any("too lenient" in doubt for doubt in result.record["doubts"])
    result = alphaloc.permute(panel.dosages, panel.y, kinship="auto", resamples=4000)
    deviates = stats.norm.isf(result.assoc["p_value"].to_numpy() / 2)
    np.testing.assert_allclose(result.assoc["resampled_statistic"], deviates, atol=0.03)
    assert result.alpha_loc == pytest.approx(result.summary["alpha_loc"][-2], rel=0.3) and not result.warnings


def overdispersed_counts(study, rng, count):
    return rng.poisson(np.exp(study.null_traits(rng, count, 0.8)) * rng.gamma(1, 1, (count, study.n))).astype(float)


def test_overdispersed_counts_in_families_converge(rng):
    study = families(rng, m=300)
    kinship = Kinship(study.kinship.copy())
    for counts in overdispersed_counts(study, rng, 12):
        model = fit_null("poisson", counts, with_intercept(study.n), Options(), kinship)
        assert model.converged
        assert 0.6 < np.mean(model.residuals**2) < 1.2


def test_a_fit_that_has_not_converged_is_in_doubt(rng, monkeypatch):
    study, options = families(rng, m=300), Options(family="poisson", order=1)
    monkeypatch.setattr(mixed_discrete, "_MOST_ROUNDS", 0)
    result = alphaloc.run(study.dosages, overdispersed_counts(study, rng, 1)[0], kinship="auto", options=options)
    assert any("did not converge" in doubt for doubt in result.record["doubts"])


def test_a_warning_from_a_refit_of_loco_is_kept(rng):
    """The trait is set by the first chromosome alone, so its h² is at the limit once the second is left out."""
    dosages = np.column_stack([rng.binomial(2, 0.4, (150, 30)), rng.binomial(2, 0.4, (150, 3000))]).astype(float)
    y, labels = dosages[:, :30] @ rng.normal(size=30), [1] * 30 + [2] * 3000
    result = alphaloc.run(dosages, y, chromosomes=labels, options=Options(kinship="auto", loco=True, order=1))
    assert any(warning.startswith("With chromosome 2 left out") and "limit" in warning for warning in result.warnings)
