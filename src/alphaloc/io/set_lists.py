"""Sets of markers, from BED intervals or from a list of set and marker."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError, listing
from alphaloc.io.chromosomes import chromosome_key, spelling_in
from alphaloc.io.rows import Rows, read_rows
from alphaloc.io.values import whole_numbers
from alphaloc.monitor import Monitor

BED_COMMENTS = r"^(#|track\s|browser\s)"
Sets = dict[str, Array]  # a set's name to its markers' rising indices


def _from_list(rows: Rows, markers: pl.DataFrame, monitor: Monitor) -> Sets:
    rows.require_width(2, "a set list has 2: the set, then the marker")
    names, ids = rows.columns([0, 1])
    known = markers["rsid"].implode()
    if names.is_in(known).sum() > ids.is_in(known).sum():
        monitor.note(f"{rows.path}: read as marker, then set.")
        names, ids = ids, names
    pairs = pl.DataFrame({"set": names, "rsid": ids})
    if names[0].lower() in ("set", "gene", "region", "name") and not ids.head(1).is_in(known)[0]:
        pairs = pairs.slice(1)
    joined = pairs.join(markers.select("rsid").with_row_index(), on="rsid", how="left", maintain_order="left")
    unknown = joined.filter(pl.col("index").is_null())["rsid"].unique(maintain_order=True)
    if len(unknown):
        monitor.warn(f"{rows.path}: {len(unknown):,} markers are not among those given ({listing(unknown.head(3))}).")
    groups = joined.group_by("set", maintain_order=True).agg(pl.col("index").drop_nulls())
    return {name: np.unique(np.array(members, np.intp)) for name, members in groups.iter_rows()}


def markers_in_intervals(rows: Rows, markers: pl.DataFrame) -> Iterator[Array]:
    """For each row of chromosome, start and end. BED counts from 0 and leaves out the end, so it holds the
    positions start + 1 to end.
    """
    labels, first, last = rows.columns([0, 1, 2])
    starts, ends = whole_numbers(first, rows.error), whole_numbers(last, rows.error)
    if (backwards := np.flatnonzero(ends < starts)).size:
        raise rows.error(backwards[0], "the interval ends before it starts. BED has chromosome, start, end, name.")
    labelled = markers["chromosome"].cast(pl.String)
    keys = labelled.replace_strict({label: chromosome_key(label) for label in labelled.unique()})
    placed = pl.DataFrame({"key": keys, "at": markers["base_pair_location"]}).with_row_index().sort("at")
    by_key = {key: (part["at"].to_numpy(), part["index"].to_numpy()) for (key,), part in placed.group_by("key")}
    for label, start, end in zip(labels, starts, ends, strict=True):
        if key := spelling_in(chromosome_key(label), by_key):
            positions, indices = by_key[key]
            yield indices[slice(*np.searchsorted(positions, [start, end], side="right"))].astype(np.intp)
        else:
            yield np.zeros(0, np.intp)


def _from_intervals(rows: Rows, markers: pl.DataFrame) -> Sets:
    if "chromosome" not in markers.columns:
        raise AlphalocError(f"{rows.path}: a matrix has no positions. Give a list with two columns: set and test.")
    if not rows.cells(0)[1][:1].isdecimal():  # a header
        rows = rows.take(slice(1, None))
    members: dict[str, list[Array]] = {}
    for label, start, end, name, own in zip(
        *rows.columns([0, 1, 2, 3]), markers_in_intervals(rows, markers), strict=True
    ):
        members.setdefault(name if name not in ("", ".") else f"{label}:{start}-{end}", []).append(own)
    return {name: np.unique(np.concatenate(parts)) for name, parts in members.items()}


def read_sets(path: Path, markers: pl.DataFrame, monitor: Monitor) -> Sets:
    rows = read_rows(path, comments=BED_COMMENTS)
    sets = _from_intervals(rows, markers) if len(rows.cells(0)) > 2 else _from_list(rows, markers, monitor)
    if not any(len(members) for members in sets.values()):
        raise AlphalocError(f"{path}: no set holds any marker. Check the marker IDs, or the genome build.")
    return sets
