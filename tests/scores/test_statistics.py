import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import genotypes, imputed, order2_fwer, plain_scores, solve_level, with_intercept

import alphaloc
from alphaloc import Options
from alphaloc.numeric.log_tails import log_t_tail

CODED = {"additive": lambda x: x, "dominant": lambda x: np.minimum(x, 1), "recessive": lambda x: np.maximum(x - 1, 0)}


def trait(family, predictor, rng):
    if family == "binomial":
        return (predictor + rng.logistic(size=len(predictor)) > 0.5).astype(float)
    return rng.poisson(np.exp(0.5 * predictor)) if family == "poisson" else predictor + rng.normal(size=len(predictor))


@pytest.mark.parametrize("model", CODED)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_scores_and_order2_follow_the_paper(rng, family, model):
    dosages, covariates = genotypes(rng, 301, 50, missing=0.04, maf=(0.25, 0.5)), rng.normal(size=(301, 2))
    y = trait(family, 1.5 * covariates[:, 0], rng).astype(float)
    y[:7] = np.nan
    options = Options(family=family, model=model, order=2, p_value="normal", block_size=16)
    result = alphaloc.run(dosages, y, covariates, options=options)
    z, r = plain_scores(family, y[7:], imputed(CODED[model](dosages[7:])), with_intercept(294, covariates[7:]))
    np.testing.assert_allclose(result.assoc["score_z"], z, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(result.assoc["p_value"], 2 * stats.norm.sf(np.abs(z)), rtol=1e-5)
    np.testing.assert_allclose(result.assoc["effect_allele_frequency"], np.nanmean(dosages[7:], axis=0) / 2, rtol=1e-6)
    assert result.alpha_loc == pytest.approx(solve_level(lambda p: order2_fwer(p, np.diag(r, 1))), rel=1e-5)


def test_gaussian_tests_are_least_squares(rng):
    dosages, covariates = genotypes(rng, 90, 12), rng.normal(size=(90, 3))
    y = covariates[:, 0] + dosages[:, 4] + rng.normal(size=90)
    assoc = alphaloc.run(dosages, y, covariates).assoc
    pairs = alphaloc.run(dosages, y, covariates, options=Options(model="genotypic", min_carriers=1)).assoc
    null = sm.OLS(y, with_intercept(90, covariates)).fit()
    for j, x in enumerate(dosages.T):
        fit = sm.OLS(y, np.column_stack([x, null.model.exog])).fit()
        found = assoc.select("beta", "standard_error", "p_value").row(j)
        assert found == pytest.approx((fit.params[0], fit.bse[0], fit.pvalues[0]), rel=1e-6)
        if len(set(x)) == 3:
            both = sm.OLS(y, np.column_stack([x, x == 1, null.model.exog])).fit()
            assert pairs["p_value"][j] == pytest.approx(both.compare_f_test(null)[1], rel=1e-6)


def test_binary_beta_is_near_the_logistic_fit_for_a_small_effect(rng):
    dosages = genotypes(rng, 5000, 1)
    y = trait("binomial", 0.15 * dosages[:, 0], rng)
    fit = sm.Logit(y, with_intercept(5000, dosages)).fit(disp=0)
    found = alphaloc.run(dosages, y).assoc.select("beta", "standard_error").row(0)
    assert found == pytest.approx((fit.params[1], fit.bse[1]), rel=0.02)


@pytest.mark.parametrize(("t", "df"), [(36.0, 1e6), (45.0, 5e5), (300.0, 400), (1e5, 100)])
def test_t_tail_past_underflow(t, df):
    peak = stats.t.logpdf(t, df)
    scale = (df + t * t) / (df * t)
    area = integrate.quad(lambda u: np.exp(stats.t.logpdf(t + u * scale, df) - peak), 0, 200)[0] * scale
    assert log_t_tail(np.array([t]), df)[0] == pytest.approx(np.log(2 * area) + peak, abs=1e-6)


def test_p_value_is_never_zero(rng):
    dosages = genotypes(rng, 3000, 3, rho=0)
    y = dosages[:, 0] + 0.1 * rng.normal(size=3000)
    row = alphaloc.run(dosages, y, options=Options(order="full", p_value="normal")).assoc.row(0, named=True)
    assert 0 < row["p_value"] < row["p_adjusted"] < 1e-307
    expected = -(stats.norm.logsf(row["score_z"]) + np.log(2)) / np.log(10)
    assert row["neg_log_10_p_value"] == pytest.approx(expected, rel=1e-6)


def test_untestable_markers_keep_their_rows_and_leave_the_chain(rng):
    dosages, y = genotypes(rng, 100, 12), rng.normal(size=100)
    dosages[:, 3], dosages[:, 4] = 1, np.nan
    options = Options(order=3, block_size=2)
    result = alphaloc.run(dosages, y, dosages[:, 5], options=options)
    assert result.assoc["note"][3:7].to_list() == ["monomorphic", "all_missing", "explained_by_covariates", None]
    assert result.assoc["p_value"].null_count() == 3 and result.summary["m"][0] == 9
    without = alphaloc.run(np.delete(dosages, [3, 4, 5], axis=1), y, dosages[:, 5], options=Options(order=3))
    assert result.alpha_loc == pytest.approx(without.alpha_loc, rel=1e-6)


@given(
    st.integers(0, 999), st.sampled_from(["gaussian", "binomial", "poisson"]), st.integers(-6, 6), st.integers(1, 40)
)
def test_p_values_ignore_alleles_scales_and_tiles(seed, family, power, block_size):
    rng = np.random.default_rng(seed)
    dosages, covariate = genotypes(rng, 150, 30, missing=0.03, maf=(0.03, 0.5)), rng.normal(size=150)
    y, options = trait(family, covariate, rng), {"family": family, "order": 3}
    first = alphaloc.run(dosages, y, covariate, options=Options(**options))
    swapped = np.where(rng.random(30) < 0.5, 2 - dosages, dosages)
    rescaled = y * -(10.0**-power) if family == "gaussian" else y
    second = alphaloc.run(
        swapped, rescaled, 10.0**power * (covariate + 1e3), options=Options(**options, block_size=block_size)
    )
    for column in ("p_value", "p_adjusted"):
        np.testing.assert_allclose(second.assoc[column], first.assoc[column], rtol=1e-5)


def test_rank_normalisation_uses_blom_scores(rng):
    dosages, y = genotypes(rng, 200, 10), rng.lognormal(size=200).round(1)
    scores = stats.norm.ppf((stats.rankdata(y) - 0.375) / 200.25)
    ranked = alphaloc.run(dosages, y, options=Options(rank_normalize=True))
    np.testing.assert_allclose(ranked.assoc["p_value"], alphaloc.run(dosages, scores).assoc["p_value"], rtol=1e-6)
