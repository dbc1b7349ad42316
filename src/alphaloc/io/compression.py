"""Compressed streams, known by their first bytes."""

import bz2
import importlib
import io
import lzma
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from alphaloc.base.errors import AlphalocError

_BGZF_START = b"\x1f\x8b\x08\x04"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MAGIC = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bzip2", b"\xfd7zXZ": "xz"}


def compression_of(head: bytes) -> str | None:
    kind = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    return None if kind == "bzip2" and head[4:10] not in (b"1AY&SY", b"\x17rE8P\x90") else kind


def is_bgzip(head: bytes) -> bool:
    return head.startswith(_BGZF_START) and head[12:14] == b"BC"


def require_bgzip_end(stream: BinaryIO, path: Path) -> None:
    """A bgzip file that was cut between two blocks is valid gzip, so only its last block can tell."""
    stream.seek(max(stream.seek(0, io.SEEK_END) - len(_BGZF_END), 0))
    if stream.read() != _BGZF_END:
        raise AlphalocError(f"{path}: cut short (bgzip's end-of-file block is missing). Copy the file again.")
    stream.seek(0)


def zstd() -> Any:
    return importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _unpacking(kind: str, stream: BinaryIO) -> tuple[Any, Any]:
    if kind == "zstd":
        return zstd().ZstdFile(stream), zstd().ZstdError
    if kind == "gzip":
        from isal import igzip, isal_zlib

        return igzip.IGzipFile(fileobj=stream), isal_zlib.error
    return (bz2.BZ2File(stream), EOFError) if kind == "bzip2" else (lzma.LZMAFile(stream), lzma.LZMAError)


@contextmanager
def open_unpacked(path: Path) -> Iterator[BinaryIO]:
    """A file's or a pipe's content. Failures while it is read become messages."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise AlphalocError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    with stream:
        head = stream.peek(18)
        kind = compression_of(head)
        if kind is None:
            yield stream
            return
        if is_bgzip(head) and stream.seekable():
            require_bgzip_end(stream, path)
        unpacked, library_error = _unpacking(kind, stream)
        try:
            yield unpacked
        except (EOFError, OSError, library_error) as error:
            raise AlphalocError(f"{path}: the {kind} data is cut short or damaged. Copy the file again.") from error
