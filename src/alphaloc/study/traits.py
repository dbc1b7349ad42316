"""A trait's values, and the distribution that they call for."""

from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError, listing
from alphaloc.monitor import Monitor
from alphaloc.study.columns import Column

_BINARY_WORDS = (("false", "true"), ("control", "case"), ("no", "yes"))


@dataclass(frozen=True)
class Trait:
    """`values` has one for each sample of the fileset, NaN if missing; 1 is a case."""

    name: str
    source: str
    distribution: str  # the value of --family
    values: Array
    case: str | None = None  # how the file wrote a case


def typed_trait(name: str, source: str, values: Array, family: str, monitor: Monitor) -> Trait:
    levels = np.unique(values[~np.isnan(values)])
    seen = set(levels[:4].tolist())
    if family == "poisson":
        wrong = levels[(levels < 0) | (levels != np.floor(levels))]
        if len(wrong):
            raise AlphalocError(f"{source}: {name} holds {wrong[0]:g}, which is no count. Use --family gaussian.")
    if family in ("gaussian", "poisson"):
        return Trait(name, source, family, values)
    if seen <= {0, 1}:
        return Trait(name, source, "binomial", values, "1")
    if seen <= {0, 1, 2}:
        if 0 in seen:
            monitor.warn(
                f"{source}: {name} holds 0, 1 and 2, read as PLINK does: {np.sum(values == 0):,} missing, then"
                " control and case. If it is a quantity, give --family gaussian."
            )
        return Trait(name, source, "binomial", np.where(values == 0, np.nan, values - 1), "2")
    if family == "binomial":
        shown = listing((f"{level:g}" for level in levels), 4)
        raise AlphalocError(f"{source}: {name} holds {shown}, but --family binomial needs 0/1 or 1/2. Recode it.")
    return Trait(name, source, "gaussian", values)


def read_trait(column: Column, family: str, monitor: Monitor) -> Trait:
    source, values, missing = str(column.table.path), column.lenient(), column.missing()
    words = column.cells.str.to_lowercase()
    for control, case in _BINARY_WORDS:
        known = words.is_in([control, case]).to_numpy()
        if known.sum() > (~missing).sum() / 2:
            stray = np.flatnonzero(~known & ~missing)
            if len(stray):
                shown = listing([column.cells[int(stray[0])]])
                raise column.complain(stray[0], f"'{shown}' is neither {case} nor {control}. Correct it, or write NA.")
            values = column.aligned(np.where(known, (words == case).to_numpy(), np.nan))
            return Trait(column.name, source, "binomial" if family == "auto" else family, values, case)
    return typed_trait(column.name, source, column.numeric(values, monitor), family, monitor)


def require_variation(trait: Trait, values: Array) -> None:
    """`values` are those of the analysed samples."""
    if np.ptp(values) == 0:
        lack = "is constant"
        if trait.distribution == "binomial":
            lack = "is constant: it has no cases, or no controls,"
        raise AlphalocError(
            f"{trait.source}: {trait.name} {lack} among the {len(values):,} analysed samples."
            " Check the column and the sample filters."
        )
