"""A weight for each marker, from a list of markers or from BED intervals."""

from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.intervals import bed_intervals, read_annotation
from alphaloc.io.rows import Rows
from alphaloc.io.values import lenient_numbers, numbers
from alphaloc.numeric.arrays import Array

_LARGEST = 1e9


def _of_ids(rows: Rows, values: Array, markers: pl.DataFrame, monitor: Monitor) -> Array:
    listed = pl.DataFrame({"rsid": rows.columns([0])[0], "weight": values}).with_row_index()
    listed = listed.unique(["rsid", "weight"], keep="first", maintain_order=True)
    if len(repeats := listed.filter(~pl.col("rsid").is_first_distinct())):
        raise rows.error(repeats["index"][0], f"{listing(repeats['rsid'].head(1))} has another weight above. Keep one.")
    unknown = listed["rsid"].filter(~listed["rsid"].is_in(markers["rsid"].implode()))
    if 0 < len(unknown) < len(listed):
        monitor.note(f"{rows.path}: {len(unknown):,} markers are not in the fileset ({listing(unknown.head(3))}).")
    joined = markers.select("rsid").join(listed, on="rsid", how="left", maintain_order="left")
    return joined["weight"].to_numpy(writable=True)


def _has_header(rows: Rows, column: int, known: pl.Series) -> bool:
    """A first line that names a marker or a position is data, however its weight is written."""
    name, start, weight = rows.take(slice(1)).columns([0, 1, column])
    is_data = name.is_in(known.implode())[0] or start[0].isdecimal() or weight[0] == "NA"
    return len(rows) > 1 and not is_data and bool(np.isnan(lenient_numbers(weight, rows.separator, rows.error)[0]))


def read_weights(path: Path, markers: pl.DataFrame, chr_set: int | None, monitor: Monitor) -> Array:
    """float[marker]. A marker that is not listed has the weight 1; one in several intervals, the largest."""
    rows = read_annotation(path, markers["rsid"])
    width = len(rows.cells(len(rows) - 1))
    if width not in (2, 4, 5, 6):
        raise rows.error(len(rows) - 1, "give a marker and its weight, or a chromosome, start, end and weight.")
    column = min(width, 5) - 1  # After a name, the weight stands in BED's score column.
    if _has_header(rows, column, markers["rsid"]):
        rows = rows.take(slice(1, None))
    rows.require_width(width, f"the last line has {width}")
    values = numbers(rows.columns([column])[0], rows.separator, rows.error)
    if (wrong := np.flatnonzero(~((values >= 0) & (values <= _LARGEST)))).size:
        shown = rows.columns([column])[0][int(wrong[0])]
        raise rows.error(wrong[0], f"the weight is '{shown}'. Give a number from 0 to {_LARGEST:.0e}.")
    if width == 2:
        weights = _of_ids(rows, values, markers, monitor)
    else:
        weights = np.full(len(markers), np.nan)
        for value, inside in zip(values, bed_intervals(rows).markers_in(markers, chr_set), strict=True):
            weights[inside] = np.fmax(weights[inside], value)
    unlisted = np.isnan(weights)
    if unlisted.all():
        raise AlphalocError(f"{path}: it gives no marker a weight. Check the marker IDs, or the genome build.")
    monitor.note(f"{path}: {np.sum(~unlisted):,} markers have a weight of their own; {unlisted.sum():,} have 1.")
    weights[unlisted] = 1.0
    if weights.sum() < 0.5:
        raise AlphalocError(f"{path}: the weights sum to {weights.sum():.2g}. Scale them up, to average about 1.")
    return weights
