"""What resampling leaves behind, and the threshold and adjusted p-values read from it."""

import math
from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, log_score_tail
from alphaloc.tails.tail import Sphere

TIE = 1 + 1e-5  # Sums in float32 must not break the exact ties of a discrete trait.


def rejections_allowed(alpha: float, resamples: int) -> int:
    """A test is significant when fewer than this many resampled maxima reach it."""
    return math.floor(alpha * (resamples + 1) * (1 + 1e-12))


def merge_intervals(intervals: Array) -> Array:
    """The union, for each resample, of rows (resample, start, end)."""
    if not len(intervals):
        return intervals
    resample, start, end = intervals[np.lexsort((intervals[:, 1], intervals[:, 0]))].T
    # Complex numbers order by their real part first, which restarts the running maximum at each resample.
    reach = np.maximum.accumulate(resample + 1j * end).imag
    opens = np.flatnonzero(np.r_[True, (resample[1:] != resample[:-1]) | (start[1:] > reach[:-1])])
    return np.column_stack([resample[opens], start[opens], reach[np.r_[opens[1:], len(end)] - 1]])


@dataclass(frozen=True)
class Maxima:
    """Each resample's largest statistic, and for step-down the observed values that it beats.

    A resample counts against an observed value s when some test observed at s or below is resampled
    at s or above: that is, when s lies in the union of the tests' intervals [observed, resampled].
    Unions merge in any order, so step-down needs no sorted pass and can be scattered.
    """

    scheme: str
    largest: Array
    intervals: Array | None
    sphere: Sphere | None  # if the statistic has t tails

    def merged(self, other: "Maxima") -> "Maxima":
        intervals = None
        if self.intervals is not None and other.intervals is not None:
            intervals = merge_intervals(np.vstack([self.intervals, other.intervals]))
        return Maxima(self.scheme, np.maximum(self.largest, other.largest), intervals, self.sphere)

    def single_step(self, observed: Array) -> Array:
        """(1 + the resamples whose maximum reaches a statistic) / (1 + all resamples), for float[test] `observed`."""
        reaching = len(self.largest) - np.searchsorted(np.sort(self.largest), observed)
        return (reaching + 1) / (len(self.largest) + 1)

    def step_down(self, observed: Array) -> Array:
        """Westfall and Young's free step-down p-values."""
        assert self.intervals is not None
        starts, ends = np.sort(self.intervals[:, 1]), np.sort(self.intervals[:, 2])
        counts = np.searchsorted(starts, observed, side="right") - np.searchsorted(ends, observed)
        order = np.argsort(-observed, kind="stable")
        counts[order] = np.maximum.accumulate(counts[order])
        return (counts + 1) / (len(self.largest) + 1)

    def nominal_levels(self, sizes: Array) -> Array:
        """Statistics on the scale of the local level."""
        return np.exp(log_score_tail(sizes, *self.sphere) if self.sphere else log_normal_tail(sizes))

    def levels(self, alpha: float) -> tuple[float, float, float]:
        """The local level, and a 95% interval for it from order statistics."""
        from scipy.stats import binom

        count = len(self.largest)
        low, high = binom.ppf([0.025, 0.975], count, alpha).astype(int)
        ranks = np.array([rejections_allowed(alpha, count), max(low, 1), high + 1])
        critical = np.r_[np.sort(self.largest)[::-1], 0.0][ranks - 1]
        level, lower, upper = self.nominal_levels(critical)
        return float(level), float(lower) if low else 0.0, float(upper)
