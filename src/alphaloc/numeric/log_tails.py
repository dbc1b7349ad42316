"""Tail probabilities in log space, and their inverses."""

import math
from functools import cache

import numpy as np
from scipy import special

from alphaloc.compiled.jit import kernel
from alphaloc.numeric.arithmetic import log_upper_normal, vector_log
from alphaloc.numeric.arrays import Array

# Within these limits Hill's expansion stands in for the incomplete beta function, which takes ten times as long.
_HILL_FROM_DOF, _HILL_UP_TO_SHARE = 100, 0.06
# Nearly all normal deviates are read from a table, which is five times faster.
_TABLED_UP_TO, _STEPS_IN_A_UNIT = 6, 256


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


@kernel
def _hills_deviates(z: Array, samples: Array, dof: Array, deviates: Array) -> None:
    """The normal deviates with the scores' t tails (Hill 1970), or NaN where that expansion lacks ten digits."""
    for k in range(len(z)):
        share, a = z[k] * z[k] / samples[k], dof[k] - 1.5
        y = a * (share * (1 + share * (1 / 2 + share / 3)) if share < 1e-4 else -vector_log(max(1 - share, 0.5)))
        b = 48 * a * a
        stretch = ((((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3) / b + 1
        deviates[k] = stretch * math.sqrt(y) if dof[k] > _HILL_FROM_DOF and share < _HILL_UP_TO_SHARE else np.nan


@cache
def _tail_cubics() -> Array:
    """float[step, power]: Hermite's cubics for log P(|Z| >= z) between steps of z. They err by under 1e-12."""
    z = np.arange(_TABLED_UP_TO * _STEPS_IN_A_UNIT + 1) / _STEPS_IN_A_UNIT
    value = log_normal_tail(z)
    slope = -np.sqrt(2 / np.pi) * np.exp(-z * z / 2 - value) / _STEPS_IN_A_UNIT
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@kernel
def _to_log_tails(deviates: Array, cubics: Array) -> None:
    for k in range(len(deviates)):
        if deviates[k] < _TABLED_UP_TO:
            step = np.uint32(deviates[k] * _STEPS_IN_A_UNIT)
            x = deviates[k] * _STEPS_IN_A_UNIT - step
            deviates[k] = cubics[step, 0] + x * (cubics[step, 1] + x * (cubics[step, 2] + x * cubics[step, 3]))
        elif not math.isnan(deviates[k]):
            deviates[k] = log_upper_normal(deviates[k]) + math.log(2.0)


def log_score_tail(z: Array, n: Array | int, dof: Array | int) -> Array:
    """log P(|T| >= |t|) for a Gaussian score z, with t = z √((dof − 1) / (n − z²)) on dof − 1 degrees of freedom."""
    shape, log_p = np.shape(z), np.empty(np.size(z))
    z, n, dof = (np.full(shape, values, float).reshape(-1) for values in (z, n, dof))
    _hills_deviates(z, n, dof, log_p)
    _to_log_tails(log_p, _tail_cubics())
    if len(rest := np.flatnonzero(np.isnan(log_p))):
        z, n, dof = z[rest], n[rest], dof[rest]
        log_p[rest] = log_t_tail(z * np.sqrt((dof - 1) / (n * unexplained_share(z * z, n))), dof - 1)
    return log_p.reshape(shape)
