"""A kinship matrix, dense or sparse, and its eigendecomposition."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from alphaloc.numeric.arrays import Array
from alphaloc.scores.mixing import Mixing

AnyMatrix = Any  # A matrix is a NumPy array, or one of SciPy's sparse arrays.
MAX_DENSE_SAMPLES = 25_000  # A decomposition of this size takes about 16 GB.
DOUBLES_UP_TO = 4000  # With more samples, single precision halves the time and the memory.
_NEGATIVE_SHARE = 0.05  # Pairwise deletion and sparse cut-offs make a smaller share of the eigenvalues' sum negative.
_STORED_ROOT_BYTES = 2**30  # The whitening matrices of a study's traits may take this much memory.


class KinshipError(ValueError):
    """The matrix cannot be a covariance, or is too large. The caller adds its file."""


def _times(values: Array, matrix: AnyMatrix) -> Array:
    """float[..., n] times a matrix, without making a copy of the matrix in a wider type."""
    return np.asarray(values.astype(matrix.dtype, copy=False) @ matrix, np.float64)


@dataclass(eq=False)
class Spectrum:
    """The matrix is U diag(values) Uᵀ."""

    values: Array  # float[n], none negative
    vectors: AnyMatrix  # U
    linked: Array  # the samples that have a relative. Sample i of the others has the i-th unit vector
    _mixings: dict[Hashable, Mixing] = field(default_factory=dict)

    def rotate(self, values: Array) -> Array:
        return _times(values, self.vectors)

    def combination(self, rotated: Array) -> Array:
        """The inverse of `rotate`."""
        return _times(rotated, self.vectors.T)

    def directions(self, which: Array) -> Array:
        """Some of the eigenvectors, float[direction, n]."""
        chosen = self.vectors[:, which].T
        return np.asarray(chosen if isinstance(chosen, np.ndarray) else chosen.toarray(), np.float64)

    def scaled(self, values: Array, factors: Array) -> Array:
        """float[..., n] times U diag(factors) Uᵀ."""
        return self.combination(self.rotate(values) * factors)

    def diagonal(self, factors: Array) -> Array:
        """The diagonal of U diag(factors) Uᵀ."""
        if isinstance(self.vectors, np.ndarray):
            return np.einsum("ij,ij,j->i", self.vectors, self.vectors, factors.astype(self.vectors.dtype)).astype(float)
        return (self.vectors * self.vectors) @ factors

    def matrix(self, factors: Array) -> AnyMatrix:
        """U diag(factors) Uᵀ, for positive factors. It is in float32 if it is dense."""
        if not isinstance(self.vectors, np.ndarray):
            return ((self.vectors * factors) @ self.vectors.T).tocsr()
        half = (self.vectors * np.sqrt(factors).astype(self.vectors.dtype)).astype(np.float32, copy=False)
        return half @ half.T

    def squared_overlaps(self, scales: Array, weights: Array) -> Array:
        """float[n]: for each eigenvector u, the sum over the eigenvectors v of weights[v] (vᵀ diag(scales) u)²."""
        half = self.vectors.T * np.sqrt(scales).astype(self.vectors.dtype)
        overlaps = half @ half.T
        return _times(weights, overlaps * overlaps)

    def mixing(self, owner: Hashable, make_matrix: Callable[[], AnyMatrix]) -> Mixing:
        """A map that mixes only relatives, among the linked samples. Past a limit on memory it is made each time."""
        mixing = self._mixings.get(owner) or Mixing.of(make_matrix(), self.linked)
        if len(self._mixings) * 4 * self.vectors.size <= _STORED_ROOT_BYTES:
            self._mixings[owner] = mixing
        return mixing


def _by_family(matrix: AnyMatrix) -> Spectrum:
    """Families of one size are decomposed together."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    family = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(family)
    if np.sum(sizes.astype(float) ** 2) > MAX_DENSE_SAMPLES**2 / 10:
        raise KinshipError(f"it links {sizes.max():,} samples into one family. Raise the cut-off that made it sparse")
    order, values, entries = np.argsort(family, kind="stable"), np.empty(len(family)), []
    for size in np.unique(sizes).tolist():
        members = order[sizes[family[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        values[members], vectors = np.linalg.eigh(np.asarray(matrix[rows, columns]).reshape(-1, size, size))
        entries.append((vectors.ravel(), rows, columns))
    data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    # Relatives side by side, and families by size, make mixing them quick.
    linked = np.lexsort((family, sizes[family]))[np.count_nonzero(sizes == 1) :]
    return Spectrum(values, sparse.csr_array((data, (rows, columns)), matrix.shape), linked)


class Kinship:
    """Of a trait's own samples, scaled to a trace of n. A dense matrix is also centred, in place: that changes no
    test, as every model has an intercept.
    """

    def __init__(self, matrix: AnyMatrix) -> None:
        n = matrix.shape[0]
        if isinstance(matrix, np.ndarray):
            matrix = matrix.astype(np.float64 if n <= DOUBLES_UP_TO else np.float32, copy=False)
            means = matrix.mean(axis=0, dtype=np.float64)
            shift = (means - means.mean() / 2).astype(matrix.dtype)
            matrix -= shift
            matrix -= shift[:, None]
        trace = float(matrix.diagonal().sum(dtype=np.float64))
        if not trace > 0:
            raise KinshipError("samples are no more like themselves than like others. Give kinships, not distances")
        matrix *= n / trace
        self.matrix = matrix

    def forget_whitenings(self) -> None:
        if "spectrum" in vars(self):
            self.spectrum = replace(self.spectrum, _mixings={})

    def among(self, samples: Array) -> "Kinship":
        """That of the samples that bool[n] marks. It keeps no whitening in common with this one, so each is freed."""
        if not samples.all():
            rows = np.flatnonzero(samples)
            return Kinship(self.matrix[rows][:, rows])
        twin = copy.copy(self)
        twin.spectrum = replace(self.spectrum, _mixings={})
        return twin

    def times(self, values: Array) -> Array:
        return _times(values, self.matrix)

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.weighted_spectrum(np.ones(self.matrix.shape[0]))

    def weighted_spectrum(self, roots: Array) -> Spectrum:
        """That of diag(roots) K diag(roots)."""
        if not isinstance(self.matrix, np.ndarray):
            spectrum = _by_family((self.matrix * roots * roots[:, None]).tocsr())
        else:
            scales = roots.astype(self.matrix.dtype)
            weighted = self.matrix * scales
            weighted *= scales[:, None]
            values, vectors = linalg.eigh(weighted.T, overwrite_a=True, check_finite=False, driver="evd")
            spectrum = Spectrum(values.astype(np.float64), vectors, np.arange(len(scales)))
        negative = -np.minimum(spectrum.values, 0).sum() / np.maximum(spectrum.values, 0).sum()
        if negative > _NEGATIVE_SHARE:
            raise KinshipError(
                f"it is far from positive semidefinite (its negative eigenvalues are {negative:.0%} of the others)."
                " Give kinships that were all computed from the same markers"
            )
        spectrum.values = np.maximum(spectrum.values, 0)
        return spectrum
