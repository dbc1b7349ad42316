"""The allowance for an h² that was fitted to the trait, against plain algebra and against simulation."""

import numpy as np
import pytest
from scipy import linalg, stats
from support import with_intercept

import alphaloc
from alphaloc import Options
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.models.fitting import fit_null
from alphaloc.models.kinship import Kinship
from alphaloc.scores.coding import Coding
from alphaloc.scores.markers import score_markers

N, BREEDS = 300, 15
BREED = np.arange(N) % BREEDS
KINSHIP = (BREED[:, None] == BREED) / 2 + np.eye(N) / 2


def breeds(rng, markers):
    return rng.binomial(2, rng.beta(1.5, 1.5, (BREEDS, markers))[BREED]).astype(float)


def test_the_dimensions_are_those_of_plain_algebra(rng):
    dosages, design = breeds(rng, 30), with_intercept(N, np.c_[BREED < 4, BREED % 2])
    y = 0.4 * rng.normal(size=BREEDS)[BREED] + rng.normal(size=N)
    model, everyone = fit_null("gaussian", y, design, Options(), Kinship(KINSHIP.copy())), np.ones(N, bool)
    scores = score_markers(PackedCalls.of(dosages.T), model.projector(everyone, [model.residuals]), Coding()).scores
    found = model.tail("auto", everyone).fit.fitted_share.inverse_dimensions(scores)

    contrasts, share = linalg.null_space(design.T), model.whitening.share
    kinship = contrasts.T @ KINSHIP @ contrasts / (1 - KINSHIP.mean())
    values, vectors = np.linalg.eigh(kinship)
    variances = share * values + 1 - share
    slopes = (values - 1) / variances - np.mean((values - 1) / variances)
    squares = (vectors.T @ contrasts.T @ dosages) ** 2 / variances[:, None]
    assert share > 0.05
    np.testing.assert_allclose(found, (slopes @ squares / squares.sum(axis=0)) ** 2 / (slopes @ slopes), rtol=1e-3)


@pytest.mark.parametrize("share", [0.0, 0.05, 0.5])
def test_the_error_rate_holds_when_each_trait_has_its_own_fit(rng, share):
    dosages, contrasts = breeds(rng, 400), linalg.null_space(np.ones((1, N)))
    values, vectors = np.linalg.eigh(contrasts.T @ KINSHIP @ contrasts / (1 - KINSHIP.mean()))
    markers, grid = vectors.T @ contrasts.T @ dosages, np.linspace(0, 0.95, 150) ** 2
    traits = rng.normal(size=(30_000, N - 1)) * np.sqrt(share * values + 1 - share)
    weights = 1 / (grid[:, None] * values + 1 - grid[:, None])
    fit = np.argmin((N - 1) * np.log(traits**2 @ weights.T) - np.log(weights).sum(axis=1), axis=1)
    squares = (traits * weights[fit] @ markers) ** 2 / (weights @ markers**2)[fit]
    smallest = stats.beta(0.5, (N - 2) / 2).sf(squares.max(axis=1) / np.sum(traits**2 * weights[fit], axis=1))

    # The level varies smoothly with the fitted h², so some traits stand for all.
    some = np.argsort(fit)[np.linspace(0, len(fit) - 30, 16).astype(int)]
    options = Options(precision=0.02, variance="constant")
    rows = alphaloc.run(dosages, contrasts @ vectors @ traits[some].T, kinship=KINSHIP, options=options).summary
    known, allowed = (
        np.mean(smallest <= np.interp(fit, fit[some], rows.filter(method=own)["alpha_loc"]))
        for own in ("full", "attained")
    )
    assert 0.036 < allowed < 0.055
    assert known < 0.032 or share > 0


def test_markers_that_ignore_the_breeds_get_no_allowance(rng):
    dosages, y = rng.binomial(2, 0.3, (N, 300)), stats.norm.ppf((rng.permutation(N) + 0.5) / N)
    rows = alphaloc.run(dosages, y, kinship=KINSHIP).summary
    assert rows["alpha_loc"][-1] == pytest.approx(rows["alpha_loc"][-2], rel=0.08)
