"""The null models of binary and count traits, against their defining equations."""

import numpy as np
import pytest
import reference
from scipy import special, stats
from support import families, genotypes, with_intercept

import alphaloc
from alphaloc import Options
from alphaloc.models.fitting import fit_null


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_simulated_residuals_vary_as_scores_do(rng, family):
    """Refitting the covariates shrinks a resample's residuals, and the scores' variance must follow."""
    design = with_intercept(120, rng.normal(size=(120, 3)))
    predictor = design @ [-0.5, 1, 0, 0]
    y = rng.random(120) < special.expit(predictor) if family == "binomial" else rng.poisson(np.exp(predictor))
    model = fit_null(family, y.astype(float), design)
    x = model.project_out(model.whitening.apply(rng.normal(size=(20, 120))))
    scores = model.simulate(rng, 4000) @ (x / np.linalg.norm(x, axis=1, keepdims=True)).T
    # Fitting d coefficients draws a binary trait's means towards the data, and its weights down by about d / n.
    assert scores.var() == pytest.approx(120 / 116 if family == "binomial" else 1, abs=0.025)


@pytest.mark.parametrize("excess", [0.0, 0.3])
def test_the_dispersion_is_pearsons_and_only_an_excess_makes_a_negative_binomial(rng, excess):
    design = with_intercept(400, rng.normal(size=400))
    mean = np.exp(design @ [1, 0.3])
    y = 1.0 * (rng.poisson(mean * rng.gamma(1 / excess, excess, 400)) if excess else rng.binomial(9, mean / 9))
    model, poisson = fit_null("poisson", y, design), fit_null("poisson", y, design, Options(p_value="normal"))
    assert poisson.dispersion == pytest.approx(reference.pearson_dispersion(y, reference.discrete_null(y, design, 0)))
    assert model.distribution.curvature == pytest.approx(excess, abs=0.1)
    assert model.overdispersed == bool(poisson.warnings()) == bool(excess)


def test_a_few_heterozygotes_among_inbred_lines_leave_the_step_at_two(rng):
    """The exact test is then Fisher's, on the homozygotes."""
    x, y = np.r_[np.full(30, 2.0), np.zeros(169), 1.0], np.zeros(200)
    y[:12], y[30:48] = 1, 1
    counts = np.arange(31)
    chances = stats.hypergeom.pmf(counts, 200, 30, 30)
    exact = chances[np.abs(counts - 4.5) >= 7.5].sum()
    assert alphaloc.run(x[:, None], y).assoc["p_value"][0] == pytest.approx(exact, rel=0.15)


def test_a_mixed_models_hit_has_the_effect_of_a_fit_with_the_marker(rng):
    study = families(rng, count=60, size=8, m=400)
    x = study.dosages[:, study.dosages.std(axis=0).argmax()]
    y = 1.0 * (rng.random(study.n) < special.expit(0.8 * (x - x.mean()) + 2 * study.null_traits(rng, 1, 0.99)[0]))
    result = alphaloc.run(np.c_[x, genotypes(rng, study.n, 1)], y, kinship=study.kinship, options=Options(order=1))
    h2, row = result.record["traits"][0]["heritability"], result.assoc.row(0, named=True)
    full = reference.discrete_null(y, with_intercept(study.n, x), -1, study.kinship, h2 / (1 - h2) * np.pi**2 / 3)
    weighted = np.linalg.solve(full.covariance, full.design)
    covariance = np.linalg.inv(weighted.T @ full.design)
    assert row["p_value"] < 0.01 and row["beta"] == pytest.approx((covariance @ weighted.T @ full.working)[1], rel=0.1)
    assert row["standard_error"] == pytest.approx(covariance[1, 1] ** 0.5, rel=0.1)
