"""Schemes whose resampled statistics are one product: markers times resampled responses."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import lapack

from alphaloc.genotypes.operands import WideMatrix
from alphaloc.models.linear import studentised
from alphaloc.models.null_model import NullModel
from alphaloc.numeric.arrays import Array
from alphaloc.scores.scores import Scores

STRIP = 128  # Resamples are drawn in multiples of this, which fill whole vectors.


class Scheme(ABC):
    """Statistics are on the scale of `score_z`."""

    linear_only = True
    single_product = True
    draws_normal_residuals = False  # whatever the shape of a quantitative trait's own

    def __init__(self, model: NullModel) -> None:
        self.model = model

    @abstractmethod
    def responses(self, rng: np.random.Generator, count: int) -> Array:
        """float[count, sample], or whatever else `statistics` takes for each resample."""

    def observed(self, scores: Scores, z: Array) -> Array:
        """The sizes that resampled statistics are compared with."""
        return np.abs(z)

    def draw(self, rng: np.random.Generator, count: int) -> Any:
        """A batch for `statistics`. A few at a time, so that the float64 working copies stay small."""
        batch = WideMatrix(count, self.model.n)
        step = int(np.clip(2**21 // self.model.design.size, 1, STRIP))
        for first in range(0, count, STRIP):
            stop = min(first + STRIP, count)
            for start in range(first, stop, step):
                batch.fill(start, self._for_markers(self.responses(rng, min(step, stop - start))))
        batch.notice_two_values()
        return batch

    def _for_markers(self, responses: Array) -> Array:
        """Adjusting the responses for the covariates, once, spares adjusting every marker."""
        return self.model.whitening.adjoint(self.model.project_out(responses))

    def statistics(self, batch: Any, scores: Scores, z: Array) -> Array:
        """float32[test, resample]."""
        return scores.genotypes.multiply(scores.tests, np.sqrt(scores.variance), batch)


def permutations(values: Array, rng: np.random.Generator, count: int) -> Array:
    return rng.permuted(np.broadcast_to(values, (count, len(values))), axis=1)


class Raw(Scheme):
    """Permute the trait, and keep the observed null model's variance."""

    linear_only = False

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        deviations = self.model.response - self.model.response.mean()
        return self.model.standardised(permutations(deviations, rng, count))


class FreedmanLane(Scheme):
    """Permute the null model's residuals, and refit it."""

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        return studentised(self.model.project_out(permutations(self.model.residuals, rng, count)))


class Lambda(Scheme):
    """Permute Pearson's residuals, which have equal variance under any GLM."""

    linear_only = False

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        return permutations(self.model.exchangeable_residuals, rng, count)


class StillWhite(Lambda):
    """Take the residuals for the trait, and then forget the covariates."""

    linear_only = True

    def observed(self, scores: Scores, z: Array) -> Array:
        return np.abs(z) * np.sqrt(scores.retained)

    def _for_markers(self, responses: Array) -> Array:
        intercept = self.model.basis[:, :1]
        return self.model.whitening.adjoint(responses - responses @ intercept @ intercept.T)

    def statistics(self, batch: Any, scores: Scores, z: Array) -> Array:
        return scores.genotypes.multiply(scores.tests, np.sqrt(scores.variance / scores.retained), batch)


class HuhJhun(Scheme):
    """Permute the n - d uncorrelated residuals that the design's Householder reflections leave."""

    draws_normal_residuals = True

    def __init__(self, model: NullModel) -> None:
        super().__init__(model)
        self.reflections, self.factors, *_ = lapack.dgeqrf(model.whitening.apply(model.design.T).T)
        self.free = self._reflect("T", model.residuals[None])[0, model.n - model.dof :]

    def _reflect(self, transpose: str, rows: Array) -> Array:
        # LAPACK scribbles on the reflections while it works, so threads cannot share them.
        reflections = self.reflections.copy(order="F")
        return lapack.dormqr("L", transpose, reflections, self.factors, rows.T, 64 * len(rows))[0].T

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        rank = self.model.n - self.model.dof
        return self._reflect("N", np.pad(permutations(self.free, rng, count), ((0, 0), (rank, 0))))


class Bootstrap(Scheme):
    """Draw the trait from the fitted null model, and refit."""

    linear_only = False
    draws_normal_residuals = True

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        return self.model.simulate(rng, count)


class Rotation(Bootstrap):
    """Turn the residuals to a uniformly random direction, which for a linear model is the bootstrap."""

    linear_only = True
