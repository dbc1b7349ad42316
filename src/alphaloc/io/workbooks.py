"""An Excel workbook's first sheet, as the rows that a text file would give."""

import io
import zipfile
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.io.libraries import library
from alphaloc.io.rows import Rows, parse_rows
from alphaloc.io.text import read_bytes

MAX_UNZIPPED_BYTES = 2**30


def _require_size(data: bytes, path: Path) -> None:
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise AlphalocError(f"{path}: a zip archive or workbook that is cut short. Copy the file again.") from error
    if size > MAX_UNZIPPED_BYTES:
        raise AlphalocError(f"{path}: past the limit of 1 GB for an unzipped workbook. Save it as text.")


def _exact(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Cells are read as text, so that the ID 007 is not 7. That rounds numbers, which are then put back."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text).fill_null("").str.replace_all(r"\s+", " ").str.strip_chars()


def _first_sheet(data: bytes, path: Path, monitor: Monitor) -> Rows:
    _require_size(data, path)
    fastexcel = library("fastexcel", "excel", path)
    try:
        book = fastexcel.read_excel(data)
        text, numbers = (book.load_sheet(0, header_row=None, dtypes=kind).to_polars() for kind in ("string", "float"))
    except fastexcel.FastExcelError as error:
        raise AlphalocError(f"{path}: a zip archive, and no readable .xlsx workbook. Save it as text.") from error
    if len(book.sheet_names) > 1:
        monitor.note(f"{path}: read its first sheet, '{book.sheet_names[0]}', of {len(book.sheet_names)}.")
    cells = pl.DataFrame([_exact(column, numbers[column.name]).alias(column.name) for column in text])
    lines = cells.select(pl.concat_str(pl.all(), separator="\t")).to_series() if cells.width else pl.Series([""])
    filled = np.flatnonzero((lines.str.strip_chars() != "").to_numpy())
    if not len(filled):
        raise AlphalocError(f"{path}: its first sheet is empty. Move the table there.")
    return Rows(path, lines.gather(filled), filled + 1, "\t")


def read_table_or_workbook(path: Path, monitor: Monitor) -> Rows:
    data = read_bytes(path)
    return (
        _first_sheet(data, path, monitor) if data.startswith(b"PK\x03\x04") else parse_rows(data, path, comments="^##")
    )
