"""Named columns of a table, in the order of the fileset's samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options, split_list
from alphaloc.io.sample_table import SampleTable
from alphaloc.io.values import is_missing, lenient_numbers, require_numbers
from alphaloc.numeric.arrays import Array
from alphaloc.study.sentinels import Sentinels, find_sentinels

PLINK_MISSING = -9


def select_columns(request: str, names: list[str], source: object) -> list[int]:
    """Positions of the names in a list, where `A-B` is a range unless a column has that very name."""
    if request in names:
        return [names.index(request)]
    chosen: list[int] = []
    for item in split_list(request) or [request]:
        ends = [(item[:k], item[k + 1 :]) for k, letter in enumerate(item) if letter == "-"]
        spans = [range(names.index(a), names.index(b) + 1) for a, b in ends if a in names and b in names]
        if item not in names and (len(spans) != 1 or not spans[0]):
            raise AlphalocError(f"{source}: no column is named '{item}'. Choose from {listing(names, 40)}.")
        chosen += [names.index(item)] if item in names else spans[0]
    return list(dict.fromkeys(chosen))


def missing_codes(options: Options) -> list[str]:
    return split_list(options.input_missing_phenotype) or [str(PLINK_MISSING), "NONE"]


@lru_cache(maxsize=4)
def _numbers_among(codes: tuple[str, ...]) -> Array:
    return pl.Series(codes).cast(pl.Float64, strict=False).drop_nulls().to_numpy()


def coded_numbers(options: Options) -> Array:
    return _numbers_among(tuple(missing_codes(options)))


def caution_of(sentinels: Sentinels, values: Array, name: str, in_use: Sequence[str] = ()) -> str:
    shown = ",".join(f"{value:g}" for value in sentinels.values)
    return (
        f"{shown} in {name} ({np.isin(values, sentinels.values).sum():,} times) looks like a code for a missing value."
        f" If it is, give --input-missing-phenotype {','.join([shown, *in_use])}."
    )


@dataclass(frozen=True)
class Column:
    """`rows` gives each sample's row in the table, or -1."""

    name: str
    table: SampleTable
    cells: pl.Series
    rows: Array
    options: Options
    replicates: Array | None = None  # as the table gives them

    def complain(self, row: int, message: str) -> AlphalocError:
        return self.table.rows.error(row, f"in column {listing([self.name])}, {message}")

    def aligned(self, values: Array, averaged: bool = False) -> Array:
        """From rows to samples. Replicates are averaged, or else must agree."""
        if (first := self.replicates) is not None:
            known = ~np.isnan(values)
            counts = np.bincount(first, known)
            means = np.bincount(first, np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan)
            if not averaged and (differing := np.flatnonzero(known & (values != means[first]))).size:
                raise self.complain(
                    differing[0],
                    f"the replicates of '{self.table.label(differing[0])}' differ, and categories cannot be averaged."
                    " Keep one row, or for a share of cases give --family gaussian.",
                )
            values = means
        return np.where(self.rows >= 0, values[np.maximum(self.rows, 0)], np.nan)

    def lenient(self) -> Array:
        return lenient_numbers(self.cells, self.table.rows.separator, self.complain)

    def missing(self) -> Array:
        coded = np.isin(self.cells.cast(pl.Float64, strict=False).to_numpy(), coded_numbers(self.options))
        return is_missing(self.cells) | coded | self.cells.is_in(missing_codes(self.options)).to_numpy()

    def numeric(self, values: Array, monitor: Monitor, mend: str = "", sure: bool = False) -> Array:
        """Each row's number from `lenient` values, with NaN for a missing one. If the user is `sure` that the column
        is a quantity, a sentinel draws only a warning.
        """
        path, declared = self.table.path, self.options.input_missing_phenotype is not None
        cells = self.cells.replace(missing_codes(self.options), "NA") if np.isnan(values).any() else self.cells
        values = require_numbers(cells, values, self.complain, f" or give --input-missing-phenotype{mend}").copy()
        coded = np.isin(values, coded_numbers(self.options))
        values[coded] = np.nan
        if not declared and coded.any() and np.any((values < PLINK_MISSING + 1) & (values > 10 * PLINK_MISSING)):
            monitor.warn(
                f"{path}: {coded.sum():,} values of -9 in {self.name} are taken as missing, though"
                " -9 lies within its range. If they are real, give --input-missing-phenotype NA."
            )
        if sentinels := find_sentinels(values):
            caution = caution_of(sentinels, values, self.name, missing_codes(self.options) if coded.any() else [])
            if sentinels.certain and not declared and not sure:
                row = int(np.argmax(np.isin(values, sentinels.values)))
                raise self.table.rows.error(row, f"{caution} If it is real, give that option the usual -9.")
            monitor.warn(f"{path}: {caution} It is analysed as a value.")
        return values
