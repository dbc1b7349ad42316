"""Two tests at a time: order 2, and the edges of Hunter and Worsley's tree."""

from functools import cache

import numpy as np
from scipy import special

from alphaloc.fwer.curve import LEVELS, conditional_m_eff
from alphaloc.numeric.arrays import Array

_STEPS = 1024  # With this many angles, linear interpolation between them is good to six digits.
_STEP = np.pi / 2 / _STEPS


def _log_scaled_bessel(order: float, z: Array) -> Array:
    """log(I_order(z) exp(-z)), also where SciPy's gives up or underflows."""
    if order == 0.5:
        return np.log(-np.expm1(-2 * z)) - 0.5 * np.log(2 * np.pi * z)
    with np.errstate(divide="ignore"):
        value = np.log(special.ive(order, np.minimum(z, 1e8)))
    # Both need a large order or a large argument, where Debye's uniform expansion is accurate.
    far = (value < -650) | (z > 1e8)
    root = np.hypot(order, z[far])
    t = order / root
    leading = order**2 / (root + z[far]) - order * np.arcsinh(order / z[far]) - 0.5 * np.log(2 * np.pi * root)
    value[far] = leading + np.log1p((3 * t - 5 * t**3) / (24 * order))
    return value


def lone_rejection_table(df: int, levels: Array) -> Array:
    """P(one test rejects and the other does not) / p, as float[angle, level].

    The tests are chi-squares on `df` degrees of freedom whose underlying normals correlate as
    cos(angle). The probability's derivative in the correlation is a Kibble bivariate gamma
    density, so summing it from angle 0 needs no series and subtracts nothing.
    """
    shape = df / 2
    x = special.gammainccinv(shape, levels)
    nodes, weights = special.roots_legendre(2)
    angle = ((np.arange(_STEPS)[:, None] + (nodes + 1) / 2) * _STEP)[..., None]
    rho, sine = np.cos(angle), np.sin(angle)
    log_slope = (
        np.log(2 * rho / sine)
        + shape * np.log(x / rho)
        - 2 * x / (1 + rho)
        + _log_scaled_bessel(shape, 2 * x * rho / sine**2)
        - special.gammaln(shape)
        - np.log(levels)
    )
    pieces = np.einsum("anl,n->al", np.exp(log_slope), weights * _STEP / 2)
    return np.minimum(np.vstack([np.zeros_like(x), np.cumsum(pieces, axis=0)]), 1 - levels)


@cache
def _table(df: int) -> Array:
    return lone_rejection_table(df, LEVELS)


@cache
def _order2_table(df: int) -> Array:
    return conditional_m_eff(_table(df) / (1 - LEVELS))


def _grid_position(r: Array) -> tuple[Array, Array]:
    position = np.arccos(np.minimum(np.abs(r, dtype=np.float64), 1.0)) / _STEP
    below = np.minimum(position.astype(np.intp), _STEPS - 1)
    return below, position - below


def _sum_over_pairs(table: Array, r: Array) -> Array:
    """A weighted histogram of the angles makes each level's cost independent of their number."""
    below, beyond = _grid_position(r)
    weights = np.bincount(below, 1 - beyond, _STEPS + 1) + np.bincount(below + 1, beyond, _STEPS + 1)
    return weights @ table


def lone_rejection(r: Array) -> Array:
    """float[pair, level] from the table for two-sided normal tests."""
    below, beyond = _grid_position(r)
    table = _table(1)
    return table[below] + beyond[:, None] * (table[below + 1] - table[below])


def order2(r: Array, df: int = 1) -> Array:
    """M_eff by level, from each test's correlation with the one before it (0 if there is none)."""
    return _sum_over_pairs(_order2_table(df), r)


def tree_bound(edges: Array, df: int = 1) -> Array:
    """FWER / p by level: Hunter and Worsley's bound over a spanning tree with these correlations."""
    return 1 + _sum_over_pairs(_table(df), edges)
