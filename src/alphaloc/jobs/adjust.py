"""`adjust`: another tool's p-values, with LD from a fileset or the curve of an earlier run."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from alphaloc.errors import AlphalocError, UsageError, listing
from alphaloc.fwer.curve_set import independent_curves
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.result_files import StoredResult
from alphaloc.io.sumstats import Sumstats
from alphaloc.jobs.run import scan_study
from alphaloc.monitor import Monitor
from alphaloc.options import CLASSICAL, Options, trait_free_method
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, RunRecord, SumstatsRecord, TraitRecord
from alphaloc.results.draft import Draft, TraitRows
from alphaloc.results.family import UNMATCHED, Family
from alphaloc.study.cohort import NO_TRAIT
from alphaloc.study.located import examples, locate
from alphaloc.study.phenotypes import Source
from alphaloc.study.study import load_study

_OWN_COLUMNS = ("p_adjusted", "significant", "q_value", *(f"p_{method}" for method in CLASSICAL))
_MODEL_OF_TEST = {"DOM": "dominant", "REC": "recessive", "GENO_2DF": "genotypic"}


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
        while name in _OWN_COLUMNS or name in names:
            name = f"input_{name}"
        names.append(name)
    if names != stats.header:
        monitor.note(f"{stats.rows.path}: its own adjusted columns are kept, with input_ before their names.")
    return pl.DataFrame(dict(zip(names, stats.rows.columns(range(len(names))), strict=True)))


def _draft(stats: Sumstats, ld: _Ld, options: Options, monitor: Monitor) -> Draft:
    path = stats.rows.path
    monitor.note(f"{path}: read as {stats.format} output, with p-values from {stats.columns.p}.")
    trait = TraitRecord(NO_TRAIT, markers=Accounting.of(len(stats.p), stats.dropped))
    if ld.trait:
        trait = trait.changed(
            samples=ld.trait.samples, covariates=ld.trait.covariates, heritability=ld.trait.heritability
        )
    record = RunRecord(
        command="adjust",
        job="adjust",
        inputs={str(path): ends_digest(path), **ld.inputs},
        traits=[trait],
        sumstats=SumstatsRecord(stats.format, stats.columns, ld.independent_tests, ld.curve_from),
        options=stored_options(options),
    )
    family, rows = (
        replace(ld.family, name=NO_TRAIT, traits=[NO_TRAIT], maxima=None),
        TraitRows(_input_frame(stats, monitor), stats.p),
    )
    return Draft(options, ld.methods, ld.selected, [family], {NO_TRAIT: rows}, record)


def _check_model(stats: Sumstats, models: tuple[str, ...], monitor: Monitor) -> None:
    """Additive LD is stronger than that of other codings, and so would be lenient for them."""
    names = stats.cells("TEST")
    tests = [] if names is None else names.filter(~np.isnan(stats.p)).unique().to_list()
    model = _MODEL_OF_TEST.get(tests[0]) if len(tests) == 1 else None
    if model and model not in models:
        monitor.warn(f"{stats.rows.path}: its tests are {model}, but the LD is not. Take it with --model {model}.")


def adjust_with_fileset(
    stats: Sumstats, fileset: Fileset, pheno: Source, covar: Source, options: Options, monitor: Monitor
) -> Draft:
    if len(options.models) > 1:
        raise UsageError("adjust takes one --model. Further tests of a marker count as independent.")
    if options.selected == "attained":
        raise UsageError("Attained levels belong to alphaloc's own p-values. Take them from a run, with --from.")
    _check_model(stats, options.models, monitor)
    found = locate(stats, fileset.markers)
    if (found < 0).all():
        raise AlphalocError(
            f"{stats.rows.path}: none of its markers ({examples(stats, found < 0)}) is in {fileset.name}"
            f" ({listing(fileset.markers['rsid'].head(3))}). Check --id-column, or give the fileset that was tested."
        )
    only = np.bincount(found[found >= 0], minlength=len(fileset.markers)) > 0
    study = load_study(fileset, pheno, covar, options, monitor, with_traits=False, only=only)
    if len(study.cohorts) > 1:
        raise UsageError("adjust takes the results of one trait. Name it with --pheno-name.")
    ld = scan_study(study, "adjust", monitor).draft
    chromosomes, with_ld = dict(ld.families[0].chromosomes), ld.families[0].whole.m
    independent = {
        "not_in_fileset": int((found < 0).sum()),
        "further_test_of_a_marker": int((found >= 0).sum() - only.sum()),
        "not_testable_in_fileset": int(only.sum()) - with_ld,
    }
    if len(found) > with_ld:
        chromosomes[UNMATCHED] = independent_curves(len(found) - with_ld, ld.methods)
        reasons = listing(f"{count:,} {reason.replace('_', ' ')}" for reason, count in independent.items() if count)
        such_as = f" Not found: {examples(stats, found < 0)}." if independent["not_in_fileset"] else ""
        monitor.warn(
            f"{stats.rows.path}: each of {len(found) - with_ld:,} tests counts as independent ({reasons}).{such_as}"
        )
    source = _Ld(
        replace(ld.families[0], chromosomes=chromosomes),
        ld.methods,
        ld.selected,
        study.inputs,
        ld.record.traits[0],
        independent,
    )
    return _draft(stats, source, options, monitor)


def _earlier_family(earlier: StoredResult, name: str | None) -> Family:
    families = {record.name: record for record in earlier.record.families or []}
    if earlier.record.job not in ("run", "threshold", "permute", "sets", "matrix") or not families:
        raise AlphalocError(f"{earlier.prefix}.json: --from takes the output of run, threshold, permute or combine.")
    if name not in families and (name is not None or len(families) > 1):
        raise AlphalocError(f"{earlier.prefix}.json: choose its curve with --pheno-name, from {listing(families, 30)}.")
    return Family.from_record(families[name or next(iter(families))])


def adjust_from_run(stats: Sumstats, earlier: StoredResult, options: Options, monitor: Monitor) -> Draft:
    """A curve for more tests than these is conservative for them; one that lacks any is refused."""
    family = _earlier_family(earlier, options.pheno_name)
    _check_model(stats, earlier.options.models, monitor)
    rows = earlier.table("assoc", ["rsid", "chromosome", "base_pair_location", "trait", "note"])
    rows = rows.filter(pl.col("trait").is_in(family.traits) & (pl.col("note") == "NA"))
    markers = rows.group_by("rsid", "chromosome", "base_pair_location").len()
    found = locate(stats, markers)
    surplus = np.bincount(found[found >= 0], minlength=len(markers)) > markers["len"].to_numpy()
    uncovered = (found < 0) | np.r_[surplus, True][found]
    if uncovered.any():
        raise AlphalocError(
            f"{earlier.prefix}.json: its curve does not cover {uncovered.sum():,} of the tests in {stats.rows.path}"
            f" ({examples(stats, uncovered)}). Use --bfile, which takes LD for exactly these markers."
        )
    methods = list(family.whole.m_eff)
    selected = earlier.record.analytic_method or "full"
    if options.order or options.method:
        selected = options.selected
    elif selected == "attained":  # those are the levels of another trait's p-values, unless the user says not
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
    if family.whole.m > len(found):
        monitor.note(
            f"The curve of {earlier.prefix} is for {family.whole.m:,} tests, so conservative for these {len(found):,}."
        )
    ld = _Ld(family, methods, selected, earlier.record.inputs, curve_from=earlier.prefix)
    return _draft(stats, ld, options, monitor)


def adjust_without_ld(stats: Sumstats, options: Options, monitor: Monitor) -> Draft:
    if not options.also or options.order or options.method or options.compare:
        raise UsageError("Give --bfile or --from for the LD. Only the adjustments of --also need neither.")
    curves = independent_curves(int((~np.isnan(stats.p)).sum()), [])
    return _draft(stats, _Ld(Family(NO_TRAIT, [NO_TRAIT], {UNMATCHED: curves}), [], "bonferroni"), options, monitor)
