"""The related samples' share of a mixed model's products: mixed within families, summed and folded in one pass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.compiled.simd import fma, load, splat, store
from alphaloc.genotypes.operands import Places
from alphaloc.numeric.arrays import Array, aligned_zeros

LAGS, LANES = 2, 16
WITHOUT_BLAS_UP_TO = 128  # So few samples are mixed by the kernel, whose digits do not depend on a test's neighbours.
_TILE = 32  # This many samples are summed in float32 before the sums go on in float64.


@dataclass(frozen=True)
class Mixing:
    """A square matrix: `dense` if there is one, and then a sparse one in compressed rows."""

    starts: Array  # int[sample + 1]
    partners: Array  # int[entry]
    shares: Array  # float32[entry]
    dense: Callable[[Array], Array] | None = None  # of float32[sample, test]

    @classmethod
    def of(cls, matrix: Any, linked: Array) -> "Mixing":
        """From a float32 array, all of whose samples are linked, or from the `linked` part of a sparse matrix."""
        if isinstance(matrix, np.ndarray) and (size := len(linked)) <= WITHOUT_BLAS_UP_TO:
            return cls(np.arange(size + 1) * size, np.tile(linked, size), np.ravel(matrix).astype(np.float32))
        if isinstance(matrix, np.ndarray):
            return cls(np.arange(len(linked) + 1), linked, np.ones(len(linked), np.float32), matrix.__matmul__)
        rows = matrix[linked][:, linked].tocsr().astype(np.float32)
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)

    def summed(self, values: Array, places: Places) -> tuple[Array, Array]:
        """From float32[sample, test], with a multiple of LANES tests: the mixed values' products float[lag, test] from
        lag 0, and their fold float32[test, place].
        """
        values, tests = np.ascontiguousarray(self.dense(values)) if self.dense else values, values.shape[1]
        sums, folded = np.zeros((1 + LAGS, tests)), aligned_zeros((places.count, tests), np.float32)
        scratch = (aligned_zeros((_TILE, LANES + tests), np.float32), aligned_zeros(sums.shape, np.float32))
        sparse = (self.starts, self.partners, self.shares)
        _mix_and_fold(values, *sparse, places.of_sample, places.signs, *scratch, sums, folded)
        return sums, folded.T


@kernel
def _mix_and_fold(
    values: Array,
    starts: Array,
    partners: Array,
    shares: Array,
    places: Array,
    signs: Array,
    tile: Array,
    tile_sums: Array,
    sums: Array,
    folded: Array,
) -> None:
    """Each row of `tile` starts with a vector of zeros, for the first tests' lags."""
    tests, stride, zero = values.shape[1], tile.shape[1], splat(np.float32(0))
    for first in range(0, len(values), _TILE):
        count = min(_TILE, len(values) - first)
        for i in range(first, first + count):
            row = (i - first) * stride + LANES
            for j in range(0, tests, LANES):
                mixed = zero
                for entry in range(starts[i], starts[i + 1]):
                    mixed = fma(splat(shares[entry]), load(values, partners[entry] * tests + j), mixed)
                store(tile, row + j, mixed)
            for fold in range(len(places)):
                place, sign = places[fold, i] * tests, splat(signs[fold, i])
                for j in range(0, tests, LANES):
                    store(folded, place + j, fma(sign, load(tile, row + j), load(folded, place + j)))
        for j in range(0, tests, LANES):
            square = near = far = zero
            for at in range(LANES + j, count * stride, stride):
                x = load(tile, at)
                square, near, far = fma(x, x, square), fma(x, load(tile, at - 1), near), fma(x, load(tile, at - 2), far)
            for lag, total in enumerate((square, near, far)):
                store(tile_sums, lag * tests + j, total)
        for lag in range(1 + LAGS):
            for j in range(tests):
                sums[lag, j] += tile_sums[lag, j]
