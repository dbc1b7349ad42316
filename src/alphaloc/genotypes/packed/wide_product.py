"""Markers times resampled responses, straight from the bit planes.

The responses sum to zero, so each marker's commoner homozygote can be subtracted and skipped. That
leaves a sparse product with about a third of the work of a dense one, and far less for rare markers.
"""

import numpy as np

from alphaloc.arrays import Array
from alphaloc.genotypes.operands import STRIP, WORD, WideMatrix, aligned
from alphaloc.genotypes.packed.planes import NO_COPY
from alphaloc.jit import kernel
from alphaloc.simd import fma, load, splat, store, trailing_zeros

_ONE = np.uint64(1)


def sparse_product(planes: Array, tables: Array, skipped: Array, lengths: Array, matrix: WideMatrix) -> Array:
    """float32[test, column], for one row of `planes` a test. `skipped` is each test's commoner homozygous code."""
    steps = tables - np.take_along_axis(tables, skipped[:, None], axis=1)
    steps = (steps / lengths[:, None]).astype(np.float32)
    flips = np.where(skipped == NO_COPY, ~np.uint64(0), np.uint64(0))
    by_word = np.ascontiguousarray(planes.transpose(2, 0, 1))
    sums = aligned(np.zeros((len(steps), STRIP), np.float32))
    return _multiply(by_word, flips, steps, matrix.strips, sums)[:, : matrix.width]


@kernel
def _multiply(by_word: Array, flips: Array, steps: Array, strips: Array, sums: Array) -> Array:
    words, tests = by_word.shape[:2]
    products = np.empty((tests, len(strips) * STRIP), np.float32)
    zero, one = splat(np.float32(0)), splat(np.float32(1))
    for strip in range(len(strips)):
        for word in range(words):
            origin = (strip * words + word) * WORD * STRIP
            for j in range(tests):
                low, high = by_word[word, j, 0], by_word[word, j, 1]
                pending = (low ^ flips[j]) | (high ^ flips[j])
                if not pending:
                    continue
                a = b = c = d = e = f = g = h = zero
                while pending:
                    bit = trailing_zeros(pending)
                    pending &= pending - _ONE
                    x = splat(steps[j, (low >> bit & _ONE) + ((high >> bit & _ONE) << _ONE)])
                    i = origin + np.int64(bit) * STRIP
                    a, b = fma(x, load(strips, i), a), fma(x, load(strips, i + 16), b)
                    c, d = fma(x, load(strips, i + 32), c), fma(x, load(strips, i + 48), d)
                    e, f = fma(x, load(strips, i + 64), e), fma(x, load(strips, i + 80), f)
                    g, h = fma(x, load(strips, i + 96), g), fma(x, load(strips, i + 112), h)
                for k, part in enumerate((a, b, c, d, e, f, g, h)):
                    store(sums, j * STRIP + 16 * k, fma(one, part, load(sums, j * STRIP + 16 * k)))
        for j in range(tests):
            for k in range(0, STRIP, 16):
                store(products, (j * len(strips) + strip) * STRIP + k, load(sums, j * STRIP + k))
                store(sums, j * STRIP + k, zero)
    return products
