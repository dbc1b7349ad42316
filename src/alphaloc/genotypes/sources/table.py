"""A table of numbers, as GAPIT, rrBLUP and rMVP have it. Its samples may be the rows or the columns."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.dosages.block import DosageBlock
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.packed.planes import from_integers
from alphaloc.genotypes.sources.array import unnamed_alleles
from alphaloc.genotypes.sources.source import Fileset, Format, Request, lacking_probabilities
from alphaloc.genotypes.sources.spool import Spool
from alphaloc.genotypes.sources.text_kernels import read_numbers
from alphaloc.genotypes.sources.text_tables import StagedTable, check_cells, header_and_batches, joined_rows
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.marker_maps import CHROMOSOME_HEADING, marker_places, placed, read_map
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import listed_samples
from alphaloc.numeric.arrays import Array

_GENOTYPE = r"(-?[012]([.,]\d*)?|NA)"
_OTHER_HEADINGS = re.compile(r"(?i)ref|alt|alleles?|cm|bp|pos(ition)?")
_OVERSHOOT = 0.4  # Imputation by regression can pass the ends of the scale by this much.
# Until the whole table has shown its scale, a value is held in 16 bits as (value + _SHIFT) × _STEPS.
_SHIFT, _STEPS, _NO_VALUE = 1.5, 2**14, 2**16 - 1
_EXPECTED = (
    "a genotype from 0 to 2, or from -1 to 1. Write NA for a missing one. Scale a polyploid's to run from 0 to 2"
)


@dataclass(frozen=True)
class _Layout:
    by_sample: bool
    name_column: int
    skipped: int  # the columns before the genotypes
    places: pl.DataFrame | None  # from a map


def _layout(header: list[str], first: Rows, request: Request) -> _Layout:
    leading = first.leading(2).columns([0, 1])
    if len(header) > 4 and all(re.fullmatch(_GENOTYPE, cell) for cell in header[1:50]):
        raise AlphalocError(f"{first.path}: it has no header. Name its columns, and begin each row with its own name.")
    places, name_column = None, 0
    if request.map is not None:
        places = read_map(request.map, {*header, *leading[0], *leading[1]}, request.monitor)
        in_header = pl.Series(header).is_in(places["rsid"].implode()).arg_true()
        in_rows = [int(column.is_in(places["rsid"].implode()).sum()) / len(first) for column in leading]
        if len(in_header) / len(header) >= max(in_rows):
            # R may have put row numbers before the samples' names.
            skipped = 1 + (
                not header[0] and 1 not in in_header and not leading[1].str.contains(f"^{_GENOTYPE}?$").all()
            )
            return _Layout(True, skipped - 1, skipped, places)
        name_column = int(in_rows[1] > in_rows[0])
    headed = [k for k in (1, 2) if k < len(header) - 2 and CHROMOSOME_HEADING.fullmatch(header[k])]
    if places is None and not headed:
        raise AlphalocError(
            f"{first.path}: it does not place its markers, as its header begins {listing(header[:3])}. Give --map, or"
            " begin each row with three columns headed marker, chrom and pos."
        )
    name_column, skipped = (headed[0] - 1, headed[0] + 2) if headed else (name_column, name_column + 1)
    while skipped < len(header) - 1 and _OTHER_HEADINGS.fullmatch(header[skipped]):
        skipped += 1
    return _Layout(False, name_column, skipped, places)


class _Scale:
    """What the values show of their coding, over the whole table."""

    def __init__(self) -> None:
        self.lowest, self.highest, self.whole = np.inf, -np.inf, True

    def staged(self, values: Array) -> Array:
        self.lowest = float(np.fmin(self.lowest, np.fmin.reduce(values, axis=None)))
        self.highest = float(np.fmax(self.highest, np.fmax.reduce(values, axis=None)))
        self.whole = self.whole and not np.any(np.abs(values - np.rint(values)) > 0)
        return np.fmin((values + np.float32(_SHIFT)) * np.float32(_STEPS) + np.float32(0.5), _NO_VALUE).astype(
            np.uint16
        )

    def ends(self, path: Path, monitor: Monitor) -> tuple[int, int]:
        """The values of the two homozygotes."""
        if self.lowest < -_OVERSHOOT and self.highest > 1 + _OVERSHOOT:
            raise AlphalocError(
                f"{path}: it holds both {self.lowest:g} and {self.highest:g}. Write NA for a missing value."
            )
        low, high = (-1, 1) if self.lowest < -_OVERSHOOT else (0, 2 if self.highest > 1 + _OVERSHOOT else 1)
        clipped = ", and those beyond are set to these ends" * (self.lowest < low or self.highest > high)
        monitor.note(f"{path}: its genotypes run from {low} to {high}, for no copy to two{clipped}.")
        return low, high


def _block(staged: Array, low: int, high: int, whole: bool) -> PackedCalls | DosageBlock:
    copies = ((staged / np.float32(_STEPS) - np.float32(_SHIFT + low)) * np.float32(2 / (high - low))).clip(0, 2)
    copies[staged == _NO_VALUE] = -1
    return (
        PackedCalls(from_integers(copies.astype(np.int8), staged.shape[1]), staged.shape[1])
        if whole
        else DosageBlock.of(copies)
    )


def _open(name: str, request: Request) -> Fileset:
    path, monitor = Path(name), request.monitor
    header, first, batches = header_and_batches(path, monitor)
    layout, scale, leading = _layout(header, first, request), _Scale(), []
    staged, headings = StagedTable(layout.by_sample), header[layout.skipped :]
    if not headings:
        raise AlphalocError(f"{path}: it has names, but no genotypes beside them. Check its separator.")
    for rows in batches:
        values = np.empty((len(rows), len(headings)), np.float32)
        check_cells(rows, read_numbers(rows.as_bytes(), layout.skipped, values), header, layout.skipped, _EXPECTED)
        for line, cell in np.argwhere((values < -1 - _OVERSHOOT) | (values > 2 + _OVERSHOOT))[:1].tolist():
            check_cells(rows, (cell, line), header, layout.skipped, _EXPECTED)
        staged.append(scale.staged(values))
        leading.append(rows.leading(layout.skipped))
    labels = joined_rows(leading)
    row_names = labels.columns([layout.name_column])[0]
    ids, names = (row_names.to_list(), pl.Series(headings)) if layout.by_sample else (headings, row_names)
    if layout.places is None:
        places = marker_places(labels, [layout.name_column + k for k in range(3)], monitor)
    else:
        places = placed(names, layout.places, getattr(request.map, "path", request.map), monitor)
    if request.probabilities and not scale.whole:
        raise lacking_probabilities(path, "it holds dosages")
    spool, (low, high) = Spool(len(ids)), scale.ends(path, monitor)
    for stretch in staged.by_marker():
        spool.append(_block(stretch, low, high, scale.whole))
    fingerprints = {str(file): ends_digest(file) for file in (path, request.map) if isinstance(file, Path)}
    return Fileset(
        name, listed_samples(ids, path), unnamed_alleles(places), spool, fingerprints, dosages=not scale.whole
    )


FORMAT = Format(("",), _open)
