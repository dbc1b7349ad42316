"""Sets of markers, from intervals or from a list of each set's markers."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.intervals import FORMATS, intervals_of, read_annotation
from alphaloc.io.rows import Rows
from alphaloc.numeric.arrays import Array

Sets = dict[str, Array]  # Each set has its name, and its markers' rising indices.


def _from_list(path: Path, names: pl.Series, ids: pl.Series, markers: pl.DataFrame, monitor: Monitor) -> Sets:
    known = markers["rsid"].implode()
    pairs = pl.DataFrame({"set": names, "rsid": ids})
    if names[0].lower() in ("set", "gene", "region", "name") and not ids.head(1).is_in(known)[0]:
        pairs = pairs.slice(1)
    joined = pairs.join(markers.select("rsid").with_row_index(), on="rsid", how="left", maintain_order="left")
    unknown = joined.filter(pl.col("index").is_null())["rsid"].unique(maintain_order=True)
    if len(unknown):
        monitor.warn(f"{path}: {len(unknown):,} markers are not among those given ({listing(unknown.head(3))}).")
    groups = joined.group_by("set", maintain_order=True).agg(pl.col("index").drop_nulls())
    return {name: np.unique(np.array(members, np.intp)) for name, members in groups.iter_rows()}


def _pairs(rows: Rows, known: pl.Series, monitor: Monitor) -> tuple[pl.Series, pl.Series] | None:
    """Each set's name beside each of its markers, if the file lists markers and not intervals."""
    first, second, third, fourth = rows.columns([0, 1, 2, 3])

    def hits(cells: pl.Series) -> int:
        return int(cells.is_in(known.implode()).sum())

    def named(cells: pl.Series) -> bool:
        return cells.cast(pl.Float64, strict=False).is_null().all()

    if len(rows.cells(0)) <= 2:
        rows.require_width(2, "a set list has 2: the set, then the marker")
    elif second.str.contains(r"^[^:]+:\d+:\d+$").all():  # This is MAGMA's .genes.annot.
        lists = pl.DataFrame({"set": first, "rsid": rows.lines.str.split("\t").list.slice(2)}).explode("rsid")
        return lists["set"], lists["rsid"]
    elif named(fourth) and hits(fourth.str.split(",").explode()) and not (hits(fourth) and _is_bed(second, third)):
        monitor.note(f"{rows.path}: read as regenie's set list: set, chromosome, position and markers.")
        lists = pl.DataFrame({"set": first, "rsid": fourth.str.split(",")}).explode("rsid")
        return lists["set"], lists["rsid"]
    elif not (named(third) and hits(first)):  # Annotations from regenie have marker, set and category.
        return None
    if hits(first) > hits(second):
        monitor.note(f"{rows.path}: read as marker, then set.")
        return second, first
    return first, second


def _is_bed(starts: pl.Series, ends: pl.Series) -> bool:
    """Intervals may be named after markers. Their starts are no chromosomes, though."""
    start, end = (cells.cast(pl.Int64, strict=False).fill_null(-1) for cells in (starts, ends))
    return bool(((start >= 0) & (end >= start)).all() and (start > 99).any())


def read_sets(path: Path, markers: pl.DataFrame, chr_set: int | None, monitor: Monitor) -> Sets:
    rows = read_annotation(path, markers["rsid"])
    if pairs := _pairs(rows, markers["rsid"], monitor):
        sets = _from_list(path, *pairs, markers, monitor)
    elif "chromosome" in markers.columns:
        intervals, members = intervals_of(rows, monitor), defaultdict(list)
        for name, inside in zip(intervals.names, intervals.markers_in(markers, chr_set), strict=True):
            members[name].append(inside)
        sets = {name: np.unique(np.concatenate(parts)) for name, parts in members.items()}
        if not any(map(len, sets.values())):
            labels = dict.fromkeys(intervals.chromosomes)
            raise AlphalocError(
                f"{path}: no set holds any marker. Its chromosomes are {listing(labels, 3)},"
                f" and the genotypes have {listing(markers['chromosome'].unique(maintain_order=True), 3)}. Name them"
                f" alike, and check the genome build. {FORMATS}"
            )
    else:
        raise AlphalocError(f"{path}: a matrix has no positions. Give a list with two columns: set and test.")
    if not any(len(members) for members in sets.values()):
        raise AlphalocError(f"{path}: no set holds any marker. Check the marker IDs, or the genome build.")
    if empty := [name for name, members in sets.items() if not len(members)]:
        monitor.warn(f"{path}: {len(empty):,} of {len(sets):,} sets hold no marker ({listing(empty)}).")
    return sets
