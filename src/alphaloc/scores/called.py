"""Scores among the samples that have a call, from those of the mean-imputed marker.

Imputing the mean gives the wrong variance where calls are missing mostly in one outcome group. Taking the
missing samples' rows back out of the covariates' basis gives the complete-case test, at a cost that grows with
their number alone.
"""

import math
from collections.abc import Iterator

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.compiled.simd import fma, load, splat, store
from alphaloc.genotypes.block import MissingCalls
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arithmetic import factorise, forward, short_product
from alphaloc.numeric.arrays import Array
from alphaloc.scores.scores import CalledScores, ChainedScores, Projector, Scores

_DOUBLES = 8
_PROJECTIONS = 3  # Each leaves about the missing samples' share of the error before.
_BATCH_CALLS = 2**25  # The missing calls of this many genotypes are listed at a time, which bounds the lists' memory.


def missing_in_batches(scores: Scores, present: SampleSet) -> Iterator[tuple[slice, MissingCalls]]:
    """The lists of a whole block could be many times its size."""
    # The size is even, so that a genotypic test's two scores stay together.
    size = 2 * max(1, _BATCH_CALLS // present.size // 2)
    for start in range(0, len(scores), size):
        tests = slice(start, start + size)
        yield tests, scores.genotypes.missing_calls(scores.tests.markers[tests], present)


@kernel
def _without_missing(
    starts: Array,
    samples: Array,
    rows: Array,
    loadings: Array,
    imputed_variance: Array,
    imputed_z: Array,
    lags: Array,
    rank: Array,
    variance: Array,
    z: Array,
    lost: Array,
    correlation: Array,
) -> None:
    """Fill the last five arrays for each test that lacks a call. `rows` is as for `called_scores`."""
    d, traits, width = loadings.shape[1], z.shape[1], rows.shape[1]
    sums, gram, zero = np.empty((d + 4, width)), np.empty((d, d)), splat(0.0)
    # Rows: each trait's residuals times the basis, over the called samples; then the last two tests' loadings.
    solved = np.empty((traits + 2, d))
    for j in range(len(loadings)):
        if starts[j + 1] == starts[j]:
            continue
        missing = samples[starts[j] : starts[j + 1]]
        for column in range(0, width, _DOUBLES):
            # Four rows at a time, from the start of the diagonal's vector; the last row of `sums` is the squares.
            for a in range(0, min(d, column + _DOUBLES), 4):
                p = q = r = s = squares = zero
                for i in missing:
                    x = load(rows, i * width + column)
                    p, q = fma(splat(rows[i, a]), x, p), fma(splat(rows[i, a + 1]), x, q)
                    r, s = fma(splat(rows[i, a + 2]), x, r), fma(splat(rows[i, a + 3]), x, s)
                    squares = fma(x, x, squares)
                for k, total in enumerate((p, q, r, s)):
                    store(sums, (a + k) * width + column, total)
                store(sums, (d + 3) * width + column, squares)
        for a in range(d):
            for b in range(a + 1):
                gram[a, b] = (a == b) - sums[b, a]
            for trait in range(traits):
                solved[trait, a], lost[j, trait] = -sums[a, d + trait], sums[d + 3, d + trait]
        rank[j] = factorise(gram, d, 1e-9)
        current, previous = traits + j % 2, traits + 1 - j % 2
        for a in range(d):
            solved[current, a] = loadings[j, a]
        forward(gram, d, solved, current)
        explained = short_product(solved, current, solved, current, d) - short_product(loadings, j, loadings, j, d)
        variance[j] = max(imputed_variance[j] - explained, 1e-300)
        for trait in range(traits):
            forward(gram, d, solved, trait)
            score = imputed_z[j, trait] * math.sqrt(imputed_variance[j]) - short_product(
                solved, current, solved, trait, d
            )
            z[j, trait] = score / math.sqrt(variance[j])
            lost[j, trait] += short_product(solved, trait, solved, trait, d)
        if j and starts[j] > starts[j - 1]:
            shared = short_product(solved, current, solved, previous, d) - short_product(
                loadings, j, loadings, j - 1, d
            )
            covariance = lags[j] * math.sqrt(imputed_variance[j] * imputed_variance[j - 1]) - shared
            correlation[j] = covariance / math.sqrt(variance[j]) / math.sqrt(variance[j - 1])


def called_scores(chain: ChainedScores, present: SampleSet, rows: Array) -> CalledScores:
    """`rows` is the basis and then each trait's residuals, as `by_rows` lays them out."""
    scores, size = chain.scores, len(chain.scores)
    lacks_calls = scores.genotypes.counts(present).missing[scores.tests.markers].any()
    called = CalledScores(
        missing=np.zeros(size, np.int64),
        rank=np.full(size, scores.loadings.shape[1]),
        variance=scores.variance.copy(),
        z=scores.z.copy() if lacks_calls else scores.z,
        lost=np.zeros(scores.z.shape) if lacks_calls else np.broadcast_to(0.0, scores.z.shape),
        correlation=chain.lags[0].copy(),
    )
    for batch, missing in missing_in_batches(scores, present) if lacks_calls else []:
        called.missing[batch] = np.diff(missing.starts)
        if len(missing.samples):
            _without_missing(
                missing.starts,
                missing.samples,
                rows,
                scores.loadings[batch],
                scores.variance[batch],
                scores.z[batch],
                chain.lags[0, batch],
                called.rank[batch],
                called.variance[batch],
                called.z[batch],
                called.lost[batch],
                called.correlation[batch],
            )
    return called


def called_vectors(projector: Projector, scores: Scores) -> Array:
    """Unit vectors float32[test, sample], with no weight on a sample that is left out for its missing call.

    Where covariates predict a marker, its mean is far from their prediction, and would get a large weight. Blanking
    the missing samples and taking out the covariates by turns gives the residual among the called ones.
    """
    vectors = projector.vectors(scores)
    if scores.called is None or not scores.called.missing.any():
        return vectors
    basis, is_called = projector.excluded, ~np.isnan(scores.genotypes.take(scores.tests.markers).dosages())
    vectors = vectors * is_called
    for _ in range(_PROJECTIONS):
        vectors -= vectors @ basis.T @ basis * is_called
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-20)
