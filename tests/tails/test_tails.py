"""Saddlepoint p-values against exact ones, the FWER on awkward traits, and the warnings."""

import numpy as np
import pytest
from scipy import stats
from support import genotypes, scored, study_dosages, with_intercept

import alphaloc
from alphaloc import Options
from alphaloc.models.fitting import fit_null


def tails(family, y, dosages, covariate=None):
    model = fit_null(family, y.astype(float), with_intercept(len(y), covariate))
    scores, tail = scored(model, dosages, "auto")
    found = tail.test(scores, 0)
    return found.log_p, found.z, model


def two_sided(distribution):
    """The exact p-value of every outcome."""
    values = np.arange(distribution.support()[1] + 1)
    distance = np.abs(values - distribution.mean())
    return (distance >= distance[:, None] - 1e-9) @ distribution.pmf(values)


@pytest.mark.parametrize("cases", [100, 200, 1000])
@pytest.mark.parametrize("carriers", [1, 2, 5, 20, 150, 900])
def test_binary_agrees_with_enumeration(cases, carriers):
    """Within a factor of 2.5 down to 1e-8, and never more than 30% too small. Includes all carriers being cases."""
    y, exact = np.arange(2000) < cases, two_sided(stats.hypergeom(2000, cases, carriers))
    hits = np.flatnonzero(exact > 1e-8)
    dosages = np.array([np.r_[np.arange(cases) < k, np.arange(2000 - cases) < carriers - k] for k in hits], float).T
    ratio = np.exp(tails("binomial", y, dosages)[0]) / exact[hits]
    assert ratio.min() > 0.7 and ratio.max() < 2.5


@pytest.mark.parametrize("carriers", [1, 3, 40])
def test_poisson_agrees_with_enumeration(rng, carriers):
    """Given the total, the carriers' count is binomial."""
    background, dosages = rng.binomial(4, 0.25, 3000), (np.arange(3000) < carriers)[:, None].astype(float)
    for total in (0, carriers + 3, carriers + 8, 2 * carriers + 5):
        y = np.r_[np.bincount(np.arange(total) % carriers, minlength=carriers), background[carriers:]]
        exact = two_sided(stats.binom(y.sum(), carriers / 3000))[total]
        if exact > 1e-9:
            assert 0.8 < np.exp(tails("poisson", y, dosages)[0][0]) / exact < 1.25


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_agrees_with_simulation_under_a_covariate(rng, family):
    n, covariate = 600, rng.normal(size=600)
    frailty = rng.gamma(1.5, 1 / 1.5, n)
    y = (
        covariate + rng.logistic(size=n) > 2.3
        if family == "binomial"
        else rng.poisson(frailty * np.exp(0.5 * covariate))
    )
    dosages = genotypes(rng, n, 3000, rho=0, maf=(0.03, 0.2))
    log_p, z, model = tails(family, y, dosages, covariate)
    assert (model.distribution.curvature > 0.3) == (family == "poisson")
    a, mean, j = model.distribution.curvature, model.mean, np.argsort(log_p)[3]
    scale, x = 1 / (1 + max(a, 0) * mean), dosages[:, j]
    weights = mean * (1 + a * mean) * scale**2
    g = scale * (
        x - model.design @ np.linalg.solve(model.design.T * weights @ model.design, model.design.T @ (weights * x))
    )
    shape = (60_000, n)
    draws = (
        rng.random(shape) < mean if family == "binomial" else rng.negative_binomial(1 / a, 1 / (1 + a * mean), shape)
    )
    simulated = np.mean(np.abs((draws - mean) @ g) >= abs(g @ (y - mean)) - scale.mean() / 2)
    assert g @ (y - mean) / np.sqrt(g**2 @ (mean * (1 + a * mean))) == pytest.approx(z[j], rel=1e-4)
    assert 0.7 < np.exp(log_p[j]) / simulated < 1.4


def test_a_huge_signal_stays_finite_in_log_space():
    y = np.arange(20_000) < 4000
    log_p = tails("binomial", y, np.column_stack([y, 2.0 * y, np.roll(y, 300)]).astype(float))[0]
    assert np.all(np.isfinite(log_p)) and np.all(log_p < -5000)
    # No outcome is rarer than the observed assignment of cases itself.
    assert log_p.min() >= 4000 * np.log(0.2) + 16_000 * np.log(0.8) - 5


def awkward_traits(kind, rng, covariate, count):
    shape = (len(covariate), count)
    if kind == "unbalanced":
        return covariate[:, None] + rng.logistic(size=shape) > 3.3, {}
    if kind == "overdispersed":
        return rng.poisson(rng.gamma(2, 0.5, shape) * np.exp(0.4 * covariate[:, None])), {"family": "poisson"}
    return rng.lognormal(size=shape), {"rank_normalize": True}


@pytest.mark.parametrize("kind", ["unbalanced", "overdispersed", "log-normal"])
def test_fwer_holds_where_normal_p_values_fail(rng, kind):
    dosages, covariate = study_dosages()[:, :300], rng.normal(size=403)
    traits, options = awkward_traits(kind, rng, covariate, 200)

    def false_positives(**chosen):
        summary = alphaloc.run(dosages, traits, covariate, options=Options(order=2, **chosen)).summary
        return (summary.filter(selected=1)["n_significant"] > 0).sum()

    bound = stats.binom.ppf(0.995, 200, 0.05)
    assert false_positives(**options) <= bound < false_positives(p_value="normal", family=options.get("family", "auto"))


def test_gaussian_full_is_sharp_at_small_n(rng):
    dosages = genotypes(rng, 25, 200, rho=0.95, maf=(0.3, 0.5))
    level = alphaloc.run(dosages, rng.normal(size=25), options=Options(order="full", precision=0.003)).alpha_loc
    x, y = stats.zscore(dosages[:, dosages.std(axis=0) > 0]), stats.zscore(rng.normal(size=(25, 200_000)))
    r = np.abs(x.T @ y).max(axis=0) / 25
    assert np.mean(2 * stats.t.sf(r * np.sqrt(23 / (1 - r * r)), 23) <= level) == pytest.approx(0.05, abs=0.0015)


def test_skew_is_warned_of_only_when_it_matters(rng):
    rare, common = genotypes(rng, 2000, 300, maf=(0.003, 0.02)), genotypes(rng, 2000, 300, maf=(0.3, 0.5))
    skewed = rng.gamma(2, size=2000)
    for options in (Options(p_value="t"), Options(p_value="t", order="full")):
        (warning,) = alphaloc.run(rare, skewed, options=options).warnings
        assert "--p-value auto" in warning
        assert not alphaloc.run(common, skewed, options=options).warnings
    assert not alphaloc.run(rare, skewed).warnings
    assert not alphaloc.run(rare, skewed, options=Options(rank_normalize=True)).warnings
    assert not alphaloc.run(rare, rng.normal(size=(2000, 50)), options=Options(order=2)).warnings


def test_counts_that_the_model_cannot_describe_are_not_called_valid(rng):
    dosages, y = genotypes(rng, 500, 20), rng.negative_binomial(1, 0.3, 500)
    assert "NOT valid" in alphaloc.run(dosages, y, options=Options(family="poisson", p_value="normal")).warnings[0]
    assert not alphaloc.run(dosages, y, options=Options(family="poisson")).warnings
    y = np.r_[60, rng.poisson(2, 499)]
    assert "far larger" in alphaloc.run(dosages, y, options=Options(family="poisson")).warnings[0]


def test_structure_shows_as_inflation(rng):
    group = np.arange(600) % 2
    dosages = rng.binomial(2, rng.uniform(0.3, 0.5, (2, 2000))[group]).astype(float)
    y = 0.6 * group + rng.normal(size=600)
    confounded, adjusted = alphaloc.run(dosages, y), alphaloc.run(dosages, y, group)
    expected = np.median(stats.chi2.isf(confounded.assoc["p_value"], 1)) / stats.chi2.median(1)
    assert confounded.record["traits"][0]["lambda"] == pytest.approx(expected, rel=1e-4)
    assert "--kinship auto" in confounded.warnings[0] and not adjusted.warnings
