"""The one table reader: any delimited text as rows of cells that remember their line numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.io.text import as_utf8, read_bytes, text_pieces
from alphaloc.numeric.arrays import Array

MAX_LINE_BYTES = 2**24
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
SEPARATORS = "\t;,| "
_CHUNK_BYTES = 2**24  # Text is split this much at a time, which bounds the memory for a wide table.


@dataclass(frozen=True)
class Rows:
    """Non-blank lines, their cells joined by tabs whatever `separator` the file had."""

    path: Path
    lines: pl.Series
    numbers: Array
    separator: str
    unit: str = "line"  # what `numbers` count in the file

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | Array) -> "Rows":
        lines = self.lines[rows] if isinstance(rows, slice) else self.lines.gather(rows)
        return replace(self, lines=lines, numbers=self.numbers[rows])

    def cells(self, row: int) -> list[str]:
        return self.lines[row].rstrip("\t").split("\t")

    def widths(self, trailing: bool = False) -> Array:
        """Cells in each row, with or without the empty ones at its end."""
        lines = self.lines if trailing else self.lines.str.strip_chars_end("\t")
        return lines.str.count_matches("\t", literal=True).to_numpy().astype(np.int64) + 1

    def error(self, row: int, message: str) -> AlphalocError:
        return AlphalocError(f"{self.path}, {self.unit} {self.numbers[row]}: {message}")

    def require_width(self, width: int, expectation: str) -> None:
        most, least = self.widths(trailing=True), self.widths()
        wrong = np.flatnonzero((most < width) | (least > width))
        if len(wrong):
            raise self.error(
                wrong[0],
                f"{least[wrong[0]]} column(s), but {expectation}. Write NA for a missing value,"
                " quote a value that holds the separator, and check that the file is whole.",
            )

    def leading(self, count: int) -> "Rows":
        """The first few cells of each row, without splitting the others."""
        return replace(self, lines=self.lines.str.extract(rf"^((?:[^\t]*\t){{0,{count - 1}}}[^\t]*)"))

    def as_bytes(self) -> Array:
        """uint8, with a newline after each row, and spare ones for a reader that looks ahead."""
        return np.frombuffer("\n".join([*self.lines.to_list(), "\n\n\n"]).encode(), np.uint8)

    def chunks(self) -> Iterator[pl.Series]:
        """Lists of cells, a few rows at a time: a wide table is never split whole."""
        step = max(1, _CHUNK_BYTES * len(self) // (int(self.lines.str.len_bytes().sum()) + 1))
        for start in range(0, max(len(self), 1), step):
            yield self.lines.slice(start, step).str.split("\t")

    def columns(self, indices: Sequence[int]) -> list[pl.Series]:
        parts = [[cells.list.get(i, null_on_oob=True).fill_null("") for i in indices] for cells in self.chunks()]
        return [pl.concat(column, rechunk=True) for column in zip(*parts, strict=True)]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted.replace('""', '"') or bare for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:  # The quote mark is part of the text.
        return line.split(separator)


def _find_separator(sample: list[str], expected: int, separators: str) -> str:
    """The separator that gives most lines the same number of cells."""
    sample = [line for line in sample if not line.startswith("# ")] or sample
    fits = {}
    for separator in separators:
        widths = Counter(len(_split(line, separator)) for line in sample)
        width, agreeing = max(widths.items(), key=lambda item: (item[1], item[0]))
        if width >= max(expected, 2):
            # Decimal commas, and spaces inside cells, can be as regular as the true separator.
            trust = 1 if separator == ";" or (separator == "\t" and width == expected) else 0
            if separator == "," and not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in sample):
                trust = -1
            fits[separator] = (agreeing, trust, width)
    best = max(fits, key=fits.__getitem__, default=" ")
    if best == " " and "\t" in fits:
        # Spaces inside cells may be the more regular if only a title or the header breaks the tabs.
        first_cells = {line.split("\t")[0].strip('"# ').upper() for line in sample}
        if first_cells & {"FID", "IID"} and fits["\t"][0] >= fits[" "][0]:
            return "\t"
    return best


def _lines(data: bytes, path: Path) -> pl.Series:
    pieces, start = [], 0
    while start <= len(data):
        stop = data.find(b"\n", start + _CHUNK_BYTES)
        stop = len(data) if stop < 0 else stop
        piece = data[start : min(stop, start + _CHUNK_BYTES + MAX_LINE_BYTES + 1)].decode(errors="ignore")
        pieces.append(pl.Series([piece]).str.split("\n")[0])
        if (pieces[-1].str.len_bytes() > MAX_LINE_BYTES - 4).any():
            raise AlphalocError(f"{path}: a line is past the limit of {MAX_LINE_BYTES >> 20} MB. Check the file.")
        start = stop + 1
    return pl.concat(pieces)


def _tabbed(lines: pl.Series, separator: str, data: bytes) -> pl.Series:
    quoted = lines.str.contains('"', literal=True).arg_true() if b'"' in data else pl.Series(dtype=pl.UInt32)
    unquoted = ["\t".join(c.replace("\t", " ").strip() for c in _split(line, separator)) for line in lines[quoted]]
    if separator == " ":
        lines = lines.str.strip_chars(" \t").str.replace_all(" ", "\t", literal=True)
        if lines.str.contains("\t\t", literal=True).any():
            lines = lines.str.replace_all("\t\t+", "\t")
    else:
        if separator != "\t":
            lines = lines.str.replace_all("\t", " ", literal=True).str.replace_all(separator, "\t", literal=True)
        if b" " in data or separator != "\t":
            lines = lines.str.strip_chars(" ").str.replace_all(" +\t *|\t +", "\t")
    return lines.scatter(quoted, unquoted) if unquoted else lines


def _sample(lines: pl.Series) -> list[str]:
    """Enough of the first lines to show their separator."""
    sample = lines.head(200)
    return sample.head(max(5, int((sample.str.len_bytes().cum_sum() < 2**20).sum()))).to_list()


def _has_cells(lines: pl.Series, comments: str) -> pl.Series:
    return lines.str.contains(r'[^\s,;|"]') & ~lines.str.contains(comments) & ~lines.str.contains("^sep=.$")


def parse_rows(
    data: bytes, path: Path, expected_width: int = 0, comments: str = "^$", separators: str = SEPARATORS
) -> Rows:
    """`expected_width` is the least that the format allows. Lines that match `comments` are skipped."""
    data = as_utf8(data, path)
    lines = _lines(data, path)
    wanted = _has_cells(lines, comments)
    lines, numbers = lines.filter(wanted), wanted.arg_true().to_numpy() + 1
    if not len(lines):
        raise AlphalocError(f"{path}: the file is empty. Check the step that wrote it.")
    separator = _find_separator(_sample(lines), expected_width, separators)
    return Rows(path, _tabbed(lines, separator, data), numbers, separator)


def row_batches(path: Path, monitor: Monitor) -> Iterator[Rows]:
    """A table that is too large to hold, a few rows at a time. The first batch reaches past the header."""
    separator, before, pieces, first = "", 0, text_pieces(path), b""
    while first.count(b"\n") < 3 and (piece := next(pieces, b"")):
        first += piece
    for data in chain([first], pieces):
        lines = pl.Series([data.decode(errors="ignore")]).str.split("\n")[0]
        wanted = _has_cells(lines, "^##")
        lines, numbers, before = (
            lines.filter(wanted),
            before + wanted.arg_true().to_numpy() + 1,
            before + len(wanted) - 1,
        )
        if len(lines):
            separator = separator or _find_separator(_sample(lines), 0, SEPARATORS)
            yield Rows(path, _tabbed(lines, separator, data), numbers, separator)
    if not separator:
        raise AlphalocError(f"{path}: the file is empty. Check the step that wrote it.")
    if not data.endswith(b"\n"):
        monitor.warn(f"{path}: its last line has no line end. Check that the file is not cut short.")


def separators_outside(data: bytes, known: pl.Series) -> str:
    """The separators, less those that a word of the file holds as part of a known ID, such as 1:1000:A:C,T."""
    marked = known.filter(known.str.contains("[;,|]"))
    if len(marked):
        words = pl.Series(data.decode(errors="ignore").split(), dtype=pl.String)
        marked = words.filter(words.is_in(marked.implode()))
    return "".join(
        separator
        for separator in SEPARATORS
        if separator in "\t " or not marked.str.contains(separator, literal=True).any()
    )


def read_rows(path: Path, comments: str = "^##", known: pl.Series | None = None) -> Rows:
    """`known` holds the marker IDs that the file may name."""
    data = read_bytes(path)
    return parse_rows(data, path, 0, comments, SEPARATORS if known is None else separators_outside(data, known))
