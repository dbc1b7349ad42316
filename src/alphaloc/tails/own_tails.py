"""P-values from each marker's own tail, in place of Student's.

The `tails` here are those of `PermutedResiduals`: float[class, level, 2], at the t test's SMOOTH_LOG_LEVELS.
"""

import numpy as np

from alphaloc.fwer.attained import TailTables
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.numeric.arithmetic import NEVER
from alphaloc.numeric.arrays import Array

_DEPTHS = np.r_[0, -SMOOTH_LOG_LEVELS]


def _two_sided(tails: Array) -> tuple[Array, Array]:
    """float[class, level]: the log p-values. int[class]: how many of the levels lie within the score's support."""
    log_p = np.minimum.accumulate(np.minimum(np.logaddexp(tails[..., 0], tails[..., 1]), 0.0), axis=1)
    return log_p, np.maximum(np.count_nonzero(log_p > NEVER / 2, axis=1), 1)


def own_log_p(t_log_p: Array, class_of_test: Array, tails: Array, is_exact: Array) -> Array:
    """The log p-values of tests whose t or F tests gave `t_log_p`. Both arrays of tests have one shape.

    A table that `is_exact`, bool[class], ends at the smallest p-value that its markers can have. A saddlepoint's table
    ends a little earlier, so beyond it log p goes on in proportion to the t test's.
    """
    log_p, supported = _two_sided(tails)
    log_p, last = np.pad(log_p, ((0, 0), (1, 0))), supported[class_of_test]
    place = np.minimum(np.interp(-t_log_p, _DEPTHS, np.arange(len(_DEPTHS))), last)
    below = np.minimum(place.astype(np.int64), last - 1)
    nearer, further = log_p[class_of_test, below], log_p[class_of_test, below + 1]
    beyond = np.where(is_exact[class_of_test], 1.0, np.maximum(-t_log_p / _DEPTHS[last], 1.0))
    return (nearer + (place - below) * (further - nearer)) * beyond


def own_tables(tails: Array, has_end: Array) -> TailTables:
    """The levels that such p-values attain: the nominal ones, until the support ends in a class that `has_end`."""
    log_p, supported = _two_sided(tails)
    classes, levels = log_p.shape
    rows = np.pad(np.concatenate([log_p[..., None], tails], axis=2), ((0, 0), (0, 1), (0, 0)))
    smallest = log_p[np.arange(classes), supported - 1]
    rows[np.arange(classes), supported] = np.column_stack([smallest - 1e-6, np.full((classes, 2), NEVER)])
    # A table that ends only because its p-values underflow needs no closing row.
    lengths = supported + (has_end & (supported < levels) & (smallest > -600))
    kept = np.arange(levels + 1) < lengths[:, None]
    return TailTables(rows[kept], np.r_[0, np.cumsum(lengths)], np.zeros(classes, bool))
