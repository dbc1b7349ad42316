"""Conditional p-values and refitted effects, against enumeration and plain float64."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from support import genotypes, with_intercept

import alphaloc
from alphaloc import Options


def assoc(dosages, y, covariates=None, **options):
    return alphaloc.run(dosages, y, covariates, options=Options(order=1, **options)).assoc


def two_sided(chances):
    distance = np.abs(np.arange(len(chances)) - chances @ np.arange(len(chances)))
    return (distance >= distance[:, None] - 1e-9) @ chances


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(("cases", "carriers"), [(8, 12), (12, 150), (40, 30), (200, 100)])
def test_few_cases_and_inbred_lines_agree_with_enumeration(cases, carriers, copies):
    n = 400
    exact = two_sided(stats.hypergeom(n, cases, carriers).pmf(np.arange(min(cases, carriers) + 1)))
    hits = np.flatnonzero(exact > 1e-9)
    dosages = np.array([np.r_[np.arange(cases) < k, np.arange(n - cases) < carriers - k] for k in hits], float).T
    ratio = assoc(copies * dosages, np.arange(n) < cases)["p_value"].to_numpy() / exact[hits]
    assert ratio.min() > 0.85 and ratio.max() < 1.2


def test_strata_agree_with_the_exact_conditional_test():
    """Given each stratum's cases, the carriers' count is a sum of hypergeometric ones."""
    sizes, cases, carriers = [60, 100, 140], [30, 15, 5], [20, 10, 25]
    chances = np.ones(1)
    for own in zip(sizes, cases, carriers, strict=True):
        chances = np.convolve(chances, stats.hypergeom(*own).pmf(np.arange(own[2] + 1)))
    y = np.concatenate([np.arange(size) < k for size, k in zip(sizes, cases, strict=True)])
    stratum = np.repeat(np.eye(3), sizes, axis=0)[:, 1:]
    for hit in ([4, 0, 0], [14, 3, 2], [16, 5, 3], [18, 6, 4]):
        x = np.concatenate(
            [
                np.r_[np.arange(k) < h, np.arange(n - k) < c - h]
                for n, k, c, h in zip(sizes, cases, carriers, hit, strict=True)
            ]
        )
        assert assoc(x[:, None] * 1.0, y, stratum)["p_value"][0] == pytest.approx(
            two_sided(chances)[sum(hit)], rel=0.05
        )


def test_many_covariates_do_not_inflate_the_tail(rng):
    dosages, covariates = rng.binomial(2, 0.4, (200, 30_000)), rng.normal(size=(200, 25))
    y = np.arange(200) < 100
    assert 0.0075 < np.mean(assoc(dosages, y, covariates)["p_value"].to_numpy() < 0.01) < 0.0115
    assert np.mean(assoc(dosages, y, covariates, p_value="normal")["p_value"].to_numpy() < 0.01) > 0.014


def test_firth_adds_a_half_to_each_cell():
    x = np.zeros((2000, 2))
    x[94:102, 0], x[:5, 1] = 1, 1
    found = assoc(x, np.arange(2000) < 100)
    for row, cells in zip(found.to_dicts(), ([6.5, 2.5, 94.5, 1898.5], [5.5, 0.5, 95.5, 1900.5]), strict=True):
        assert row["beta"] == pytest.approx(np.log(cells[0] * cells[3] / cells[1] / cells[2]), rel=1e-4)
        assert row["standard_error"] == pytest.approx(np.sqrt(np.sum(1 / np.array(cells))), rel=1e-4)


def test_firth_maximises_the_penalised_likelihood_of_the_called_samples(rng):
    x, covariates = genotypes(rng, 300, 1, maf=(0.04, 0.05), missing=0.1)[:, 0], rng.normal(size=(300, 2))
    y = covariates[:, 0] + 4 * np.nan_to_num(x) + rng.logistic(size=300) > 2
    called = ~np.isnan(x)
    design = with_intercept(300, np.c_[covariates, x])[called]

    def loss(beta):
        mean = special.expit(design @ beta)
        penalty = np.linalg.slogdet(design.T * (mean * (1 - mean)) @ design)[1] / 2
        return -stats.bernoulli.logpmf(y[called], mean).sum() - penalty

    assert assoc(x[:, None], y, covariates)["beta"][0] == pytest.approx(
        optimize.minimize(loss, np.zeros(4)).x[3], rel=1e-3
    )


@pytest.mark.parametrize("shape", [1e9, 2])
def test_count_hits_are_refitted(rng, shape):
    x, covariate = genotypes(rng, 1500, 1, maf=(0.004, 0.005)), rng.normal(size=1500)
    y = rng.poisson(rng.gamma(shape, 1 / shape, 1500) * np.exp(0.3 * covariate + 1.3 * x[:, 0]))
    result = alphaloc.run(x, y, covariate, options=Options(family="poisson"))
    a = result.record["traits"][0]["negative_binomial_dispersion"]
    family = sm.families.NegativeBinomial(alpha=a) if a else sm.families.Poisson()
    fit = sm.GLM(y, with_intercept(1500, np.c_[covariate, x]), family).fit(tol=1e-12)
    assert result.assoc.select("beta", "standard_error").row(0) == pytest.approx((fit.params[2], fit.bse[2]), rel=1e-3)


def test_carriers_with_no_counts_get_a_finite_effect():
    y, x = np.r_[np.zeros(6), np.tile([1, 2, 3, 2], 50)], np.arange(206) < 6
    assert assoc(x[:, None] * 1.0, y, family="poisson")["beta"][0] == pytest.approx(
        np.log(0.5 / 6 / (400.5 / 200)), rel=1e-3
    )


@pytest.mark.parametrize("with_covariate", [False, True])
def test_calls_missing_in_controls_give_the_test_of_the_called(rng, with_covariate):
    dosages, covariate = genotypes(rng, 1000, 1500, rho=0, maf=(0.2, 0.5)), rng.normal(size=1000)
    y, covariate = (np.arange(1000) < 150) * 1.0, covariate + (np.arange(1000) < 150) if with_covariate else None
    dosages[575:] = np.nan
    found = assoc(dosages, y, covariate)
    expected = assoc(dosages[:575], y[:575], covariate[:575] if with_covariate else None)
    np.testing.assert_allclose(found["score_z"], expected["score_z"], atol=0.15 if with_covariate else 1e-5)
    hits = expected["p_value"] < 0.003
    for column in ("p_value", "beta", "standard_error"):
        np.testing.assert_allclose(found.filter(hits)[column], expected.filter(hits)[column], rtol=2e-3)
    assert 0.93 < found["score_z"].std() < 1.07


@pytest.mark.parametrize("model", ["additive", "genotypic"])
def test_least_squares_drops_the_missing_calls(rng, model):
    dosages, site = genotypes(rng, 300, 10, missing=0.2, maf=(0.3, 0.5)), np.arange(300) < 10
    dosages[site, 0] = np.nan  # a whole category, which then costs no degree of freedom
    covariates = np.c_[rng.normal(size=300), site]
    y = covariates[:, 0] + rng.normal(size=300)
    found = assoc(dosages, y, covariates, model=model, min_carriers=1, variance="constant")
    for row, x in zip(found.to_dicts(), dosages.T, strict=True):
        called = ~np.isnan(x)
        design = with_intercept(300, covariates)[called][:, : 2 + site[called].any()]
        terms = np.c_[x[called], x[called] == 1][:, : 1 + (model == "genotypic")]
        fit = sm.OLS(y[called], np.c_[terms, design]).fit()
        assert row["p_value"] == pytest.approx(fit.compare_f_test(sm.OLS(y[called], design).fit())[1], rel=1e-6)
        if model == "additive":
            assert (row["beta"], row["standard_error"]) == pytest.approx((fit.params[0], fit.bse[0]), rel=1e-6)


def test_a_marker_called_only_in_controls_is_no_hit(rng):
    x = np.r_[np.full(20, np.nan), rng.binomial(2, 0.3, 80)]
    assert assoc(x[:, None], np.arange(100) < 20, rng.normal(size=100)).select("p_value", "score_z").row(0) == (1, 0)


def test_saddlepoint_p_values_of_a_quantity_agree_with_enumeration(rng):
    y = rng.lognormal(size=60)
    sums = np.array([y[list(three)].sum() for three in combinations(range(60), 3)]) - 3 * y.mean()
    carriers = [np.argsort(y)[ranks] for ranks in ([-1, -2, -9], [-1, 5, 30], [-3, -4, -5], [-8, -12, -20])]
    dosages = np.array([np.isin(np.arange(60), own) for own in carriers], float).T
    exact = [np.mean(np.abs(sums) >= abs(y[own].sum() - 3 * y.mean()) - 1e-9) for own in carriers]
    np.testing.assert_allclose(assoc(dosages, y, p_value="saddlepoint")["p_value"], exact, rtol=0.3)


def test_the_score_is_that_of_the_paper_without_missing_calls(rng):
    dosages, covariate = genotypes(rng, 200, 20), rng.normal(size=200)
    y = (covariate + rng.logistic(size=200) > 1) * 1.0
    assert assoc(dosages, y, covariate)["score_z"].equals(assoc(dosages, y, covariate, p_value="normal")["score_z"])
