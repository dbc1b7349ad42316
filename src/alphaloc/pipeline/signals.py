"""The pass for signals: once the level is known, each chromosome that has a hit is read again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.operands import SampleSet
from alphaloc.models.linear import LinearModel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import normal_critical
from alphaloc.numeric.parallel import ordered_map
from alphaloc.numeric.rounding import SMALLEST_P
from alphaloc.pipeline.plan import Plan
from alphaloc.record.structures import ChromosomeSignals, SignalsRecord
from alphaloc.results.draft import Draft, RowScores
from alphaloc.results.family import Family
from alphaloc.results.signal_records import NamedSelection
from alphaloc.results.tests_view import markers_view, with_places
from alphaloc.scores.coding import CODINGS
from alphaloc.signals.conditional import ConditionalTests, LeastSquares, WithoutDirections
from alphaloc.signals.corrected import CorrectedLeastSquares
from alphaloc.signals.ld import LdColumns, RegionGenotypes
from alphaloc.signals.refitting import Refitting
from alphaloc.signals.selection import MarginalTests, Selection
from alphaloc.study.cohort import Cohort
from alphaloc.tails.tail import Sphere

_ABOVE_OWN_LEVEL = 1.05  # Adding parts lowers the level, but interpolation could raise it a little.
_BELOW_OWN_LEVEL = 100  # A whole genome may still be combined with another fileset, which lowers its level by less.
_HELD_BYTES = 2**27  # A thread holds a chromosome's genotypes up to this size. A larger one is read for each pass.


@dataclass(frozen=True)
class ChromosomeTests:
    """One trait's tests on one chromosome."""

    cohort: Cohort
    rows: Array  # int[test], in the trait's table
    named: pl.DataFrame  # as `NamedSelection` takes it
    scores: RowScores
    genotypes: RegionGenotypes
    correlations: Callable[[list[int]], Array]

    def without_directions(self) -> WithoutDirections:
        return WithoutDirections(normal_critical(self.named["log_p"].to_numpy()), LdColumns(self.correlations))


Conditioning = Callable[[ChromosomeTests], ConditionalTests]


@dataclass(frozen=True)
class _Search:
    trait: int
    code: int  # of the chromosome
    rows: Array
    judged_log_p: Array  # float[test]
    level: float


def _by_the_null_model(draft: Draft, tests: ChromosomeTests) -> ConditionalTests:
    model, options, resampling = tests.cohort.model, draft.options, draft.record.resampling
    if model is None or options.test_df > 1:
        return tests.without_directions()
    z, ld = tests.scores.z, LdColumns(tests.correlations)
    by_size = bool(resampling and not resampling.min_p and not tests.cohort.record.corrected_for)
    if not isinstance(model, LinearModel) or options.p_value == "normal":
        return Refitting(z, ld, tests.genotypes, model, options.p_value, by_size)
    steps = (tests.scores.variance * model.weight_scale) ** -0.5
    if options.p_value == "t":
        return LeastSquares(z, ld, Sphere(model.n, model.dof), steps)
    return CorrectedLeastSquares(z, ld, steps, model, tests.genotypes.values)


def _searches(draft: Draft, family: Family, trait: int, level: float, plan: Plan) -> Iterator[_Search]:
    rows = draft.rows[draft.record.traits[trait].name]
    if rows.scores is None:
        return
    if family.maxima and rows.statistic is not None:
        judged = family.maxima.nominal_levels(rows.statistic)
    else:
        judged = rows.p if rows.weight is None else rows.p / np.maximum(rows.weight, 1e-300)
    if not np.any(judged <= level * _ABOVE_OWN_LEVEL):
        return
    tests = np.flatnonzero(~np.isnan(rows.scores.variance) & ~np.isnan(judged))
    tests = tests[np.argsort(rows.scores.marker[tests], kind="stable")]
    codes = plan.study.markers.chromosome_of[rows.scores.marker[tests]]
    for code in np.unique(codes[judged[tests] <= level * _ABOVE_OWN_LEVEL]).tolist():
        on_chromosome = tests[codes == code]
        yield _Search(trait, code, on_chromosome, np.log(np.maximum(judged[on_chromosome], SMALLEST_P)), level)


def _chromosome_tests(search: _Search, draft: Draft, plan: Plan) -> ChromosomeTests:
    study, rows = plan.study, draft.rows[draft.record.traits[search.trait].name]
    assert rows.scores is not None
    cohort = plan.fits.cohort(draft.record.traits[search.trait].name, study.markers.keys[search.code])
    scores, samples = rows.scores.take(search.rows), SampleSet(cohort.present)
    places = None if rows.places is None else rows.places[search.rows]
    frame, p = rows.frame[search.rows], rows.p[search.rows]
    log_p = np.log(p)
    if draft.record.sumstats is None:
        log_p = np.where(p > SMALLEST_P, log_p, -math.log(10) * frame["neg_log_10_p_value"].to_numpy())
    named = markers_view(*with_places(frame, draft.record, places)).with_columns(p_value=p, log_p=log_p)
    size = len(search.rows) * samples.size * (2 if study.fileset.dosages else 0.25)
    genotypes = RegionGenotypes(
        lambda markers: study.fileset.genotypes.read(markers).of_samples(samples),
        scores.marker,
        np.array([CODINGS[model] for model in study.options.models])[scores.model],
        hold=size <= _HELD_BYTES,
    )
    basis = cohort.model.basis if cohort.model else np.linalg.qr(cohort.whitening.apply(cohort.design.T).T)[0]
    correlations = partial(genotypes.correlations, cohort.whitening, basis, scores.variance)
    return ChromosomeTests(cohort, search.rows, named, scores, genotypes, correlations)


def _lowest_level(level: float, draft: Draft, plan: Plan) -> float:
    may_be_a_part = draft.record.uncovered_chromosomes or len(plan.study.markers.all_keys) == 1
    return SMALLEST_P if may_be_a_part else max(level / _BELOW_OWN_LEVEL, SMALLEST_P)


def _select(search: _Search, draft: Draft, plan: Plan, conditioning: Conditioning) -> ChromosomeSignals:
    tests, weight = _chromosome_tests(search, draft, plan), draft.rows[draft.record.traits[search.trait].name].weight
    log_weight = np.zeros(len(search.rows)) if weight is None else np.log(np.maximum(weight[search.rows], 1e-300))
    # Tests whose p-values underflow are still told apart.
    underflow = np.minimum(tests.named["log_p"].to_numpy() - math.log(SMALLEST_P), 0.0)
    marginal = MarginalTests(tests.scores.marker, search.judged_log_p + underflow, log_weight)
    selection = Selection(conditioning(tests), marginal, math.log(search.level * _ABOVE_OWN_LEVEL))
    named = NamedSelection(selection, tests.named, joint=not isinstance(selection.tests, WithoutDirections))
    return named.record(plan.study.markers.keys[search.code], _lowest_level(search.level, draft, plan))


def with_signals(draft: Draft, plan: Plan, monitor: Monitor, conditioning: Conditioning | None = None) -> Draft:
    """`conditioning` is for tests that do not come from the plan's null models."""
    traits, families = draft.record.traits, {name: family for family in draft.families for name in family.traits}
    levels = [families[trait.name].level(draft.selected, draft.options.alpha) for trait in traits]
    searches = [
        search
        for number, (trait, level) in enumerate(zip(traits, levels, strict=True))
        for search in _searches(draft, families[trait.name], number, level, plan)
    ]
    searches.sort(key=lambda search: search.code)  # With --loco, one chromosome's fits then serve every trait.
    if searches and draft.options.test_df > 1:
        monitor.note("A genotypic test has no direction, so signals are told apart by LD, and have no joint effects.")
    select = partial(_select, draft=draft, plan=plan, conditioning=conditioning or partial(_by_the_null_model, draft))
    records = [SignalsRecord(_lowest_level(level, draft, plan), []) for level in levels]
    monitor.start("Signals", len(searches))
    for search, signals in zip(searches, ordered_map(select, searches, draft.options.threads), strict=True):
        records[search.trait].chromosomes.append(signals)
        monitor.advance(1)
    traits = [trait.changed(signals=record) for trait, record in zip(traits, records, strict=True)]
    rows = {name: replace(of_trait, scores=None) for name, of_trait in draft.rows.items()}
    return replace(draft, rows=rows, record=draft.record.changed(traits=traits))
