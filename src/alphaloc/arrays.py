"""The array type shared by the maths, and arrays laid out for vector instructions."""

import math
import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
LINE = 64  # bytes in a cache line, and in a vector
_FRESH_FROM = 2**25  # bytes; malloc itself reuses smaller arrays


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


class _Spare(threading.local):
    """A thread's largest buffer, and the array that was last laid in it."""

    buffer: Array = np.empty(0, np.uint8)
    tenant: "weakref.ref[Array] | None" = None


_spare = _Spare()


def stacked(parts: Sequence[Array]) -> Array:
    """`np.concatenate`. A large result takes the memory of the thread's last one, if nothing still looks at that:
    the system takes longer to zero fresh memory than we take to fill it.
    """
    size = sum(part.nbytes for part in parts)
    if size < _FRESH_FROM:
        return np.concatenate(parts)
    if len(_spare.buffer) < size or (_spare.tenant and _spare.tenant() is not None):
        _spare.buffer = np.empty(size + size // 4, np.uint8)
    # Through a memoryview, so that every view of the result keeps this array alive, and not only the buffer.
    flat = np.frombuffer(_spare.buffer.data[:size], parts[0].dtype)
    _spare.tenant = weakref.ref(flat)
    return np.concatenate(parts, out=flat.reshape(-1, *parts[0].shape[1:]))
