"""The two passes over genotypes: exact projections, and test vectors for LD.

A test is a row of `stored` and a table of four values, as `simd.decode` takes them. Its sums do
not depend on the other tests or columns in a call, so results do not depend on how work is cut.
"""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel, summing_kernel
from alphaloc.compiled.simd import decode, fma, load, multiply, prefetch, splat, store
from alphaloc.genotypes.operands import COLUMN_GROUP, TILE, Folding
from alphaloc.numeric.arrays import Array, aligned_empty

_TESTS_PER_SWEEP = 128  # The sums of this many tests stay in cache while the tiles of samples pass.
_DOUBLES, _FLOATS = 8, 16  # These are the lanes of one vector.
_RING = 8  # The ring holds the four tests being multiplied, and the two before them.


@kernel
def _on_cache_line(spare: Array) -> Array:
    """All but 64 bytes of a buffer, starting on a cache line."""
    skip = -np.int64(spare.ctypes.data) % 64 // spare.itemsize
    return spare[skip : skip + len(spare) - 64 // spare.itemsize]


@kernel
def project(stored: Array, rows: Array, tables: Array, root_weights: Array, tiles: Array) -> Array:
    """Inner products of x = table[code] * root_weight, in float64.

    Returns float[test, 3 + column]: x with itself, with the two tests before it (arbitrary where
    there is none), and with each column of `tiles`.
    """
    tests, columns = len(rows), tiles.shape[1]
    width = 3 + columns
    stride = width * _DOUBLES
    products = np.empty((tests, width))
    ring = _on_cache_line(np.zeros(_RING * TILE + _DOUBLES))
    sums = _on_cache_line(np.zeros((_TESTS_PER_SWEEP + 4) * stride + _DOUBLES))
    for first in range(0, tests, _TESTS_PER_SWEEP):
        count = min(_TESTS_PER_SWEEP, tests - first)
        sums[:] = 0.0
        for tile in range(len(tiles)):
            start = tile * TILE
            length = min(TILE, len(root_weights) - start)
            # Slots 2 and 3 hold the two tests before the sweep; its own start at slot 4.
            for slot in range(2, 4 + (count + 3) // 4 * 4):
                j = min(max(first + slot - 4, 0), tests - 1)
                table = (splat(tables[j, 0]), splat(tables[j, 1]), splat(tables[j, 2]), splat(tables[j, 3]))
                ahead = rows[j] * stored.shape[1] + start // 8 + 64
                if stored.itemsize == 1:
                    prefetch(stored, ahead)
                    prefetch(stored, ahead + stored.shape[1] // 2)
                row = rows[j]
                here, back1, back2 = slot % _RING * TILE, (slot - 1) % _RING * TILE, (slot - 2) % _RING * TILE
                at = slot * stride
                square, lag1, lag2 = load(sums, at), load(sums, at + 8), load(sums, at + 16)
                for byte in range(length // 8):
                    i = 8 * byte
                    x = multiply(decode(stored, row, start + i, table), load(root_weights, start + i))
                    store(ring, here + i, x)
                    square = fma(x, x, square)
                    lag1 = fma(x, load(ring, back1 + i), lag1)
                    lag2 = fma(x, load(ring, back2 + i), lag2)
                store(sums, at, square)
                store(sums, at + 8, lag1)
                store(sums, at + 16, lag2)
                if slot % 4 == 3 and slot > 3:
                    for column in range(0, columns, COLUMN_GROUP):
                        _four_by_three(
                            ring,
                            here - 3 * TILE,
                            tiles,
                            (tile * columns + column) * TILE,
                            length,
                            sums,
                            at - 3 * stride + (3 + column) * _DOUBLES,
                            stride,
                        )
        for j in range(count):
            for column in range(width):
                at = (j + 4) * stride + column * _DOUBLES
                total = 0.0
                for lane in range(_DOUBLES):
                    total += sums[at + lane]
                products[first + j, column] = total
    return products


@inlined
def _four_by_three(
    tests: Array, test: int, columns: Array, column: int, length: int, sums: Array, a: int, stride: int
) -> None:
    """Add the products of four decoded tests and three columns to `sums`, all held in registers."""
    b, c, d = a + stride, a + 2 * stride, a + 3 * stride
    a0, a1, a2 = load(sums, a), load(sums, a + 8), load(sums, a + 16)
    b0, b1, b2 = load(sums, b), load(sums, b + 8), load(sums, b + 16)
    c0, c1, c2 = load(sums, c), load(sums, c + 8), load(sums, c + 16)
    d0, d1, d2 = load(sums, d), load(sums, d + 8), load(sums, d + 16)
    for step in range(length // _DOUBLES):
        i, k = test + step * _DOUBLES, column + step * _DOUBLES
        q0, q1, q2 = load(columns, k), load(columns, k + TILE), load(columns, k + 2 * TILE)
        w, x, y, z = (load(tests, i), load(tests, i + TILE), load(tests, i + 2 * TILE), load(tests, i + 3 * TILE))
        a0, a1, a2 = fma(w, q0, a0), fma(w, q1, a1), fma(w, q2, a2)
        b0, b1, b2 = fma(x, q0, b0), fma(x, q1, b1), fma(x, q2, b2)
        c0, c1, c2 = fma(y, q0, c0), fma(y, q1, c1), fma(y, q2, c2)
        d0, d1, d2 = fma(z, q0, d0), fma(z, q1, d1), fma(z, q2, d2)
    for at, first, second, third in ((a, a0, a1, a2), (b, b0, b1, b2), (c, c0, c1, c2), (d, d0, d1, d2)):
        store(sums, at, first)
        store(sums, at + 8, second)
        store(sums, at + 16, third)


def empty_vectors(tests: int, folding: Folding) -> Array:
    """With room for a multiple of four tests."""
    vectors = aligned_empty((-(-tests // 4) * 4, folding.basis.shape[1]), np.float32)
    vectors[tests:] = 0.0
    return vectors


def fold(stored: Array, rows: Array, tables: Array, folding: Folding, vectors: Array) -> None:
    """Fill in the folded tests."""
    _fold(stored, rows, tables.astype(np.float32), folding.factors, folding.widths, vectors)


@kernel
def _fold(stored: Array, rows: Array, tables: Array, factors: Array, widths: Array, vectors: Array) -> None:
    samples = factors.shape[1]
    for j in range(len(rows)):
        table = (splat(tables[j, 0]), splat(tables[j, 1]), splat(tables[j, 2]), splat(tables[j, 3]))
        vector, marker, start = vectors[j], rows[j], 0
        for i in range(len(vector)):
            vector[i] = 0.0
        while start < samples:  # A stretch of samples ends where either fold wraps round.
            one, two = start % widths[0], widths[0] + start % widths[-1]
            length = min(widths[0] - one, widths[-1] - start % widths[-1], samples - start)
            for i in range(0, length, _FLOATS):
                x = decode(stored, marker, start + i, table)
                store(vector, one + i, fma(x, load(factors, start + i), load(vector, one + i)))
                if len(widths) == 2:
                    store(vector, two + i, fma(x, load(factors, samples + start + i), load(vector, two + i)))
            start += length


def unit_vectors(vectors: Array, loadings: Array, folding: Folding, added: Array | None) -> Array:
    """What `GenotypeBlock.fold` returns, made in place from the folded tests."""
    if added is not None:
        vectors[: len(added)] += added
    padded = np.zeros((len(vectors), loadings.shape[1]), np.float32)
    padded[: len(loadings)] = -loadings
    _add_and_scale(vectors, padded, folding.basis)
    return vectors[: len(loadings), : folding.width]


@summing_kernel
def _add_and_scale(vectors: Array, loadings: Array, basis: Array) -> None:
    width = basis.shape[1]
    for j in range(0, len(vectors), 4):
        for place in range(0, width, _FLOATS):
            i = j * width + place
            a, b = load(vectors, i), load(vectors, i + width)
            c, d = load(vectors, i + 2 * width), load(vectors, i + 3 * width)
            for k in range(len(basis)):
                q = load(basis, k * width + place)
                a, b = fma(splat(loadings[j, k]), q, a), fma(splat(loadings[j + 1, k]), q, b)
                c, d = fma(splat(loadings[j + 2, k]), q, c), fma(splat(loadings[j + 3, k]), q, d)
            for row, value in enumerate((a, b, c, d)):
                store(vectors, i + row * width, value)
        for row in range(j, j + 4):
            vector, squares = vectors[row], np.float32(1e-30)
            for i in range(width):
                squares += vector[i] * vector[i]
            scale = np.float32(1 / math.sqrt(squares))
            for i in range(width):
                vector[i] *= scale
