"""A gene's error rate at each level: its window's curve, read at the levels that its tests attain."""

from dataclasses import dataclass

import numpy as np

from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.fwer.windows import WindowCurve
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P

# A gene keeps the level that gives each of these error rates. Stored results depend on this grid.
ERROR_RATES = np.array([1e-12, 1e-8, 1e-6, 1e-5, 1e-4, *(0.5 ** np.arange(11, 0, -1))])
HIGHEST_ERROR_RATE = 0.5
_LOG_HAZARDS = np.log(-np.log1p(-ERROR_RATES))
_LOG_LEVELS = SMOOTH_LOG_LEVELS[::-1].copy()
_ONE_TEST = -np.log1p(-np.exp(_LOG_LEVELS))
_NOMINAL = np.repeat(SMOOTH_LOG_LEVELS - np.log(2), 2).reshape(1, -1, 2)
# Below this error rate, the tails of a trait that looks normal would show only the accidents of its sample.
_SHAPE_COUNTS_DOWN_TO = 1e-4


@dataclass(frozen=True)
class TestKinds:
    """One trait's tests in a window, gathered into kinds that attain the same levels."""

    log_tails: Array  # float[kind, level, 2], of rejecting upward and downward at SMOOTH_LOG_LEVELS
    tests: Array  # float[kind]: how many, each weighed by how little LD its class of frequency has

    @classmethod
    def nominal(cls, tests: float) -> "TestKinds":
        return cls(_NOMINAL, np.array([tests]))

    @classmethod
    def of(cls, levels: AttainedLevels, weights: Array) -> "TestKinds":
        kinds = levels.kinds()
        return cls(kinds.levels.log_tails(SMOOTH_LOG_LEVELS), np.bincount(kinds.of_test, weights))

    def followed_by(self, log_tails: Array, tests: Array) -> "TestKinds":
        return TestKinds(np.concatenate([self.log_tails, log_tails]), np.concatenate([self.tests, tests]))


@dataclass(frozen=True)
class GeneCurve:
    log_hazards: Array  # of −log P(no test rejects), at rising levels

    @classmethod
    def of(cls, window: WindowCurve, traits: list[TestKinds], tests: int, normal: bool) -> "GeneCurve":
        """With `normal`, the error rate never passes Bonferroni's for that many `tests`."""
        hazards = np.sum([window.hazards(kinds.log_tails, kinds.tests) for kinds in traits], axis=0)[::-1]
        if normal:
            nominal = window.hazards(_NOMINAL, np.array([float(tests)]))[::-1]
            deep = min(int(np.searchsorted(nominal, _SHAPE_COUNTS_DOWN_TO)), len(nominal) - 1)
            hazards = np.minimum(
                np.r_[nominal[:deep] * hazards[deep] / nominal[deep], hazards[deep:]], tests * _ONE_TEST
            )
        return cls(np.maximum.accumulate(np.log(np.maximum(hazards, _ONE_TEST))))

    def adjusted(self, p: Array) -> Array:
        """Below the grid's last level, the error rate falls in proportion."""
        log_p = np.log(p)
        log_hazards = np.interp(log_p, _LOG_LEVELS, self.log_hazards) + np.minimum(log_p - _LOG_LEVELS[0], 0.0)
        return np.maximum(-np.expm1(-np.exp(log_hazards)), p)

    def log_levels(self) -> Array:
        """At each of ERROR_RATES."""
        return np.interp(_LOG_HAZARDS, self.log_hazards, _LOG_LEVELS, left=np.log(SMALLEST_P)).round(6)


def level_at(log_levels: list[float], error_rate: float) -> float:
    """From a curve's `log_levels`."""
    log_hazard = np.log(-np.log1p(-error_rate))
    log_level = np.interp(log_hazard, _LOG_HAZARDS, log_levels) + min(log_hazard - _LOG_HAZARDS[0], 0.0)
    return max(float(np.exp(log_level)), SMALLEST_P)
