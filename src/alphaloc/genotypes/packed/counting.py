"""Products that come down to counting bits.

A test's value is its table's value for two copies, plus a step for the low bit, one for the high bit, and one more
for a missing call.
"""

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.compiled.simd import popcount
from alphaloc.numeric.arrays import Array


def plane_steps(tables: Array) -> Array:
    """float[test, 4]: the value and the three steps."""
    two, missing, one, none = tables.T
    return np.column_stack([two, none - one, one - two, missing - two - none + one])


@kernel
def _lag_products(planes: Array, markers: Array, steps: Array, counts: Array, lagged: Array) -> None:
    """Fill in the sums, over the bits of both, of a test's steps times those of the two tests before it."""
    for j in range(len(markers)):
        for lag in range(1, min(j, 2) + 1):
            a, b, s, t = markers[j], markers[j - lag], steps[j], steps[j - lag]
            ll = lh = hl = hh = lm = hm = ml = mh = mm = 0
            for w in range(planes.shape[2]):
                low, high, low2, high2 = planes[a, 0, w], planes[a, 1, w], planes[b, 0, w], planes[b, 1, w]
                ll, lh = ll + popcount(low & low2), lh + popcount(low & high2)
                hl, hh = hl + popcount(high & low2), hh + popcount(high & high2)
            for w in range(planes.shape[2] if counts[j] or counts[j - lag] else 0):
                low, high, low2, high2 = planes[a, 0, w], planes[a, 1, w], planes[b, 0, w], planes[b, 1, w]
                lost, lost2 = low & ~high, low2 & ~high2
                lm, hm, mm = lm + popcount(low & lost2), hm + popcount(high & lost2), mm + popcount(lost & lost2)
                ml, mh = ml + popcount(lost & low2), mh + popcount(lost & high2)
            total = s[1] * (t[1] * ll + t[2] * lh + t[3] * lm) + s[2] * (t[1] * hl + t[2] * hh + t[3] * hm)
            lagged[j, lag - 1] = total + s[3] * (t[1] * ml + t[2] * mh + t[3] * mm)


def unweighted_products(planes: Array, markers: Array, tables: Array, by_code: Array) -> tuple[Array, Array]:
    """The `squares` and `lagged` of `Products`. `by_code` is int[test, code]."""
    steps, lagged = plane_steps(tables), np.zeros((len(markers), 2))
    _lag_products(planes, markers, steps, np.ascontiguousarray(by_code[:, 1]), lagged)
    base, totals, samples = steps[:, 0], np.einsum("ij,ij->i", tables, by_code), by_code.sum(axis=1)
    for lag in (1, 2):
        now, before = slice(lag, None), slice(None, -lag)
        lagged[now, lag - 1] += base[now] * (totals[before] - samples[now] * base[before]) + base[before] * totals[now]
    return np.einsum("ij,ij->i", tables**2, by_code), lagged
