"""Covariates, and the design matrix that they make for some samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UntestableTrait, listing
from alphaloc.base.monitor import Monitor
from alphaloc.numeric.arrays import Array
from alphaloc.study import sentinels
from alphaloc.study.columns import Column

MAX_CATEGORIES = 200  # A column with more categories is far more likely an ID or a misread number.
_COLLINEAR_BELOW = 1e-10  # A column is collinear if earlier ones leave less than this share of its variance.


@dataclass(frozen=True)
class Covariate:
    """`values` has one for each sample of the fileset, NaN if missing: a number, or an index in `levels`."""

    name: str
    values: Array
    levels: list[str] | None = None
    imputed: bool = False  # whether a missing value takes the mean, and does not drop its sample


@dataclass(frozen=True)
class Design:
    matrix: Array  # float[n, d]: an intercept, and the standardised columns that add something
    names: list[str]  # of the columns after the intercept


def _caution_about_codes(column: Column, levels: list[str], monitor: Monitor) -> None:
    where = f"{column.table.path}: in {column.name},"
    if column.options.input_missing_phenotype is None and (count := (column.cells == "NONE").sum()):
        monitor.warn(
            f"{where} {count:,} values of NONE are taken as missing, as PLINK 2 means it. If it is a category, give"
            " --input-missing-phenotype -9."
        )
    if suspect := [level for level in levels if sentinels.WORDS.fullmatch(level)]:
        monitor.warn(
            f"{where} {listing(suspect)} is analysed as a category. If it stands for a missing value, name it in"
            " --input-missing-phenotype."
        )


def _may_be_a_contrast(values: Array) -> bool:
    return bool(np.all(np.isin(values, (-1, 0, 1))))


def read_covariate(column: Column, categorical: bool, monitor: Monitor) -> Covariate:
    values = column.lenient()
    if not categorical and not np.isnan(values).any():
        return Covariate(
            column.name, column.aligned(column.numeric(values, monitor, sure=_may_be_a_contrast(values)), averaged=True)
        )
    missing = column.missing()
    numbers = values[~np.isnan(values) & ~missing]
    if not categorical and (2 * len(numbers) >= (~missing).sum() or len(np.unique(numbers)) > 10):
        mend = f"; if these are categories, give --categorical {column.name}"
        return Covariate(column.name, column.aligned(column.numeric(values, monitor, mend), averaged=True))
    cells = column.cells.str.normalize("NFKC")
    if len(numbers) == (~missing).sum():  # The cells 1 and 1.0 are one code.
        cells = pl.Series(values).cast(pl.String).str.strip_suffix(".0")
    levels = sorted(cells.filter(~missing).unique())
    if len(levels) > min(MAX_CATEGORIES, max(len(cells) // 2, 2)):
        raise AlphalocError(
            f"{column.table.path}: {column.name} has {len(levels):,} categories ({listing(levels, 3)}); the limit"
            f" is {MAX_CATEGORIES}, and half the samples. Leave it out with --covar-name, or write plain numbers."
        )
    _caution_about_codes(column, levels, monitor)
    spellings: dict[str, str] = {}
    for level in [] if categorical else levels:
        if (twin := spellings.setdefault(" ".join(level.casefold().rstrip(".").split()), level)) != level:
            raise column.complain(
                int((cells == level).arg_true()[0]),
                f"'{twin}' and '{level}' may be one category. Spell them alike, or give --categorical {column.name}.",
            )
    codes = cells.cast(pl.Enum(levels), strict=False).to_physical().cast(pl.Float64).to_numpy()
    codes = column.aligned(np.where(missing, np.nan, codes))
    lone = [levels[k] for k in np.flatnonzero(np.bincount(codes[~np.isnan(codes)].astype(int)) == 1)]
    if lone:
        monitor.warn(f"{column.table.path}: in {column.name}, one sample each has {listing(lone)}. Check the spelling.")
    return Covariate(column.name, codes, levels)


def _expanded(covariate: Covariate, present: Array) -> list[tuple[str, Array]]:
    values = covariate.values[present]
    if covariate.imputed:
        values = np.nan_to_num(values, nan=np.nansum(values) / max(np.count_nonzero(~np.isnan(values)), 1))
    occurring: list[int] = np.unique(values).astype(int).tolist() if covariate.levels else []
    if not covariate.levels or len(occurring) == 1:
        return [(covariate.name, values)]
    return [(f"{covariate.name}={covariate.levels[k]}", (values == k).astype(float)) for k in occurring[1:]]


def build_design(covariates: Sequence[Covariate], present: Array, monitor: Monitor) -> Design:
    n = int(present.sum())
    names, columns = [], []
    for name, values in (pair for covariate in covariates for pair in _expanded(covariate, present)):
        if np.ptp(values) <= 1e-14 * np.abs(values).max():
            monitor.warn(f"Covariate {name} is constant among the analysed samples, and was dropped.")
            continue
        centred = (values - values.mean()) / np.ptp(values)
        names.append(name)
        columns.append(centred / centred.std())
    if n < len(columns) + 4:
        raise UntestableTrait(
            f"Fewer samples than parameters: {n:,} remain, but a test with {len(columns):,} covariate columns"
            f" needs at least {len(columns) + 4:,}. Drop covariates, or check the sample filters."
        )
    design = np.array([np.ones(n), *columns])
    left, kept = design @ design.T / n, []
    for k, name in enumerate(["intercept", *names]):
        if left[k, k] < _COLLINEAR_BELOW:
            monitor.warn(f"Covariate {name} is collinear with those before it, and was dropped.")
        else:
            kept.append(k)
            left -= np.outer(left[k], left[k]) / left[k, k]
    return Design(design[kept].T, [names[k - 1] for k in kept[1:]])
