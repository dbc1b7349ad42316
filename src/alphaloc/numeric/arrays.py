"""The array type shared by the maths, and arrays laid out for vector instructions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
LINE = 64  # A cache line, and a vector, has this many bytes.


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that starts on a cache line: a vector that straddles two costs two loads."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.empty(size + LINE, np.uint8)
    skip = -spare.ctypes.data % LINE
    return spare[skip : skip + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    zeros = aligned_empty(shape, dtype)
    zeros.fill(0)
    return zeros


def aligned(values: Array) -> Array:
    copy = aligned_empty(values.shape, values.dtype)
    copy[:] = values
    return copy
