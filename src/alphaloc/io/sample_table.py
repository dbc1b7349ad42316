"""Tables with a row for each sample: phenotypes, covariates and lists of samples."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.rows import Rows
from alphaloc.io.values import MISSING_WORDS, counts_up
from alphaloc.io.workbooks import read_table_or_workbook
from alphaloc.numeric.arrays import Array

_FAMILY_HEADING = re.compile(r"(?i)#?(fid|fam|family|id_?1)([ _.-]?id)?")
ID_HEADING = re.compile(
    rf"{_FAMILY_HEADING.pattern}|#?<?(e?id|gid|id_?2|tax(a|on)|trait>|samples?|accession|ecotype|genotype|line|strain"
    r"|ind(iv(idual)?)?|subject|participant|patient|animal|name)([ _.-]?(id|name))?>?"
)


_SEARCHED_COLUMNS = 200  # The IDs are looked for among this many columns.


@dataclass(frozen=True)
class SampleTable:
    rows: Rows
    fids: list[str] | None
    iids: list[str]
    columns: list[int]  # where the values are, among a row's cells
    header: list[str] | None
    categories: tuple[str, ...] = ()  # the columns whose numbers the file itself declares to be codes

    @property
    def path(self) -> Path:
        return self.rows.path

    def names(self, stem: str) -> list[str]:
        return self.header or [f"{stem}{k + 1}" for k in range(len(self.columns))]

    def cells(self, chosen: Sequence[int]) -> list[pl.Series]:
        return self.rows.columns([self.columns[k] for k in chosen])

    def take(self, rows: Array) -> "SampleTable":
        fids, iids = (ids and [ids[row] for row in rows.tolist()] for ids in (self.fids, self.iids))
        return replace(self, rows=self.rows.take(rows), fids=fids, iids=iids or [])

    def label(self, row: int) -> str:
        return listing([self.iids[row] if self.fids is None else f"{self.fids[row]} {self.iids[row]}"])

    def replicates(self) -> Array | None:
        """For each row, the first that names the same sample; None if no sample has several."""
        if len(set(self.iids)) == len(self.iids):
            return None
        first_row: dict[object, int] = {}
        keys = self.iids if self.fids is None else zip(self.fids, self.iids, strict=True)
        first = np.array([first_row.setdefault(key, row) for row, key in enumerate(keys)])
        return first if len(first_row) < len(first) else None

    def refuse_repeats(self, mend: str = "") -> None:
        if (first := self.replicates()) is not None:
            row = int(np.argmax(first != np.arange(len(first))))
            line = self.rows.numbers[first[row]]
            raise self.rows.error(
                row, f"sample '{self.label(row)}' is also on {self.rows.unit} {line}. Keep one of them{mend}."
            )

    def spellings(self) -> set[str]:
        """The IIDs, also as PLINK joins them to the FID or splits them at an underscore."""
        joined = (f"{fid}_{iid}" for fid, iid in zip(self.fids or [], self.iids, strict=False))
        return {*self.iids, *joined, *(iid.partition("_")[2] for iid in self.iids if "_" in iid)}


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


def _header_and_body(rows: Rows, at: int, known: Collection[str]) -> tuple[list[str], Rows]:
    cells = rows.cells(at)
    cells = cells[1:] if cells[0] == "#" and rows.separator == " " else cells
    repeated = [name for name, count in Counter(cells).items() if name and count > 1]
    if repeated:
        raise rows.error(at, f"the header names '{listing(repeated[:1])}' twice. Rename or remove one.")
    body = _without_comments(rows.take(slice(at + 1, None)), known)
    if not len(body):
        raise rows.error(at, "a header with no samples under it. Check the step that wrote the file.")
    if np.all(body.widths() == len(cells) + 1):
        # R leaves out the heading of its row names. A header that lacks its last name has its IDs in place.
        place = next((k for k, cell in enumerate(cells) if _id_name(cell) == "IID"), -1)
        names, in_place, shifted = body.columns([0, max(place, 0), place + 1])
        if names.is_unique().all() and (place < 0 or _matches(shifted, known) >= max(_matches(in_place, known), 1)):
            cells = ["", *cells]
    body.require_width(len(cells), f"the header has {len(cells)}")
    return cells, body


def _matches(cells: Iterable[str], known: Collection[str]) -> int:
    return len(set(cells).intersection(known))


def table_with_header(rows: Rows, at: int, known: Collection[str]) -> SampleTable:
    cells, body = _header_and_body(rows, at, known)
    ids = [_id_name(cell) for cell in cells]
    # A column without a name holds the row numbers that R and pandas write.
    columns = [k for k, name in enumerate(ids) if name not in ("", "FID", "IID")]
    *fids, iids = (c.to_list() for c in body.columns([ids.index(n) for n in ("FID", "IID") if n in ids]))
    return SampleTable(body, fids[0] if fids else None, iids, columns, [cells[k] for k in columns])


def _is_header(rows: Rows, row: int, below: int) -> bool:
    """Whether it has words above numbers, or a usual heading of IDs. It may lack the heading of R's row names."""
    cells, data = rows.cells(row), max(map(rows.cells, range(below, min(below + 20, len(rows)))), key=len)
    if len(data) - len(cells) not in (0, 1) or cells[0].startswith("# "):
        return False
    named = any(_is_number(b) and not _is_number(a) for a, b in zip(cells[::-1], data[::-1], strict=False))
    words = not any(map(_is_number, filter(None, cells))) and (named or not cells[0] or len(cells) < len(data))
    return words or any(ID_HEADING.fullmatch(cell) for cell in cells[:2])


def _later_ids(body: Rows, width: int, known: Collection[str]) -> dict[int, pl.Series]:
    """The columns, anywhere, that hold mostly IDs of the fileset. Values can look like IDs, but they repeat."""
    columns = enumerate(body.columns(range(min(width, _SEARCHED_COLUMNS))))
    return {k: cells for k, cells in columns if 2 * _matches(cells, known) > min(len(cells), len(known) / 2)}


def _with_other_header(rows: Rows, at: int, known: Collection[str], monitor: Monitor) -> SampleTable:
    """The IDs are in the column that holds the fileset's, among the first and those that are headed like IDs."""
    cells, body = _header_and_body(rows, at, known)
    candidates = [k for k, cell in enumerate(cells) if k < 1 + (not cells[0]) or ID_HEADING.fullmatch(cell)]
    columns = dict(zip(candidates, body.columns(candidates), strict=True))
    if not any(_matches(column, known) for k, column in columns.items() if cells[k]):
        columns |= _later_ids(body, len(cells), known)
        candidates = list(columns)
    counting = [k for k in candidates if not cells[k] and counts_up(columns[k].to_list())]
    matches_by_column = {k: _matches(columns[k], known) for k in candidates if k not in counting}
    best = max(
        reversed(matches_by_column),
        key=lambda k: (matches_by_column[k] > 0 and bool(ID_HEADING.fullmatch(cells[k])), matches_by_column[k]),
        default=0,
    )
    if not matches_by_column.get(best) or (
        not ID_HEADING.fullmatch(cells[best]) and columns[best].n_unique() > 5 * matches_by_column[best]
    ):
        raise rows.error(
            at,
            f"no ID columns: the header ({listing(cells)}) has no IID, and no column has the fileset's IDs"
            f" ({listing(sorted(known)[:3])}). Name the ID columns FID and IID.",
        )
    monitor.note(f"{rows.path}: the sample IDs are taken from column {cells[best] or best + 1}.")
    family = next((k for k in candidates if k != best and _FAMILY_HEADING.fullmatch(cells[k])), None)
    values = [k for k, cell in enumerate(cells) if cell and k not in (best, family)]
    fids = None if family is None else columns[family].to_list()
    return SampleTable(body, fids, columns[best].to_list(), values, [cells[k] for k in values])


def _without_header(rows: Rows, known: Collection[str], monitor: Monitor) -> SampleTable:
    first, second = (column.to_list() for column in rows.columns([0, 1]))
    hits = [sum(cell in known for cell in column) for column in (first, second)]
    start = next((row for row in range(len(rows)) if first[row] in known or second[row] in known), 0)
    widths = rows.widths(trailing=True)
    below = start if any(hits) else min(1, len(rows) - 1)
    headers = [row for row in range(below) if _is_header(rows, row, below)]
    if headers:
        return _with_other_header(rows, headers[-1], known, monitor)
    if not any(hits) and (len(rows.cells(0)) < 2 or "." in second[-1]) and all(map(_is_number, first + second)):
        raise AlphalocError(f"{rows.path}: no ID columns, only numbers. Begin each row with the FID and IID.")
    titles = next((row for row in range(start) if widths[row] == widths[start]), start)
    if titles:
        monitor.note(f"{rows.path}: skipped {titles} title line(s) above the table.")
    rows, first, second = rows.take(slice(titles, None)), first[titles:], second[titles:]
    width = max(int(np.bincount(rows.widths()).argmax()), min(rows.widths(trailing=True).min(), rows.widths().max()))
    rows.require_width(width, f"most lines have {width}")
    # Values can look like numeric IDs, but unlike IDs they repeat.
    matched = [_matches(column, known) for column in (first, second)]
    if width == 1 or matched[0] > 2 * matched[1]:
        return SampleTable(rows, None, first, list(range(1, width)), None)
    return SampleTable(rows, first, second, list(range(2, width)), None)


def by_sample(rows: Rows, known: Collection[str]) -> Rows:
    """A table with a column for each sample, as eQTL tools have their covariates, is turned to have a row for each."""
    header = rows.cells(0)
    if (across := _matches(header, known)) < 4 or len(rows) < 2 or "IID" in map(_id_name, header):
        return rows
    if across <= max(_matches(column, known) for column in rows.columns([0, 1])):
        return rows
    body, width = rows.take(slice(1, None)), int(np.bincount(rows.widths(trailing=True)[1:]).argmax())
    ids = header if width == len(header) + 1 and header[0] in known else header[1:]  # R gives row names no heading.
    body.require_width(len(ids) + 1, f"the header has {len(ids):,} samples")
    columns = zip(["IID", *ids], *(line.split("\t") for line in body.lines), strict=False)
    return Rows(
        rows.path, pl.Series(list(map("\t".join, columns))), np.arange(len(ids) + 1) + 1, rows.separator, "column"
    )


def read_sample_table(path: Path, known: Collection[str], monitor: Monitor) -> SampleTable:
    return sample_table(read_table_or_workbook(path, monitor), known, monitor)


def are_oxford_types(cells: list[str]) -> bool:
    """Whether this is the second line of a .sample file."""
    return cells[0] == "0" and set(cells) <= set("0DCPB")


def _oxford_table(rows: Rows, known: Collection[str], monitor: Monitor) -> SampleTable:
    types = dict(zip(rows.cells(0), rows.cells(1), strict=False))
    table = sample_table(rows.take(np.delete(np.arange(len(rows)), 1)), known, monitor)
    values = {name: k for name, k in zip(table.names(""), table.columns, strict=True) if types.get(name) != "0"}
    categories = tuple(name for name in values if types.get(name) == "D")
    return replace(table, columns=list(values.values()), header=list(values), categories=categories)


def sample_table(rows: Rows, known: Collection[str], monitor: Monitor) -> SampleTable:
    """`known` holds the spellings of the fileset's IDs, which tell data from titles and headers."""
    if len(rows) > 2 and are_oxford_types(types := rows.cells(1)) and set(types) != {"0"} and "0" not in known:
        return _oxford_table(rows, known, monitor)
    candidates = [row for row in range(min(len(rows), 100)) if "IID" in map(_id_name, rows.cells(row))]
    if candidates:
        # A title may mention IID too; the header is the last such line above the data.
        table = table_with_header(rows, candidates[-1], known)
        for row in range(candidates[-1]):
            if len(rows.cells(row)) == len(rows.cells(candidates[-1])) and any(c in known for c in rows.cells(row)[:2]):
                raise rows.error(candidates[-1], "a header below some samples. Keep one header, at the top.")
        return table
    if not ID_HEADING.fullmatch(rows.cells(0)[0]):
        rows = _without_comments(rows, known)
    if not len(rows):
        raise AlphalocError(f"{rows.path}: the file holds only comments. Check the step that wrote it.")
    return _without_header(rows, known, monitor)
