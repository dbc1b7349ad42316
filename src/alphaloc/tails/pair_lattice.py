"""How often a genotypic test of a binary or count trait rejects: by listing the ways in which the trait's total
can fall on the three genotypes. Covariates are left out of this count.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.numeric.arithmetic import NEVER
from alphaloc.numeric.arrays import Array
from alphaloc.tails import cells

_MOST_OUTCOMES = 48  # A genotype with more possible sums is walked in longer strides.
_LEVELS = SMOOTH_LOG_LEVELS[SMOOTH_LOG_LEVELS > -25]  # The outcomes are listed far enough out for these levels only.


def _log_ways(sums: Array, sizes: Array, a: float) -> Array:
    """The log chance of a genotype's sum, but for factors that the fixed total cancels."""
    if a < 0:
        return -special.gammaln(sums + 1) - special.gammaln(sizes - sums + 1)
    return (special.gammaln(sums + sizes / a) if a else sums * np.log(sizes)) - special.gammaln(sums + 1)


def _outcomes(sizes: Array, total: float, a: float) -> Array:
    """float[outcome, 3]: each genotype's sum. The sizes rise."""
    mean, ranges = total / sizes.sum(), []
    for size in sizes[:2]:
        spread = np.sqrt(size * mean * (1 + a * mean))
        low, high = max(int(size * mean - 7 * spread - 6), 0), int(size * mean + 7 * spread + 12)
        ranges.append(np.arange(low, high, 1 + (high - low) // _MOST_OUTCOMES, dtype=float))
    first, second = (axis.ravel() for axis in np.meshgrid(*ranges))
    sums = np.column_stack([first, second, total - first - second])
    return sums[np.all((sums >= 0) & ((sums <= sizes) | (a >= 0)), axis=1)]


@lru_cache(maxsize=4096)
def pair_table(counts: tuple[int, ...], total: float, a: float, scale: float) -> Array:
    """One of `TailTables`. The variance is μ + a μ², and `scale` is a stated deviate over the true one."""
    sizes = np.sort(counts).astype(float)
    sums, mean = _outcomes(sizes, total, a), total / sizes.sum()
    chances = special.softmax(_log_ways(sums, sizes, a).sum(axis=1))
    # The test's statistic is that of the one coding which points at the data.
    values = sums / sizes - mean + 1e-9 * np.arange(3)
    scores = np.einsum("ij,ij->i", values, sums - sizes * mean)[:, None] * (1 - 1e-4)
    tables, every = np.tile(sizes, (len(sums), 1, 1)), np.ones(len(sums))
    radius = cells.far_deviates(tables, values, np.array([mean]), a, total * every, scores, -every)[:, 0]
    passing = chances @ (-((radius[:, None] * scale) ** 2) / 2 <= _LEVELS)
    halves = np.where(passing > 0, np.log(np.maximum(passing, 1e-300) / 2), NEVER)
    return np.column_stack([_LEVELS, halves, halves])
