"""Scores among the samples that have a call, from those of the mean-imputed marker.

Imputing the mean gives the wrong variance where calls are missing mostly in one outcome group. Taking the
missing samples' rows back out of the covariates' basis gives the complete-case test, at a cost that grows with
their number alone.
"""

import math
from collections.abc import Iterator

import numpy as np

from alphaloc.arrays import Array
from alphaloc.genotypes.block import MissingCalls
from alphaloc.genotypes.operands import SampleSet
from alphaloc.jit import kernel
from alphaloc.numerics import factorise, forward, row_product
from alphaloc.scores.scores import CalledScores, ChainedScores, Scores

_GATHERED = 128  # samples at a time, which stay in the first-level cache
_BATCH_CALLS = 2**25


def missing_in_batches(scores: Scores, present: SampleSet) -> Iterator[tuple[slice, MissingCalls]]:
    """The lists of a whole block could be many times its size."""
    size = 2 * max(1, _BATCH_CALLS // present.size // 2)  # even, so that a pair of scores stays together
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
    """Fill the last five arrays for each test that lacks a call. `rows` is float[sample, d + trait]."""
    d, width = loadings.shape[1], rows.shape[1]
    gathered, gram = np.empty((width, _GATHERED)), np.empty((d, d))
    # Rows: each trait's residuals times the basis, over the called samples; then the last two tests' loadings.
    solved = np.zeros((width - d + 2, d))
    for j in range(len(loadings)):
        if starts[j + 1] == starts[j]:
            continue
        for a in range(d):
            for b in range(d):
                gram[a, b] = a == b
            for trait in range(width - d):
                solved[trait, a] = 0.0
        for first in range(starts[j], starts[j + 1], _GATHERED):
            count = min(_GATHERED, starts[j + 1] - first)
            for k in range(count):
                for column in range(width):
                    gathered[column, k] = rows[samples[first + k], column]
            for a in range(d):
                for b in range(a + 1):
                    gram[a, b] -= row_product(gathered, a, gathered, b, count)
            for trait in range(width - d):
                lost[j, trait] += row_product(gathered, d + trait, gathered, d + trait, count)
                for a in range(d):
                    solved[trait, a] -= row_product(gathered, a, gathered, d + trait, count)
        rank[j] = factorise(gram, d, 1e-9)
        own, previous = width - d + j % 2, width - d + 1 - j % 2
        for a in range(d):
            solved[own, a] = loadings[j, a]
        forward(gram, d, solved, own)
        explained = row_product(solved, own, solved, own, d) - row_product(loadings, j, loadings, j, d)
        variance[j] = max(imputed_variance[j] - explained, 1e-300)
        for trait in range(width - d):
            forward(gram, d, solved, trait)
            score = imputed_z[j, trait] * math.sqrt(imputed_variance[j]) - row_product(solved, own, solved, trait, d)
            z[j, trait] = score / math.sqrt(variance[j])
            lost[j, trait] += row_product(solved, trait, solved, trait, d)
        if j:
            shared = row_product(solved, own, solved, previous, d) - row_product(loadings, j, loadings, j - 1, d)
            covariance = lags[j] * math.sqrt(imputed_variance[j] * imputed_variance[j - 1]) - shared
            correlation[j] = covariance / math.sqrt(variance[j]) / math.sqrt(variance[j - 1])


def called_scores(chain: ChainedScores, present: SampleSet, rows: Array) -> CalledScores:
    """`rows` is float[sample, d + trait]: the basis, and then each trait's residuals."""
    scores, size = chain.scores, len(chain.scores)
    called = CalledScores(
        missing=np.zeros(size, np.int64),
        rank=np.full(size, scores.loadings.shape[1]),
        variance=scores.variance.copy(),
        z=scores.z.copy(),
        lost=np.zeros(scores.z.shape),
        correlation=chain.lags[0].copy(),
    )
    for own, missing in missing_in_batches(scores, present):
        called.missing[own] = np.diff(missing.starts)
        if len(missing.samples):
            _without_missing(
                missing.starts,
                missing.samples,
                rows,
                scores.loadings[own],
                scores.variance[own],
                scores.z[own],
                chain.lags[0, own],
                called.rank[own],
                called.variance[own],
                called.z[own],
                called.lost[own],
                called.correlation[own],
            )
    return called
