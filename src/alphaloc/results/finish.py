"""One family's threshold and tables: the last step of every command that sets one, whole or combined from parts."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.base.errors import UntestableTrait, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.table_text import SpeltRows
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P, rounded_number
from alphaloc.record.structures import FamilyRecord, RunRecord, TraitRecord
from alphaloc.results import cautions, tables
from alphaloc.results.draft import LAST_COLUMNS, STATISTIC, Draft, TraitRows
from alphaloc.results.family import Family
from alphaloc.results.loci import find_loci, no_findings, significant_tests
from alphaloc.results.sentences import selected_row
from alphaloc.results.signals import TraitSignals, leads_as_signals, signal_tables, signals_at
from alphaloc.results.tests_view import with_places


@dataclass(frozen=True)
class FinishedFamily:
    assoc: pl.DataFrame | SpeltRows
    tables: dict[str, pl.DataFrame]  # the others
    record: RunRecord  # with its own traits and its one family


def _spread(name: str, values: Array, tested: Array) -> pl.Series:
    column = np.full(len(tested), np.nan, np.float32 if name == "significant" else float)
    column[tested] = values
    series = pl.Series(name, column, nan_to_null=True)
    return series.cast(pl.Int8) if name == "significant" else series


def _with_columns(rows: TraitRows, columns: dict[str, Array], is_alphaloc: bool) -> pl.DataFrame:
    tested, frame = ~np.isnan(rows.p), rows.frame
    added = [_spread(name, values, tested) for name, values in columns.items()]
    if rows.statistic is not None:
        added.insert(2, pl.Series(STATISTIC, rows.statistic, nan_to_null=True))
    if is_alphaloc:  # The column `note` follows `significant`.
        last = [name for name in LAST_COLUMNS if name in frame.columns]
        added = [*added[:2], frame["note"], *added[2:], *(frame[name] for name in last)]
        frame = frame.drop("note", *last)
    return frame.hstack(added)


def _worth_adjusting(rows: TraitRows, family: Family, draft: Draft) -> TraitRows:
    """Under --pfilter, the rows that will be written or may be significant. Ranks and weights need every row."""
    options = draft.options
    if options.pfilter is None or options.also or family.maxima or rows.weight is not None:
        return rows
    levels = [family.level(method, options.alpha) for method in ("sidak", *draft.methods)]
    kept = np.flatnonzero(rows.p <= max(options.pfilter, *levels))
    return TraitRows(rows.frame[kept], rows.p[kept])


def _summary_and_assoc(
    family: Family, draft: Draft, monitor: Monitor
) -> tuple[list[tables.SummaryRow], pl.DataFrame, FamilyRecord]:
    options, members = draft.options, [_worth_adjusting(draft.rows[name], family, draft) for name in family.traits]
    if not family.whole.m and not draft.record.uncovered_chromosomes:
        raise UntestableTrait(
            f"{listing(draft.record.inputs, 1)}: no marker can be tested for {family.name}: all are filtered"
            " out or do not vary. Check --maf, --mac, --geno, --min-carriers and the sample filters."
        )
    trait_ps = [rows.p[~np.isnan(rows.p)] for rows in members]
    p = np.concatenate(trait_ps) if len(trait_ps) > 1 else trait_ps[0]
    listed = [
        rows.weight[rows.frame["note"].fill_null("NA").to_numpy() == "NA"]
        for rows in members
        if rows.weight is not None
    ]
    weights = np.concatenate(listed) if listed else None
    if family.maxima:
        statistic = np.concatenate(
            [rows.statistic[~np.isnan(rows.p)] for rows in members if rows.statistic is not None]
        )
        columns = tables.resampled_columns(family.maxima, statistic, options.alpha)
    elif len(p):
        weighted = p if weights is None else np.minimum(p / np.maximum(weights, 1e-300), 1.0)
        columns = tables.analytic_columns(family.curve(draft.selected), weighted, options.alpha)
        columns["p_adjusted"] = np.maximum(columns["p_adjusted"], np.minimum(p, weighted))
    else:
        columns = {"p_adjusted": p, "significant": p}
    also, pi0 = tables.classical_columns(p, options)
    assoc, start = [], 0
    for rows, trait_p in zip(members, trait_ps, strict=True):
        added = {key: values[start : start + len(trait_p)] for key, values in (columns | also).items()}
        assoc.append(_with_columns(rows, added, is_alphaloc=draft.record.sumstats is None))
        start += len(trait_p)
    methods = ["bonferroni", "sidak", *draft.methods, *(["maxt"] if family.maxima else [])]
    selected, hits = "maxt" if family.maxima else draft.selected, int(columns["significant"].sum())
    summary = tables.summary_rows(family, methods, selected, p if len(p) or options.pfilter else None, hits, options)
    cautions.check_precision(family, next(row for row in summary if row.method == draft.selected), draft, monitor)
    spread_ratio = cautions.check_spread(family, summary, draft, monitor)
    cautions.check_power(family, summary, weights, spread_ratio or 1.0, draft, monitor)
    summary = cautions.with_honest_label(family, summary, draft, monitor)
    record = family.to_record().changed(
        pi0=None if pi0 is None else rounded_number(pi0), spread_level_ratio=spread_ratio
    )
    return summary, pl.concat(assoc, rechunk=False), record


def _signals(draft: Draft, level: float, monitor: Monitor) -> list[TraitSignals] | None:
    """None where they are not known at this level."""
    signals = []
    for trait in draft.record.traits if level > 0 else []:
        if trait.signals is None or max(level, SMALLEST_P) < trait.signals.lowest_level:
            cause = "Without genotypes" if draft.record.sumstats else "A part has no signals for this threshold, so"
            mend = "give --bfile" if draft.record.sumstats else "run the parts again with this release, by --chr"
            monitor.note(f"{cause} loci follow distance, and each counts as one signal. For signals by LD, {mend}.")
            return None
        signals.append(signals_at(trait.signals, trait.name, level, monitor))
    return signals


def _loci_and_signals(assoc: pl.DataFrame, draft: Draft, level: float, monitor: Monitor) -> dict[str, pl.DataFrame]:
    signals = _signals(draft, level, monitor)
    if not assoc["significant"].sum() and not any(of_trait.signals for of_trait in signals or []):
        return no_findings()
    assoc, record = with_places(assoc, draft.record, next(iter(draft.rows.values())).places)
    loci = find_loci(significant_tests(assoc.lazy(), record), signals, draft.options.clump_kb)
    return {"loci": loci} | (leads_as_signals(loci) if signals is None else signal_tables(signals))


def _with_kept_rows(trait: TraitRecord, p: Array, pfilter: float) -> TraitRecord:
    runs, kept_before = trait.row_runs or [], np.r_[0, np.cumsum(p <= pfilter)]
    counts = np.diff(kept_before[np.cumsum([0, *(run.rows for run in runs)])]).tolist()
    return trait.changed(row_runs=[run.changed(rows=count) for run, count in zip(runs, counts, strict=True)])


def finish_family(draft: Draft, monitor: Monitor, spelt: bool = False) -> FinishedFamily:
    """Of a draft with one family. `spelt` is for rows that will go straight to a file. Raises UntestableTrait."""
    (family,), options = draft.families, draft.options
    summary, assoc, family_record = _summary_and_assoc(family, draft, monitor)
    level, resampled = selected_row(summary).alpha_loc, draft.record.resampling is not None
    family_tables = {
        "summary": tables.summary_table(summary, resampled, options.compare),
        "assoc": assoc,
        "chromosomes": tables.chromosome_table(family, draft.selected, level),
    }
    if draft.record.job not in ("threshold", "matrix"):
        family_tables |= _loci_and_signals(assoc, draft, level, monitor)
    traits = [cautions.with_inflation(trait, summary, draft, monitor) for trait in draft.record.traits]
    if options.pfilter is not None:
        cautions.check_filter(level, draft, monitor)
        family_tables["assoc"] = assoc.filter(pl.col("p_value").cast(pl.Float64, strict=False) <= options.pfilter)
        traits = [_with_kept_rows(trait, draft.rows[trait.name].p, options.pfilter) for trait in traits]
    cautions.check_formulas(family_tables, draft.record, monitor)
    record = draft.record.changed(
        traits=traits, seed=options.seed, analytic_method=draft.selected, families=[family_record]
    )
    assoc = family_tables.pop("assoc")
    return FinishedFamily(SpeltRows.of(assoc) if spelt else assoc, family_tables, record)
