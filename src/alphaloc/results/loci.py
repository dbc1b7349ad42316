"""Significant markers, gathered into loci."""

import polars as pl

from alphaloc.numeric.rounding import SMALLEST_P, rounded
from alphaloc.record.structures import RunRecord
from alphaloc.results.tests_view import tests_view

_COLUMNS = (
    "trait", "chromosome", "start", "end", "n_significant", "rsid", "base_pair_location", "effect_allele", "beta",
    "p_value", "p_adjusted",
)  # fmt: skip


def find_loci(assoc: pl.LazyFrame, record: RunRecord, clump_kb: float) -> pl.DataFrame:
    """A locus ends where the next significant marker is more than `clump_kb` away. A marker of unknown place is
    a locus alone. Each trait's loci stand in the order of the genome.
    """
    hits = tests_view(assoc, record, only_significant=True).with_columns(pl.col(pl.Categorical).cast(pl.String))
    if "p_value" not in hits.columns:
        hits = hits.with_columns(p_value=rounded((10.0 ** -hits["height"].to_numpy()).clip(SMALLEST_P)))
    at, first_seen = pl.col("base_pair_location"), pl.col("index").min()
    hits = hits.with_row_index().sort(first_seen.over("trait"), first_seen.over("trait", "chromosome"), at, "index")
    placed = ~pl.col("chromosome").is_in(["0", "NA"]) & (at > 0) & (at.shift() > 0)
    near = (at.diff() <= 1000 * clump_kb) & pl.all_horizontal(
        pl.col(name) == pl.col(name).shift() for name in ("trait", "chromosome")
    )
    lead = pl.exclude("locus").get(pl.col("height").arg_max())
    loci = hits.with_columns(locus=(~(placed & near).fill_null(False)).cum_sum()).group_by("locus", maintain_order=True)
    return loci.agg(lead, start=at.min(), end=at.max(), n_significant=pl.len().cast(pl.Int64)).select(_COLUMNS)
