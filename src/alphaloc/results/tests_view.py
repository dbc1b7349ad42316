"""An assoc table's tests under the same names, whichever tool made them and whether its cells are text or numbers."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P
from alphaloc.record.structures import RunRecord, SumstatsColumns

_ALPHALOC_COLUMNS = SumstatsColumns(
    "neg_log_10_p_value",
    "rsid",
    "chromosome",
    "base_pair_location",
    "effect_allele",
    "beta",
    None,
    "standard_error",
    True,
)


def _neg_log10(cells: pl.Series, values: Array) -> Array:
    """Read from the text where a double would underflow."""
    result = -np.log10(np.maximum(values, SMALLEST_P))
    for row in np.flatnonzero(values < SMALLEST_P).tolist():
        mantissa, _, exponent = cells[row].lower().replace(",", ".").replace("\u2212", "-").partition("e")
        if exponent and float(mantissa) > 0:
            result[row] = -np.log10(float(mantissa)) - float(exponent)
    return result


@dataclass(frozen=True)
class _Cells:
    """A table's columns, as null where it lacks them."""

    schema: pl.Schema

    def text(self, name: str | None) -> pl.Expr:
        return pl.col(name).cast(pl.String) if name and name in self.schema else pl.lit(None, pl.String)

    def number(self, name: str | None) -> pl.Expr:
        if name and name in self.schema and self.schema[name].is_numeric():
            return pl.col(name).cast(pl.Float64)
        return self.text(name).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    def of_markers(self, names: SumstatsColumns) -> dict[str, pl.Expr]:
        text, number = self.text, self.number
        return {
            "rsid": text(names.id),
            "chromosome": text(names.chromosome or "chromosome").fill_null("NA").cast(pl.Categorical),
            "base_pair_location": number(names.position or "base_pair_location").cast(pl.Int64, strict=False),
            "effect_allele": text(names.effect_allele).cast(pl.Categorical),
            "beta": number(names.beta) if names.beta else number(names.odds_ratio).log().round_sig_figs(7),
            "standard_error": number(names.standard_error),
        }


def with_places(assoc: pl.DataFrame, record: RunRecord, places: pl.DataFrame | None) -> tuple[pl.DataFrame, RunRecord]:
    """For another tool's results that have no positions of their own, those of the fileset."""
    if places is None or not record.sumstats:
        return assoc, record
    columns = record.sumstats.columns.changed(chromosome=None, position=None)
    return assoc.with_columns(places), record.changed(sumstats=record.sumstats.changed(columns=columns))


def markers_view(assoc: pl.DataFrame, record: RunRecord) -> pl.DataFrame:
    """Each row's marker and effect."""
    columns = _Cells(assoc.schema).of_markers(record.sumstats.columns if record.sumstats else _ALPHALOC_COLUMNS)
    return assoc.with_columns(**columns).select(list(columns))


def tests_view(assoc: pl.LazyFrame, record: RunRecord, only_significant: bool = False) -> pl.DataFrame:
    """`height` is -log10 p. A column that the tool does not give is null."""
    is_alphaloc, cells = record.sumstats is None, _Cells(assoc.collect_schema())
    names = record.sumstats.columns if record.sumstats else _ALPHALOC_COLUMNS
    text, number = cells.text, cells.number
    frame = (
        assoc.filter(number("significant") >= int(only_significant))
        .select(
            **cells.of_markers(names),
            value=number(names.p),
            tiny=None if names.logarithmic else pl.when(number(names.p) < 1e-300).then(text(names.p)),
            p_adjusted=number("p_adjusted"),
            significant=number("significant") == 1,
            **({"p_value": number("p_value")} if is_alphaloc and only_significant else {}),
            **{name: (text(name) if is_alphaloc else pl.lit("NA")).cast(pl.Categorical) for name in ("trait", "model")},
        )
        .collect(engine="streaming")
    )
    values = frame["value"].to_numpy()
    height = np.minimum(np.abs(values), 1e9) if names.logarithmic else _neg_log10(frame["tiny"], values)
    return frame.drop("value", "tiny").with_columns(height=np.nan_to_num(height))
