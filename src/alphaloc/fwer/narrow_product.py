"""Many long vectors times a few. BLAS would first copy the many, which takes longer than the product."""

import numpy as np

from alphaloc.arrays import Array, aligned
from alphaloc.jit import kernel
from alphaloc.simd import fma, load, splat, store

_MOST_COLUMNS = 160
_LANES, _ROWS = 16, 6


@kernel
def _multiply(vectors: Array, stride: int, tests: int, columns: Array, products: Array) -> None:
    """`vectors` is flat, `columns` is [group, place, lane], and `products` [test, column] has rows to spare."""
    zero, (groups, length, _), width = splat(np.float32(0)), columns.shape, products.shape[1]
    for j in range(0, tests, _ROWS):
        last = tests - 1
        p, q, r = vectors[j * stride :], vectors[min(j + 1, last) * stride :], vectors[min(j + 2, last) * stride :]
        s, t, u = (
            vectors[min(j + 3, last) * stride :],
            vectors[min(j + 4, last) * stride :],
            vectors[min(j + 5, last) * stride :],
        )
        for group in range(groups):
            a = b = c = d = e = f = zero
            for i in range(length):
                x = load(columns, (group * length + i) * _LANES)
                a, b, c = fma(splat(p[i]), x, a), fma(splat(q[i]), x, b), fma(splat(r[i]), x, c)
                d, e, f = fma(splat(s[i]), x, d), fma(splat(t[i]), x, e), fma(splat(u[i]), x, f)
            for row, total in enumerate((a, b, c, d, e, f)):
                store(products, (j + row) * width + group * _LANES, total)


def inner_products(few: Array, many: Array) -> Array:
    """float32[few, many]."""
    if len(few) > _MOST_COLUMNS or len(many) < 8 * len(few) or not many.flags.c_contiguous:
        # BLAS is a fifth faster with the long operand on the left, transposition included.
        return np.ascontiguousarray((many @ few.T).T)
    groups = np.pad(few, ((0, -len(few) % _LANES), (0, 0))).reshape(-1, _LANES, few.shape[1])
    products = np.empty((len(many) + _ROWS, len(groups) * _LANES), np.float32)
    _multiply(many.ravel(), many.shape[1], len(many), aligned(groups.transpose(0, 2, 1)), products)
    return np.ascontiguousarray(products[: len(many), : len(few)].T)
