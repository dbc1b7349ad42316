"""Any text file as clean UTF-8: compression, encodings and line ends are settled here alone."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from alphaloc.base.errors import AlphalocError
from alphaloc.io.compression import open_unpacked

MAX_TEXT_BYTES = 16 * 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {b"PK\x03\x04": "a zip archive or an Excel workbook", b"\xd0\xcf\x11\xe0": "an old Excel workbook"}
_CHUNK, _PIECE = 2**24, 2**22
MAX_GENOTYPE_LINE = 2**27
_HELD_UNCOUNTED = 2**28  # A packed file that passes this size is measured before more of it is kept.


def _require_within_limit(size: int, path: Path) -> None:
    if size > MAX_TEXT_BYTES:
        raise AlphalocError(f"{path}: past the limit of {MAX_TEXT_BYTES >> 30} GB for a text file. Split it.")


def _measure(path: Path) -> None:
    with open_unpacked(path) as stream:
        size = 0
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            _require_within_limit(size, path)


def read_bytes(path: Path) -> bytes:
    """A file's or a pipe's content, unpacked if it is compressed."""
    content, plain_file = io.BytesIO(), path.is_file()
    if plain_file:
        _require_within_limit(path.stat().st_size, path)
    with open_unpacked(path) as stream:
        while chunk := stream.read(_CHUNK):
            content.write(chunk)
            _require_within_limit(content.tell(), path)
            if plain_file and content.tell() == _HELD_UNCOUNTED and not isinstance(stream, io.BufferedReader):
                _measure(path)
    return content.getvalue()


def first_bytes(path: Path, count: int) -> bytes:
    """Nothing for a pipe, which can be read only once."""
    if not path.is_file():
        return b""
    with open_unpacked(path) as stream:
        return stream.read(count)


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
            raise AlphalocError(f"{path}: this file is {kind}. Save it as text.")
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


def text_pieces(path: Path) -> Iterator[bytes]:
    """A file of any size as pieces of `as_utf8`, each of whole lines. Only the last may lack its newline."""
    with open_unpacked(path) as stream:
        data, rest = stream.read(_PIECE), b""
        encoding = _encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        while data:
            following = stream.read(_PIECE)
            try:
                rest += decoder.decode(data, final=not following).encode() if decoder else data
            except UnicodeError as error:
                raise AlphalocError(f"{path}: damaged {encoding} text. Save it as UTF-8.") from error
            # A carriage return at the very end may be half of a line end.
            cut = (rest.rfind(b"\n") + 1 or rest.rfind(b"\r", 0, -2) + 1) if following else len(rest)
            if len(rest) - cut > MAX_GENOTYPE_LINE:
                raise AlphalocError(
                    f"{path}: a line is past the limit of {MAX_GENOTYPE_LINE >> 20} MB. Check the file."
                )
            if cut:
                yield as_utf8(rest[:cut], path)
            data, rest = following, rest[cut:]


def first_data_line(path: Path) -> str:
    """The start of the first line that is neither blank nor begun by #."""
    with open_unpacked(path) as stream:
        for line in stream:
            if line.strip() and not line.startswith(b"#"):
                return line[:1000].decode(errors="replace")
    raise AlphalocError(f"{path}: the file holds no data. Check the step that wrote it.")
