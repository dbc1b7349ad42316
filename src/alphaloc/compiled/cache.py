"""Where compiled kernels are kept between runs.

Numba's own cache has an index that cluster jobs race over, and it does not notice a change in a function that a kernel
calls. This one has a file for each kernel, in a folder that is named after the whole package's source.
"""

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

from alphaloc.base.version import __version__

# Each of these functions is called once, before the first kernel that this process has to compile.
before_compiling: list[Callable[[], None]] = []


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]


def _package_source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))


@cache
def cache_folder() -> Path | None:
    """Each kind of processor has its own folder, as the nodes of a cluster share a home directory."""
    processor, features = numba.config.CPU_NAME or llvm.get_host_cpu_name(), numba.config.CPU_FEATURES
    features = llvm.get_host_cpu_features().flatten() if features is None else features
    key = _digest(f"{processor} {features} {numba.__version__} {sys.version_info[:2]}".encode() + _package_source())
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


class _KernelFiles:
    """Stands in for a Numba dispatcher's cache. A damaged file, a full disk or a change in Numba's private API is a
    miss: the kernel is compiled again, which costs only time.
    """

    def __init__(self, function: Callable[..., Any], uncached: Any) -> None:
        self.function, self.uncached = function, uncached

    def __getattr__(self, name: str) -> Any:
        return getattr(self.uncached, name)

    def _path(self, signature: Any) -> Path | None:
        key = _digest(f"{self.function.__module__} {signature!r}".encode())
        return (folder := cache_folder()) and folder / f"{self.function.__name__}-{key}.nbc"

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = arguments
            data = path.read_bytes() if (path := self._path(signature)) else b""
            if len(data) > 4 and _checksum(data[:-4]) == data[-4:]:
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(data))
        while before_compiling:
            before_compiling.pop()()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if (path := self._path(signature)) and can_keep_kernels() and not compiled.library.has_dynamic_globals:
                data, temporary = dumps(compiled._reduce()), path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
                try:
                    temporary.write_bytes(data + _checksum(data))
                    temporary.replace(path)
                finally:
                    temporary.unlink(missing_ok=True)


def keep_compiled(dispatcher: Any, function: Callable[..., Any]) -> None:
    with suppress(AttributeError):
        dispatcher._cache = _KernelFiles(function, dispatcher._cache)
