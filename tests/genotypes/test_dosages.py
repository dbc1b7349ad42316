"""Dosages through every step, against plain float64."""

import numpy as np
import pytest
from scipy import stats
from support import correlation, genotypes, imputed, plain_scores, score_covariance, with_intercept

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.genotypes.dosages.block import DosageBlock
from alphaloc.genotypes.dosages.codes import ALL, BIN_EDGES, bin_codes
from alphaloc.genotypes.operands import SampleSet
from alphaloc.scores.coding import Coding
from alphaloc.scores.markers import score_markers
from alphaloc.scores.projector import WeightedProjector


def blurred(rng, n, m, missing=0.0, **how):
    """On the grid that a block stores, so that it holds them exactly."""
    calls = genotypes(rng, n, m, missing=missing, **how)
    return np.rint((0.8 * calls + 0.4 * rng.random((n, m)) ** 4) * 2**14) / 2**14


@pytest.mark.parametrize("n", [61, 257, 5000])
def test_products_match_float64(rng, n):
    values, weights = blurred(rng, n, 9, missing=0.05), rng.uniform(0.2, 2, n)
    design = with_intercept(n, rng.normal(size=(n, 3)))
    projector = WeightedProjector(
        np.ones(n, bool), np.sqrt(weights), np.linalg.qr(design * np.sqrt(weights)[:, None])[0], []
    )
    scan, covariance = (
        score_markers(DosageBlock.of(values.T), projector, Coding()),
        score_covariance(imputed(values), design, weights),
    )
    np.testing.assert_allclose(scan.scores.variance, np.diag(covariance), rtol=1e-10)
    np.testing.assert_allclose(scan.lags[1, 2:], np.diag(correlation(covariance), 2), atol=1e-11)
    for sketch, error in ((None, 3e-6), (4096, 0.06)):
        vectors = projector.vectors(scan.scores, sketch)
        np.testing.assert_allclose(vectors @ vectors.T, correlation(covariance), atol=error)


@pytest.mark.parametrize("uncertain", [0.0, 0.2, 0.5, 1.0])
def test_histograms_match_numpy(rng, uncertain):
    calls, stratum = genotypes(rng, 333, 6, missing=0.05), rng.integers(3, size=333)
    values = np.where(rng.random(calls.shape) < uncertain, rng.integers(2**15, size=calls.shape) / 2**14, calls)
    counts, means = bin_codes(DosageBlock.of(values.T).codes, np.arange(6), [SampleSet(stratum == k) for k in (0, 1)])
    for marker, shares in enumerate(values.T / 2):
        expected = [np.histogram(shares[stratum == k], BIN_EDGES)[0] for k in (0, 1)]
        np.testing.assert_array_equal(counts[marker], expected)
        assert counts[marker].sum(axis=0) @ means[marker] == pytest.approx(ALL * np.nansum(shares[stratum < 2]))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_scores_of_every_family(rng, family):
    values, age, y = blurred(rng, 200, 20), rng.normal(size=200), 1.0 * (rng.random(200) < 0.3)
    y[:5] = np.nan
    found = alphaloc.run(values, y, age, options=Options(family=family, p_value="normal")).assoc["score_z"]
    np.testing.assert_allclose(
        found, plain_scores(family, y[5:], values[5:], with_intercept(195, age[5:]))[0], atol=1e-5
    )


def test_missing_dosages_are_left_out(rng):
    values, y = blurred(rng, 100, 10, missing=0.1), rng.normal(size=100)
    expected = [stats.linregress(x[~np.isnan(x)], y[~np.isnan(x)]).pvalue for x in values.T]
    np.testing.assert_allclose(alphaloc.run(values, y).assoc["p_value"], expected, rtol=1e-5)


def test_info_and_its_filter(rng):
    values = blurred(rng, 300, 40) * rng.uniform(0.3, 1, 40)
    values[:, 0] = 0.3
    r2 = values.var(axis=0) / (values.mean(axis=0) * (1 - values.mean(axis=0) / 2))
    rows = alphaloc.threshold(values).assoc
    np.testing.assert_allclose(rows["info"], r2, atol=1e-4)
    assert rows["note"][0] == "monomorphic" and rows.columns[-1] == "info"
    assert alphaloc.threshold(values, options=Options(mach_r2_filter=0.4)).summary["m"][0] == np.sum(r2 >= 0.4)
    with pytest.raises(AlphalocError, match="hard calls"):
        alphaloc.threshold(values.round(), options=Options(mach_r2_filter=0.4))


def test_the_threshold_is_permutations(rng):
    values, y = blurred(rng, 300, 200, rho=0.9, maf=(0.02, 0.4)), rng.exponential(size=300)
    result = alphaloc.permute(values, y, resamples=30_000, options=Options(p_value="t"))
    traits = stats.zscore(rng.permuted(np.tile(y, (30_000, 1)), axis=1), axis=1).astype(np.float32)
    smallest = stats.beta(0.5, 149).sf(
        np.abs(traits @ stats.zscore(values).astype(np.float32) / 300).max(axis=1).astype(float) ** 2
    )
    for level in result.summary["alpha_loc"][-2:]:
        assert 0.04 < np.mean(smallest <= level) < 0.056


def test_few_cases_get_valid_p_values(rng):
    values, y = blurred(rng, 300, 200, rho=0, maf=(0.01, 0.1)), np.arange(300) < 15
    traits = rng.permuted(np.tile(y, (500, 1)), axis=1).T
    p = alphaloc.run(values, traits, options=Options(order=1)).assoc["p_value"]
    assert 0.007 < (p <= 0.01).mean() < 0.012 and 0.0006 < (p <= 0.001).mean() < 0.0014 and p.min() > 1e-8
