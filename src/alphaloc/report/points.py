"""A finished run's tests, read back and thinned to what a plot can show."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.numeric.arrays import Array
from alphaloc.study.markers import chromosome_codes

_TOP_TESTS = 5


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


def family_points(tests: pl.DataFrame) -> Points | None:
    if not len(tests):
        return None
    codes, labels = chromosome_codes(tests["chromosome"])
    position = tests["base_pair_location"].cast(pl.Float64).to_numpy()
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
        tests.top_k(_TOP_TESTS, by="height").sort("height", descending=True),
    )
