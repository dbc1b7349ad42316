"""`adjust`: another tool's p-values, with LD from a fileset or the curve of an earlier run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import CLASSICAL, Options, trait_free_method
from alphaloc.fwer.attained_curve import independent_sums
from alphaloc.fwer.curve_set import independent_curves
from alphaloc.genotypes.sources.flipped import Flipped
from alphaloc.io.result_files import StoredResult
from alphaloc.io.sumstats import Sumstats
from alphaloc.jobs import sumstats_checks as checks
from alphaloc.jobs.sumstats_signals import conditioning_of, scores_by_row
from alphaloc.numeric.arrays import Array
from alphaloc.pipeline.gather import gather_blocks
from alphaloc.pipeline.plan import plan_study
from alphaloc.pipeline.signals import with_signals
from alphaloc.pipeline.steps import scanned_blocks
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, RunRecord, SumstatsRecord, TraitRecord
from alphaloc.results.draft import Draft, TraitRows
from alphaloc.results.family import UNMATCHED, Family, curve_methods
from alphaloc.study.cohort import NO_TRAIT
from alphaloc.study.located import examples, locate
from alphaloc.study.study import StudyInputs

_ALPHALOC_COLUMNS = ("p_adjusted", "significant", "q_value", *(f"p_{method}" for method in CLASSICAL))
_MARKER_COLUMNS = ("rsid", "chromosome", "base_pair_location", "effect_allele", "other_allele")
_DIRECTED = ("dominant", "recessive")  # The LD of these codings depends on which allele is counted.


@dataclass(frozen=True)
class _Ld:
    """The curves for a file's tests, and where they came from."""

    family: Family
    methods: list[str]
    selected: str
    inputs: dict[str, str] = field(default_factory=dict)
    trait: TraitRecord | None = None
    independent_tests: dict[str, int] | None = None
    curve_from: str | None = None


def _input_frame(stats: Sumstats, monitor: Monitor) -> pl.DataFrame:
    """The input's cells stay text, so that not a character of a value changes."""
    names: list[str] = []
    for name in stats.header:
        while name in _ALPHALOC_COLUMNS or name in names:
            name = f"input_{name}"
        names.append(name)
    if names != stats.header:
        monitor.note(f"{stats.source}: its own adjusted columns are kept, with input_ before their names.")
    return pl.DataFrame(dict(zip(names, stats.cells_by_column, strict=True)))


def _independent(methods: list[str], selected: str, tests: int = 0) -> _Ld:
    return _Ld(Family(NO_TRAIT, [NO_TRAIT], {UNMATCHED: independent_curves(tests, methods)}), methods, selected)


def _places(stats: Sumstats, marker_of_test: Array, markers: pl.DataFrame) -> pl.DataFrame | None:
    """Each row's chromosome and position, for results that have none of their own."""
    if stats.columns.chromosome and stats.columns.position:
        return None
    rows = np.full(len(stats.p), np.nan)
    rows[~np.isnan(stats.p)] = np.where(marker_of_test >= 0, marker_of_test, np.nan)
    return markers.select(
        pl.col("chromosome", "base_pair_location").gather(pl.Series(rows, nan_to_null=True).cast(pl.UInt32))
    )


def _draft(stats: Sumstats, ld: _Ld, options: Options, monitor: Monitor, places: pl.DataFrame | None = None) -> Draft:
    checks.warn_of_top_hits(stats, options, monitor)
    scale = "log10 p" if stats.columns.logarithmic else "p-values"
    monitor.note(f"{stats.source}: read as {stats.format.name} output, with {scale} from {stats.columns.p}.")
    trait = TraitRecord(NO_TRAIT, markers=Accounting.of(len(stats.p), stats.dropped))
    if ld.trait:
        trait = trait.changed(
            samples=ld.trait.samples, covariates=ld.trait.covariates, heritability=ld.trait.heritability
        )
    record = RunRecord(
        command="adjust",
        job="adjust",
        inputs=stats.fingerprints | ld.inputs,
        traits=[trait],
        sumstats=SumstatsRecord(
            stats.format.name, stats.columns, ld.independent_tests, ld.curve_from, checks.looks_filtered(stats)
        ),
        options=stored_options(options),
    )
    family, rows = (
        replace(ld.family, name=NO_TRAIT, traits=[NO_TRAIT], maxima=None),
        TraitRows(_input_frame(stats, monitor), stats.p, places=places),
    )
    return Draft(options, ld.methods, ld.selected, [family], {NO_TRAIT: rows}, record)


def adjust_with_study(
    stats: Sumstats, open_inputs: Callable[[Options], StudyInputs], options: Options, monitor: Monitor
) -> Draft:
    """The tests decide the coding, and so how the fileset is opened."""
    if options.selected == "attained":
        raise UsageError("Attained levels belong to alphaloc's own p-values. Take them from a run, with --from.")
    if (
        options.maf
        or options.mac
        or options.geno < 1
        or options.chr
        or options.extract
        or options.exclude
        or options.autosome
    ):
        raise UsageError("adjust takes its markers from the results. Filter those, and leave out the marker filters.")
    options, coded = checks.coded_options(stats, options, monitor)
    inputs = open_inputs(options)
    fileset, options = inputs.fileset, inputs.options
    located = locate(stats, fileset.markers, options.chr_set)
    marker_of_test, size = located.marker, len(fileset.markers)
    if (marker_of_test < 0).all():
        raise AlphalocError(
            f"{stats.source}: none of its markers ({examples(stats, marker_of_test < 0)}) is in {fileset.name}"
            f" ({listing(fileset.markers['rsid'].head(3))}). Check --id-column, or give the fileset that was tested."
        )
    listed = np.bincount(marker_of_test[marker_of_test >= 0], minlength=size) > 0
    unlisted = ~listed & checks.looks_filtered(stats)
    if checks.looks_filtered(stats):
        checks.require_whole_fileset(stats, fileset, int(listed.sum()), monitor)
    checks.warn_of_absent_chromosomes(stats, fileset, listed | unlisted, monitor)
    usable = (marker_of_test >= 0) & coded
    if options.model in _DIRECTED:
        usable &= ~located.foreign
        flipped = np.bincount(marker_of_test[usable & located.flipped], minlength=size) > 0
        fileset = replace(fileset, genotypes=Flipped(fileset.genotypes, flipped))
        if stats.columns.effect_allele is None:
            monitor.warn(
                f"{stats.source}: it names no allele, so its tests are taken as {options.model}"
                " in the fileset's effect allele."
            )
    only = np.bincount(marker_of_test[usable], minlength=size) > 0
    ld = _independent(curve_methods(options, options.selected), options.selected)
    with_ld, plan, scores = 0, None, None
    if (only | unlisted).any():
        if stats.uncorrected_p() is not None:
            inputs = replace(inputs, options=replace(options, p_value="saddlepoint"))
        study = replace(inputs, fileset=fileset).load(monitor, with_traits=False, only=only | unlisted)
        if len(study.cohorts) > 1:
            raise UsageError("adjust takes the results of one trait. Name it with --pheno-name.")
        plan = plan_study(study)
        scan = gather_blocks(plan, scanned_blocks(plan, monitor), "adjust", monitor)
        scanned = scan.rows[study.cohorts[0].name].scores
        assert scanned is not None
        scores = scores_by_row(stats, located, usable, scanned)
        with_ld = int(np.count_nonzero(~np.isnan(scores.variance)))
        ld = _Ld(scan.families[0], scan.methods, scan.selected, study.inputs, scan.record.traits[0])
        if not inputs.related:
            checks.warn_of_raw_ld(stats, monitor)
    chromosomes, attained = dict(ld.family.chromosomes), ld.family.attained
    independent = {
        "not_in_fileset": int((marker_of_test < 0).sum()),
        "further_test_of_a_marker": int((marker_of_test >= 0).sum() - listed.sum()),
        "of_another_coding_or_allele": int(listed.sum() - only.sum()),
        "not_testable_in_fileset": int(only.sum()) - with_ld,
    }
    if len(marker_of_test) > with_ld:
        chromosomes[UNMATCHED] = independent_curves(len(marker_of_test) - with_ld, ld.methods)
        if attained:
            attained.add(UNMATCHED, independent_sums(len(marker_of_test) - with_ld))
        reasons = listing(f"{count:,} {reason.replace('_', ' ')}" for reason, count in independent.items() if count)
        such_as = f" Not found: {examples(stats, marker_of_test < 0)}." if independent["not_in_fileset"] else ""
        monitor.warn(
            f"{stats.source}: each of {len(marker_of_test) - with_ld:,} tests counts as independent"
            f" ({reasons}).{such_as}"
        )
    ld = replace(
        ld,
        family=replace(ld.family, chromosomes=chromosomes, complete=True),
        independent_tests=independent,
    )
    draft = _draft(stats, ld, options, monitor, _places(stats, marker_of_test, fileset.markers))
    if plan is None:
        return draft
    draft = replace(draft, rows={NO_TRAIT: replace(draft.rows[NO_TRAIT], scores=scores)})
    return with_signals(draft, plan, monitor, conditioning_of(stats, located, options.model, monitor))


def _earlier_family(earlier: StoredResult, name: str | None) -> Family:
    families = {record.name: record for record in earlier.record.families or []}
    if earlier.record.job not in ("run", "threshold", "permute", "sets", "matrix") or not families:
        raise AlphalocError(f"{earlier.prefix}.json: --from takes the output of run, threshold, permute or combine.")
    if earlier.options.pfilter is not None and earlier.options.pfilter < 1:
        raise AlphalocError(
            f"{earlier.prefix}.json: after --pfilter it does not list the tests that it covers. Use --bfile."
        )
    if name not in families and (name is not None or len(families) > 1):
        raise AlphalocError(f"{earlier.prefix}.json: choose its curve with --pheno-name, from {listing(families, 30)}.")
    return Family.from_record(families[name or next(iter(families))])


def adjust_from_run(stats: Sumstats, earlier: StoredResult, options: Options, monitor: Monitor) -> Draft:
    """A curve for more tests than these is conservative for them; one that lacks any is refused."""
    family = _earlier_family(earlier, options.pheno_name)
    rows = earlier.table("assoc", [*_MARKER_COLUMNS, "trait", "note"])
    rows = rows.filter(pl.col("trait").is_in(family.traits) & (pl.col("note") == "NA"))
    markers = rows.group_by(*_MARKER_COLUMNS).len()
    located, models = locate(stats, markers, options.chr_set or earlier.options.chr_set), earlier.options.models
    marker_of_test, codings = located.marker, stats.coding.filter(~np.isnan(stats.p)).fill_null(models[0])
    unlike = ~codings.is_in(models).to_numpy() | (codings.is_in(_DIRECTED).to_numpy() & located.flipped)
    if unlike.any():
        raise AlphalocError(
            f"{earlier.prefix}.json: its curve is for {listing(models)} tests, but {unlike.sum():,} in {stats.source}"
            f" have another coding or allele ({examples(stats, unlike)}). Use --bfile, which takes the LD of their own."
        )
    if earlier.record.traits[0].heritability is None and earlier.record.job != "matrix":
        checks.warn_of_raw_ld(stats, monitor)
    if missing := earlier.record.uncovered_chromosomes:
        monitor.warn(
            f"{earlier.prefix}.json: a part, whose curve lacks chromosome {listing(missing)}. Combine the parts first.",
            doubt=True,
        )
    surplus = np.bincount(marker_of_test[marker_of_test >= 0], minlength=len(markers)) > markers["len"].to_numpy()
    uncovered = (marker_of_test < 0) | np.r_[surplus, True][marker_of_test]
    if uncovered.any():
        raise AlphalocError(
            f"{earlier.prefix}.json: its curve does not cover {uncovered.sum():,} of the tests in {stats.source}"
            f" ({examples(stats, uncovered)}). Use --bfile, which takes LD for exactly these markers."
        )
    methods = list(family.whole.m_eff)
    selected = earlier.record.analytic_method or "full"
    if options.order or options.method:
        selected = options.selected
    elif selected == "attained" and (earlier.record.job != "threshold" or earlier.options.weights):
        # The attained levels of a run belong to its own p-values, so they are used only on request.
        selected = trait_free_method(earlier.options)
    if selected == "attained" and family.attained and earlier.options.weights is None:
        methods.append(selected)
    else:
        family = replace(family, attained=None)
    for needed in [selected, *["galwey"] * options.compare]:
        if needed not in (*methods, "sidak"):
            raise AlphalocError(
                f"{earlier.prefix}.json: has only the curves {listing(methods)}. Use --bfile for others."
            )
    if family.whole.m > len(marker_of_test):
        monitor.note(
            f"The curve of {earlier.prefix} is for {family.whole.m:,} tests,"
            f" so conservative for these {len(marker_of_test):,}."
        )
    ld = _Ld(family, methods, selected, earlier.record.inputs, curve_from=earlier.prefix)
    return _draft(stats, ld, options, monitor, _places(stats, marker_of_test, markers))


def adjust_without_ld(stats: Sumstats, options: Options, monitor: Monitor) -> Draft:
    if not options.also or options.order or options.method or options.compare:
        raise UsageError("Give --bfile or --from for the LD. Only the adjustments of --also need neither.")
    return _draft(stats, _independent([], "bonferroni", int((~np.isnan(stats.p)).sum())), options, monitor)
