"""The levels that tests attain when their scores' standard deviations are not 1.

A score with the standard deviation s passes a limit t as often as a standard one passes t / s. That is taken on the
scale of Student's t, since a large score also adds to the residual variance by which it is divided.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.fwer.attained import AttainedLevels, TailTables
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.fwer.deviations import DEVIATIONS, deviation_steps
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.numeric.arithmetic import NEVER
from alphaloc.numeric.arrays import Array


@lru_cache(maxsize=64)
def _places(dof: int) -> Array:
    """float[step, level]: where each level's t over each standard deviation lies among the levels."""
    squares = critical_values(quantile_table(dof, False), SMOOTH_LOG_LEVELS) ** 2
    log_t = np.log(squares / np.maximum(dof - squares, 1e-12)) / 2 + 1e-9 * np.arange(len(squares))
    return np.interp(log_t - np.log(DEVIATIONS)[:, None], log_t, np.arange(len(log_t)))


@kernel
def _stretched_tails(tails: Array, places: Array, of_class: Array, step: Array) -> Array:
    """float[table, level, 2], for each table's class and step."""
    stretched = np.empty((len(step), tails.shape[1], 2))
    for table in range(len(step)):
        standard = tails[of_class[table]]
        for level in range(tails.shape[1]):
            place = places[step[table], level]
            below = min(int(place), len(standard) - 2)
            for side in range(2):
                lower, upper = standard[below, side], standard[below + 1, side]
                # Where a tail ends between two levels, it keeps the last chance, which is the strict side.
                stretched[table, level, side] = lower + (place - below) * (upper - lower) * (upper > NEVER / 2)
    return stretched


def stretched_levels(
    stated: Array, tails: Array, class_of_test: Array, deviations: Array, flipped: Array | None, dof: int
) -> AttainedLevels:
    """A test has the `stated` log p-values at the t test's SMOOTH_LOG_LEVELS, and a standard score of each class has
    the `tails` there, float[class, level, 2]. The other arrays are by test.
    """
    steps = deviation_steps(deviations)
    keys, table = np.unique(class_of_test * len(DEVIATIONS) + steps, return_inverse=True)
    tables = TailTables.at_levels(stated, _stretched_tails(tails, _places(dof), *np.divmod(keys, len(DEVIATIONS))))
    return replace(AttainedLevels.of(tables, table, flipped), deviation_step=steps)
