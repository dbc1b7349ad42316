"""Order 3: each test given the two before it, by Plackett's identity."""

import math

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.fwer.curve import CRITICAL, LEVELS, LOG_LEVELS, conditional_m_eff
from alphaloc.fwer.pairs import lone_rejection
from alphaloc.numeric.arrays import Array

_DUPLICATE = 1 - 1e-10  # A correlation this near to 1 makes the integrand singular, so the test is taken as a copy.
_NEGLIGIBLE = -17.0  # A term with a smaller logarithm cannot show in seven digits.
# Twenty nodes give the integral to the seven digits that are stored.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


@kernel
def _below(z: float) -> float:
    return 1.0 if z > 5.5 else 0.0 if z < -5.5 else 0.5 * math.erfc(-z / math.sqrt(2.0))


@kernel
def _add_overlap(near: float, far: float, between: float, critical: Array, log_p: Array, total: Array) -> None:
    """Add one forerunner's term of the integral that grows both correlations from 0 to (near, far).

    `near` is the test's correlation with this forerunner, `far` with the other, and `between` theirs.
    """
    if near < 0:
        near, between = -near, -between
    if near < 1e-9:
        return
    top = math.asin(near)
    for node in range(len(_NODES)):
        # Nodes crowd towards the end of the path, where a singular window's integrand turns sharply.
        s = (_NODES[node] + 1) / 2
        r = math.sin(top * (1 - s * s))
        weight = _WEIGHTS[node] * s * top / math.pi
        other = far * r / near
        determinant = 1 - between * between - other * other - r * r + 2 * between * other * r
        precision = math.sqrt((1 - r * r) / max(determinant, 1e-30))
        for sign in (1.0, -1.0):
            mean = (between + sign * other) / (1 + sign * r)
            for level in range(len(critical)):
                c = critical[level]
                exponent = -c * c / (1 + sign * r) - log_p[level]
                if exponent < _NEGLIGIBLE:
                    break
                inside = _below(c * (1 - mean) * precision) - _below(-c * (1 + mean) * precision)
                total[level] += sign * weight * math.exp(exponent) * inside


@kernel
def _overlaps(r23: Array, r13: Array, r12: Array, critical: Array, log_p: Array) -> Array:
    """float[test, level]: P(the test rejects, and so does a forerunner) / p, less its value under independence."""
    total = np.zeros((len(r23), len(critical)))
    for j in range(len(r23)):
        _add_overlap(r23[j], r13[j], r12[j], critical, log_p, total[j])
        _add_overlap(r13[j], r23[j], r12[j], critical, log_p, total[j])
    return total


def order3(r23: Array, r13: Array, r12: Array, order2_m_eff: Array) -> Array:
    """M_eff by level, from the correlations of each test (3) and its forerunners (2, then 1).

    A missing forerunner has correlation 0. Singular windows take their true limit. At levels where
    order 2 already puts the FWER within 1e-20 of 1, its value stands.
    """
    first = int(np.argmax(order2_m_eff * np.log1p(-LEVELS) > -46))
    twins = np.abs(r12) > _DUPLICATE
    repeats = np.maximum(np.abs(r23), np.abs(r13)) > _DUPLICATE
    regular = ~(twins | repeats)
    ratio = np.zeros((len(r23), len(LEVELS)))
    ratio[twins & ~repeats] = lone_rejection(r23[twins & ~repeats]) / (1 - LEVELS)
    both_accept = np.maximum(1 - LEVELS - LEVELS * lone_rejection(r12[regular]), 1e-300)
    overlaps = _overlaps(r23[regular], r13[regular], r12[regular], CRITICAL[first:], LOG_LEVELS[first:])
    ratio[regular, first:] = np.clip(1 - overlaps / both_accept[:, first:], 0, 1)
    return np.r_[order2_m_eff[:first], conditional_m_eff(ratio).sum(axis=0)[first:]]
