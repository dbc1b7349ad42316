"""Tail probabilities in log space, and their inverses."""

import numpy as np
from scipy import special

from alphaloc.numeric.arrays import Array


def log_normal_tail(z: Array) -> Array:
    """log P(|Z| >= |z|)."""
    return np.minimum(special.log_ndtr(-np.abs(z)) + np.log(2), 0.0)


def normal_critical(log_p: Array | float) -> Array:
    """The c with log P(|Z| >= c) = log_p."""
    return np.abs(special.ndtri_exp(log_p - np.log(2)))


def log_t_tail(t: Array, df: Array | float) -> Array:
    """log P(|T| >= |t|) for Student's t, finite where the probability underflows."""
    with np.errstate(divide="ignore"):
        log_p = np.log(2 * special.stdtr(df, -np.abs(t)))
    far = log_p < -600
    if far.any():
        # The incomplete beta function's hypergeometric series: here each term is under 1% of the last.
        far_df = np.broadcast_to(df, t.shape)[far]
        half, odds = far_df / 2, far_df / t[far] ** 2
        term, series = np.ones_like(odds), np.ones_like(odds)
        for k in range(8):
            term *= -odds * (k + 0.5) / (half + 1 + k)
            series += term
        log_p[far] = (
            -half * np.log1p(1 / odds)
            + 0.5 * np.log1p(odds)
            - np.log(half)
            - special.betaln(half, 0.5)
            + np.log(series)
        )
    return np.minimum(log_p, 0.0)


def unexplained_share(z_squared: Array, n: Array | int) -> Array:
    """The share of a Gaussian null model's residual sum of squares left by a marker with this score."""
    return np.maximum(1 - z_squared / n, 1e-15)


def log_score_tail(z: Array, n: Array | int, dof: Array | int) -> Array:
    """log P(|T| >= |t|) for a Gaussian score z, with t = z √((dof − 1) / (n − z²)) on dof − 1 degrees of freedom."""
    return log_t_tail(z * np.sqrt((dof - 1) / (n * unexplained_share(z * z, n))), dof - 1)
