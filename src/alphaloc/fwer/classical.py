"""Adjustments that need only the p-values."""

import numpy as np

from alphaloc.numeric.arrays import Array

_LAMBDAS = np.arange(1, 20) / 20


def adjust(method: str, p: Array) -> Array:
    """Adjusted p-values by one of bonferroni, sidak, holm, hochberg, bh and by."""
    from statsmodels.stats.multitest import multipletests

    name = {"hochberg": "simes-hochberg", "bh": "fdr_bh", "by": "fdr_by"}.get(method, method)
    with np.errstate(divide="ignore"):
        return multipletests(p, method=name)[1]


def q_values(p: Array, pi0: float) -> Array:
    """Storey's: π₀ times the least of m p / rank over the p-values that are no smaller."""
    order, q = np.argsort(p, kind="stable")[::-1], np.empty(len(p))
    q[order] = pi0 * np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return q


def null_proportion(p: Array, fixed_lambda: float | None) -> float:
    """Storey's π₀ at a fixed λ, or at the λ with the least bootstrap mean squared error.

    The bootstrap's error has a closed form, so nothing is drawn. Where no p-value reaches λ the
    estimate would be 0 and every q-value with it, so 1 is returned.
    """
    lambdas = _LAMBDAS if fixed_lambda is None else np.array([fixed_lambda])
    m = len(p)
    above = np.array([np.count_nonzero(p >= value) for value in lambdas])
    estimates = above / (m * (1 - lambdas))
    error = above * (1 - above / m) / (m * (1 - lambdas)) ** 2 + (estimates - np.quantile(estimates, 0.1)) ** 2
    estimate = float(estimates[error == error.min()].min())
    return estimate if 0 < estimate < 1 else 1.0
