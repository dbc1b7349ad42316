"""A finished run's tests, read back and thinned to what a plot can show."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.io.result_files import StoredResult
from alphaloc.io.sumstats import is_logarithmic, neg_log10
from alphaloc.record.structures import SumstatsColumns
from alphaloc.study.markers import chromosome_codes

TOP_TESTS = 15
_OWN_COLUMNS = SumstatsColumns("neg_log_10_p_value", "rsid", "chromosome", "base_pair_location")


@dataclass(frozen=True)
class Points:
    """One family's tests with a p-value, along the genome."""

    x: Array
    height: Array  # -log10 p
    chromosome: Array  # index in `labels`
    significant: Array
    labels: list[str]
    centres: Array
    top: pl.DataFrame

    def thinned(self) -> Array:
        """One test for each cell of a grid finer than the picture."""
        column = (self.x * (2500 / max(self.x.max(), 1))).astype(np.int32)
        row = (self.height * (500 / max(self.height.max(), 1))).astype(np.int32)
        owner = np.full((2501, 501, 2), -1)
        owner[column, row, self.significant.astype(np.int8)] = np.arange(len(column))
        return owner[owner >= 0]


def read_tests(stored: StoredResult) -> pl.DataFrame:
    """The rows that are tests, under the same names whichever tool wrote them."""
    names = stored.record.sumstats.columns if stored.record.sumstats else _OWN_COLUMNS

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    def text(name: str | None) -> pl.Expr:
        return pl.col(name) if name else pl.lit("NA")

    own = stored.record.sumstats is None
    frame = (
        stored.scan("assoc")
        .filter(pl.col("significant") != "NA")
        .select(
            marker=text(names.id),
            chromosome=text(names.chromosome).fill_null("NA").cast(pl.Categorical),
            position=number(names.position) if names.position else pl.lit(None, pl.Float64),
            value=number(names.p),
            tiny=None if own else pl.when(number(names.p) < 1e-300).then(text(names.p)),
            p_adjusted=number("p_adjusted"),
            significant=pl.col("significant") == "1",
            **{name: (pl.col(name) if own else pl.lit("NA")).cast(pl.Categorical) for name in ("trait", "model")},
        )
        .collect(engine="streaming")
    )
    values = frame["value"].to_numpy()
    height = np.minimum(values, 1e9) if is_logarithmic(names.p) else neg_log10(frame["tiny"], values)
    return frame.drop("value", "tiny").with_columns(height=np.nan_to_num(height))


def family_points(tests: pl.DataFrame, traits: list[str]) -> Points | None:
    own = tests["trait"].is_in(traits)
    tests = tests if own.all() else tests.filter(own)
    if not len(tests):
        return None
    codes, labels = chromosome_codes(tests["chromosome"])
    position = tests["position"].to_numpy()
    if np.isnan(position).any() or not np.ptp(position):
        position = np.arange(len(tests), dtype=float)
    low, high = np.full(len(labels), np.inf), np.full(len(labels), -np.inf)
    np.minimum.at(low, codes, position)
    np.maximum.at(high, codes, position)
    widths = high - low + 1 + 0.15 * np.mean(high - low)
    starts = np.cumsum(widths) - widths
    return Points(
        position + (starts - low)[codes],
        tests["height"].to_numpy(),
        codes,
        tests["significant"].to_numpy(),
        list(labels.values()),
        starts + (high - low) / 2,
        tests.top_k(TOP_TESTS, by="height").sort("height", descending=True),
    )
