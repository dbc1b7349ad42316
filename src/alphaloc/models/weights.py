"""The whitening of independent samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.models.null_model import Whitening
from alphaloc.numeric.arrays import Array
from alphaloc.scores.projector import WeightedProjector
from alphaloc.tails.shapes import WeightedShapes


@dataclass(frozen=True)
class SampleWeights(Whitening):
    roots: Array  # float[n]: Λ^½, scaled to a mean square of 1

    @classmethod
    def equal(cls, samples: int) -> "SampleWeights":
        return cls(np.ones(samples))

    @classmethod
    def of(cls, weights: Array) -> "SampleWeights":
        return cls(np.sqrt(weights / weights.mean()))

    @property
    def key(self) -> bytes:
        return self.roots.tobytes()

    @property
    def precisions(self) -> Array:
        return self.roots**2

    def apply(self, values: Array) -> Array:
        return values * self.roots

    def adjoint(self, values: Array) -> Array:
        return values * self.roots

    def projector(self, present: Array, basis: Array, residuals: Sequence[Array]) -> WeightedProjector:
        return WeightedProjector(present, self.roots, basis, residuals)

    def shapes(self, present: Array) -> WeightedShapes:
        return WeightedShapes(self.roots, present)
