"""P_ACT: the chance that a set of correlated tests holds a p-value as small as the one observed."""

import numpy as np

from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.attained_sampler import any_rejects
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.sampler import Sampler, Target, union_ratio
from alphaloc.numeric.arrays import Array


def _log_tails(levels: AttainedLevels, best: int, log_p: float) -> Array:
    """float[test, 2]. The best test attains its own p-value, though its table may put that a little higher."""
    log_tails = levels.log_tails(np.array([log_p + 1e-5]))[:, 0]
    if np.logaddexp(*log_tails[best]) < log_p:
        nearby = levels.take(slice(best, best + 1)).log_tails(np.minimum(log_p + np.array([30, 3, 1, 0.2]), 0))[0]
        best_tails = nearby[np.flatnonzero(nearby.max(axis=1) > -750).max(initial=0)]
        log_tails[best] = best_tails + log_p - np.logaddexp(*best_tails)
    return log_tails


def p_act(
    tests: Correlations,
    p: float,
    precision: float,
    rng: np.random.Generator,
    one_sided: bool = False,
    levels: AttainedLevels | None = None,
    best: int = 0,
) -> tuple[float, float]:
    """The adjusted p-value and its standard error, whose ratio is about `precision` at any p.

    With `levels`, each test rejects as often as those say, and test `best` is the one that has `p`.
    """
    if p >= 1:
        return 1.0, 0.0
    log_p = float(np.log(p))
    target = Target(precision, 1.0, log_p, whole_curve=False)
    if levels is not None:
        value, error = any_rejects(tests, _log_tails(levels, best, log_p), target, rng)
        return max(value, p), error
    ratio, variance = union_ratio(Sampler(tests, target, rng, one_sided=one_sided), np.array([log_p]))
    return min(float(ratio[0]) * p, 1.0), float(np.sqrt(variance[0])) * p


def step_down(
    tests: Correlations,
    p: Array,
    precision: float,
    rng: np.random.Generator,
    one_sided: bool = False,
    levels: AttainedLevels | None = None,
) -> Array:
    """Sequential P_ACT and standard errors, float[test, 2]: each among the tests no better than it."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty((len(p), 2))
    current = (0.0, 0.0)
    for rank, test in enumerate(order):
        if current[0] < 1:
            left = np.sort(order[rank:])
            levels_left, best = None if levels is None else levels.take(left), int(np.searchsorted(left, test))
            current = max(current, p_act(tests.subset(left), p[test], precision, rng, one_sided, levels_left, best))
        adjusted[test] = current
    return adjusted
