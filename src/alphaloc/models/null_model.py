"""The one interface to a fitted null model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.scores.scores import Projector, Scores
from alphaloc.tails.shapes import Shapes
from alphaloc.tails.tail import Tail


class FitError(ValueError):
    """The null model cannot be fitted. The caller adds which trait and file."""


class Whitening(ABC):
    """A linear map that leaves the samples uncorrelated, with equal variances."""

    independent = True  # whether the samples were uncorrelated to begin with

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """Equal for equal maps. Traits with the same samples and key have the same LD."""

    @property
    @abstractmethod
    def precisions(self) -> Array:
        """float[n]: the diagonal of the map's transpose times the map."""

    @abstractmethod
    def apply(self, values: Array) -> Array:
        """On float[..., n]."""

    @abstractmethod
    def adjoint(self, values: Array) -> Array:
        """The transposed map: a marker times this equals the whitened marker times `values`."""

    @abstractmethod
    def projector(self, present: Array, basis: Array, residuals: Sequence[Array]) -> Projector:
        """For blocks of whose samples the model has those marked `present`."""

    @abstractmethod
    def shapes(self, present: Array) -> Callable[[Scores], Shapes]:
        """What that projector's whitened markers look like."""


@dataclass(frozen=True, kw_only=True)
class NullModel(ABC):
    """A fit to n samples with d columns in `design`, the intercept first."""

    response: Array  # float[n]
    design: Array  # float[n, d]
    whitening: Whitening
    weight_scale: float  # the information of a whitened marker of unit length; 1 / σ² for least squares
    basis: Array  # float[n, d], orthonormal, spanning the whitened design
    residuals: Array  # float[n], whitened to a variance near 1, and orthogonal to the basis
    corrected_for: tuple[str, ...] = ()  # what a quantitative trait's p-values allow for, beyond the t test

    @property
    @abstractmethod
    def linear(self) -> bool:
        """Whether the trait is its mean plus errors that do not depend on it, so that residuals can be exchanged."""

    @abstractmethod
    def tail(self, p_value: str, present: Array) -> Tail:
        """`p_value` is the option of that name, and `present` is as for the projector."""

    @abstractmethod
    def with_covariates(self, columns: Array) -> "NullModel":
        """Fitted again with float[n, k] more covariates, and the same variance components."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, count: int) -> Array:
        """float[count, n]: the residuals of traits drawn from this model and refitted."""

    @abstractmethod
    def standardised(self, deviations: Array) -> Array:
        """Deviations float[..., n] of the trait, on the scale of the residuals."""

    def notes(self) -> list[str]:
        """What a user should know of the fit. Each continues a sentence that starts with the trait's name."""
        return []

    def warnings(self) -> list[str]:
        """Likewise, for what puts the result in doubt."""
        return []

    @property
    def n(self) -> int:
        return len(self.response)

    @property
    def dof(self) -> int:
        return self.n - self.design.shape[1]

    @property
    def has_covariates(self) -> bool:
        return self.design.shape[1] > 1

    @property
    def exchangeable(self) -> bool:
        """Whether the trait itself can be permuted."""
        return not self.has_covariates and self.whitening.independent

    @property
    def most_log_gain(self) -> float:
        """By how much a corrected log p-value may lie below the t test's."""
        return math.inf

    @property
    def exchangeable_residuals(self) -> Array:
        """On the scale on which the scores vary."""
        return self.residuals

    @property
    def facts(self) -> dict[str, float]:
        """Estimates for the run's record, under the names of its fields."""
        return {}

    def project_out(self, responses: Array) -> Array:
        """Whitened float[..., n] less the part that the covariates explain."""
        return responses - responses @ self.basis @ self.basis.T

    def projector(self, present: Array, residuals: Sequence[Array] = ()) -> Projector:
        return self.whitening.projector(present, self.basis, residuals)
