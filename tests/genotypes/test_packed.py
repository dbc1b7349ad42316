import numpy as np
import pytest
from bed_reader import open_bed
from hypothesis import given
from hypothesis import strategies as st
from support import block_of, correlation, genotypes, imputed, score_covariance, with_intercept, write_fileset

import alphaloc
from alphaloc.fwer.correlations import VectorCorrelations
from alphaloc.genotypes.dosages.block import DosageBlock
from alphaloc.genotypes.operands import ROUGH_WIDTH, SKETCH_WIDTH, SampleSet, ThinMatrix, WideMatrix, everyone
from alphaloc.genotypes.sources import bed
from alphaloc.scores.coding import Coding, centred_tests
from alphaloc.scores.markers import score_markers
from alphaloc.scores.projector import WeightedProjector


@pytest.mark.parametrize("n", [5, 62, 64, 65, 255, 257, 1027])
@pytest.mark.parametrize("read_bytes", [1, 700, 2**19])
def test_decoder_matches_bed_reader(tmp_path, rng, monkeypatch, n, read_bytes):
    monkeypatch.setattr(bed, "_READ_BYTES", read_bytes)
    write_fileset(tmp_path / "x", genotypes(rng, n, 40, missing=0.1))
    expected = open_bed(tmp_path / "x.bed").read(dtype="float64")
    for markers in (np.arange(40), np.flatnonzero(rng.random(40) < 0.3)):
        found = bed.BedFile(tmp_path / "x.bed", n, 40).read(markers)
        np.testing.assert_array_equal(found.dosages().T, expected[:, markers])
        np.testing.assert_array_equal(found.planes, block_of(expected[:, markers]).planes)


@given(st.integers(1, 400), st.floats(0.05, 1), st.integers(0, 99))
def test_any_subset_of_samples(n, share, seed):
    rng = np.random.default_rng(seed)
    dosages, chosen = genotypes(rng, n, 5, missing=0.2), rng.random(n) < share
    chosen[rng.integers(n)] = True
    found = block_of(dosages).of_samples(SampleSet(chosen))
    np.testing.assert_array_equal(found.planes, block_of(dosages[chosen]).planes)


@pytest.mark.parametrize(("n", "m", "columns"), [(61, 1, 0), (256, 131, 1), (257, 258, 4), (1030, 7, 10)])
def test_products_match_float64(rng, n, m, columns):
    dosages, weights = genotypes(rng, n, m, missing=0.05), rng.uniform(0.2, 2, n)
    design, residuals = with_intercept(n, rng.normal(size=(n, columns))), rng.normal(size=n)
    basis = np.linalg.qr(design * np.sqrt(weights)[:, None])[0]
    residuals -= basis @ (basis.T @ residuals)
    projector = WeightedProjector(np.ones(n, bool), np.sqrt(weights), basis, [residuals])
    scan = score_markers(block_of(dosages), projector, Coding())
    covariance = score_covariance(imputed(dosages), design, weights)
    expected = imputed(dosages).T @ (np.sqrt(weights) * residuals) / np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(scan.scores.z[:, 0], expected, atol=1e-11)
    for lag in (1, 2):
        np.testing.assert_allclose(scan.lags[lag - 1, lag:], np.diag(correlation(covariance), lag), atol=1e-11)
    vectors = projector.vectors(scan.scores)
    np.testing.assert_allclose(vectors @ vectors.T, correlation(covariance), atol=3e-6)


@pytest.mark.parametrize("width", [ROUGH_WIDTH, SKETCH_WIDTH])
def test_sketch_keeps_correlations(rng, width):
    n = 20_000
    dosages = genotypes(rng, n, 60, rho=0.97, maf=(0.01, 0.5))
    design = with_intercept(n, dosages[:, 30] + rng.normal(size=n))
    projector = WeightedProjector(np.ones(n, bool), np.ones(n), np.linalg.qr(design)[0], [])
    vectors = projector.vectors(score_markers(block_of(dosages), projector, Coding()).scores, width)
    exact = correlation(score_covariance(dosages, design, np.ones(n)))
    assert vectors.shape == (60, width)
    assert np.sqrt(np.mean((vectors @ vectors.T - exact) ** 2)) < 1.2 / width**0.5
    fine = alphaloc.Options(precision=0.005)
    sketched, whole = (
        alphaloc.threshold(dosages, design[:, 1], options=fine),
        alphaloc.threshold(corr=exact, options=fine),
    )
    assert sketched.alpha_loc == pytest.approx(whole.alpha_loc, rel=0.02)


def test_sketch_does_not_merge_singletons(rng):
    """One fold of 2,048 sums would count about a fifth of these as duplicates."""
    n, m = 20_000, 1000
    dosages = np.zeros((n, m))
    dosages[rng.choice(n, m, replace=False), np.arange(m)] = 1
    assert alphaloc.threshold(dosages).m_eff == pytest.approx(m, rel=0.015)


@given(st.integers(3, 300), st.integers(1, 20), st.integers(0, 99))
def test_every_product_of_any_coding(n, m, seed):
    rng = np.random.default_rng(seed)
    calls = genotypes(rng, n, m, missing=0.1 * (seed % 2), maf=(0.05, 0.95))
    calls[0] = 1
    block, values = block_of(calls), rng.normal(size=(m, 3))
    tests = centred_tests(np.arange(m), block.counts(everyone(n)), values)
    dense = np.where(np.isnan(calls), 0, tests.values[np.arange(m), np.nan_to_num(calls).astype(int)]).T
    columns = rng.normal(size=(19, n))
    found = block.project(tests, ThinMatrix(np.ones(n), columns))
    np.testing.assert_allclose(found.columns, dense @ columns.T, atol=1e-10)
    np.testing.assert_allclose(found.squares, np.sum(dense**2, axis=1), atol=1e-10)
    np.testing.assert_allclose(found.lagged[2:, 1], np.sum(dense[2:] * dense[:-2], axis=1), atol=1e-10)
    for two_valued, own in ((False, columns), (True, rng.permuted(np.tile(np.arange(n) < n / 3, (19, 1)), axis=1))):
        wide, own = WideMatrix(19, n), own - own.mean(axis=1, keepdims=True)
        wide.fill(0, own)
        wide.notice_two_values()
        assert (wide.flags is not None) == two_valued
        np.testing.assert_allclose(block.multiply(tests, np.full(m, 2.0), wide), dense @ own.T / 2, atol=1e-4)
    np.testing.assert_allclose(
        block.by_sample(tests, np.arange(1, n), np.full(n - 1, 3, np.float32)), 3 * dense.T[1:], atol=1e-5
    )
    np.testing.assert_array_equal(block.flipped(np.ones(m, bool)).planes, block_of(2 - calls).planes)


def test_many_samples_keep_the_scores_of_float64(rng):
    """Their products are in single precision, but for a marker that a covariate or the trait nearly explains."""
    n = 30_000
    calls = genotypes(rng, n, 40, missing=0.01, maf=(0.001, 0.9))
    x = imputed(calls)
    design = with_intercept(n, np.c_[rng.normal(size=(n, 9)), x[:, 7] + 1e-3 * rng.normal(size=n)])
    basis = np.linalg.qr(design)[0]
    left = x - basis @ (basis.T @ x)
    noise = rng.normal(size=n)
    traits = [noise - basis @ (basis.T @ noise), left[:, 20] / left[:, 20].std()]
    found = WeightedProjector(np.ones(n, bool), np.ones(n), basis, traits)
    block = block_of(calls)
    tests = centred_tests(np.arange(40), block.counts(everyone(n)), np.tile([0.0, 1, 2], (40, 1)))
    scores = found.score(block, tests).scores
    np.testing.assert_allclose(scores.variance, np.sum(left**2, axis=0), rtol=2e-7)
    np.testing.assert_allclose(scores.z[:, 0], traits[0] @ left / np.linalg.norm(left, axis=0), atol=2e-6)
    assert scores.z[20, 1] == pytest.approx(n**0.5, rel=1e-10)


@pytest.mark.parametrize("n", [4100, 70_001])
@pytest.mark.parametrize("choices", [[1.0], [0.0, 0.7], [0.5, 1.5]])
def test_the_sketch_of_calls_is_that_of_their_values(rng, n, choices):
    """Equal weights are counted in bits, and the larger study has more wraps than the digits hold at once."""
    calls, weights = genotypes(rng, n, 5, missing=0.02), rng.choice(choices, n)
    calls[:, 0] = np.nan_to_num(calls[:, 0])
    projector = WeightedProjector(np.ones(n, bool), weights, (weights / np.linalg.norm(weights))[:, None], [])
    packed, plain = (
        projector.vectors(score_markers(block, projector, Coding()).scores, ROUGH_WIDTH)
        for block in (block_of(calls), DosageBlock.of(calls.T))
    )
    assert np.linalg.norm(packed - plain, axis=1).max() < 2e-3


def test_null_draws_have_the_tests_correlations(rng):
    calls, design = genotypes(rng, 150, 700, missing=0.02), with_intercept(150, rng.normal(size=150))
    projector = WeightedProjector(np.ones(150, bool), np.ones(150), np.linalg.qr(design)[0], [])
    vectors = projector.vectors(score_markers(block_of(calls), projector, Coding()).scores)
    tests = VectorCorrelations(vectors, 148, projector.excluded)
    exact, anchors = correlation(score_covariance(imputed(calls), design, np.ones(150))), np.array([3, 500])
    draws = tests.draw(rng, 4000, anchors)
    np.testing.assert_allclose(draws.rows, exact[anchors], atol=3e-6)
    np.testing.assert_allclose(np.cov(draws.null[:, :5].T), exact[:5, :5], atol=0.08)
    assert draws.lengths.mean() == pytest.approx(148, abs=1)


def test_flags_are_counted_past_sixteen_bits(rng):
    n = 140_000
    calls = np.c_[np.arange(n) > 5, genotypes(rng, n, 2, missing=0.1)]
    block, flags = block_of(calls), rng.random((70, n)) < 0.97
    tests = centred_tests(np.arange(3), block.counts(everyone(n)), np.tile([0.0, 1, 2], (3, 1)))
    wide = WideMatrix(70, n)
    wide.fill(0, flags - 0.97)
    wide.notice_two_values()
    expected = (imputed(calls) - np.nanmean(calls, axis=0)).T @ flags.T
    np.testing.assert_allclose(block.multiply(tests, np.ones(3), wide), expected, rtol=1e-6, atol=1e-4)
