"""Compilation of the numeric kernels, and where the compiled code is kept."""

import hashlib
import os
import pickle
import sys
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from alphaloc.version import __version__

# Each is called once, before the first kernel that this process has to compile.
before_compiling: list[Callable[[], None]] = []


@cache
def _source_digest(file: str | Path) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@cache
def cache_folder() -> Path | None:
    """Each kind of processor has its own, as the nodes of a cluster share a home directory."""
    name, features = numba.config.CPU_NAME or llvm.get_host_cpu_name(), numba.config.CPU_FEATURES
    features = llvm.get_host_cpu_features().flatten() if features is None else features
    shared = [_source_digest(Path(__file__).with_name(name)) for name in ("jit.py", "simd.py", "numerics.py")]
    key = hashlib.sha256(f"{name} {features} {numba.__version__} {sys.version_info[:2]} {shared}".encode()).hexdigest()[
        :16
    ]
    try:
        base = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    except RuntimeError:
        return None
    return Path(base) / "alphaloc" / f"{__version__}-{key}"


def can_keep_kernels() -> bool:
    with suppress(OSError):
        if folder := cache_folder():
            folder.mkdir(parents=True, exist_ok=True)
            return os.access(folder, os.W_OK)
    return False


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


class _KernelCache(caching.NullCache):
    """A file for each signature, with a checksum. Unlike Numba's own cache it has no index for jobs to race over,
    replaces a damaged file, and works from a folder that is read-only or full.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name, self.source = function.__name__, function.__code__.co_filename

    def _path(self, signature: Any) -> Path | None:
        key = hashlib.sha256(f"{signature!r} {_source_digest(self.source)}".encode()).hexdigest()[:16]
        return (folder := cache_folder()) and folder / f"{self.name}-{key}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            data = path.read_bytes() if (path := self._path(signature)) else b""
            if len(data) > 4 and _checksum(data[:-4]) == data[-4:]:
                rtsys.initialize(context)  # all that loading needs; the compiler's tables take 0.3 s more
                return compiler.CompileResult._rebuild(context, *pickle.loads(data))
        while before_compiling:
            before_compiling.pop()()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (path := self._path(signature)) and can_keep_kernels() and not compiled.library.has_dynamic_globals:
            data, temporary = serialize.dumps(compiled._reduce()), path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
            try:
                temporary.write_bytes(data + _checksum(data))
                temporary.replace(path)
            except OSError:
                with suppress(OSError):
                    temporary.unlink()


def kernel(function: Callable[..., Any], fastmath: bool | set[str] = False) -> Any:
    """Compile on first use, without the GIL. A kernel calls only its own file, `simd` and `numerics`."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = _KernelCache(function)
    return compiled


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, pasted into its caller: passing arrays to a call costs more than a short loop."""
    return numba.njit(inline="always")(function)
