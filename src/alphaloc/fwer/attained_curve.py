"""The curve of attained levels.

It is kept as a hazard, -log P(no test rejects), which adds over blocks: the expected number of rejections, summed
on a fine grid because it has steps, times a smooth discount for LD, sampled on the usual grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alphaloc.fwer.curve import COARSE_IN_MASS, CRITICAL, LEVELS, MASS_CRITICAL, MASS_LOG_LEVELS, Curve
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import normal_critical
from alphaloc.numeric.rounding import rounded

NOTHING_PASSES = 1e-308  # This level lies below every p-value that is ever written.
_BEYOND_PERMUTING_BELOW = 1e-6  # A larger level that no test attains could be the threshold, and stays as it is.


@dataclass(frozen=True)
class Hazard:
    values: Array  # float[level]
    variance: Array

    @classmethod
    def zero(cls) -> "Hazard":
        return cls(np.zeros(len(LEVELS)), np.zeros(len(LEVELS)))

    def __add__(self, other: "Hazard") -> "Hazard":
        return Hazard(self.values + other.values, self.variance + other.variance)


@dataclass(frozen=True)
class AttainedSums:
    """What one block, or a whole family, adds."""

    hazard: Hazard
    mass: Array  # float[MASS_LOG_LEVELS]: the expected number of rejections
    largest_weight: float
    tests_by_deviation: Array | None = None  # int[DEVIATIONS]


def independent_sums(tests: int) -> AttainedSums:
    """Of independent tests that each reject just as often as their level says."""
    hazard = Hazard(-tests * np.log1p(-LEVELS), np.zeros(len(LEVELS)))
    return AttainedSums(hazard, tests * np.exp(MASS_LOG_LEVELS), 1.0)


@dataclass(frozen=True, kw_only=True)
class AttainedCurve(Curve):
    sums: AttainedSums

    @classmethod
    def of(cls, m: int, sums: AttainedSums) -> "AttainedCurve":
        return cls(m, sums.hazard.values / -np.log1p(-LEVELS), sums.hazard.variance, sums=sums)

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        # The sum is rounded, because parts add it up in another order than a whole run does.
        mass = rounded(self.sums.mass)
        sampled = mass[COARSE_IN_MASS] > 1e-303
        discount = np.ones(len(mass))
        if sampled.any():
            ratios = self.sums.hazard.values[sampled] / mass[COARSE_IN_MASS][sampled]
            discount = np.interp(MASS_CRITICAL, CRITICAL[sampled], ratios)
        x = self._link(np.exp(MASS_LOG_LEVELS))[::-1]
        y, alone = np.log(np.maximum(mass * discount, 1e-320))[::-1], x + np.log(self.sums.largest_weight)
        # A strong effect in few samples can pass every permutation of the residuals. Bonferroni's bound serves there.
        reached = int(np.argmax(y > alone))
        if x[reached] < np.log(_BEYOND_PERMUTING_BELOW):
            y[:reached] = np.minimum(alone[:reached] + np.log(max(self.m, 1)), y[reached])
        y = np.maximum(y, alone)  # No adjusted p-value is below a test's own level.
        # Past the grid, tails that are far heavier than nominal are taken to fall no further.
        heavy, lowest = y[0] - x[0] > np.log(2 * self.m * self.sums.largest_weight), np.log(NOTHING_PASSES)
        end = self._link(np.array(1.0))
        y = np.r_[y[0] if heavy else y[0] + lowest - x[0], y, end + np.log(self.m)]
        return np.r_[lowest, x, end], np.maximum.accumulate(y)

    def fwer(self, p: Array) -> Array:
        """With skewed traits this can exceed Šidák's value. `p` is a p-value over its test's weight."""
        return np.where(p >= 1, 1.0, self._unlink(np.interp(self._link(np.minimum(p, 1.0)), *self._knots)))

    def _relative_error(self, p: float) -> float:
        hazard = self.sums.hazard
        relative = np.sqrt(hazard.variance) / np.maximum(hazard.values, 1e-300)
        return float(np.interp(normal_critical(np.log(p)), CRITICAL, relative))
