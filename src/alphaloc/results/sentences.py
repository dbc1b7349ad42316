"""A result in words, for the terminal and the page alike."""

import math
from typing import Any

import polars as pl

from alphaloc.base.errors import listing
from alphaloc.numeric.rounding import SMALLEST_P
from alphaloc.record.formats import options_of
from alphaloc.record.structures import Accounting, FamilyRecord, RunRecord, TraitRecord
from alphaloc.results.correction_sentences import how_to_correct
from alphaloc.results.tables import SummaryRow

Row = dict[str, Any]  # of a table, by column
_ALL_LISTED_UP_TO = 12
SPREAD_MATTERS_BELOW = 0.67  # Chance alone seldom moves a normal trait's level further than this.


def family_rows(summary: pl.DataFrame, family: FamilyRecord) -> list[SummaryRow]:
    rows = summary.filter(pl.col("trait") == family.name).to_dicts()
    return [SummaryRow(**{name: value for name, value in row.items() if value is not None}) for row in rows]


def selected_row(rows: list[SummaryRow]) -> SummaryRow:
    return next(row for row in rows if row.selected)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def times(factor: float) -> str:
    return f"{float(f'{factor:.2g}'):,g} times"


def accounting(what: str, tally: Accounting) -> str:
    reasons = ", ".join(f"{number:,} {reason.replace('_', ' ')}" for reason, number in tally.dropped.items())
    dropped = f", {tally.read - tally.analysed:,} dropped ({reasons})" if reasons else ""
    return f"{what}: {tally.read:,} read{dropped}, {tally.analysed:,} analysed."


def trait_lines(trait: TraitRecord) -> list[str]:
    facts = [trait.distribution] if trait.distribution else []
    if trait.cases is not None:
        facts.append(f"{trait.cases:,} cases (coded {trait.case_value}) and {trait.controls:,} controls")
    if trait.heritability is not None:
        facts.append(f"a mixed model with h² = {trait.heritability:.3f}")
    if trait.inflation is not None:
        facts.append(f"genomic inflation λ = {trait.inflation:.3f}")
    lines = (
        [f"{'Trait ' + trait.name if trait.name != 'NA' or trait.distribution else 'Tests'}: {', '.join(facts)}."]
        if facts
        else []
    )
    if trait.covariates:
        names = dict.fromkeys(name.partition("=")[0] for name in trait.covariates)
        lines.append(f"Covariates: {listing(names, 30 if sum(map(len, names)) < 400 else 3)}.")
    lines += [
        accounting(what, counts) for what, counts in (("Samples", trait.samples), ("Markers", trait.markers)) if counts
    ]
    if left_out := trait.tests_with_too_few_carriers:
        lines.append(f"Left out for too few carriers (--min-carriers): {count(left_out, 'test')}.")
    return lines


def _is_corrected(family: FamilyRecord, record: RunRecord) -> bool:
    return any(trait.corrected_for for trait in record.traits if trait.name in family.traits)


def resampling_method(family: FamilyRecord, record: RunRecord) -> str:
    """Corrected p-values are compared as p-values, whether or not --min-p asks for it."""
    return "minP" if (record.resampling and record.resampling.min_p) or _is_corrected(family, record) else "maxT"


def family_lines(family: FamilyRecord, record: RunRecord) -> list[str]:
    lines = []
    if family.maxima and (how := record.resampling):
        kind = resampling_method(family, record)
        lines.append(f"{kind} by the scheme {family.maxima.scheme}, with {how.resamples:,} resamples.")
    if (ratio := family.spread_level_ratio or 1) < SPREAD_MATTERS_BELOW:
        lines.append(
            "The trait's spread differs between subpopulations or families, so some markers get small p-values by"
            f" chance. Allowing for those markers makes `attained` about {times(1 / ratio)} stricter. To win the power"
            f" back, {how_to_correct(record)}."
        )
    if family.pi0 is not None:
        lines.append(f"Storey's π₀ = {family.pi0:.4g}.")
    return lines


def verdict(row: SummaryRow, record: RunRecord) -> str:
    """The sentence that a user needs, from a selected row of the summary."""
    families = record.families or []
    opening = _opening(record, row.alpha)
    if len(families) > 1:
        opening += f" for {row.trait}"
    if not row.m:
        return "No marker on these chromosomes can be tested."
    several = len(options_of(record).models) > 1 or len(record.traits) > len(families)
    tests = count(row.m, "test" if several or record.job == "matrix" else "marker")
    rule = f"p ≤ {row.alpha_loc:.4g} is significant"
    if options_of(record).weights:
        rule = f"p ≤ weight × {row.alpha_loc:.4g} is significant"
    family = next((family for family in families if family.name == row.trait), None)
    if (
        row.method == "maxt"
        and family
        and family.maxima
        and not (family.maxima.sphere or _is_corrected(family, record))
    ):
        rule = f"a resampled statistic above {row.z_critical:.3f} (normal p ≤ {row.alpha_loc:.4g}) is significant"
    if row.n_significant is None:
        return f"{opening}, {rule} among {tests}."
    return f"{opening}, {rule}: {row.n_significant:,} of {tests} {'is' if row.n_significant == 1 else 'are'}."


def sets_verdict(sets: pl.DataFrame, alpha: float) -> str:
    hits, tested = int((sets["p_adjusted"] <= alpha).sum()), count(sets["p_act"].count(), "set")
    return f"At a familywise error rate of {alpha:g}, {hits:,} of {tested} {'is' if hits == 1 else 'are'} significant."


def _opening(record: RunRecord, alpha: float) -> str:
    scope = "On these chromosomes alone, at" if record.uncovered_chromosomes else "At"
    return f"{scope} a familywise error rate of {alpha:g}"


def traits_verdict(summary: pl.DataFrame, record: RunRecord) -> str:
    opening = f"{_opening(record, options_of(record).alpha)} for each trait"
    hits = summary.filter(selected=1)["n_significant"]
    if not hits.count():
        return f"{opening}, a p-value up to that trait's threshold is significant."
    chance = len(hits) * options_of(record).alpha
    by_chance = f" By chance alone, {chance:,.0f} would." * (chance >= 1)
    return f"{opening}, {(hits > 0).sum():,} of {len(hits):,} traits have a significant marker.{by_chance}"


def spread_lines(record: RunRecord) -> list[str]:
    """For a run of many traits, in place of a sentence about each."""
    ratios = {family.name: family.spread_level_ratio or 1 for family in record.families or []}
    uneven = sorted((name for name, ratio in ratios.items() if ratio < SPREAD_MATTERS_BELOW), key=ratios.__getitem__)
    if not uneven:
        return []
    typical, most = (times(1 / ratios[name]) for name in (uneven[len(uneven) // 2], uneven[0]))
    return [
        f"For {count(len(uneven), 'trait')} ({listing(uneven, 4)}) the spread differs between subpopulations or"
        f" families. That typically makes the threshold {typical} stricter, and {most} for {uneven[0]}."
        f" To win the power back, {how_to_correct(record)}."
    ]


def strongest_sets(sets: pl.DataFrame, most: int) -> list[Row]:
    return sets.sort("p_act", nulls_last=True, maintain_order=True).head(most).to_dicts()


def method_table(rows: list[SummaryRow]) -> tuple[list[str], list[list[str]]]:
    """The headings and cells that compare one family's methods."""
    columns = {
        "method": ("method", "{}"),
        "alpha_loc": ("α_loc", "{:.4e}"),
        "alpha_loc_se": ("± s.e.", "{:.1e}"),
        "m_eff": ("M_eff", "{:,.1f}"),
        "ratio_to_bonferroni": ("× Bonferroni", "{:#.4g}"),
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


def effect_name(record: RunRecord, traits: list[str]) -> str:
    """All but `effect` are exp(beta)."""
    if record.sumstats:
        return "odds ratio" if record.sumstats.columns.odds_ratio and not record.sumstats.columns.beta else "effect"
    kinds = {trait.distribution for trait in record.traits if trait.name in traits}
    return "odds ratio" if kinds == {"binomial"} else "rate ratio" if kinds == {"poisson"} else "effect"


def _effect(beta: float | None, error: float | None, name: str) -> str:
    if beta is None:
        return "NA"
    values = [beta] if error is None else [beta, beta - 1.96 * error, beta + 1.96 * error]
    shown = [f"{value if name == 'effect' else math.exp(min(value, 700)):.3g}" for value in values]
    return shown[0] if error is None else f"{shown[0]} ({shown[1]} to {shown[2]})"


def power_of_ten(height: float) -> str:
    """10^-height as text, which needs no double to hold it."""
    if height < 3:
        return f"{10**-height:.3g}"
    mantissa, exponent = f"{10 ** (-height % 1):.2e}".split("e")
    return f"{mantissa}e{int(-height // 1) + int(exponent)}"


def p_text(p: float | None) -> str:
    return "" if p is None else "< 1e-307" if p <= SMALLEST_P else power_of_ten(-math.log10(p))


def place_text(row: Row) -> str:
    return "NA" if row["base_pair_location"] is None else f"{row['chromosome']}:{row['base_pair_location']:,}"


def _width(bases: int) -> str:
    return f"{bases / 1e6:,.1f} Mb" if bases >= 1e6 else f"{bases / 1e3:,.0f} kb" if bases >= 1e3 else f"{bases} bp"


def _credible_text(signal: Row) -> str:
    size, start = signal["credible_size"], signal["credible_start"]
    if size is None:
        return ""
    return (
        count(size, "marker") if size == 1 or start is None else f"{size:,} in {_width(signal['credible_end'] - start)}"
    )


def family_loci(loci: pl.DataFrame, family: FamilyRecord) -> pl.DataFrame:
    """The strongest first."""
    return loci.filter(pl.col("trait").is_in(family.traits)).sort("p_value", maintain_order=True)


def family_signals(signals: pl.DataFrame, loci: pl.DataFrame, family: FamilyRecord) -> pl.DataFrame:
    """The strongest first. One that leads its locus also has its `beta` and `p_adjusted`."""
    marker = ["trait", "chromosome", "rsid", "base_pair_location"]
    leads = family_loci(loci, family).unique(marker, keep="first").select(*marker, "beta", "p_adjusted")
    signals = signals.filter(pl.col("trait").is_in(family.traits))
    signals = signals.join(leads, marker, "left", nulls_equal=True, maintain_order="left")
    return signals.sort(pl.coalesce("p_joint", "p_value"), maintain_order=True)


def _bonferroni_misses(signal: Row, rows: list[SummaryRow]) -> bool:
    return bool(min(signal["p_value"], signal["p_joint"] or 1) > rows[0].alpha_loc)


def _filled_columns(table: list[dict[str, str]]) -> tuple[list[str], list[list[str]]]:
    headings = [heading for heading in table[0] if any(row[heading] for row in table)]
    return headings, [[row[heading] for heading in headings] for row in table]


def signals_table(
    signals: list[Row], rows: list[SummaryRow], family: FamilyRecord, record: RunRecord, intervals: bool = False
) -> tuple[list[str], list[list[str]]]:
    """From `family_signals`. A signal may also have its `genes`."""
    name = effect_name(record, family.traits)
    intervals = intervals and any(signal["standard_error_joint"] for signal in signals)

    def cells(signal: Row) -> dict[str, str]:
        beta = signal["beta"] if signal["beta_joint"] is None else signal["beta_joint"]
        return {
            "signal": signal["rsid"] or "NA",
            "trait": signal["trait"] * (len(family.traits) > 1),
            "position": place_text(signal),
            "genes": signal.get("genes", ""),
            "allele": listing([signal["effect_allele"] or "NA"]),
            name + " (95% interval)" * intervals: _effect(
                beta, signal["standard_error_joint"] if intervals else None, name
            ),
            "p": p_text(signal["p_value"]),
            "joint p": p_text(signal["p_joint"]) * (signal["p_joint"] != signal["p_value"]),
            "adjusted p": "" if signal["p_adjusted"] is None else f"{signal['p_adjusted']:.2g}",
            "95% set": _credible_text(signal),
            "Bonferroni": "misses it" if _bonferroni_misses(signal, rows) else "finds it",
        }

    return _filled_columns(list(map(cells, signals)))


def loci_table(loci: list[Row], family: FamilyRecord) -> tuple[list[str], list[list[str]]]:
    """A locus may also have its `genes`."""

    def cells(locus: Row) -> dict[str, str]:
        return {
            "lead marker": locus["rsid"] or "NA",
            "trait": locus["trait"] * (len(family.traits) > 1),
            "span": "NA" if locus["start"] is None else f"{locus['chromosome']}:{locus['start']:,}–{locus['end']:,}",
            "genes": locus.get("genes", ""),
            "significant markers": f"{locus['n_significant']:,}",
            "signals": f"{locus['n_signals']:,}",
            "p": power_of_ten(locus["height"]),
        }

    return _filled_columns(list(map(cells, loci)))


def signals_line(signals: pl.DataFrame, all_loci: pl.DataFrame, rows: list[SummaryRow], shown: int) -> str:
    loci = len(all_loci.filter(pl.col("n_signals") > 0)) if "n_signals" in all_loci.columns else len(all_loci)
    missed = sum(_bonferroni_misses(signal, rows) for signal in signals.to_dicts())
    number = f"{count(len(signals), 'independent signal')} in {loci:,} significant {'locus' if loci == 1 else 'loci'}"
    gain = f"; Bonferroni would have missed {count(missed, 'signal')}" if missed else ""
    if explained := len(all_loci) - loci:
        gain += f". Given those, {explained:,} more {'locus' if explained == 1 else 'loci'} would not pass"
    return f"{number}{gain}{f'. The strongest {shown}' if len(signals) > shown else ''}:"


def strongest_traits(summary: pl.DataFrame, signals: pl.DataFrame | None, record: RunRecord, most: int) -> list[Row]:
    """The selected rows of the traits that have signals, the strongest first. A few traits are all listed."""
    none_yet: Row = {"signals": 0, "lead": None}
    rows = {row["trait"]: row | none_yet for row in summary.filter(selected=1).to_dicts()}
    family_of = {trait: family.name for family in record.families or [] for trait in family.traits}
    for signal in [] if signals is None else signals.sort("p_value", maintain_order=True).to_dicts():
        row = rows[family_of[signal["trait"]]]
        row |= {"signals": row["signals"] + 1, "lead": row["lead"] or signal}
    ranked = sorted(
        rows.values(), key=lambda row: row["lead"]["p_value"] / row["alpha_loc"] if row["lead"] else math.inf
    )
    return [row for row in ranked if row["lead"] or len(rows) <= _ALL_LISTED_UP_TO or signals is None][:most]


def overview_table(rows: list[Row], record: RunRecord) -> tuple[list[str], list[list[str]]]:
    """From `strongest_traits`."""
    traits, cells = {trait.name: trait for trait in record.traits}, []
    for row in rows:
        trait, lead = traits[row["trait"]], row["lead"]
        cells.append(
            [
                trait.name,
                f"{trait.samples.analysed:,}" if trait.samples else "",
                "" if trait.inflation is None else f"{trait.inflation:.2f}",
                *("" if row[name] is None else f"{row[name]:.3g}" for name in ("alpha_loc", "ratio_to_bonferroni")),
                f"{row['signals']:,}",
                f"{lead['rsid']} at {place_text(lead)} (p = {lead['p_value']:.1e})" if lead else "",
            ]
        )
    return ["trait", "samples", "λ", "threshold", "× Bonferroni", "signals", "strongest"], cells


def overview_line(rows: list[Row], signals: pl.DataFrame | None) -> str:
    with_signals = 0 if signals is None else signals["trait"].n_unique()
    shown = f". The strongest {len(rows)}" if with_signals > len(rows) else ""
    return f"{count(with_signals, 'trait')} with a signal{shown}:" if rows and with_signals else ""
