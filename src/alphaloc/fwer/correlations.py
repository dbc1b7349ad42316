"""The joint null distribution of a block of tests, given by vectors or by a matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from alphaloc.numeric.arrays import Array


@dataclass(frozen=True)
class Draws:
    null: Array  # float32[draw, test], normal
    lengths: Array  # the squared length of the noise behind each draw
    rows: Array  # float32[anchor, test]: the correlations of the anchors asked for


class Correlations(ABC):
    """With `dof` set, the statistics lie on a sphere in that many dimensions; otherwise they are normal."""

    dof: int | None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def subset(self, tests: Array | slice) -> "Correlations": ...

    @abstractmethod
    def rows(self, tests: Array | slice) -> Array:
        """Correlations of some tests with all of them."""

    @abstractmethod
    def band(self, lag: int) -> Array:
        """Each test's correlation with the one `lag` places before it, or 0."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, anchors: Array) -> Draws:
        """Null statistics, and with them some tests' rows, which can share their product."""

    def matrix(self) -> Array:
        return self.rows(slice(None))

    def prepared(self, draws: int) -> "Correlations":
        """The same distribution, in the form that is cheaper for this many draws."""
        return self

    def _squared_length(self, rng: np.random.Generator, spanned: Array, dimensions: int) -> Array:
        """Top up noise that spans only some of the sphere's dimensions."""
        if self.dof is None or self.dof <= dimensions:
            return spanned
        return spanned + rng.chisquare(self.dof - dimensions, len(spanned))


def _squares(vectors: Array) -> Array:
    return np.einsum("ij,ij->i", vectors, vectors).astype(np.float64)


def pivoted_factor(matrix: Array, tolerance: float = 1e-6) -> Array:
    """F with F Fᵀ = matrix and as many columns as its rank."""
    triangle, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance, lower=1)
    factor = np.empty((len(matrix), rank), np.float32)
    factor[pivots - 1] = np.tril(triangle[:, :rank])
    return factor


def nearest_valid(matrix: Array) -> Array:
    """The correlation matrix left by dropping negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T


@dataclass(frozen=True)
class MatrixCorrelations(Correlations):
    values: Array
    dof: int | None = None

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, tests: Array | slice) -> "MatrixCorrelations":
        whole = isinstance(tests, slice) and tests.indices(len(self)) == (0, len(self), 1)
        return self if whole else replace(self, values=self.values[tests][:, tests])

    def rows(self, tests: Array | slice) -> Array:
        return self.values[tests]

    def band(self, lag: int) -> Array:
        return np.r_[np.zeros(min(lag, len(self))), np.diagonal(self.values, lag)]

    @cached_property
    def factor(self) -> Array:
        return pivoted_factor(self.values)[:, : self.dof]

    def draw(self, rng: np.random.Generator, count: int, anchors: Array) -> Draws:
        noise = rng.standard_normal((count, self.factor.shape[1]), np.float32)
        lengths = self._squared_length(rng, _squares(noise), noise.shape[1])
        return Draws(noise @ self.factor.T, lengths, self.values[anchors].astype(np.float32))


@dataclass(frozen=True)
class VectorCorrelations(Correlations):
    """Unit vectors float32[test, sample], all orthogonal to the orthonormal rows of `excluded`."""

    vectors: Array
    dof: int | None = None
    excluded: Array | None = None

    def __len__(self) -> int:
        return len(self.vectors)

    def subset(self, tests: Array | slice) -> "VectorCorrelations":
        return replace(self, vectors=self.vectors[tests])

    def rows(self, tests: Array | slice) -> Array:
        return self.vectors[tests] @ self.vectors.T

    def band(self, lag: int) -> Array:
        products = np.einsum("ij,ij->i", self.vectors[lag:], self.vectors[:-lag], dtype=np.float64)
        return np.r_[np.zeros(min(lag, len(self))), products]

    def draw(self, rng: np.random.Generator, count: int, anchors: Array) -> Draws:
        noise = rng.standard_normal((count, self.vectors.shape[1]), np.float32)
        spanned, dimensions = _squares(noise), noise.shape[1]
        if self.excluded is not None:
            spanned, dimensions = spanned - _squares(noise @ self.excluded.T), dimensions - len(self.excluded)
        products = np.vstack([noise, self.vectors[anchors]]) @ self.vectors.T
        return Draws(products[:count], self._squared_length(rng, spanned, dimensions), products[count:])

    def prepared(self, draws: int) -> Correlations:
        small = len(self) < min(draws, self.vectors.shape[1])
        return MatrixCorrelations(self.matrix(), self.dof) if small else self


@dataclass(frozen=True, kw_only=True)
class JointCorrelations(VectorCorrelations):
    """Tests of several traits: the vectors' inner product times the traits' residual correlation."""

    trait: Array
    between_traits: Array

    def subset(self, tests: Array | slice) -> "JointCorrelations":
        return replace(self, vectors=self.vectors[tests], trait=self.trait[tests])

    def rows(self, tests: Array | slice) -> Array:
        return super().rows(tests) * self.between_traits.astype(np.float32)[self.trait[tests]][:, self.trait]

    def band(self, lag: int) -> Array:
        return super().band(lag) * self.between_traits[self.trait, np.roll(self.trait, lag)]

    def draw(self, rng: np.random.Generator, count: int, anchors: Array) -> Draws:
        mixing = pivoted_factor(self.between_traits)
        statistics = np.empty((count, len(self)), np.float32)
        members = [np.flatnonzero(self.trait == trait) for trait in range(len(mixing))]
        width = self.vectors.shape[1]
        step = max(1, 2**24 // (width * len(mixing)))
        for start in range(0, count, step):
            noise = rng.standard_normal((mixing.shape[1], min(step, count - start), width), np.float32)
            for tests, mixed in zip(members, np.tensordot(mixing, noise, 1), strict=True):
                statistics[start : start + step, tests] = mixed @ self.vectors[tests].T
        return Draws(statistics, np.ones(count), self.rows(anchors))
