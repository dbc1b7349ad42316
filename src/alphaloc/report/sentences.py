"""A result in words, for the terminal and the page alike."""

from typing import Any

import polars as pl

from alphaloc.record.formats import options_of
from alphaloc.record.structures import Accounting, FamilyRecord, RunRecord, TraitRecord
from alphaloc.results.tables import SummaryRow

Row = dict[str, Any]  # of a table, by column


def family_rows(summary: pl.DataFrame, family: FamilyRecord) -> list[SummaryRow]:
    rows = summary.filter(pl.col("trait") == family.name).to_dicts()
    return [SummaryRow(**{name: value for name, value in row.items() if value is not None}) for row in rows]


def selected_row(rows: list[SummaryRow]) -> SummaryRow:
    return next(row for row in rows if row.selected)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def accounting(what: str, tally: Accounting) -> str:
    reasons = ", ".join(f"{number:,} {reason.replace('_', ' ')}" for reason, number in tally.dropped.items())
    dropped = f", {tally.read - tally.analysed:,} dropped ({reasons})" if reasons else ""
    return f"{what}: {tally.read:,} read{dropped}, {tally.analysed:,} analysed."


def trait_lines(trait: TraitRecord) -> list[str]:
    facts = [trait.distribution] if trait.distribution else []
    if trait.cases is not None:
        facts.append(f"{trait.cases:,} cases (coded {trait.case_value}) and {trait.controls:,} controls")
    if trait.covariates:
        facts.append(count(len(trait.covariates), "covariate column"))
    if trait.heritability is not None:
        facts.append(f"a mixed model with h² = {trait.heritability:.3f}")
    if trait.inflation is not None:
        facts.append(f"genomic inflation λ = {trait.inflation:.3f}")
    lines = [f"{'Trait ' + trait.name if trait.distribution else 'Tests'}: {', '.join(facts)}."] if facts else []
    lines += [accounting(what, own) for what, own in (("Samples", trait.samples), ("Markers", trait.markers)) if own]
    if left_out := trait.tests_with_too_few_carriers:
        lines.append(f"Left out for too few carriers (--min-carriers): {count(left_out, 'test')}.")
    return lines


def family_lines(family: FamilyRecord, record: RunRecord) -> list[str]:
    lines = []
    if family.maxima and (how := record.resampling):
        kind = "minP" if how.min_p else "maxT"
        lines.append(f"{kind} by the scheme {family.maxima.scheme}, with {how.resamples:,} resamples.")
    if family.pi0 is not None:
        lines.append(f"Storey's π₀ = {family.pi0:.4g}.")
    return lines


def verdict(row: SummaryRow, record: RunRecord) -> str:
    """The sentence that a user needs, from a selected row of the summary."""
    families = record.families or []
    scope = "On these chromosomes alone, at" if record.uncovered_chromosomes else "At"
    opening = f"{scope} a familywise error rate of {row.alpha:g}"
    if len(families) > 1:
        opening += f" for {row.trait}"
    if not row.m:
        return "No marker on these chromosomes can be tested."
    several = len(options_of(record).models) > 1 or len(record.traits) > len(families)
    tests = count(row.m, "test" if several or record.job == "matrix" else "marker")
    rule = f"p ≤ {row.alpha_loc:.4g} is significant"
    if options_of(record).weights:
        rule = f"p ≤ weight × {row.alpha_loc:.4g} is significant"
    if row.method == "maxt" and families[0].maxima and not families[0].maxima.sphere:
        rule = f"a resampled statistic above {row.z_critical:.3f} (normal p ≤ {row.alpha_loc:.4g}) is significant"
    if row.n_significant is None:
        return f"{opening}, {rule} among {tests}."
    return f"{opening}, {rule}: {row.n_significant:,} of {tests} {'is' if row.n_significant == 1 else 'are'}."


def sets_verdict(sets: pl.DataFrame, alpha: float) -> str:
    hits, tested = int((sets["p_adjusted"] <= alpha).sum()), count(sets["p_act"].count(), "set")
    return f"At a familywise error rate of {alpha:g}, {hits:,} of {tested} {'is' if hits == 1 else 'are'} significant."


def strongest_sets(sets: pl.DataFrame, most: int) -> list[Row]:
    return sets.sort("p_act", nulls_last=True, maintain_order=True).head(most).to_dicts()


def method_table(rows: list[SummaryRow]) -> tuple[list[str], list[list[str]]]:
    """The headings and cells that compare one family's methods."""
    columns = {
        "method": ("method", "{}"),
        "alpha_loc": ("α_loc", "{:.4e}"),
        "alpha_loc_se": ("± s.e.", "{:.1e}"),
        "m_eff": ("M_eff", "{:,.1f}"),
        "ratio_to_bonferroni": ("× Bonferroni", "{:.3f}"),
        "achieved_fwer": ("FWER", "{:.4f}"),
        "n_significant": ("significant", "{:,}"),
    }
    shown = {
        key: spec
        for key, spec in columns.items()
        if any(getattr(row, key) is not None and (row.m or key == "method") for row in rows)
    }
    cells = [
        ["" if (value := getattr(row, key)) is None else form.format(value) for key, (_, form) in shown.items()]
        for row in rows
    ]
    return [heading for heading, _ in shown.values()], cells


def frame_table(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    def cell(value: object) -> str:
        return "NA" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    return list(rows[0]), [[cell(value) for value in row.values()] for row in rows]
