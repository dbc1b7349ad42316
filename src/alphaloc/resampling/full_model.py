"""Schemes that resample within each marker's own linear model, and so are not a single product."""

from abc import abstractmethod

import numpy as np

from alphaloc.models.null_model import NullModel
from alphaloc.numeric.arrays import Array
from alphaloc.resampling.schemes import Scheme, permutations
from alphaloc.scores.scores import Scores

MAX_CELLS = 10**11  # More samples × tests × resamples would take hours.


class _PerResample(Scheme):
    """A resample is a list of sample indices."""

    single_product = False

    def __init__(self, model: NullModel) -> None:
        super().__init__(model)
        self.projector = model.projector(np.ones(model.n, bool))

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        return rng.integers(self.model.n, size=(count, self.model.n), dtype=np.int32)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.responses(rng, count)

    def statistics(self, batch: Array, scores: Scores, z: Array) -> Array:
        by_sample = np.ascontiguousarray(self.projector.vectors(scores).T)
        full_model_residuals = self.model.residuals.astype(np.float32)[:, None] - by_sample * z.astype(np.float32)
        statistics = np.empty((len(z), len(batch)), np.float32)
        for b, samples in enumerate(batch):
            along, total = self._fit(samples, by_sample, full_model_residuals)
            statistics[:, b] = along * np.sqrt(self.model.n / np.maximum(total, 1e-6))
        return statistics

    @abstractmethod
    def _fit(self, samples: Array, vectors: Array, residuals: Array) -> tuple[Array, Array]:
        """Each marker's resampled residuals along its unit vector, and their sum of squares off the covariates."""


def _column_products(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


class ResidualBootstrap(_PerResample):
    """Draw each marker's full-model residuals with replacement, and refit that model."""

    def _fit(self, samples: Array, vectors: Array, residuals: Array) -> tuple[Array, Array]:
        drawn = residuals[samples]
        explained = self.model.basis.T.astype(np.float32) @ drawn
        return _column_products(vectors, drawn), _column_products(drawn, drawn) - _column_products(explained, explained)


class TerBraak(ResidualBootstrap):
    """The same, without replacement."""

    def responses(self, rng: np.random.Generator, count: int) -> Array:
        return permutations(np.arange(self.model.n, dtype=np.int32), rng, count)


class CaseBootstrap(_PerResample):
    """Draw whole samples, and centre each estimate on the observed one.

    Regressing a marker's full-model residuals on it within the resample gives that difference.
    """

    def _fit(self, samples: Array, vectors: Array, residuals: Array) -> tuple[Array, Array]:
        directions, sizes, _ = np.linalg.svd(self.model.basis[samples], full_matrices=False)
        basis = directions[:, sizes > 1e-8].T.astype(np.float32)
        x, y = vectors[samples], residuals[samples]
        x_explained, y_explained = basis @ x, basis @ y
        spread = _column_products(x, x) - _column_products(x_explained, x_explained)
        covariance = _column_products(x, y) - _column_products(x_explained, y_explained)
        # A resample can miss every carrier of a marker, and then says nothing about it.
        along = np.where(spread > 1e-4, covariance / np.sqrt(np.maximum(spread, 1e-4)), 0)
        return along, _column_products(y, y) - _column_products(y_explained, y_explained)
