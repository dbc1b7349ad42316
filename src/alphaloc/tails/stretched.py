"""The levels that tests attain when their scores' standard deviations are not 1.

A score with the standard deviation s passes a limit t as often as a standard one passes t / s. That is taken on the
scale of Student's t, since a large score also adds to the residual variance by which it is divided.
"""

from collections.abc import Sequence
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
def _stretched_rows(stated: Array, lengths: Array, tails: Array, places: Array, of_class: Array, step: Array) -> Array:
    """The rows of a table for each class and step. `stated` is float[class, level], of which `lengths` occur."""
    rows, row = np.empty((lengths[of_class].sum(), 3)), 0
    for table in range(len(step)):
        standard = tails[of_class[table]]
        for level in range(lengths[of_class[table]]):
            place = places[step[table], level]
            below = min(int(place), len(standard) - 2)
            rows[row, 0] = stated[of_class[table], level]
            for side in range(2):
                lower, upper = standard[below, side], standard[below + 1, side]
                # Where a tail ends between two levels, it keeps the last chance, which is the strict side.
                rows[row, 1 + side] = lower + (place - below) * (upper - lower) * (upper > NEVER / 2)
            row += 1
    return rows


def stretched_levels(
    stated: Sequence[Array], tails: Array, class_of_test: Array, deviations: Array, flipped: Array, dof: int
) -> AttainedLevels:
    """Each class of markers has the `stated` log p-values at the t test's SMOOTH_LOG_LEVELS, as far as they occur, and
    a standard score of that class has the `tails` there, float[class, level, 2]. The other arrays are by test.
    """
    steps = deviation_steps(deviations)
    keys, table = np.unique(class_of_test * len(DEVIATIONS) + steps, return_inverse=True)
    of_class, step = np.divmod(keys, len(DEVIATIONS))
    lengths, padded = np.array(list(map(len, stated))), np.zeros(tails.shape[:2])
    for row, levels in zip(padded, stated, strict=True):
        row[: len(levels)] = levels
    rows = _stretched_rows(padded, lengths, tails, _places(dof), of_class, step)
    tables = TailTables(rows, np.concatenate([[0], np.cumsum(lengths[of_class])]), np.zeros(len(keys), bool))
    return replace(AttainedLevels.of(tables, table, flipped), deviation_step=steps)
