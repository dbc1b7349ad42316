"""The curve: the familywise error rate as a function of the local level p.

It is kept as M_eff(p) on a fixed grid of levels. Independent blocks add their M_eff. For a product
rule FWER = 1 - (1 - p)^M_eff; for a union bound FWER = p M_eff.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, normal_critical
from alphaloc.numeric.parallel import one_blas_thread

# Two-sided normal critical values, from p = 0.98 to 1e-302. Stored results depend on this grid.
CRITICAL = np.array(
    [0.02, 0.06, *np.arange(1, 10) / 8, *np.arange(5, 29) / 4, 7.5, 8, 9, 10, 12, 14, 17, 20, 24, 28, 33, 37.2]
)
LOG_LEVELS = log_normal_tail(CRITICAL)
LEVELS = np.exp(LOG_LEVELS)
_FINE = np.interp(np.arange(0, len(CRITICAL) - 1 + 1e-9, 1 / 64), np.arange(len(CRITICAL)), CRITICAL)
_RISING_LEVELS = np.exp(log_normal_tail(_FINE))[::-1]
# The finer grid on which attained levels are summed, closest where thresholds lie. It is stored too.
_PARTS = np.where(CRITICAL[:-1] < 2.5, 8, np.where(CRITICAL[:-1] < 6.5, 64, 32))
COARSE_IN_MASS = np.r_[0, np.cumsum(_PARTS)]
MASS_CRITICAL = np.interp(np.arange(COARSE_IN_MASS[-1] + 1), COARSE_IN_MASS, CRITICAL)
MASS_LOG_LEVELS = log_normal_tail(MASS_CRITICAL)
SMOOTH_STRIDE = 8  # A tail without steps is smooth enough to be computed at one level in so many.
SMOOTH_LOG_LEVELS = np.ascontiguousarray(MASS_LOG_LEVELS[::SMOOTH_STRIDE])


def hazard(probability: Array) -> Array:
    """-log(1 - x) / x: the factor between a probability and the quantity that adds over blocks."""
    x = np.clip(probability, 1e-20, 1 - 1e-15)
    return -np.log1p(-x) / x


def conditional_m_eff(ratio: Array) -> Array:
    """One test's M_eff, when it rejects with probability ratio * p given that its forerunners do not."""
    return ratio * hazard(ratio * LEVELS) / hazard(LEVELS)


@cache
def _spline_matrix() -> Array:
    """From values on the grid to their not-a-knot cubic spline on the fine one. SciPy's takes 0.3 s to import."""
    size, widths = len(CRITICAL), np.diff(CRITICAL)
    slopes, system = np.diff(np.eye(size), axis=0) / widths[:, None], np.zeros((size, size))
    for k in range(1, size - 1):
        system[k, k - 1 : k + 2] = widths[k - 1], 2 * (widths[k - 1] + widths[k]), widths[k]
    system[0, :3] = widths[1], -widths[0] - widths[1], widths[0]
    system[-1, -3:] = widths[-1], -widths[-2] - widths[-1], widths[-2]
    with one_blas_thread():
        bends = np.linalg.solve(system, np.pad(6 * np.diff(slopes, axis=0), ((1, 1), (0, 0))))
    left = np.minimum(np.searchsorted(CRITICAL, _FINE, side="right") - 1, size - 2)
    past = ((_FINE - CRITICAL[left]) / widths[left])[:, None]
    straight = (1 - past) * np.eye(size)[left] + past * np.eye(size)[left + 1]
    curved = ((1 - past) ** 3 - (1 - past)) * bends[left] + (past**3 - past) * bends[left + 1]
    return straight + curved * (widths[left] ** 2 / 6)[:, None]


def at_level(values: Array, p: float) -> Array:
    """Interpolate float[..., level] at one local level."""
    critical = normal_critical(np.log(p))
    place = float(np.interp(critical, _FINE, np.arange(len(_FINE))))
    below = min(int(place), len(_FINE) - 2)
    lower, upper = _spline_matrix()[below : below + 2]
    return values @ (lower + (place - below) * (upper - lower))


@dataclass(frozen=True)
class Curve:
    """A family of m tests. `variance` is the Monte Carlo variance of `m_eff`, for a sampled method."""

    m: int
    m_eff: Array
    variance: Array | None = None
    union: bool = False

    def _link(self, probability: Array) -> Array:
        """The scale on which FWER = level + log M_eff."""
        return np.log(probability) if self.union else np.log(probability * hazard(probability))

    def _unlink(self, value: Array) -> Array:
        return np.minimum(np.exp(value), 1.0) if self.union else -np.expm1(-np.exp(value))

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        """Rising levels and their error rates on the link scale. Past the grid, every test counts."""
        m_eff = np.clip(np.einsum("ij,j->i", _spline_matrix(), self.m_eff), 1, self.m)[::-1]
        x = self._link(np.concatenate([[1e-320, _RISING_LEVELS[0] / self.m / 2], _RISING_LEVELS, [1.0]]))
        return x, np.maximum.accumulate(x + np.log(np.r_[self.m, self.m, m_eff, self.m]))

    def fwer(self, p: Array) -> Array:
        """Adjusted p-values: monotone in p, never below it, and never above Šidák's or Bonferroni's."""
        return np.where(p >= 1, 1.0, np.maximum(self._unlink(np.interp(self._link(p), *self._knots)), p))

    def level(self, alpha: float) -> float:
        """The local level whose FWER is alpha."""
        x, y = self._knots
        return float(self._unlink(np.interp(self._link(np.array(alpha)), y, x)))

    def slope(self, alpha: float) -> float:
        """The power of the level as which the FWER grows, near alpha."""
        below, above = np.interp(self._link(np.array(self.level(alpha))) + np.array([-0.25, 0.25]), *self._knots)
        return max((above - below) / 0.5, 0.1)

    def _relative_error(self, p: float) -> float:
        """Of the sampled quantity, at one level."""
        assert self.variance is not None
        x = self._link(np.array(p))
        spread = np.interp(normal_critical(np.log(p)), CRITICAL, np.sqrt(self.variance))
        return float(spread / np.exp(np.interp(x, *self._knots) - x))

    def level_error(self, alpha: float) -> float | None:
        """Monte Carlo standard error of `level(alpha)`, by the delta method."""
        if self.variance is None:
            return None
        p = self.level(alpha)
        return float(self._relative_error(p) / self.slope(alpha) * (1 - p) * -np.log1p(-p))
