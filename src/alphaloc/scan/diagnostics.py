"""Checks of what the threshold assumes: uninflated statistics, and tails that the p-values describe."""

import numpy as np
from scipy import special

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, normal_critical

_STRETCHES = 12  # A dozen stretches of the genome are long enough to be nearly independent, and enough for a t test.


def _median(values: Array) -> float:
    """NumPy's partitions at three places, and takes several times as long."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def genomic_inflation(p: Array, z: Array) -> float:
    """The median 1-df chi-square over its null value.

    Give the scores of a discrete trait, whose exact p-values pile up at 1. Otherwise give none.
    """
    z = z[~np.isnan(z)]
    median = _median(np.abs(z)) if len(z) else normal_critical(np.log(_median(p)))
    return float((median / normal_critical(np.log(0.5))) ** 2)


def is_inflated_throughout(p: Array) -> bool:
    """Whether small p-values are too many all along the genome. LD makes their share vary from stretch to stretch,
    so a t test across stretches allows for however much there is.
    """
    if len(p) < 4 * _STRETCHES:
        return False
    excess = np.array([np.mean(part <= 0.2) - 0.2 for part in np.array_split(p, _STRETCHES)])
    return bool(excess.mean() * np.sqrt(_STRETCHES) > special.stdtrit(_STRETCHES - 1, 0.998) * excess.std(ddof=1))


def _log_tail_by_chance(residuals: Array, frequency: float, z: float) -> float:
    """log P(|score| >= z) when two alleles of this frequency fall on each sample at random.

    Chernoff's bound is maximised on a grid and given the normal tail's prefactor: enough to tell
    a twofold excess from none.
    """
    if len(residuals) > 3000:
        # The extreme residuals stay as they are, and the middle ones are summarised by quantiles.
        ordered = np.sort(residuals)
        middle = np.array_split(ordered[1000:-1000], 1000)
        values = np.r_[ordered[:1000], ordered[-1000:], [part.mean() for part in middle]]
        counts = np.r_[np.ones(2000), [len(part) for part in middle]]
    else:
        values, counts = residuals, np.ones(len(residuals))
    spread = np.sqrt(2 * frequency * (1 - frequency) * (counts @ values**2))
    tilts = z / spread * np.geomspace(0.02, 4, 60)
    tails = []
    for sign in (1, -1):
        u = sign * tilts[:, None] * values
        generating = 2 * (np.logaddexp(np.log1p(-frequency), np.log(frequency) + u) - frequency * u) @ counts
        tails.append(log_normal_tail(np.sqrt(2 * max(np.max(tilts * z * spread - generating), 0.0))))
    return float(np.logaddexp(*tails) - np.log(2))


def tail_excess(residuals: Array, frequencies: Array, log_level: float) -> float:
    """Roughly how many times more often than nominal these markers pass a level, given these residuals."""
    minor = np.maximum(np.minimum(frequencies, 1 - frequencies), 0.5 / len(residuals))
    bins = np.floor(-2 * np.log2(minor)).astype(int)
    counts, sums = np.bincount(bins), np.bincount(bins, minor)
    z, filled = float(normal_critical(log_level)), np.flatnonzero(counts)
    tails = [_log_tail_by_chance(residuals, sums[k] / counts[k], z) for k in filled]
    return float(np.exp(special.logsumexp(tails, b=counts[filled] / len(minor)) - log_level))
