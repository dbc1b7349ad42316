"""A region's tests given some of them, from their scores z and their correlations R (Yang et al. 2012).

Given the set S, test j has the score (zⱼ − RⱼS R_SS⁻¹ z_S) / √(1 − RⱼS R_SS⁻¹ R_Sj).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, log_score_tail
from alphaloc.signals.ld import LdColumns
from alphaloc.tails.tail import Association, Sphere

Given = tuple[int, ...]  # These are the tests that are conditioned on.
_LEAST_SHARE = 1e-5  # Correlations in single precision cannot resolve a smaller share of a variance.
_LINKED_FROM = 0.1  # Without directions, a smaller |r| is taken for chance, and explains nothing.


@dataclass(frozen=True)
class Remainder:
    """What some signals leave of each of some tests."""

    z: Array  # float[test], still on the scale of the null model's residuals
    free: Array  # float[test]: 1 − R², the share of the test's variance that the signals do not explain
    explained: float  # z_S R_SS⁻¹ z_S


class ConditionalTests(ABC):
    """In each method, `tests` is int[k] and so is the shape of what comes back."""

    most_signals = 50  # Selection costs the square of their number or more, so it stops here.

    def __init__(self, z: Array, ld: LdColumns) -> None:
        self.z, self.ld = z, ld

    def remainder(self, tests: Array, given: Given) -> Remainder:
        if not given:
            return Remainder(self.z[tests], np.ones(len(tests)), 0.0)
        signals = np.array(given)
        among = self.ld.between(given, signals)
        inverse = np.linalg.pinv((among + among.T) / 2, 1e-8, hermitian=True)
        correlations, effects = self.ld.between(given, tests), inverse @ self.z[signals]
        free = np.maximum(1 - np.einsum("sj,sj->j", correlations, inverse @ correlations), _LEAST_SHARE)
        z = (self.z[tests] - effects @ correlations) / np.sqrt(free)
        return Remainder(z, free, float(effects @ self.z[signals]))

    def scores(self, tests: Array, given: Given) -> Array:
        return self.remainder(tests, given).z

    def log_likelihood_ratios(self, tests: Array, given: Given) -> Array:
        return self.scores(tests, given) ** 2 / 2

    @abstractmethod
    def association(self, tests: Array, given: Given) -> Association: ...

    def judged_log_p(self, tests: Array, given: Given) -> Array:
        """On the scale of the threshold."""
        return self.association(tests, given).log_p


class LeastSquares(ConditionalTests):
    """A quantitative trait. The signals also leave the residual variance, so the tests are those of least squares."""

    def __init__(self, z: Array, ld: LdColumns, size: Sphere, steps: Array, ld_samples: int | None = None) -> None:
        """A test's effect is z times its step. `ld_samples` counts the samples behind R, if they are other ones."""
        super().__init__(z, ld)
        self.size, self.steps, self.ld_samples = size, steps, ld_samples

    def _partial_squares(self, left: Remainder, given: Given) -> Array:
        """Each test's share of the sum of squares that the signals leave. It is 0 if they leave nothing to test."""
        n, dof = self.size
        if n - left.explained < _LEAST_SHARE * n or dof - len(given) < 2:
            return np.zeros(len(left.z))
        return np.minimum(left.z**2 / (n - left.explained), 1 - _LEAST_SHARE)

    def log_likelihood_ratios(self, tests: Array, given: Given) -> Array:
        return -self.size.samples / 2 * np.log1p(-self._partial_squares(self.remainder(tests, given), given))

    def association(self, tests: Array, given: Given) -> Association:
        n, dof, left = self.size.samples, max(self.size.dof - len(given), 2), self.remainder(tests, given)
        squares, steps = self._partial_squares(left, given), self.steps[tests] / np.sqrt(left.free)
        z = np.sign(left.z) * np.sqrt(n * squares)
        error = steps * np.sqrt(max(n - left.explained, 0.0) * (1 - squares) / (dof - 1))
        return Association(left.z * steps, error, z, log_score_tail(z, n, dof))

    def judged_log_p(self, tests: Array, given: Given) -> Array:
        """A correlation from m other samples errs by about 1 / √m, which each signal's score multiplies."""
        if self.ld_samples is None:
            return super().judged_log_p(tests, given)
        inflation = 1 + self.remainder(tests[:0], given).explained / self.ld_samples
        return log_normal_tail(self.association(tests, given).z / np.sqrt(inflation))


class WithoutDirections(ConditionalTests):
    """Tests of which only the size is known. Each signal is taken to explain as much of a test as their LD allows."""

    def remainder(self, tests: Array, given: Given) -> Remainder:
        left = super().remainder(tests, given)
        if not given:
            return left
        sizes = np.abs(self.ld.between(given, tests))
        explained = self.z[list(given)] @ np.where(sizes >= _LINKED_FROM, sizes, 0.0)
        return Remainder(np.maximum(self.z[tests] - explained, 0.0) / np.sqrt(left.free), left.free, left.explained)

    def association(self, tests: Array, given: Given) -> Association:
        return Association.of_pairs(np.full(len(tests), np.nan))

    def judged_log_p(self, tests: Array, given: Given) -> Array:
        return log_normal_tail(self.scores(tests, given))
