"""`permute`: the scan of a plan's blocks, and each trait's maxT over the same blocks."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import groupby

import numpy as np

from alphaloc.base.errors import UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options, Resampling
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.io.atomic import Scratch
from alphaloc.models.linear import LinearModel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import normal_critical
from alphaloc.numeric.parallel import even_spans
from alphaloc.numeric.rounding import rounded
from alphaloc.pipeline.batches import Drafter, analyse_in_batches
from alphaloc.pipeline.gather import gather_blocks
from alphaloc.pipeline.plan import Plan, plan_study
from alphaloc.pipeline.reading import map_blocks
from alphaloc.pipeline.signals import with_signals
from alphaloc.pipeline.steps import scanned_blocks
from alphaloc.resampling.choice import SCHEME_TYPES, choose_scheme
from alphaloc.resampling.engine import Tile, calibrate, resample, tile_tests
from alphaloc.resampling.maxima import Maxima, rejections_allowed
from alphaloc.resampling.schemes import Scheme
from alphaloc.results.result import Result
from alphaloc.scan.block_plan import BlockPlan
from alphaloc.scan.groups import GroupTrait, TraitGroup
from alphaloc.scan.screening import screen
from alphaloc.scores.scores import Scores
from alphaloc.study.study import Study, StudyInputs
from alphaloc.tails.tail import KNOTS, Tail

_COARSEST = 0.05
_HELD_GENOTYPES = 2**27  # Up to this many are read once for all the batches of resamples.
_FEW_EXCEEDANCES = 50  # With fewer maxima beyond it, the level has a standard error above 14%.


@dataclass(frozen=True)
class _Prepared:
    """A tile without its genotypes, which every batch reads again."""

    trait: int
    markers: Array
    tile: Tile


@dataclass(frozen=True)
class _Resampled:
    maxima: Maxima
    markers: Array  # int[test]
    observed: Array  # float[test]


def _check_resamples(resamples: int, alpha: float, monitor: Monitor) -> None:
    allowed = rejections_allowed(alpha, resamples)
    advice = f"Use --resamples {_FEW_EXCEEDANCES / alpha:.0f} or more."
    if allowed == 0:
        raise UsageError(
            f"--resamples {resamples} is too small for α = {alpha:g}: no adjusted p-value can be below"
            f" 1/{resamples + 1}, so nothing could be significant. {advice}"
        )
    if allowed < _FEW_EXCEEDANCES:
        monitor.warn(f"--resamples {resamples} is small for α = {alpha:g}: α_loc rests on {allowed} maxima. {advice}")


def _resampled_tail(scheme: Scheme) -> Tail:
    """That of the resampled scores, for a trait with corrected p-values. Its threshold is then for those: minP's."""
    model = scheme.model
    assert isinstance(model, LinearModel)
    return model.as_resampled().tail("t" if scheme.draws_normal_residuals else "saddlepoint", np.ones(model.n, bool))


def _tile(scores: Scores, trait: GroupTrait, scheme: Scheme, resampled_tail: Tail | None, min_p: bool) -> Tile:
    assert trait.tail is not None
    observed = scheme.observed(scores, (resampled_tail or trait.tail).comparable_z(scores, trait.column))
    calibration = None
    if resampled_tail or (min_p and not scheme.model.linear):
        calibration = (resampled_tail or trait.tail).calibration(scores)
        column = observed.astype(np.float32)[:, None].copy()
        calibrate(column, calibration, KNOTS)
        observed = column[:, 0].astype(float)
    if resampled_tail:
        # A p-value also allows for what resampling does not draw, such as an uneven variance.
        own, resampled = (normal_critical(tail.log_p(scores, trait.column)) for tail in (trait.tail, resampled_tail))
        observed = np.maximum(observed + own - resampled, 0.0)
    bare = replace(scores, genotypes=scores.genotypes.take(np.zeros(0, int)), folded=None)
    return Tile(bare, scores.z[:, trait.column].copy(), rounded(observed), calibration)


def _prepare_block(
    schemes: list[Scheme],
    resampled_tails: list[Tail | None],
    min_p: bool,
    block: BlockPlan,
    group: TraitGroup,
    chunks: Iterable[GenotypeBlock],
) -> Iterator[_Prepared]:
    screened = screen(block, group, chunks)
    first = int(np.searchsorted(screened.kept, block.region.forerunners))
    longest = max(1, tile_tests(schemes[group.traits[0].number]) // len(block.coding.models))
    for start, stop in even_spans(len(screened.kept) - first, longest):
        part = slice(first + start, first + stop)
        scores, markers = screened.tests(block, group, part).scored[0].scores, block.region.markers[screened.kept[part]]
        for trait in group.traits if len(scores) else []:
            tile = _tile(scores, trait, schemes[trait.number], resampled_tails[trait.number], min_p)
            yield _Prepared(trait.number, markers, tile)


def _resample_blocks(
    plan: Plan, blocks: list[BlockPlan], names: list[str], resampling: Resampling, monitor: Monitor
) -> list[_Resampled]:
    """Each trait's maxima over blocks that share their null models. `names` has each trait's scheme."""
    study, fit = plan.study, plan.fits.on(blocks[0].region.key if blocks else None)
    models = [cohort.model for cohort in fit.cohorts if cohort.model]
    schemes = [SCHEME_TYPES[name](model) for name, model in zip(names, models, strict=True)]
    by_trait: list[list[_Prepared]] = [[] for _ in schemes]
    corrected = [bool(cohort.record.corrected_for) for cohort in study.cohorts]
    tails = [
        _resampled_tail(scheme) if is_corrected else None
        for scheme, is_corrected in zip(schemes, corrected, strict=True)
    ]
    prepare = partial(_prepare_block, schemes, tails, resampling.min_p)
    for tiles in map_blocks(lambda *block: list(prepare(*block)), plan, blocks):
        for prepared in tiles:
            by_trait[prepared.trait].append(prepared)

    def with_genotypes(group: TraitGroup, trait: GroupTrait) -> Iterator[Tile]:
        for prepared in by_trait[trait.number]:
            genotypes = study.fileset.genotypes.read(prepared.markers).of_samples(group.samples)
            yield replace(prepared.tile, scores=replace(prepared.tile.scores, genotypes=genotypes))

    monitor.start("Resampling", resampling.resamples * sum(len(p.tile.z) for tiles in by_trait for p in tiles))
    resampled = {}
    members = [(group, trait) for group in fit.groups for trait in group.traits]
    for group, trait in members:
        tiles_of: Callable[[], Iterable[Tile]] = partial(with_genotypes, group, trait)
        if group.samples.size * sum(len(p.markers) for p in by_trait[trait.number]) <= _HELD_GENOTYPES:
            tiles_of = list(tiles_of()).copy
        largest, intervals = resample(
            schemes[trait.number],
            tiles_of,
            resampling.resamples,
            study.options.seed,
            resampling.step_down,
            study.options.threads,
            monitor.advance,
        )
        tiles = by_trait[trait.number]
        sphere = trait.tail.sphere if trait.tail and not corrected[trait.number] else None
        resampled[trait.number] = _Resampled(
            Maxima(names[trait.number], largest, intervals, sphere),
            np.concatenate([np.zeros(0, int), *(p.markers[p.tile.scores.tests.markers] for p in tiles)]),
            np.concatenate([np.zeros(0), *(p.tile.observed for p in tiles)]),
        )
    return [resampled[number] for number in sorted(resampled)]


def _permute_batch(resampling: Resampling, study: Study, monitor: Monitor) -> list[Drafter]:
    options = study.options
    cells = int(study.markers.retention.kept.sum()) * len(options.models) * resampling.resamples
    models = [(cohort.name, cohort.model) for cohort in study.cohorts if cohort.model]
    schemes = [choose_scheme(resampling.scheme, name, model, cells * model.n, monitor) for name, model in models]
    related = [model for _, model in models if model.linear and not model.whitening.independent]
    if options.variance != "constant" and not all(model.corrected_for for model in related):
        monitor.warn(
            "Permutation has no protection against a spread that differs between subpopulations or families, and is"
            " then too lenient. `alphaloc run` allows for that."
        )
    plan = plan_study(study)
    draft = gather_blocks(plan, scanned_blocks(plan, monitor), "permute", monitor)
    # With --loco each chromosome has residuals of its own, which the same seed permutes alike.
    by_fit = [list(blocks) for _, blocks in groupby(plan.blocks, lambda block: options.loco and block.region.key)]
    resampled = [_resample_blocks(plan, blocks, schemes, resampling, monitor) for blocks in by_fit or [[]]]
    rows = dict(draft.rows)
    for family, parts in zip(draft.families, zip(*resampled, strict=True), strict=True):
        family.maxima = reduce(Maxima.merged, (part.maxima for part in parts))
        if resampling.min_p and family.maxima.sphere:
            monitor.note(f"{family.name}: every marker has the same t tail, so minP is maxT.")
        order = np.argsort(np.concatenate([part.markers for part in parts]), kind="stable")
        statistic = rows[family.name].p.copy()
        statistic[~np.isnan(statistic)] = np.concatenate([part.observed for part in parts])[order]
        rows[family.name] = replace(rows[family.name], statistic=statistic)
    draft = replace(draft, rows=rows, record=draft.record.changed(resampling=resampling))
    return [partial(with_signals, of_family, plan) for of_family in draft.by_family()]


def permute_study(
    inputs: StudyInputs, resampling: Resampling, monitor: Monitor, scratch: Scratch | None = None
) -> Result:
    options = inputs.options
    if options.test_df > 1:
        raise UsageError("permute resamples tests with one degree of freedom. Use `run` for --model genotypic.")
    if resampling.min_p and options.p_value == "normal":
        raise UsageError("--min-p resamples calibrated p-values, so it cannot go with --p-value normal.")
    _check_resamples(resampling.resamples, options.alpha, monitor)
    if options.precision == Options.precision:
        # The analytic rows only stand beside maxT's, so half of its standard error will do.
        error = math.sqrt((1 - options.alpha) / options.alpha / resampling.resamples)
        options = replace(options, precision=min(max(round(error / 2, 2), options.precision), _COARSEST))
    return analyse_in_batches(
        replace(inputs, options=options), partial(_permute_batch, resampling), True, monitor, scratch
    )
