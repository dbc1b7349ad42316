"""Finding another tool's tests among known markers."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.sumstats import Sumstats
from alphaloc.numeric.arrays import Array

_NO_ID = [".", "NA", "#NA", ""]
_PLACE_IN_ID = r"^([^:]+):(\d+)(?:[:_]([A-Za-z]+)[:_/]([A-Za-z]+))?"


@dataclass(frozen=True)
class Located:
    """Each is [test]."""

    marker: Array  # its row among the markers, or -1
    flipped: Array  # whether its effect allele is that marker's other one
    foreign: Array  # whether its effect allele is neither


def _allele_pair(columns: list[pl.Series]) -> pl.Series:
    """A marker's alleles, whichever way round a file has them; null unless there are two."""
    alleles = (
        pl.concat_list([column.cast(pl.String).str.to_uppercase() for column in columns])
        .list.drop_nulls()
        .list.unique()
    )
    return pl.select(pl.when(alleles.list.len() == 2).then(alleles.list.sort().list.join("/"))).to_series()


def _places(labels: pl.Series, positions: pl.Series, karyotype: Karyotype) -> pl.Series:
    keys = {label: karyotype.canonical(chromosome_key(label)) for label in labels.drop_nulls().unique()}
    numbers = positions.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
    return labels.replace_strict(keys, default=None, return_dtype=pl.String) + ":" + numbers.cast(pl.String)


def _keys(labels: pl.Series) -> set[str]:
    return set(map(chromosome_key, labels.drop_nulls().unique()))


def _by_other_keys(
    stats: Sumstats,
    tests: pl.DataFrame,
    markers: pl.DataFrame,
    known: pl.DataFrame,
    chr_set: int | None,
    marker_of_test: Array,
) -> None:
    """Fill in `found` for the tests whose ID alone does not name one marker."""
    in_id = tests["id"].str.extract_groups(_PLACE_IN_ID).struct.unnest().get_columns()
    labels, positions = (stats.cells(name) for name in (stats.columns.chromosome, stats.columns.position))
    labels, positions = (
        in_id[k] if column is None else column.gather(tests["index"]) for k, column in enumerate((labels, positions))
    )
    marker_labels = markers["chromosome"].cast(pl.String)
    karyotype = Karyotype.of(_keys(marker_labels), chr_set, _keys(labels))
    alleles = [column.gather(tests["index"]) for column in stats.alleles()]
    counted = stats.cells(stats.columns.effect_allele)
    # Where a site has several ALTs, the one that is counted tells its markers apart.
    has_several = markers["other_allele"].cast(pl.String).str.contains(",", literal=True)
    tests = tests.with_columns(
        place=_places(labels, positions, karyotype),
        alleles=_allele_pair(alleles if len(alleles) > 1 else in_id[2:]),
        nameless=pl.col("id").is_null() | in_id[0].is_not_null(),
        effect=pl.lit(None, pl.String) if counted is None else counted.gather(tests["index"]).str.to_uppercase(),
    )
    known = known.with_columns(
        place=_places(marker_labels, markers["base_pair_location"], karyotype),
        alleles=_allele_pair([markers["effect_allele"], markers["other_allele"]]),
        nameless=pl.col("id").is_null() | pl.col("id").str.contains(_PLACE_IN_ID),
        effect=pl.when(has_several).then(markers["effect_allele"].cast(pl.String).str.to_uppercase()),
    )
    for key in (
        ["id", "place"],
        ["id", "alleles"],
        ["id", "effect"],
        ["place", "alleles"],
        ["place", "effect"],
        ["place"],
    ):
        waiting = tests.filter(marker_of_test[tests["index"].to_numpy()] < 0)
        pairs = waiting.join(known.unique(key, keep="none"), on=key, suffix="_known")
        if key == ["place"]:  # Two names, or two pairs of alleles, at one place are two markers.
            agreeing = (pl.col("alleles") == pl.col("alleles_known")).fill_null(True) | pl.col(
                "alleles_known"
            ).str.contains("NA")
            pairs = pairs.filter((pl.col("nameless") | pl.col("nameless_known")) & agreeing)
        marker_of_test[pairs["index"].to_numpy()] = pairs["index_known"].to_numpy()


def locate(stats: Sumstats, markers: pl.DataFrame, chr_set: int | None) -> Located:
    """By ID; else by ID with place or alleles, by place and alleles, or by place where an ID is lacking."""
    columns, tested = stats.columns, ~np.isnan(stats.p)
    if columns.id is None and (columns.chromosome is None or columns.position is None):
        raise AlphalocError(
            f"{stats.source}: no marker IDs were recognised. Give --id-column, from {listing(stats.header, 30)}."
        )
    ids = stats.cells(columns.id)
    ids = pl.repeat("", len(tested), eager=True) if ids is None else ids
    tests, known = (
        pl.DataFrame({"id": column.replace(_NO_ID, [None] * len(_NO_ID))}).with_row_index()
        for column in (ids, markers["rsid"])
    )
    pairs, marker_of_test = (
        tests.join(known.unique("id", keep="none"), on="id", suffix="_known"),
        np.full(len(tested), -1),
    )
    marker_of_test[pairs["index"].to_numpy()] = pairs["index_known"].to_numpy()
    if (waiting := tested & (marker_of_test < 0)).any():
        _by_other_keys(stats, tests.filter(waiting), markers, known, chr_set, marker_of_test)
    marker_of_test, counted = marker_of_test[tested], stats.cells(columns.effect_allele)
    if counted is None:
        return Located(marker_of_test, np.zeros(len(marker_of_test), bool), np.zeros(len(marker_of_test), bool))
    counted = counted.filter(tested).str.to_uppercase()
    same, flipped = (
        (markers[name].gather(np.maximum(marker_of_test, 0)).cast(pl.String).str.to_uppercase() == counted).to_numpy()
        for name in ("effect_allele", "other_allele")
    )
    return Located(marker_of_test, flipped & ~same, ~flipped & ~same)


def examples(stats: Sumstats, which: Array) -> str:
    """A few of the tests that `which` marks, for a message."""
    rows = np.flatnonzero(~np.isnan(stats.p))[which][:3]
    names = [stats.columns.id] if stats.columns.id else [stats.columns.chromosome, stats.columns.position]
    cells = [column.gather(rows) for name in names if (column := stats.cells(name)) is not None]
    return listing(":".join(parts) for parts in zip(*cells, strict=True))
