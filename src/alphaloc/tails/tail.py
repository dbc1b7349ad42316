"""From scores to what a user reads: effect sizes and p-values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alphaloc.arrays import Array
from alphaloc.distributions import log_normal_tail, log_score_tail, unexplained_share
from alphaloc.scores.scores import Scores


class Sphere(NamedTuple):
    """Where the scores of a Gaussian trait lie, which gives them t tails."""

    samples: int
    dof: int  # residual degrees of freedom


@dataclass(frozen=True)
class Association:
    """Each is float[test]."""

    beta: Array
    standard_error: Array
    z: Array
    log_p: Array

    @classmethod
    def of_pairs(cls, log_p: Array) -> "Association":
        """A test with two degrees of freedom has no single effect size."""
        nothing = np.full(len(log_p), np.nan)
        return cls(nothing, nothing, nothing, log_p)


class Tail:
    """Normal p-values, and effects from one scoring step. Each method takes one trait's z, float[test]."""

    sphere: Sphere | None = None

    def __init__(self, weight_scale: float) -> None:
        self.weight_scale = weight_scale

    def _log_p(self, scores: Scores, z: Array) -> Array:
        return log_normal_tail(z)

    def test(self, scores: Scores, z: Array) -> Association:
        error = 1 / np.sqrt(scores.variance * self.weight_scale)
        return Association(z * error, error, z, self._log_p(scores, z))

    def test_pairs(self, scores: Scores, z: Array) -> Association:
        """The 2-df test of each two uncorrelated scores."""
        return Association.of_pairs(-(np.hypot(z[::2], z[1::2]) ** 2) / 2)

    def calibration(self, scores: Scores) -> Array | None:
        """float32[test, knot]: the normal deviate with the p-value of |z| = KNOTS; None if all tests are alike."""
        return None


class LeastSquaresTail(Tail):
    """The effects of least squares, with t and F tails if `exact`."""

    def __init__(self, weight_scale: float, size: Sphere, exact: bool) -> None:
        super().__init__(weight_scale)
        self.size = size
        self.sphere = size if exact else None

    def test(self, scores: Scores, z: Array) -> Association:
        (n, dof), step = self.size, super().test(scores, z)
        error = step.standard_error * np.sqrt(n * unexplained_share(z * z, n) / (dof - 1))
        return Association(step.beta, error, z, step.log_p)

    def _log_p(self, scores: Scores, z: Array) -> Array:
        return log_score_tail(z, *self.sphere) if self.sphere else log_normal_tail(z)

    def test_pairs(self, scores: Scores, z: Array) -> Association:
        if self.sphere is None:
            return super().test_pairs(scores, z)
        left = unexplained_share(np.hypot(z[::2], z[1::2]) ** 2, self.sphere.samples)
        return Association.of_pairs((self.sphere.dof - 2) / 2 * np.log(left))
