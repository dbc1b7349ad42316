"""The one interface from scores to what a user reads, and to the levels that the tests attain."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.correlations import Correlations
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arrays import Array
from alphaloc.scores.scores import Scores

# A test's tail is interpolated between these sizes of score, which are closest where thresholds lie.
KNOTS = np.array([0, 1, 2, 3, 3.5, 4, 4.5, 5, 6, 7, 9, 12, 16, 24, 40, 80])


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
    nominal_log_p: Array | None = None  # of a quantitative trait's t or F test

    @classmethod
    def of_pairs(cls, log_p: Array, nominal_log_p: Array | None = None) -> "Association":
        """A test with two degrees of freedom has no single effect size."""
        nothing = np.full(len(log_p), np.nan)
        return cls(nothing, nothing, nothing, log_p, nominal_log_p)


class Tail(ABC):
    """One trait's tests. Its scores are column `column` of a block's; a 2-df test has two scores in a row."""

    sphere: Sphere | None = None
    needs_genotypes = True  # or `test` can do with the `bare` form of the scores that `for_later` gives

    def for_later(self, scores: Scores) -> Scores:
        """With what `test` needs to know of the genotypes."""
        return scores

    def own_correlations(
        self, scores: Scores, tests: slice, sketch: int | None, dof: int | None
    ) -> Correlations | None:
        """Those of some of the tests, if they are not the projector's."""
        return None

    @abstractmethod
    def test(self, scores: Scores, column: int) -> Association: ...

    def log_p(self, scores: Scores, column: int) -> Array:
        """That of `test`, which may be cheaper without the effects."""
        return self.test(scores, column).log_p

    @abstractmethod
    def test_pairs(self, scores: Scores, column: int) -> Association: ...

    @abstractmethod
    def attained(self, scores: Scores) -> AttainedLevels: ...

    @abstractmethod
    def attained_pairs(self, scores: Scores) -> AttainedLevels:
        """Such a test has no direction, so each side of its table holds half of its chance."""

    @abstractmethod
    def comparable_z(self, scores: Scores, column: int) -> Array:
        """The scores on the scale of resampled ones, which have every sample."""

    @abstractmethod
    def calibration(self, scores: Scores) -> Array:
        """float32[test, knot]: the normal deviate with the p-value of |z| = KNOTS."""


def rising(deviates: Array) -> Array:
    """A calibration from the deviates at KNOTS[1:]. Past a test's support, the map only has to keep rising."""
    least = 1e-3 * KNOTS
    table = np.pad(deviates, ((0, 0), (1, 0)))
    return (np.maximum.accumulate(table - least, axis=1) + least).astype(np.float32)


def uncorrelated_pairs(z: Array, correlation: Array | None) -> Array:
    """float[pair, 2], from each score's `correlation` with the one before.

    A pair is made uncorrelated over all samples. It is not quite so over the called ones, or under a wider model.
    """
    r = 0.0 if correlation is None else np.clip(correlation[1::2], -1 + 1e-12, 1 - 1e-12)
    return np.column_stack([z[::2], (z[1::2] - r * z[::2]) / np.sqrt(1 - r * r)])


def stratify(values: Array, present: Array, width: float, most: int) -> tuple[list[SampleSet], Array]:
    """Sets of samples with nearly equal `values`, float[n], and each sample's set, int[n]."""
    low, high = np.quantile(values, [0.001, 0.999])
    count = int(np.clip(np.ceil((high - low) / width), 1, most))
    bins = np.clip(((values - low) / max(high - low, 1e-9) * count).astype(int), 0, count - 1)
    stratum = np.unique(bins, return_inverse=True)[1]
    whole = np.full(len(present), -1)
    whole[present] = stratum
    return [SampleSet(whole == k) for k in range(stratum.max() + 1)], stratum
