"""The summary and chromosome tables, and the adjusted columns of the tests."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from alphaloc.base.options import Options, split_list
from alphaloc.fwer import classical
from alphaloc.fwer.curve import CRITICAL, Curve, at_level
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import normal_critical
from alphaloc.numeric.rounding import SMALLEST_P, rounded, rounded_number
from alphaloc.resampling.maxima import Maxima
from alphaloc.results.family import Family

_SUMMARY = {
    "trait": pl.String, "method": pl.String, "selected": pl.Int8, "alpha": pl.Float64,
    "alpha_loc": pl.Float64, "alpha_loc_se": pl.Float64, "z_critical": pl.Float64, "m": pl.Int64,
    "m_eff": pl.Float64, "ratio_to_bonferroni": pl.Float64, "n_significant": pl.Int64,
}  # fmt: skip
_CHROMOSOMES = {
    "trait": pl.String, "chromosome": pl.String, "m": pl.Int64, "m_eff": pl.Float64,
    "fwer": pl.Float64, "fwer_share": pl.Float64,
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class SummaryRow:
    """The columns of the summary. A part with no test has no level."""

    trait: str
    method: str
    selected: int
    alpha: float
    m: int
    alpha_loc: float = math.nan
    alpha_loc_se: float | None = None
    z_critical: float = math.nan
    m_eff: float = math.nan
    ratio_to_bonferroni: float = math.nan
    n_significant: int | None = None
    alpha_loc_lower: float | None = None
    alpha_loc_upper: float | None = None
    achieved_fwer: float | None = None


def local_level(curve: Curve, alpha: float) -> float:
    return rounded_number(curve.level(alpha))


def _agreeing(adjusted: Array, significant: Array, alpha: float) -> Array:
    """Round, without letting that move a test across alpha."""
    adjusted = rounded(adjusted)
    adjusted[significant & (adjusted > alpha)] = alpha
    adjusted[~significant & (adjusted <= alpha)] = min(rounded_number(alpha * (1 + 1e-6)), 1.0)
    return adjusted


def _hopeless_from(curve: Curve) -> float:
    """A level from which on every adjusted p-value rounds to 1. In a genome, nearly all tests lie beyond it."""
    levels = np.geomspace(1e-7, 1, 15)
    return float(np.min(levels[curve.fwer(levels) > 1 - 1e-9], initial=np.inf))


def analytic_columns(curve: Curve, p: Array, alpha: float) -> dict[str, Array]:
    """`p` is each p-value over its test's weight, if it has one."""
    significant = p <= local_level(curve, alpha)
    adjusted, telling = np.ones_like(p), np.flatnonzero(p < _hopeless_from(curve))
    # Stretches stay in cache, and need no temporaries the size of the genome.
    for start in range(0, len(telling), 2**16):
        part = telling[start : start + 2**16]
        adjusted[part] = _agreeing(curve.fwer(p[part]), significant[part], alpha)
    return {"p_adjusted": adjusted, "significant": significant}


def resampled_columns(maxima: Maxima, statistic: Array, alpha: float) -> dict[str, Array]:
    adjusted = maxima.single_step(statistic)
    significant = adjusted <= alpha * (1 + 1e-12)
    columns = {"p_adjusted": _agreeing(adjusted, significant, alpha), "significant": significant}
    return columns if maxima.intervals is None else columns | {"p_step_down": rounded(maxima.step_down(statistic))}


def classical_columns(p: Array, options: Options) -> tuple[dict[str, Array], float | None]:
    """The columns that --also asks for, and π₀ if q-values are among them."""
    columns, pi0 = {}, None
    for method in split_list(options.also):
        name = "q_value" if method == "qvalue" else f"p_{method}"
        if not len(p):
            columns[name] = p
        elif method == "qvalue":
            pi0 = classical.null_proportion(p, options.storey_lambda)
            columns[name] = rounded(np.maximum(classical.q_values(p, pi0), SMALLEST_P))
        else:
            columns[name] = rounded(classical.adjust(method, p))
    return columns, pi0


def _with_level(row: SummaryRow, family: Family, level: float, error: float | None, options: Options) -> SummaryRow:
    alpha, whole = options.alpha, family.whole
    return replace(
        row,
        alpha_loc=rounded_number(level),
        alpha_loc_se=None if error is None else rounded_number(error),
        z_critical=rounded_number(float(normal_critical(math.log(level)))),
        m_eff=rounded_number(math.log1p(-alpha) / math.log1p(-level) if level < 1 else 0.0),
        ratio_to_bonferroni=rounded_number(level * whole.m / alpha),
        achieved_fwer=rounded_number(float(family.curve("full").fwer(np.array(level)))) if options.compare else None,
    )


def summary_rows(
    family: Family, methods: list[str], selected: str, p: Array | None, hits: int, options: Options
) -> list[SummaryRow]:
    """`hits` counts the tests that the selected method finds significant, which may use weights."""
    rows, alpha = [], options.alpha
    for method in methods:
        row = SummaryRow(
            trait=family.name, method=method, selected=int(method == selected), alpha=alpha, m=family.whole.m
        )
        if family.whole.m and method == "maxt" and family.maxima:
            level, lower, upper = (max(value, SMALLEST_P) for value in family.maxima.levels(alpha))
            # Tied maxima can close the interval, yet the error rate at this level is still a binomial estimate.
            binomial = level * math.sqrt((1 - alpha) / alpha / len(family.maxima.largest))
            error = (upper - lower) / 3.92
            row = replace(
                _with_level(row, family, level, error if error > binomial / 10 else binomial, options),
                n_significant=hits,
                alpha_loc_lower=rounded_number(lower),
                alpha_loc_upper=rounded_number(upper),
            )
        elif family.whole.m:
            curve = family.curve(method)
            row = _with_level(row, family, curve.level(alpha), curve.level_error(alpha), options)
            if p is not None:
                row = replace(row, n_significant=hits if row.selected else int(np.count_nonzero(p <= row.alpha_loc)))
        rows.append(row)
    return rows


def summary_table(rows: list[SummaryRow], resampled: bool, compared: bool) -> pl.DataFrame:
    extra = ["alpha_loc_lower", "alpha_loc_upper"] * resampled + ["achieved_fwer"] * compared
    return pl.DataFrame([vars(row) for row in rows], schema=_SUMMARY | dict.fromkeys(extra, pl.Float64)).fill_nan(None)


def chromosome_table(family: Family, method: str, level: float) -> pl.DataFrame:
    """Each chromosome's part of the method's curve at one level. The shares sum to 1."""
    chromosomes = {label: curves for label, curves in family.chromosomes.items() if curves.m}
    if not level < 1:
        return pl.DataFrame(schema=_CHROMOSOMES)
    m = [curves.m for curves in chromosomes.values()]
    if method == "attained" and family.attained:
        hazards = np.array([family.attained.hazards[label].values for label in chromosomes])
        # Linear in the hazard itself, as a chromosome's may be 0 at the stricter neighbour.
        places = np.arange(len(CRITICAL))
        nearness = np.maximum(1 - np.abs(np.interp(normal_critical(math.log(level)), CRITICAL, places) - places), 0)
        m_eff = np.einsum("cl,l->c", hazards, nearness) + 1e-300
    else:
        m_eff = np.clip(at_level(np.array([curves.by_level(method) for curves in chromosomes.values()]), level), 1, m)
    if method == "attained" or (method == "full" and family.across):
        total = math.log1p(-min(float(family.curve(method).fwer(np.array(level))), 1 - 1e-16)) / math.log1p(-level)
        m_eff = m_eff / m_eff.sum() * total
    # Scaffolds that were pooled share their M_eff by their numbers of tests.
    sizes = [curves.pooled or {label: curves.m} for label, curves in chromosomes.items()]
    labels, per_test = [label for by_label in sizes for label in by_label], np.repeat(m_eff / m, list(map(len, sizes)))
    m = [tests for by_label in sizes for tests in by_label.values()]
    m_eff = per_test * m
    union = family.curve(method).union
    fwer = np.minimum(m_eff * level, 1) if union else -np.expm1(m_eff * math.log1p(-level))
    values = [[family.name] * len(m), labels, m, *map(rounded, (m_eff, fwer, m_eff / m_eff.sum()))]
    return pl.DataFrame(dict(zip(_CHROMOSOMES, values, strict=True)), schema=_CHROMOSOMES)
