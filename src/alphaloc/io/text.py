"""Any text file as clean UTF-8: compression, encodings and line ends are settled here alone."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from alphaloc.errors import AlphalocError

MAX_TEXT_BYTES = 16 * 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
}


def read_bytes(path: Path) -> bytes:
    """A file's or a pipe's content, unzipped if it is gzip."""
    try:
        with path.open("rb") as stream:
            data = _read_bounded(stream, path)
        return _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), path) if data[:2] == b"\x1f\x8b" else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise AlphalocError(f"{path}: the gzip data is cut short or damaged. Copy the file again.") from error
    except OSError as error:
        raise AlphalocError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def _read_bounded(stream: io.BufferedIOBase, path: Path) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**24):
        content.write(chunk)
        if content.tell() > MAX_TEXT_BYTES:
            raise AlphalocError(f"{path}: past the limit of {MAX_TEXT_BYTES >> 30} GB for a text file. Split it.")
    return content.getvalue()


def _encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return name
    return None


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("alphaloc-cp1252", _as_cp1252)


def as_utf8(data: bytes, path: Path) -> bytes:
    """Bytes that are not Unicode are taken as Windows-1252."""
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise AlphalocError(f"{path}: this file is {kind}. Save it as plain or gzipped text.")
    encoding = _encoding(data)
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding) if encoding else data.decode("utf-8", "alphaloc-cp1252")
        except UnicodeDecodeError as error:
            raise AlphalocError(f"{path}: damaged {encoding} text. Save it as UTF-8.") from error
        data = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ").encode()
    if b"\0" in data:
        raise AlphalocError(f"{path}: this is binary data, not text. Check that it is the right file.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")
