"""The levels that tests attain when their scores' standard deviations are not 1.

A score with the standard deviation s passes a limit t as often as a standard one passes t / s. That is taken on the
scale of Student's t, since a large score also adds to the residual variance by which it is divided.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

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


def stretched_levels(
    stated: Sequence[Array], tails: Array, class_of_test: Array, deviations: Array, flipped: Array, dof: int
) -> AttainedLevels:
    """Each class of markers has the `stated` log p-values at the t test's SMOOTH_LOG_LEVELS, as far as they occur, and
    a standard score of that class has the `tails` there, float[class, level, 2]. The other arrays are by test.
    """
    steps = deviation_steps(deviations)
    keys, table = np.unique(class_of_test * len(DEVIATIONS) + steps, return_inverse=True)
    of_class, step = np.divmod(keys, len(DEVIATIONS))
    places = _places(dof)[step]
    below = np.minimum(places.astype(np.intp), tails.shape[1] - 2)
    lower, upper = tails[of_class[:, None], below], tails[of_class[:, None], below + 1]
    rows = np.empty((*places.shape, 3))
    # Where a tail ends between two levels, it keeps the last chance, which is the strict side.
    rows[..., 1:] = lower + (places - below)[..., None] * np.where(upper > NEVER / 2, upper - lower, 0.0)
    lengths = np.array(list(map(len, stated)))
    padded = np.array([np.pad(levels, (0, tails.shape[1] - len(levels))) for levels in stated])
    rows[..., 0] = padded[of_class]
    occurs = np.arange(tails.shape[1]) < lengths[of_class, None]
    tables = TailTables(rows[occurs], np.r_[0, np.cumsum(lengths[of_class])], np.zeros(len(keys), bool))
    return replace(AttainedLevels.of(tables, table, flipped), deviation_step=steps)
