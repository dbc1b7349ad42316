"""The standard deviations of a family's scores, where an uneven spread moves them from 1, and what that costs."""

import numpy as np
from scipy import special

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_t_tail

# Steps of 1.5% let tests share their tables, and move a threshold by under 1%. Stored results depend on this grid.
_STEP, _STEPS_BELOW, _STEPS_ABOVE = 0.015, 60, 100
DEVIATIONS = np.exp(_STEP * np.arange(-_STEPS_BELOW, _STEPS_ABOVE + 1))
STANDARD = _STEPS_BELOW  # This step stands for a standard deviation of 1.
_LEAST_LEVEL = 1e-100  # With few samples, the t of a smaller level overflows.


def deviation_steps(deviations: Array) -> Array:
    """int[test]: the nearest of DEVIATIONS."""
    steps = np.rint(np.log(np.maximum(deviations, DEVIATIONS[0])) / _STEP).astype(np.int64)
    return np.minimum(steps + STANDARD, len(DEVIATIONS) - 1)


def level_ratio(tests_by_step: Array, level: float, dof: int) -> float:
    """A level over the one at which t tests with an even spread would reject as often as these do at it.

    A test with the standard deviation s passes the limit t as often as Student's t with `dof` passes t / s.
    """
    level = max(level, _LEAST_LEVEL)
    critical = np.sqrt(dof * (1 / special.betaincinv(dof / 2, 0.5, level) - 1))
    chances = np.exp(log_t_tail(critical / DEVIATIONS, dof))
    return float(level / np.average(chances, weights=tests_by_step))
