"""The standard deviations of a family's scores, where an uneven spread moves them from 1, and what that costs."""

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, normal_critical

# Steps of 1.5% let tests share their tables, and move a threshold by under 1%. Stored results depend on this grid.
_STEP, _STEPS_BELOW, _STEPS_ABOVE = 0.015, 60, 100
DEVIATIONS = np.exp(_STEP * np.arange(-_STEPS_BELOW, _STEPS_ABOVE + 1))
STANDARD = _STEPS_BELOW  # This step stands for a standard deviation of 1.


def deviation_steps(deviations: Array) -> Array:
    """int[test]: the nearest of DEVIATIONS."""
    steps = np.rint(np.log(np.maximum(deviations, DEVIATIONS[0])) / _STEP).astype(np.int64)
    return np.minimum(steps + STANDARD, len(DEVIATIONS) - 1)


def level_ratio(tests_by_step: Array, level: float) -> float:
    """A level over the one at which normal scores of variance 1 would reject as often as these do at it."""
    log_tails = log_normal_tail(normal_critical(np.log(level)) / DEVIATIONS)
    return float(1 / (tests_by_step @ np.exp(np.minimum(log_tails - np.log(level), 600)) / tests_by_step.sum()))
