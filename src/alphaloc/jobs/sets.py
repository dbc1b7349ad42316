"""`sets` from genotypes: the scan of the sets' markers, and P_ACT for each set."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import DEFAULT_BLOCK, MAX_TESTS
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.io.set_lists import read_sets
from alphaloc.jobs.p_act import Judge, JudgedSet, Label, SetRow
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import p_of_log, rounded
from alphaloc.pipeline.gather import gather_blocks
from alphaloc.pipeline.plan import Plan, plan_study
from alphaloc.pipeline.reading import map_blocks
from alphaloc.pipeline.signals import with_signals
from alphaloc.pipeline.steps import scanned_blocks
from alphaloc.results.assemble import assemble
from alphaloc.results.result import Result
from alphaloc.scan.block_plan import BlockPlan
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup
from alphaloc.scan.screening import screen
from alphaloc.study.study import Study, StudyInputs


@dataclass(frozen=True)
class _MarkerSet:
    number: int  # its row in the table
    name: str
    markers: Array  # rising indices in the fileset


def _neighbouring_sets(sets: list[_MarkerSet], study: Study) -> Iterator[list[_MarkerSet]]:
    """Sets of one chromosome that together fill about a block. A set on several chromosomes stands alone."""
    most_markers = DEFAULT_BLOCK // len(study.options.models) // len(study.cohorts)
    neighbours: list[_MarkerSet] = []
    markers, chromosomes = set[int](), set[int]()
    for marker_set in sorted((each for each in sets if len(each.markers)), key=lambda each: each.markers[0]):
        members, codes = set(marker_set.markers.tolist()), set(study.markers.chromosome_of[marker_set.markers].tolist())
        if neighbours and (len(markers) + len(members - markers) > most_markers or len(chromosomes | codes) > 1):
            yield neighbours
            neighbours, markers, chromosomes = [], set(), set()
        neighbours.append(marker_set)
        markers |= members
        chromosomes |= codes
    if neighbours:
        yield neighbours


def _p_values_and_labels(tests: BlockTests, markers: Array, study: Study) -> tuple[Array, list[Label]]:
    """`markers` is int[test], in the fileset."""
    p, models = np.empty(len(tests)), np.empty(len(tests), int)
    for trait in tests.group.traits:
        candidates, of_trait = tests.scored[trait.projector].candidates, tests.projector == trait.projector
        p[of_trait] = rounded(p_of_log(tests.association(trait).log_p))
        models[of_trait] = candidates.model[candidates.tested]
    named = zip(study.fileset.markers["rsid"].gather(markers), tests.projector, models, strict=True)
    return p, [Label(rsid, study.cohorts[trait].name, study.options.models[model]) for rsid, trait, model in named]


def _judge_sets(plan: Plan, sets: list[_MarkerSet], judge: Judge, monitor: Monitor) -> list[JudgedSet]:
    sets_of_region = {
        plan.region(np.unique(np.concatenate([each.markers for each in neighbours]))): neighbours
        for neighbours in _neighbouring_sets(sets, plan.study)
    }

    def judge_block(block: BlockPlan, group: TraitGroup, chunks: Iterable[GenotypeBlock]) -> dict[int, JudgedSet]:
        screened, judged = screen(block, group, chunks), dict[int, JudgedSet]()
        if not len(tests := screened.tests(block, group)):
            return judged
        markers = block.region.markers[screened.kept[tests.markers]]
        p, labels = _p_values_and_labels(tests, markers, plan.study)
        levels = tests.attained(group.traits) if plan.selected == "attained" else None
        correlations = tests.correlations(0, len(tests))
        for each in sets_of_region[block.region]:
            starts, stops = (np.searchsorted(markers, each.markers, side) for side in ("left", "right"))
            members = np.concatenate(list(map(np.arange, starts, stops)))
            judged[each.number] = judge.judge(
                each.name,
                correlations.subset(members),
                p[members],
                [labels[k] for k in members],
                levels and levels.take(members),
            )
        return judged

    judged = {each.number: JudgedSet(SetRow(each.name, 0), []) for each in sets}
    monitor.start("P_ACT", len(sets_of_region))
    for judged_in_block in map_blocks(judge_block, plan, (plan.block(region, 0) for region in sets_of_region)):
        judged |= judged_in_block
        monitor.advance(1)
    return list(judged.values())


def fileset_sets(inputs: StudyInputs, path: Path | None, judge: Judge, monitor: Monitor) -> Result:
    """Without `path`, each marker is a set."""
    fileset, listed, only = inputs.fileset, None, None
    if path:
        listed = read_sets(path, fileset.markers, judge.options.chr_set, monitor)
        only = np.bincount(np.concatenate(list(listed.values())), minlength=len(fileset.markers)) > 0
    study = replace(inputs, options=judge.options).load(monitor, only=only)
    kept = study.markers.retention.kept
    if listed is None:
        named = zip(fileset.markers["rsid"].filter(kept), np.flatnonzero(kept)[:, None], strict=True)
    else:
        named = zip(listed, (members[kept[members]] for members in listed.values()), strict=True)
    sets = [_MarkerSet(number, name, markers) for number, (name, markers) in enumerate(named)]
    for each in sets:
        if (size := len(each.markers) * len(study.options.models) * len(study.cohorts)) > MAX_TESTS:
            raise AlphalocError(f"Set {each.name} has {size:,} tests, past the limit of {MAX_TESTS:,}. Split it.")
    plan = plan_study(study)
    draft = gather_blocks(plan, scanned_blocks(plan, monitor), "sets", monitor)
    result = assemble(with_signals(draft, plan, monitor), monitor)
    return replace(result, tables=dict(result.tables) | judge.tables(_judge_sets(plan, sets, judge, monitor)))
