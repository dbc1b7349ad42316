"""Tables with a row for each sample: phenotypes, covariates and lists of samples."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.errors import AlphalocError, listing
from alphaloc.io.rows import Rows
from alphaloc.io.values import MISSING_WORDS
from alphaloc.io.workbooks import read_table_or_workbook
from alphaloc.monitor import Monitor


@dataclass(frozen=True)
class SampleTable:
    rows: Rows
    fids: list[str] | None
    iids: list[str]
    columns: list[int]  # where the values are, among a row's cells
    header: list[str] | None

    @property
    def path(self) -> Path:
        return self.rows.path

    def names(self, stem: str) -> list[str]:
        return self.header or [f"{stem}{k + 1}" for k in range(len(self.columns))]

    def cells(self, chosen: Sequence[int]) -> list[pl.Series]:
        return self.rows.columns([self.columns[k] for k in chosen])

    def label(self, row: int) -> str:
        return listing([self.iids[row] if self.fids is None else f"{self.fids[row]} {self.iids[row]}"])

    def refuse_repeats(self) -> None:
        if len(set(self.iids)) == len(self.iids):
            return
        seen: dict[object, int] = {}
        for row, key in enumerate(self.iids if self.fids is None else zip(self.fids, self.iids, strict=True)):
            if seen.setdefault(key, row) != row:
                line = self.rows.numbers[seen[key]]
                raise self.rows.error(row, f"sample '{self.label(row)}' is also on line {line}. Keep one of them.")


def listed_samples(iids: Sequence[str], path: Path) -> SampleTable:
    """Samples that a file names outside any table."""
    rows = Rows(path, pl.Series(["NA"] * len(iids), dtype=pl.String), np.arange(1, len(iids) + 1), "\t")
    if repeated := [iid for iid, count in Counter(iids).items() if count > 1]:
        raise AlphalocError(f"{path}: it names the sample '{listing(repeated[:1])}' twice. Rename or remove one.")
    return SampleTable(rows, ["0"] * len(iids), list(iids), [], None)


def _id_name(cell: str) -> str:
    return cell.lstrip("# ").upper()


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return cell.lower() in MISSING_WORDS
    return True


def _without_comments(rows: Rows, known: Collection[str]) -> Rows:
    """An ID may begin with '#', so such a line is a comment only when it names no known sample."""
    marked = rows.lines.str.starts_with("#").arg_true().to_list()
    comments = [row for row in marked if not any(cell in known for cell in rows.cells(row)[:2])]
    return rows.take(np.delete(np.arange(len(rows)), comments)) if comments else rows


def table_with_header(rows: Rows, at: int, known: Collection[str]) -> SampleTable:
    cells = rows.cells(at)
    cells = cells[1:] if cells[0] == "#" and rows.separator == " " else cells
    ids = [_id_name(cell) for cell in cells]
    repeated = [name for name, count in Counter(cells).items() if name and count > 1]
    if repeated:
        raise rows.error(at, f"the header names '{listing(repeated[:1])}' twice. Rename or remove one.")
    body = _without_comments(rows.take(slice(at + 1, None)), known)
    if not len(body):
        raise rows.error(at, "a header with no samples under it. Check the step that wrote the file.")
    body.require_width(len(cells), f"the header has {len(cells)}")
    # A column without a name holds the row numbers that R and pandas write.
    columns = [k for k, name in enumerate(ids) if name not in ("", "FID", "IID")]
    *fids, iids = (c.to_list() for c in body.columns([ids.index(n) for n in ("FID", "IID") if n in ids]))
    return SampleTable(body, fids[0] if fids else None, iids, columns, [cells[k] for k in columns])


def _without_header(rows: Rows, known: Collection[str], monitor: Monitor) -> SampleTable:
    first, second = (column.to_list() for column in rows.columns([0, 1]))
    hits = [sum(cell in known for cell in column) for column in (first, second)]
    start = next((row for row in range(len(rows)) if first[row] in known or second[row] in known), 0)
    widths = rows.widths(trailing=True)
    for row in range(start + 1 if any(hits) else 1):
        cells = rows.cells(row)
        below = rows.cells(min(max(start, row + 1), len(rows) - 1))
        if (row < start or not any(hits)) and len(cells) == len(below) > 1:
            named = any(_is_number(b) and not _is_number(a) for a, b in zip(cells, below, strict=True))
            if named and not any(map(_is_number, cells)):
                raise rows.error(
                    row, f"no ID columns: the header ({listing(cells)}) has no IID. Name the ID columns FID and IID."
                )
    if not any(hits) and (len(rows.cells(0)) < 2 or "." in second[-1]) and all(map(_is_number, first + second)):
        raise AlphalocError(f"{rows.path}: no ID columns, only numbers. Begin each row with the FID and IID.")
    titles = next((row for row in range(start) if widths[row] == widths[start]), start)
    if titles:
        monitor.note(f"{rows.path}: skipped {titles} title line(s) above the table.")
    rows, first, second = rows.take(slice(titles, None)), first[titles:], second[titles:]
    width = max(int(np.bincount(rows.widths()).argmax()), min(rows.widths(trailing=True).min(), rows.widths().max()))
    rows.require_width(width, f"most lines have {width}")
    # Values can look like numeric IDs, but unlike IDs they repeat.
    matched = [len(set(column).intersection(known)) for column in (first, second)]
    if width == 1 or matched[0] > 2 * matched[1]:
        return SampleTable(rows, None, first, list(range(1, width)), None)
    return SampleTable(rows, first, second, list(range(2, width)), None)


def read_sample_table(path: Path, known: Collection[str], monitor: Monitor) -> SampleTable:
    """`known` holds the fileset's IIDs, which tell data from titles where there is no header."""
    rows = read_table_or_workbook(path, monitor)
    candidates = [row for row in range(min(len(rows), 100)) if "IID" in map(_id_name, rows.cells(row))]
    if candidates:
        # A title may mention IID too; the header is the last such line above the data.
        table = table_with_header(rows, candidates[-1], known)
        for row in range(candidates[-1]):
            if len(rows.cells(row)) == len(rows.cells(candidates[-1])) and any(c in known for c in rows.cells(row)[:2]):
                raise rows.error(candidates[-1], "a header below some samples. Keep one header, at the top.")
        return table
    rows = _without_comments(rows, known)
    if not len(rows):
        raise AlphalocError(f"{path}: the file holds only comments. Check the step that wrote it.")
    return _without_header(rows, known, monitor)
