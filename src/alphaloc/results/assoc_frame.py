"""One trait's rows of O.assoc.tsv, from the blocks' arrays to a frame."""

import numpy as np
import polars as pl

from alphaloc.numeric.arrays import Array
from alphaloc.results.draft import LAST_COLUMNS
from alphaloc.scan.rows import Columns
from alphaloc.scores.coding import NOTES

ORDER = (
    "chromosome", "base_pair_location", "effect_allele", "other_allele", "beta", "standard_error",
    "effect_allele_frequency", "p_value", "rsid", "n", "trait", "model", "score_z", "neg_log_10_p_value", "note",
)  # fmt: skip


def _labels(names: list[str | None], codes: Array) -> pl.Series:
    labels = pl.Series(names, dtype=pl.String).cast(pl.Categorical)
    return (
        labels.new_from_index(int(codes[0]), len(codes)) if len(codes) and not np.ptp(codes) else labels.gather(codes)
    )


def assoc_frame(columns: Columns, markers: pl.DataFrame, trait: str, models: tuple[str, ...]) -> pl.DataFrame:
    """Columns that are not given are missing throughout."""
    index = columns["marker"]
    whole = len(index) == len(markers) and not np.any(np.diff(index) != 1)
    series = {column.name: column for column in (markers if whole else markers[index])}
    series["trait"] = _labels([trait], np.zeros(len(index), np.uint8))
    series["model"] = _labels(list(models), columns["model"])
    series["note"] = _labels([note or None for note in NOTES], columns["note"])
    for name in ORDER + LAST_COLUMNS:
        if name in columns and name not in series:
            series[name] = pl.Series(columns[name], nan_to_null=True)
    nothing = pl.repeat(None, len(index), dtype=pl.Float64, eager=True)
    return pl.DataFrame({name: series.get(name, nothing) for name in ORDER + LAST_COLUMNS if name in (*ORDER, *series)})
