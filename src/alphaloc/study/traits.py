"""A trait's values, and the distribution that they call for."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UntestableTrait, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import split_list
from alphaloc.numeric.arrays import Array
from alphaloc.study.columns import Column

# A control's word, and a case's.
_BINARY_WORDS = (
    ("false", "true"), ("control", "case"), ("no", "yes"), ("unaffected", "affected"), ("n", "y"), ("f", "t"),
    ("controls", "cases"), ("ctrl", "case"), ("absent", "present"), ("negative", "positive"), ("neg", "pos"),
    ("healthy", "diseased"), ("healthy", "disease"),
)  # fmt: skip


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
    lowest = set(levels[:4].tolist())
    if family == "poisson":
        wrong = levels[(levels < 0) | (levels != np.floor(levels))]
        if len(wrong):
            raise AlphalocError(f"{source}: {name} holds {wrong[0]:g}, which is no count. Use --family gaussian.")
    if family in ("gaussian", "poisson"):
        return Trait(name, source, family, values)
    if lowest <= {0, 1}:
        return Trait(name, source, "binomial", values, "1")
    if lowest <= {0, 1, 2}:
        if 0 in lowest:
            monitor.warn(
                f"{source}: {name} holds 0, 1 and 2, read as PLINK does: {np.sum(values == 0):,} missing, then"
                " control and case. If it is a quantity, give --family gaussian."
            )
        return Trait(name, source, "binomial", np.where(values == 0, np.nan, values - 1), "2")
    if family == "binomial":
        shown = listing((f"{level:g}" for level in levels), 4)
        raise AlphalocError(f"{source}: {name} holds {shown}, but --family binomial needs 0/1 or 1/2. Recode it.")
    return Trait(name, source, "gaussian", values)


def _binary_words(column: Column, words: pl.Series, missing: Array) -> tuple[str, str] | None:
    """The words for a control and a case, if most cells hold one of a pair."""
    commonest = (
        words.filter(~missing).value_counts().sort("count", words.name, descending=True)[words.name].head(3).to_list()
    )
    named = [word for word in split_list((column.options.case or "").lower()) if word in commonest[:2]]
    pairs = [(other, case) for case in named[:1] for other in commonest[:2] if other != case] or _BINARY_WORDS
    usual_pair = next((pair for pair in pairs if words.is_in(pair).sum() > (~missing).sum() / 2), None)
    if usual_pair and (set(commonest[:2]) <= set(usual_pair) or len(commonest) > 2):
        return usual_pair
    if len(commonest) == 2 and np.isnan(column.lenient()[~missing]).all():
        raise AlphalocError(
            f"{column.table.path}: {column.name} holds two words, {listing(commonest)}."
            " Say which is a case with --case."
        )
    return usual_pair


def read_trait(column: Column, monitor: Monitor) -> Trait:
    source, values, missing = str(column.table.path), column.lenient(), column.missing()
    family = column.options.family
    in_words = column.options.case is not None or np.isnan(values[~missing]).any()
    if in_words and (pair := _binary_words(column, words := column.cells.str.to_lowercase().alias("word"), missing)):
        (control, case), known = pair, words.is_in(pair).to_numpy()
        if (stray := np.flatnonzero(~known & ~missing)).size:
            shown = listing([column.cells[int(stray[0])]])
            raise column.complain(
                stray[0],
                f"'{shown}' is neither {case} nor {control}. Correct it, write NA, or give --input-missing-phenotype.",
            )
        values = column.aligned(np.where(known, (words == case).to_numpy(), np.nan), family == "gaussian")
        return Trait(column.name, source, "binomial" if family == "auto" else family, values, case)
    values = column.numeric(values, monitor, sure=family in ("gaussian", "poisson"))
    quantity = family == "gaussian" or (family == "auto" and not np.all(np.isin(values, (0, 1, 2)) | np.isnan(values)))
    return typed_trait(column.name, source, column.aligned(values, quantity), family, monitor)


def require_variation(trait: Trait, values: Array) -> None:
    """`values` are those of the analysed samples."""
    if np.ptp(values) == 0:
        lack = "is constant"
        if trait.distribution == "binomial":
            lack = "is constant: it has no cases, or no controls,"
        raise UntestableTrait(
            f"{trait.source}: {trait.name} {lack} among the {len(values):,} analysed samples."
            " Check the column and the sample filters."
        )
