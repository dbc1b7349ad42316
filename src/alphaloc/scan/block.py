"""Scanning a block: from its plan and its genotypes to its tests and its share of the curves."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.methods import BlockCurves, block_curves
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.numeric.arrays import Array
from alphaloc.scan.block_plan import BlockPlan
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup
from alphaloc.scan.rows import BlockRows, Columns, candidate_columns, statistic_columns
from alphaloc.scan.screening import Screened, screen


@dataclass(frozen=True)
class BlockResult:
    plan: BlockPlan
    curves: list[BlockCurves]  # for each section
    rows: list[BlockRows]  # for each of the group's projectors


def _attained_levels(plan: BlockPlan, tests: BlockTests, marker_of_test: Array) -> list[AttainedLevels]:
    weights = plan.region.weights
    levels = [tests.attained(family) for family in tests.group.families if "attained" in plan.methods]
    return levels if weights is None else [each.weighted(weights[marker_of_test]) for each in levels]


def _in_section(levels: list[AttainedLevels], tests: slice) -> list[AttainedLevels]:
    """Families that have one object for their levels keep one, by which the sampler knows to serve them once."""
    distinct = {id(of_family): of_family for of_family in levels}
    taken = {key: of_family.take(tests) for key, of_family in distinct.items()}
    return [taken[id(of_family)] for of_family in levels]


def _curves(plan: BlockPlan, tests: BlockTests, kept: Array) -> Iterator[BlockCurves]:
    region, marker_of_test = plan.region, kept[tests.markers]
    linked = tests.linked(int(np.searchsorted(kept, region.forerunners)))
    scaffolds = None if region.scaffolds is None else region.scaffolds[marker_of_test]
    if scaffolds is not None:
        for lag in (1, 2):  # A chain of neighbours ends with its scaffold.
            linked.lags[lag - 1, lag:] *= scaffolds[lag:] == scaffolds[:-lag]
    levels = _attained_levels(plan, tests, marker_of_test)
    edges = np.searchsorted(marker_of_test, [*(section.start for section in plan.sections), len(region.markers)])
    for section, (start, stop) in zip(plan.sections, pairwise(edges.tolist()), strict=True):
        section_levels = _in_section(levels, slice(start, stop))
        curves = block_curves(linked.between(start, stop), plan.methods, section.target, section.seed, section_levels)
        if scaffolds is not None:
            curves.shared.pooled |= Counter(scaffolds[start + linked.first : stop].tolist())
        yield curves


def _from_row(columns: Columns, first: int) -> Columns:
    return {name: values[first:] for name, values in columns.items()}


def _rows(plan: BlockPlan, tests: BlockTests, screened: Screened) -> list[BlockRows]:
    region, rows = plan.region, []
    reported = np.arange(len(region.markers)) >= region.forerunners
    for projector, (candidates, scored) in enumerate(zip(screened.candidates, tests.scored, strict=True)):
        # Only the scores show which tests the covariates explain.
        note = candidates.note.copy()
        note[np.isin(candidates.markers, screened.kept)] = scored.candidates.note
        candidates = replace(candidates, note=note)
        columns, dropped = candidate_columns(candidates, region.markers, plan.with_info), candidates.dropped(reported)
        first = int(np.searchsorted(candidates.markers, region.forerunners))
        tested = candidates.tested
        earlier = int(np.searchsorted(tested, first))
        scores, statistics = scored.scores, dict[int, Columns]()
        for trait in tests.group.traits if tests.group.has_statistics else []:
            if trait.projector != projector or trait.tail is None:
                continue
            if plan.tests_later(trait):
                scores = trait.tail.for_later(scores)
            else:
                statistics[trait.number] = statistic_columns(tests.association(trait), tested, len(note))
        scores = scores.bare(earlier * (1 + plan.coding.paired))
        by_trait = {number: _from_row(of_trait, first) for number, of_trait in statistics.items()}
        rows.append(BlockRows(_from_row(columns, first), dropped, scores, by_trait))
    return rows


def scan_block(plan: BlockPlan, group: TraitGroup, chunks: Iterable[GenotypeBlock]) -> BlockResult:
    """`chunks` holds the genotypes of the plan's region, whole or in stretches."""
    screened = screen(plan, group, chunks)
    tests = screened.tests(plan, group)
    return BlockResult(plan, list(_curves(plan, tests, screened.kept)), _rows(plan, tests, screened))
