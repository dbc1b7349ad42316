"""A correlation matrix from text or .npy, checked."""

import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.options import MAX_TESTS
from alphaloc.io.fingerprint import digest
from alphaloc.io.rows import Rows, parse_rows
from alphaloc.io.text import first_bytes, read_bytes
from alphaloc.io.values import MISSING_WORDS, counts_up, lenient_numbers, numbers
from alphaloc.numeric.arrays import Array

_ROUNDING = 1e-3  # A matrix that was written to three decimals can be off by this much.


@dataclass(frozen=True)
class Matrix:
    source: str
    values: Array
    names: list[str] | None
    fingerprint: str

    @property
    def labels(self) -> list[str]:
        return self.names or [str(k + 1) for k in range(len(self.values))]


def _require_size(size: int, source: object) -> None:
    if size > MAX_TESTS:
        raise AlphalocError(f"{source}: {size:,} tests are past the limit of {MAX_TESTS:,}. Use --bfile.")


def stated_size(path: Path) -> int:
    """A lower bound on a square matrix's size, from the start of its file alone."""
    head = first_bytes(path, 2**22)
    if head.startswith(b"\x93NUMPY"):
        shape = re.search(rb"'shape': \((\d{1,12})", head[:1000])
        return int(shape[1]) if shape else 0
    lines = head.replace(b"\r", b"\n").split(b"\n", 20)[:20]
    return (
        max(len(re.findall(rb"(?<![^\s,;])[-+]?[\d.][\d.,eE+-]*?(?![^\s,;])", line)) for line in lines)
        // (
            2 if re.search(rb"\d,\d+[;\t ]", head) else 1  # A decimal comma makes one number look like two.
        )
        - 1
    )


def _numeric(rows: Rows, cells: list[str]) -> Array:
    return ~np.isnan(lenient_numbers(pl.Series(cells), ";", lambda _, message: rows.error(0, message)))


def _has_row_names(rows: Rows, last: list[str], known: Collection[str]) -> bool:
    if len(last) == 1:
        return False
    if known and 2 * len(set(rows.lines.str.extract(r"^([^\t]*)")).intersection(known)) > max(
        min(len(rows), len(known)), 6
    ):
        return True
    if not _numeric(rows, last[:1])[0] and last[0].lower() not in MISSING_WORDS:
        return True
    return len(rows) >= len(last) and counts_up(rows.cells(len(rows) - len(last))[1 - len(last) :])


def _label_columns(rows: Rows, last: list[str], known: Collection[str]) -> int:
    """None, one, or two: a family's and a sample's."""
    if len(last) > 2 and len(rows) < len(last) + 1:
        seconds = set(rows.leading(2).columns([1])[0])
        is_text = not _numeric(rows, last[1:2])[0] and last[1].lower() not in MISSING_WORDS
        if is_text or 2 * len(seconds.intersection(known)) > max(min(len(rows), len(known)), 6):
            return 2
    return int(_has_row_names(rows, last, known))


def _parse_square(rows: Rows, dtype: type, known: Collection[str]) -> tuple[Array, list[str] | None]:
    """The matrix is the bottom right square; what stands above and to its left are titles and names."""
    last = rows.cells(len(rows) - 1)
    labelled = _label_columns(rows, last, known)
    size = len(last) - labelled
    above = len(rows) - size
    header = rows.cells(above - 1)[-size:] if above > 0 else []
    is_header = counts_up(header) or bool(labelled and header and header[-1] == last[labelled - 1])
    is_header = is_header or 2 * len(set(header).intersection(known)) > max(len(header), 6)
    # A title may be the number of samples, as TASSEL writes it.
    titles = [cells for cells in map(rows.cells, range(above - is_header)) if cells != [str(size)] or size == 1]
    surplus = any(_numeric(rows, cells).all() for cells in titles)
    if above < 0 or surplus:
        raise AlphalocError(f"{rows.path}: {len(rows):,} rows of {size:,} values. The matrix must be square.")
    body = rows.take(slice(above, None))
    body.require_width(len(last), f"the last line has {len(last)}")
    values: Array = np.empty((size, size), dtype)
    done = 0
    for chunk in body.chunks():
        cells = chunk.list.slice(labelled, size).explode()
        block = numbers(cells, ";", lambda i, message, done=done: body.error(done + i // size, message))  # type: ignore[misc]
        values[done : done + len(chunk)] = block.reshape(-1, size)
        done += len(chunk)
    names = (
        body.leading(2).columns([labelled - 1])[0].to_list() if labelled else header if len(header) == size else None
    )
    if names and names != header and sorted(names) == sorted(header):  # The columns stand in another order.
        values = values[:, np.argsort(header)[np.argsort(np.argsort(names))]]
    return values, names


def _faults(band: Array, mirror: Array, diagonal: Array) -> Iterator[tuple[Array, str]]:
    yield ~np.isfinite(band), "is missing. Remove that test"
    yield np.abs(band) > 1 + _ROUNDING, "lies outside -1 to 1. Give correlations, not covariances"
    yield diagonal & (band < 1 - _ROUNDING), "is not 1, but is on the diagonal. Give correlations"
    yield np.abs(band - mirror) > _ROUNDING, "differs from its mirror image. Give the whole symmetric matrix"


def checked_matrix(values: Array, source: str, names: list[str] | None = None) -> Matrix:
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size or values.dtype.kind not in "fiu":
        raise AlphalocError(f"{source}: an array of shape {values.shape}. The matrix must be square and numeric.")
    _require_size(len(values), source)
    values = values.astype(np.float64)
    for start in range(0, len(values), 256):
        band, mirror = values[start : start + 256], values[:, start : start + 256].T
        for where, fault in _faults(band, mirror, np.eye(len(band), len(values), start, bool)):
            if where.any():
                row, column = np.argwhere(where)[0]
                raise AlphalocError(
                    f"{source}: row {start + row + 1}, column {column + 1} ({band[row, column]:g}) {fault}."
                )
    np.clip(values, -1, 1, out=values)
    np.fill_diagonal(values, 1.0)
    return Matrix(source, values, names, digest(values[:: max(1, len(values) // 1000)].tobytes()))


def read_square(path: Path, dtype: type = np.float64, known: Collection[str] = ()) -> tuple[Array, list[str] | None]:
    """The values of a text or .npy file, and the names that it gives its rows. Names in `known` may be numbers."""
    data = read_bytes(path)
    if not data.startswith(b"\x93NUMPY"):
        return _parse_square(parse_rows(data, path, comments="^#[# ]"), dtype, known)
    try:
        return np.load(io.BytesIO(data), allow_pickle=False), None
    except Exception as error:  # A damaged header surfaces as any of half a dozen types of error.
        raise AlphalocError(f"{path}: not a readable .npy array of numbers. Write it with numpy.save.") from error


def read_matrix(path: Path) -> Matrix:
    _require_size(stated_size(path), path)
    values, names = read_square(path)
    return checked_matrix(values, str(path), names)
