"""Cells as missing values and numbers."""

from collections.abc import Callable

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.numeric.arrays import Array

MISSING_WORDS = ("", "na", "nan", "-nan", ".", "#n/a", "n/a", "<na>", "null")
Complaint = Callable[[int, str], AlphalocError]


def is_missing(cells: pl.Series) -> Array:
    return cells.str.to_lowercase().is_in(MISSING_WORDS).to_numpy()


def _as_floats(cells: pl.Series) -> Array:
    return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)


def _without_grouping(cells: pl.Series) -> pl.Series:
    """Drop thousands marks where a decimal mark of another kind shows what they are."""
    for group, decimal in ((",", r"\."), (r"[. ']", ",")):
        grouped = cells.str.contains(rf"^[+-]?\d{{1,3}}({group}\d{{3}})+{decimal}\d+$")
        cells = cells.str.replace_all(group, "").zip_with(grouped, cells) if grouped.any() else cells
    return cells


def lenient_numbers(cells: pl.Series, separator: str, complain: Complaint) -> Array:
    """Floats, with NaN for whatever is not a finite number. Takes decimal commas where that is safe."""
    values = _as_floats(cells)
    unread = np.flatnonzero(~np.isfinite(values))
    if len(unread) and not is_missing(cells.gather(unread)).all():
        cells = _without_grouping(cells.str.normalize("NFKC").str.replace_all("\u2212", "-", literal=True))
        commas = cells.str.contains(r"^[+-]?\d*,\d+([eE][+-]?\d+)?$")
        if commas.any():
            points = cells.str.contains(r"^[+-]?\d*\.\d")
            thousands = separator != ";" and cells.filter(commas).str.contains(r"^[+-]?[1-9]\d{0,2},\d{3}$").all()
            if thousands or points.any():
                row = int(commas.arg_true()[0])
                raise complain(
                    row, f"the comma in '{cells[row]}' may mark decimals or thousands. Write it with a point only."
                )
            cells = cells.str.replace(",", ".", literal=True)
        values = _as_floats(cells)
    values[~(np.abs(values) < 1e100)] = np.nan
    return values


def require_numbers(cells: pl.Series, values: Array, complain: Complaint, mend: str = "") -> Array:
    """`values` from `lenient_numbers`, once every NaN is known to be a missing value."""
    blank = np.flatnonzero(np.isnan(values))
    stray = blank[~is_missing(cells.gather(blank))]
    if len(stray):
        shown = listing([cells[int(stray[0])]])
        raise complain(stray[0], f"'{shown}' is not a finite number. Correct it, or write NA{mend}.")
    return values


def numbers(cells: pl.Series, separator: str, complain: Complaint) -> Array:
    return require_numbers(cells, lenient_numbers(cells, separator, complain), complain)


def whole_numbers(cells: pl.Series, complain: Complaint) -> Array:
    """Exact integers, also where R has written 1e+05."""
    values = cells.cast(pl.Int64, strict=False)
    odd = values.is_null().arg_true().to_numpy()
    floats = _as_floats(cells.gather(odd))
    wrong = odd[~(np.abs(floats) < 2**53) | (floats != np.floor(floats))]
    if len(wrong):
        raise complain(wrong[0], f"the position '{listing([cells[int(wrong[0])]])}' is not a whole number. Correct it.")
    result = values.fill_null(0).to_numpy(writable=True)
    result[odd] = floats
    return result


def counts_up(cells: list[str]) -> bool:
    """Whether these are the row or column numbers that pandas and R write."""
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
