"""The decorators that make a function a kernel: machine code that Numba compiles on first use."""

from collections.abc import Callable
from typing import Any

import numba

from alphaloc.compiled.cache import keep_compiled


def kernel(function: Callable[..., Any], fastmath: bool | set[str] = False) -> Any:
    """A kernel runs without the GIL, so that blocks can be scanned on several threads."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    keep_compiled(dispatcher, function)
    return dispatcher


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, pasted into its caller: passing arrays to a call costs more than a short loop."""
    return numba.njit(inline="always")(function)
