"""Compilation of the numeric kernels, and where the compiled code is kept."""

import hashlib
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import caching

from alphaloc.version import __version__


@cache
def _cache_folder() -> str | None:
    """A writable folder outside the install, or None: then every run compiles.

    Each kind of processor gets its own, because nodes that share a home directory would
    otherwise race for the same numbered file and could load each other's machine code.
    """
    # Numba notices a change to a kernel's own file, but not to the shared code that it calls.
    shared = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "simd.py", "numerics.py"))
    host = f"{llvm.get_host_cpu_name()} {llvm.get_host_cpu_features().flatten()} {numba.__version__}"
    host += f" {numba.config.CPU_NAME} {numba.config.CPU_FEATURES}"
    key = hashlib.sha256(host.encode() + shared).hexdigest()[:16]
    try:
        base = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(base) / "alphaloc" / f"{__version__}-{key}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


class _CheckedFile(caching.IndexDataCacheFile):
    """Machine code that is damaged but still unpickles would crash the process, so it carries a checksum."""

    def _dump(self, contents: object) -> bytes:
        data = super()._dump(contents)
        return data + zlib.crc32(data).to_bytes(4, "little")

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return (
            pickle.loads(data) if len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:] else None
        )

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a cut pickle surfaces as any of half a dozen types
            return {}


class _MendingCache(caching.FunctionCache):
    """A damaged entry is compiled again and replaced. A full disk costs only time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFile

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any], fastmath: bool | set[str] = False) -> Any:
    """Compile on first use, without the GIL. A kernel calls only its own file, `simd` and `numerics`."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    folder = _cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        outer, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled._cache = _MendingCache(function)
        finally:
            numba.config.CACHE_DIR = outer
    return compiled


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, pasted into its caller: passing arrays to a call costs more than a short loop."""
    return numba.njit(inline="always")(function)
