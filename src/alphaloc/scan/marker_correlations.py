"""Correlations straight from a block's genotypes, without making each test's vector."""

from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.correlations import Correlations, Draws, VectorCorrelations
from alphaloc.genotypes.operands import WideMatrix
from alphaloc.scores.scores import Projector, Scores

FEWEST_TESTS = 600  # for fewer, the vectors are cheaper


@dataclass(frozen=True)
class MarkerCorrelations(Correlations):
    projector: Projector  # one with `root_weights`
    scores: Scores
    dof: int | None

    def __len__(self) -> int:
        return len(self.scores)

    def subset(self, tests: Array | slice) -> VectorCorrelations:
        excluded = self.projector.excluded if self.dof else None
        return VectorCorrelations(self.projector.vectors(self.scores.take(tests)), self.dof, excluded)

    def _times(self, vectors: Array) -> Array:
        """float32[vector, test], for vectors that are orthogonal to the covariates."""
        matrix = WideMatrix(*vectors.shape)
        matrix.fill(0, vectors * np.asarray(self.projector.root_weights, np.float32))
        products = self.scores.genotypes.multiply(self.scores.tests, np.sqrt(self.scores.variance), matrix)
        return np.ascontiguousarray(products.T)

    def rows(self, tests: Array | slice) -> Array:
        return self._times(self.subset(tests).vectors)

    def matrix(self) -> Array:
        return self.subset(slice(None)).matrix()

    def band(self, lag: int) -> Array:
        return self.subset(slice(None)).band(lag)

    def draw(self, rng: np.random.Generator, count: int, anchors: Array) -> Draws:
        basis = self.projector.excluded
        noise = rng.standard_normal((count, basis.shape[1]), np.float32)
        noise -= noise @ basis.T @ basis
        products = self._times(np.vstack([noise, self.subset(anchors).vectors]))
        return Draws(products[:count], np.einsum("ij,ij->i", noise, noise).astype(np.float64), products[count:])

    def prepared(self, draws: int) -> Correlations:
        return self.subset(slice(None)).prepared(draws) if len(self) < min(draws, self.projector.present.size) else self
