"""Finding another tool's tests among known markers."""

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError, listing
from alphaloc.io.chromosomes import chromosome_key
from alphaloc.io.sumstats import Sumstats

_NO_ID = [".", "NA", "#NA", ""]


def _keys(ids: pl.Series | None, chromosomes: pl.Series | None, positions: pl.Series | None, size: int) -> pl.DataFrame:
    """The two ways to name a marker: its ID, and its place."""
    nothing = pl.repeat(None, size, dtype=pl.String, eager=True)
    place = nothing
    if chromosomes is not None and positions is not None:
        labels = chromosomes.cast(pl.String)
        spellings = labels.unique()
        keys = [{"X": "23"}.get(key, key) for key in map(chromosome_key, spellings)]
        numbers = positions.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
        place = labels.replace_strict(spellings, keys, return_dtype=pl.String) + ":" + numbers.cast(pl.String)
    named = nothing if ids is None else ids.replace(_NO_ID, [None] * len(_NO_ID))
    return pl.DataFrame({"id": named, "place": place}).with_row_index()


def locate(stats: Sumstats, markers: pl.DataFrame) -> Array:
    """Each test's row in `markers`, or -1: by ID, by ID and place, or by place where an ID is lacking."""
    cells = [stats.cells(name) for name in (stats.columns.id, stats.columns.chromosome, stats.columns.position)]
    if cells[0] is None and (cells[1] is None or cells[2] is None):
        raise AlphalocError(
            f"{stats.rows.path}: no marker IDs were recognised. Give --id-column, from {listing(stats.header, 30)}."
        )
    tests = _keys(cells[0], cells[1], cells[2], len(stats.p)).filter(~np.isnan(stats.p))
    known = _keys(markers["rsid"], markers["chromosome"], markers["base_pair_location"], len(markers))
    found = np.full(len(stats.p), -1)
    for key in (["id"], ["id", "place"], ["place"]):
        waiting = tests.filter(found[tests["index"].to_numpy()] < 0)
        if len(waiting):
            pairs = waiting.join(known.unique(key, keep="none"), on=key, suffix="_known")
            if key == ["place"]:
                pairs = pairs.filter(pl.col("id").is_null() | pl.col("id_known").is_null())
            found[pairs["index"].to_numpy()] = pairs["index_known"].to_numpy()
    return found[~np.isnan(stats.p)]


def examples(stats: Sumstats, which: Array) -> str:
    """A few of the tests that `which` marks, for a message."""
    rows = np.flatnonzero(~np.isnan(stats.p))[which][:3]
    ids = stats.cells(stats.columns.id)
    return listing(ids.gather(rows) if ids is not None else (f"line {stats.rows.numbers[row]}" for row in rows))
