"""The parts of a result that grow with its traits, written as they come so that memory does not."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.io.atomic import Staging
from alphaloc.io.table_text import SpeltRows, header_text, rows_text
from alphaloc.numeric.arrays import Array
from alphaloc.record.formats import Plain

_COPIED_AT_ONCE = 2**22


class _Stream:
    """In the file `path`, which the caller will rename or remove; or else in a nameless one."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.size = path, 0
        self._file = path.open("w+b", buffering=0) if path else tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._digest = hashlib.sha256()
        weakref.finalize(self, self._file.close)

    def _write(self, pieces: Iterable[bytes | Array]) -> None:
        for piece in pieces:
            unwritten = memoryview(piece if isinstance(piece, bytes) else piece.data)
            self._digest.update(unwritten)
            self.size += len(unwritten)
            while len(unwritten):
                unwritten = unwritten[self._file.write(unwritten) :]

    def _append(self, pieces: Iterable[bytes | Array]) -> None:
        try:
            self._write(pieces)
        except OSError as error:
            folder, mend = (
                (self.path.parent, "choose another --out") if self.path else (tempfile.gettempdir(), "set TMPDIR")
            )
            raise AlphalocError(
                f"{folder}: the write failed ({error.strerror}). Free some space, or {mend}."
            ) from error

    def pieces(self) -> Iterator[bytes]:
        self._file.seek(0)
        while piece := self._file.read(_COPIED_AT_ONCE):
            yield piece


class TableStream(_Stream):
    """A TSV."""

    def __init__(self, like: pl.DataFrame, path: Path | None, threads: int | None) -> None:
        super().__init__(path)
        self.schema, self.threads = like.schema, threads
        self._write([header_text(like)])

    @classmethod
    def of(cls, frame: pl.DataFrame, path: Path, threads: int | None) -> "TableStream":
        """Leaves any OSError to the caller, who knows the file's final name."""
        stream = cls(frame, path, threads)
        stream._write(rows_text(frame, threads))
        return stream

    def append(self, rows: pl.DataFrame | SpeltRows) -> None:
        self._append(rows.pieces if isinstance(rows, SpeltRows) else rows_text(rows, self.threads))

    @property
    def checksum(self) -> str:
        return self._digest.hexdigest()

    def stage(self, final: Path, staging: Staging) -> None:
        if self.path and self.path.parent == final.parent:
            staging.adopt(self.path, final)
            return
        self._file.seek(0)
        with staging.stage(final).open("wb") as copy:
            shutil.copyfileobj(self._file, copy, _COPIED_AT_ONCE)

    def frame(self) -> pl.DataFrame:
        """NA is a missing value among numbers and notes, and elsewhere a name."""
        numbers = {name: dtype for name, dtype in self.schema.items() if dtype.is_numeric()}
        self._file.seek(0)
        frame = pl.read_csv(
            self._file,
            separator="\t",
            schema={name: numbers.get(name, pl.String) for name in self.schema},
            null_values=dict.fromkeys([*numbers, "note"], "NA"),
        )
        return frame.cast(self.schema)


class ListStream(_Stream):
    """The items of a list in JSON, without its brackets."""

    def append(self, item: Plain) -> None:
        self._append([b", " * bool(self.size), msgspec.json.encode(item)])
