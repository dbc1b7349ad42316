"""Warnings that only the finished curves and p-values can give."""

from dataclasses import replace

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.fwer.deviations import level_ratio
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P, rounded_number
from alphaloc.record.structures import RunRecord, TraitRecord
from alphaloc.results.correction_sentences import how_to_correct
from alphaloc.results.draft import Draft, TraitRows
from alphaloc.results.family import Family
from alphaloc.results.sentences import SPREAD_MATTERS_BELOW, selected_row, times
from alphaloc.results.tables import SummaryRow
from alphaloc.results.tests_view import markers_view, with_places
from alphaloc.results.validity import APPROXIMATE, invalid_combination
from alphaloc.scan.diagnostics import genomic_inflation, is_inflated_throughout

# A level under this share of the one that LD alone would give costs enough power for a warning.
_POWER_IS_LOST_BELOW = 0.5


def _inflation(p: Array, z: Array | None, rows: Array) -> float:
    return genomic_inflation(p[rows], np.zeros(0) if z is None else z[rows])


def _is_inflated(p: Array, z: Array | None, rows: Array, effective_share: float) -> bool:
    """By three standard errors of a null λ, counting a quarter of the effective tests as independent."""
    limit = 1 + max(0.1, 3 * 2.33 / np.sqrt(effective_share * rows.sum() / 4))
    return _inflation(p, z, rows) > limit and is_inflated_throughout(p[rows])


def _away_from_hits(rows: TraitRows, level: float, draft: Draft) -> Array:
    """bool[row]: the tests on chromosomes where none is significant."""
    labels = markers_view(*with_places(rows.frame, draft.record, rows.places))["chromosome"].to_physical().to_numpy()
    return ~np.isnan(rows.p) & ~np.isin(labels, labels[rows.p <= level])


def with_inflation(trait: TraitRecord, summary: list[SummaryRow], draft: Draft, monitor: Monitor) -> TraitRecord:
    rows = draft.rows[trait.name]
    tested = ~np.isnan(rows.p)
    if draft.options.pfilter is not None and draft.record.command == "combine":
        monitor.note("The parts hold only the rows of --pfilter, so the whole study has no λ. Each part has its own.")
        return trait
    if not tested.any() or (draft.record.sumstats and draft.record.sumstats.only_hits):
        return trait
    discrete = trait.distribution in ("binomial", "poisson")
    z = rows.frame["score_z"].cast(pl.Float64, strict=False).to_numpy() if discrete else None
    trait = trait.changed(inflation=rounded_number(_inflation(rows.p, z, tested)))
    share = min(row.m_eff for row in summary if row.method in ("sidak", "order2", "full")) / summary[0].m
    # A few regions, picked for their signals, say nothing of the genome.
    markers = trait.markers
    picked = draft.record.job == "sets" and markers and markers.dropped.get("not_asked_for", 0) > 0.8 * markers.read
    if picked or draft.options.loco or (trait.inflation or 0) < 1.1 or not _is_inflated(rows.p, z, tested, share):
        return trait
    name, away = (
        trait.name if trait.distribution else "these tests",
        _away_from_hits(rows, selected_row(summary).alpha_loc, draft),
    )
    if 2 * away.sum() > tested.sum() and not _is_inflated(rows.p, z, away, share):
        monitor.note(f"λ of {name} is raised by loci with long LD. The other chromosomes show no clear inflation.")
        return trait
    mend = (
        "If samples are related or from several populations, use principal components, or --kinship auto with --loco,"
        " which keeps the kinship from absorbing a strong locus."
    )
    if trait.heritability is not None:
        mend = "Check that the kinship matrix covers the whole genome, and add principal components."
    monitor.warn(
        f"Genomic inflation of {name} is high (λ = {trait.inflation:.2f}), so many hits may be false. {mend}"
        " A very polygenic trait also raises λ.",
        doubt=True,
    )
    return trait


def check_filter(level: float, draft: Draft, monitor: Monitor) -> None:
    pfilter = draft.options.pfilter or 0.0
    if draft.record.command == "combine" and (level > pfilter or draft.options.also or draft.options.weights):
        raise AlphalocError(
            f"{listing(draft.record.parts or [], 2)}: the parts lack the rows above --pfilter {pfilter:g}, which"
            f" --also, --weights and a threshold above it need. Here that is {level:.3g}. Run the parts again with a"
            " larger value."
        )
    if level > pfilter and not draft.record.uncovered_chromosomes:
        monitor.warn("--pfilter is below a threshold, so assoc.tsv may lack significant rows. The loci count them all.")


def check_precision(family: Family, row: SummaryRow, draft: Draft, monitor: Monitor) -> None:
    if not row.alpha_loc_se:
        return
    error, goal = row.alpha_loc_se / row.alpha_loc, draft.options.precision
    # Under heavy tails the error rate barely moves with the level, and it is the error rate that matters.
    slope = min(family.curve(row.method).slope(row.alpha), 1.0) if row.method == "attained" else 1.0
    if error * slope > 1.6 * goal:
        mend = "combine the parts, or lower --precision" if draft.record.uncovered_chromosomes else "lower --precision"
        of_trait = f" for {family.name}" if any(trait.distribution for trait in draft.record.traits) else ""
        monitor.warn(
            f"The standard error of α_loc{of_trait} is {error:.1%}, above the {goal:.1%} that --precision"
            f" sets for a whole fileset at α = 0.05. To shrink it, {mend}."
        )


def with_honest_label(family: Family, summary: list[SummaryRow], draft: Draft, monitor: Monitor) -> list[SummaryRow]:
    """A row is called `attained` only where its error rate holds."""
    if draft.selected != "attained":
        return summary
    for trait in (draft.traits[name] for name in family.traits):
        if rule := invalid_combination(trait, draft.options):
            monitor.warn(
                f"The threshold of {trait.name} is only {APPROXIMATE}, and may be far too lenient: this is {rule.what},"
                f" and {rule.why}. Use {rule.mend}.",
                doubt=True,
            )
            summary = [replace(row, method=APPROXIMATE) if row.method == "attained" else row for row in summary]
    return summary


def _test_dof(trait: TraitRecord) -> int:
    """The samples, less the intercept, the marker and the covariates. A category counts once, which is near enough."""
    assert trait.samples is not None
    return max(trait.samples.analysed - 2 - len(trait.covariates or []), 1)


def check_spread(family: Family, summary: list[SummaryRow], draft: Draft, monitor: Monitor) -> float | None:
    """The level over the one that a constant spread would give, if the spread was allowed to be uneven."""
    levels = {row.method: row.alpha_loc for row in summary}
    if not family.attained or not family.attained.is_uneven or not 0 < levels["attained"] < 1:
        return None
    dof = min(_test_dof(draft.traits[name]) for name in family.traits)
    ratio = rounded_number(level_ratio(family.attained.tests_by_deviation, levels["attained"], dof))
    if family.maxima and ratio < SPREAD_MATTERS_BELOW:
        monitor.warn(
            f"The spread of {family.name} differs between subpopulations or families, so the threshold `maxt` is about"
            f" {times(1 / ratio)} too lenient. Use `alphaloc run`.",
            doubt=True,
        )
    return ratio


def check_power(
    family: Family,
    summary: list[SummaryRow],
    weights: Array | None,
    spread_ratio: float,
    draft: Draft,
    monitor: Monitor,
) -> None:
    levels = {row.method: row.alpha_loc for row in summary}
    if "attained" not in levels or not family.whole.m:
        return
    usual = levels.get("full") or levels["hunter-worsley"]
    level = levels["attained"] * (1.0 if weights is None else weights.mean())
    by_tails, by_spread = level / usual / spread_ratio < _POWER_IS_LOST_BELOW, spread_ratio < SPREAD_MATTERS_BELOW
    traits = [draft.traits[name] for name in family.traits]
    has_trait = any(trait.distribution or trait.heritability is not None for trait in traits)
    if not has_trait or not (by_tails or level < _POWER_IS_LOST_BELOW * levels["bonferroni"]):
        return
    causes = []
    if by_tails or not by_spread:
        causes.append("is skewed or has outliers")
    if by_spread:
        causes.append("varies more in some subpopulations or families")
    stricter = f"{times(usual / level)} stricter than usual"
    if levels["attained"] < SMALLEST_P:
        stricter = "so strict that nothing can pass it"
    monitor.warn(
        f"Power is being lost. {'The trait' if family.name == 'NA' else family.name} {' and '.join(causes)}, so some"
        f" markers give it small p-values by chance. The threshold allows for that, and is {stricter}. To give the"
        f" other markers their power back, {how_to_correct(draft.record)}."
    )


def check_formulas(tables: dict[str, pl.DataFrame], record: RunRecord, monitor: Monitor) -> None:
    """Names are written as they are, since changing one would break every later join."""
    names = {
        "rsid",
        "trait",
        "set",
        "chromosome",
        "effect_allele",
        "other_allele",
        record.sumstats and record.sumstats.columns.id,
    }
    for cells in (
        column for table in tables.values() for column in table if column.name in names and column.dtype != pl.Float64
    ):
        cells = (cells.unique() if cells.dtype == pl.Categorical else cells).cast(pl.String)
        if str(cells.min()) > "@":  # All four signs sort before the letters, so most columns need no search.
            continue
        formulas = cells.filter(cells.str.contains(r"^(=.|[-+@].*[^-+\d.])"))
        if len(formulas):
            monitor.warn(
                f"A spreadsheet would run {listing(formulas.unique().sort(), 3)} as a formula. The results keep such"
                " names as they are: import their columns as text."
            )
            return
