"""Significant markers, gathered into loci: by the signals that explain them, or by distance."""

import polars as pl

from alphaloc.numeric.rounding import SMALLEST_P, rounded
from alphaloc.record.structures import RunRecord
from alphaloc.results.signals import TraitSignals, signal_tables
from alphaloc.results.tests_view import tests_view

NEAR_KB = 500.0  # Spans or markers this close make one locus, as in most papers.
_COLUMNS = (
    "trait", "chromosome", "start", "end", "n_significant", "rsid", "base_pair_location", "effect_allele", "beta",
    "p_value", "p_adjusted", "n_signals",
)  # fmt: skip
_MARKER = {
    "trait": pl.String, "chromosome": pl.String, "rsid": pl.String, "base_pair_location": pl.Int64,
    "effect_allele": pl.String,
}  # fmt: skip
_SPANS = _MARKER | {"beta": pl.Float64, "p_value": pl.Float64, "start": pl.Int64, "end": pl.Int64}


def no_findings() -> dict[str, pl.DataFrame]:
    """The tables of a trait without a hit, which most of many traits are."""
    types = _SPANS | {"n_significant": pl.Int64, "p_adjusted": pl.Float64, "n_signals": pl.Int64}
    return {"loci": pl.DataFrame(schema={name: types[name] for name in _COLUMNS})} | signal_tables([])


def significant_tests(assoc: pl.LazyFrame, record: RunRecord) -> pl.DataFrame:
    hits = tests_view(assoc, record, only_significant=True).with_columns(pl.col(pl.Categorical).cast(pl.String))
    if "p_value" not in hits.columns:
        hits = hits.with_columns(p_value=rounded((10.0 ** -hits["height"].to_numpy()).clip(SMALLEST_P)))
    return hits


def _spans(traits: list[TraitSignals]) -> pl.DataFrame:
    rows = [
        (of_trait.trait, s.chromosome, s.rsid, s.position, s.effect_allele, s.beta, s.p_value, *of_trait.span(s))
        for of_trait in traits
        for s in of_trait.signals
    ]
    return pl.DataFrame(rows, _SPANS, orient="row")


def _with_signals(hits: pl.DataFrame, spans: pl.DataFrame, follow_ld: bool) -> pl.DataFrame:
    """Each hit with its `start`, its `end`, and whether it is a signal. A signal that passes only given the others
    is no hit, and is added.
    """
    marker, at = list(_MARKER), pl.col("base_pair_location")
    of_hits = spans.unique(marker, keep="first").select(*marker, "start", "end", is_signal=True)
    hits = hits.join(of_hits, marker, "left", nulls_equal=True, maintain_order="left")
    hits = hits.with_columns(is_signal=pl.col("is_signal").fill_null(False) & pl.struct(marker).is_first_distinct())
    if not follow_ld:
        return hits.with_columns(start=at, end=at)
    masked = spans.join(hits, marker, "anti", nulls_equal=True, maintain_order="left")
    masked = masked.with_columns(is_signal=True, significant=False, height=-pl.col("p_value").log10())
    return pl.concat([hits.with_columns(pl.col("start", "end").fill_null(at)), masked], how="diagonal_relaxed")


def find_loci(hits: pl.DataFrame, signals: list[TraitSignals] | None, clump_kb: float | None) -> pl.DataFrame:
    """A locus ends where the next span is more than `clump_kb` away. With that option, or without signals, each hit
    spans only itself. A marker of unknown place is a locus alone. Each trait's loci stand in the order of the genome.
    """
    start, first_seen, place = pl.col("start"), pl.col("index").min(), ("trait", "chromosome")
    spans = _with_signals(hits, _spans(signals or []), follow_ld=clump_kb is None).with_row_index()
    placed = (~pl.col("chromosome").is_in(["0", "NA"]) & (pl.col("base_pair_location") > 0)).fill_null(False)
    spans = spans.with_columns(pl.when(placed).then(pl.col("start", "end")).otherwise("base_pair_location"))
    spans = spans.sort(first_seen.over("trait"), first_seen.over(place), start, "index")
    gap = start - pl.col("end").cum_max().shift().over(place)
    near = placed & placed.shift() & (gap <= 1000 * (NEAR_KB if clump_kb is None else clump_kb))
    loci = spans.with_columns(locus=(~near.fill_null(False)).cum_sum()).group_by("locus", maintain_order=True)
    lead = pl.exclude("locus", "start", "end").sort_by("significant", "height", -pl.col("index").cast(pl.Int64)).last()
    return loci.agg(
        lead,
        start=start.min(),
        end=pl.col("end").max(),
        n_significant=pl.col("significant").sum().cast(pl.Int64),
        n_signals=(pl.lit(1) if signals is None else pl.col("is_signal").sum()).cast(pl.Int64),
    ).select(_COLUMNS)
