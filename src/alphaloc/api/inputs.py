"""What a program hands over, as the files' readers would give it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import FilePath, Options, split_list
from alphaloc.genotypes.sources.array import array_fileset
from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.kinship_files import StoredKinship, sparse_kinship, square_kinship
from alphaloc.io.marker_maps import placed, read_map
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import ID_HEADING, SampleTable, listed_samples
from alphaloc.io.values import counts_up
from alphaloc.numeric.arrays import Array
from alphaloc.study.phenotypes import Source

Data = Any  # A program hands over a path, an array, or a pandas or Polars frame or series.
Cells = dict[str, list[str]]  # by column


def is_path(data: Data) -> bool:
    return isinstance(data, str | os.PathLike)


def _is_frame(data: Data) -> bool:
    return isinstance(data, pl.DataFrame | pl.Series) or hasattr(data, "iloc")


def numbers(data: Data, name: str) -> Array:
    try:
        return np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise AlphalocError(f"{name}: expected a path, or an array of numbers with NaN for missing ones.") from error


def _text(value: object) -> str:
    return "NA" if value is None else " ".join(str(value).split())


def _cells(data: Data, numbered_categories: bool = False) -> Cells:
    """With `numbered_categories`, the numbers of a categorical column are made words, so that it stays one."""
    frame = data if hasattr(data, "columns") else data.to_frame()
    cells = {}
    for name in frame.columns:
        column = frame[name]
        if hasattr(column, "columns"):
            raise AlphalocError(f"The frame has two columns named '{name}'. Rename one.")
        values = (
            column.to_list() if isinstance(column, pl.Series) else column.astype(object).where(column.notna(), None)
        )
        if numbered_categories and str(column.dtype) == "category" and column.cat.categories.dtype.kind in "iuf":
            values = [None if value is None else f"level {value}" for value in values]
        cells[_text(name) or "values"] = list(map(_text, values))
    return cells


def _rows(cells: Cells, name: str) -> Rows:
    lines = ["\t".join(row) for row in [cells, *zip(*cells.values(), strict=True)]]
    return Rows(Path(name), pl.Series(lines), np.arange(len(lines)), "\t")


def frame_rows(data: Data, name: str) -> Rows:
    if not _is_frame(data):
        raise AlphalocError(f"{name}: expected paths, or a data frame.")
    return _rows(_cells(data), name)


def _index_ids(data: Data) -> Cells:
    """A pandas index that may hold IDs. Unnamed whole numbers are only what is left of row numbers."""
    if not hasattr(data, "iloc"):
        return {}
    index = data.index
    if index.nlevels == 2:
        return {name: list(map(_text, index.get_level_values(k))) for k, name in enumerate(("FID", "IID"))}
    named = str(index.name).upper() == "IID" or ID_HEADING.fullmatch(str(index.name))
    return {"IID": list(map(_text, index))} if named or index.dtype.kind not in "iuf" else {}


def _is_number(cell: str) -> bool:
    return cell in ("NA", "True", "False") or pl.Series([cell]).cast(pl.Float64, strict=False)[0] is not None


@dataclass(frozen=True)
class Inputs:
    """`named` says whether the samples have IDs of their own, and not just places in an array."""

    samples: SampleTable
    named: bool
    monitor: Monitor

    def table(self, data: Data, name: str, requested: Sequence[str | None]) -> Source:
        """By ID wherever there are IDs, and otherwise by position."""
        if data is None or is_path(data):
            return None if data is None else Path(data)
        if not _is_frame(data):
            values = np.asarray(data) if isinstance(data, np.ndarray) else np.asarray(data, object)
            if values.ndim not in (1, 2) or not any(
                isinstance(value, str) for value in values.flat if values.dtype.kind in "OU"
            ):
                return numbers(data, name)
            columns = values.reshape(len(values), -1).T
            return self._by_position(
                {f"{name.upper()}{k + 1}": list(map(_text, column)) for k, column in enumerate(columns)}, name
            )
        cells, index, known = _cells(data, name == "covar"), _index_ids(data), self.samples.spellings()
        headed = [heading for heading in cells if heading.upper().lstrip("#") == "IID"]
        others = [
            heading
            for k, heading in enumerate(cells)
            if ID_HEADING.fullmatch(heading) or not (k or _is_number(cells[heading][0]))
        ]
        if headed and not self.named:
            raise AlphalocError(f"{name}: it has IDs, but the array of genotypes has none. Give them as `sample_ids`.")
        if headed or (
            self.named
            and any(
                2 * len(known.intersection(cells[heading])) > min(len(data), len(self.samples.iids))
                for heading in others
            )
        ):
            return _rows(cells, name)
        if self.named and index and known.intersection(index["IID"]):
            return _rows(index | cells, name)
        if self.named and (index or any(ID_HEADING.fullmatch(heading) for heading in cells)):
            self.monitor.warn(
                f"{name}: none of its labels is a sample's ID, so its rows are taken by position.", doubt=True
            )
        by_name = any(item in cells for request in requested for item in split_list(request))
        plain = not by_name and all(_is_number(cell) for column in cells.values() for cell in set(column[:200]))
        return numbers(data, name) if plain else self._by_position(cells, name)

    def _by_position(self, cells: Cells, name: str) -> Rows:
        n = len(self.samples.iids)
        if any(len(column) != n for column in cells.values()):
            raise AlphalocError(f"{name}: expected {n:,} rows, one for each sample, or else a column IID.")
        return _rows({"FID": self.samples.fids or [], "IID": self.samples.iids} | cells, name)

    def kinship(self, matrix: Data) -> StoredKinship | None:
        """A frame whose columns are headed by IDs is matched by them."""
        if matrix is None:
            return None
        if hasattr(matrix, "tocsr"):
            from scipy import sparse

            whole = sparse.csr_array(matrix, dtype=np.float64)
            if whole.shape[0] != whole.shape[1] or abs(whole - whole.T).max() > 1e-3 * whole.max():
                raise AlphalocError("kinship: the matrix must be square and symmetric.")
            return sparse_kinship(whole, "kinship", None)
        labels = list(map(str, matrix.columns)) if hasattr(matrix, "columns") and self.named else []
        labelled = self.samples.spellings().intersection(labels) and labels != list(map(str, range(len(labels))))
        return square_kinship(
            numbers(matrix, "kinship"), "kinship", listed_samples(labels, Path("kinship")) if labelled else None
        )


@dataclass(frozen=True)
class Labels:
    """What a program may say of its genotypes, beside the values."""

    chromosomes: Sequence[object] | None = None
    sample_ids: Sequence[object] | FilePath | None = None
    markers: Data = None  # a path or a frame of name, chromosome and position; or the names alone


def _is_table(data: Data) -> bool:
    return is_path(data) or hasattr(data, "columns")


def _map(markers: Data) -> str | Rows:
    if is_path(markers):
        return os.fspath(markers)
    names = _index_ids(markers) if len(markers.columns) == 2 else {}
    return _rows(names | _cells(markers), "markers")


def _open_files(path: str, labels: Labels, options: Options, monitor: Monitor) -> Fileset:
    name = FilesetName.guessed(path)
    if labels.chromosomes is not None:
        raise UsageError("`chromosomes` labels the columns of an array. A fileset has its own.")
    if labels.sample_ids is not None and not (name.kind == "bgen" and is_path(labels.sample_ids)):
        raise UsageError("`sample_ids` labels the rows of an array, or is the path of a BGEN's .sample file.")
    if labels.markers is not None and not (name.kind == "table" and _is_table(labels.markers)):
        raise UsageError("`markers` labels the columns of an array, or is the map of a table. A fileset has its own.")
    sample = None if labels.sample_ids is None else str(labels.sample_ids)
    marker_map = None if labels.markers is None else _map(labels.markers)
    return open_fileset(replace(name, sample=sample, map=marker_map), options, monitor)


def _marker_places(genotypes: Data, markers: Data, monitor: Monitor) -> pl.DataFrame | None:
    """A map is matched to a frame by its columns' names, and to an array by order."""
    names = list(map(_text, getattr(genotypes, "columns", [])))
    named = bool(names) and not counts_up([name.removeprefix("column_") for name in names])
    if markers is None or not _is_table(markers):
        names = names * named if markers is None else list(map(_text, markers))
        return pl.DataFrame({"rsid": names}) if names else None
    source = _map(markers)
    places = read_map(Path(source) if isinstance(source, str) else source, set(names * named), monitor)
    return placed(pl.Series(names), places, "markers", monitor) if named else places


def _without_id_column(genotypes: Data) -> tuple[Data, list[str] | None]:
    """A frame's first column holds the IDs if it is text, or is headed like IDs."""
    if not hasattr(genotypes, "columns") or len(genotypes.columns) < 2:
        return genotypes, _index_ids(genotypes).get("IID")
    heading, *others = genotypes.columns
    cells = list(map(_text, genotypes[heading]))
    if (
        str(heading).upper() == "IID"
        or ID_HEADING.fullmatch(str(heading))
        or not all(map(_is_number, set(cells[:50]) - {"nan", "<NA>"}))
    ):
        return genotypes[others], cells
    return genotypes, _index_ids(genotypes).get("IID")


def open_genotypes(genotypes: Data, labels: Labels, options: Options, monitor: Monitor) -> tuple[Fileset, Inputs]:
    if is_path(genotypes):
        fileset = _open_files(os.fspath(genotypes), labels, options, monitor)
        return fileset, Inputs(fileset.samples, True, monitor)
    genotypes, ids = _without_id_column(genotypes)
    chromosomes = None if labels.chromosomes is None else [str(label) for label in labels.chromosomes]
    places = _marker_places(genotypes, labels.markers, monitor)
    fileset = array_fileset(numbers(genotypes, "genotypes"), chromosomes, options.models != ("additive",), places)
    if labels.sample_ids is not None:
        ids = [_text(sample_id) for sample_id in labels.sample_ids]  # type: ignore[union-attr]
    if ids is not None:
        if len(ids) != len(fileset.samples.iids):
            raise AlphalocError(f"sample_ids: {len(ids):,} IDs for {len(fileset.samples.iids):,} rows of genotypes.")
        fileset = replace(fileset, samples=listed_samples(ids, Path("genotypes")))
    return fileset, Inputs(fileset.samples, ids is not None, monitor)
