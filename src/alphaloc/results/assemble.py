"""The last step of every command that sets a threshold, whole or combined from parts."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.fwer.curve import CRITICAL
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P, rounded_number
from alphaloc.record.formats import REVISION, to_plain
from alphaloc.record.structures import FamilyRecord, RunRecord
from alphaloc.results import cautions, tables
from alphaloc.results.draft import LAST_COLUMNS, STATISTIC, Draft, TraitRows
from alphaloc.results.family import Family
from alphaloc.results.loci import find_loci, significant_tests
from alphaloc.results.result import Result
from alphaloc.results.sentences import selected_row
from alphaloc.results.signals import TraitSignals, leads_as_signals, signal_tables, signals_at
from alphaloc.results.tests_view import with_places


@dataclass(frozen=True)
class _FinishedFamily:
    summary: list[tables.SummaryRow]
    assoc: dict[str, pl.DataFrame]  # by trait
    record: FamilyRecord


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


def _finish_family(family: Family, draft: Draft, monitor: Monitor) -> _FinishedFamily:
    options, members = draft.options, [draft.rows[name] for name in family.traits]
    if not family.whole.m and not draft.record.uncovered_chromosomes:
        raise AlphalocError(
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
    assoc, start = {}, 0
    for name, rows, trait_p in zip(family.traits, members, trait_ps, strict=True):
        added = {key: values[start : start + len(trait_p)] for key, values in (columns | also).items()}
        assoc[name] = _with_columns(rows, added, is_alphaloc=draft.record.sumstats is None)
        start += len(trait_p)
    methods = ["bonferroni", "sidak", *draft.methods, *(["maxt"] if family.maxima else [])]
    selected, hits = "maxt" if family.maxima else draft.selected, int(columns["significant"].sum())
    summary = tables.summary_rows(family, methods, selected, p if len(p) else None, hits, options)
    cautions.check_precision(family, next(row for row in summary if row.method == draft.selected), draft, monitor)
    spread_ratio = cautions.check_spread(family, summary, monitor)
    cautions.check_power(family, summary, weights, spread_ratio or 1.0, draft, monitor)
    summary = cautions.with_honest_label(family, summary, draft, monitor)
    record = family.to_record().changed(
        pi0=None if pi0 is None else rounded_number(pi0), spread_level_ratio=spread_ratio
    )
    return _FinishedFamily(summary, assoc, record)


def _signals(draft: Draft, levels: dict[str, float], monitor: Monitor) -> list[TraitSignals] | None:
    """None where they are not known at these levels."""
    signals = []
    for trait in draft.record.traits:
        if not levels[trait.name] > 0:
            continue
        if trait.signals is None or max(levels[trait.name], SMALLEST_P) < trait.signals.lowest_level:
            cause = "Without genotypes" if draft.record.sumstats else "A part has no signals for this threshold, so"
            mend = "give --bfile" if draft.record.sumstats else "run the parts again with this release, by --chr"
            monitor.note(f"{cause} loci follow distance, and each counts as one signal. For signals by LD, {mend}.")
            return None
        signals.append(signals_at(trait.signals, trait.name, levels[trait.name], monitor))
    return signals


def _loci_and_signals(
    assoc: pl.DataFrame, draft: Draft, levels: dict[str, float], monitor: Monitor
) -> dict[str, pl.DataFrame]:
    assoc, record = with_places(assoc, draft.record, next(iter(draft.rows.values())).places)
    signals = _signals(draft, levels, monitor)
    loci = find_loci(significant_tests(assoc.lazy(), record), signals, draft.options.clump_kb)
    return {"loci": loci} | (leads_as_signals(loci) if signals is None else signal_tables(signals))


def result_of(result_tables: dict[str, pl.DataFrame], record: RunRecord, monitor: Monitor) -> Result:
    cautions.check_formulas(result_tables, record, monitor)
    record = record.changed(
        revision=record.revision or REVISION, warnings=monitor.warnings, doubts=monitor.doubts, notes=monitor.notes
    )
    return Result(result_tables, to_plain(record))


def assemble(draft: Draft, monitor: Monitor) -> Result:
    options, uncovered = draft.options, draft.record.uncovered_chromosomes or []
    input_warnings = list(monitor.warnings)
    if uncovered:
        monitor.warn(
            f"This is a partial run: its threshold covers only its own chromosomes, not {listing(uncovered)}."
            " Merge all the parts with `alphaloc combine` for the study's threshold.",
            doubt=True,
        )
    finished = [_finish_family(family, draft, monitor) for family in draft.families]
    assoc = {name: frame for done in finished for name, frame in done.assoc.items()}
    chromosomes = [
        tables.chromosome_table(family, draft.selected, next(row.alpha_loc for row in done.summary if row.selected))
        for family, done in zip(draft.families, finished, strict=True)
    ]
    resampled = draft.record.resampling is not None
    result_tables = {
        "summary": tables.summary_table([row for done in finished for row in done.summary], resampled, options.compare),
        "assoc": pl.concat([assoc[name] for name in draft.rows], rechunk=False),
        "chromosomes": pl.concat(chromosomes),
    }
    summaries = {name: done.summary for done in finished for name in done.assoc}
    if draft.record.job not in ("threshold", "matrix"):
        levels = {name: selected_row(summary).alpha_loc for name, summary in summaries.items()}
        result_tables |= _loci_and_signals(result_tables["assoc"], draft, levels, monitor)
    record = draft.record.changed(
        traits=[cautions.with_inflation(trait, summaries[trait.name], draft, monitor) for trait in draft.record.traits],
        seed=options.seed,
        analytic_method=draft.selected,
        uncovered_chromosomes=uncovered,
        input_warnings=input_warnings,
        curve_grid_z=CRITICAL.tolist(),
        families=[done.record for done in finished],
    )
    return result_of(result_tables, record, monitor)
