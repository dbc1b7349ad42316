"""Applying a function to each block of a plan: the one place where blocks' genotypes are read, on several threads."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from typing import TypeVar

from alphaloc.base.options import DEFAULT_BLOCK
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.numeric.parallel import even_spans, ordered_map
from alphaloc.pipeline.cutting import CHEAP_GENOTYPES
from alphaloc.pipeline.plan import Plan
from alphaloc.scan.block_plan import BlockPlan, Region
from alphaloc.scan.groups import TraitGroup

Outcome = TypeVar("Outcome")
_Task = list[tuple[BlockPlan, TraitGroup]]  # A task is one thread's work: some blocks of one region.

_BLOCKS_IN_A_TASK = 16  # More would save little reading, and leave threads idle in a small study.
_SHARED_GENOTYPES = 2**30  # A larger region is read again for each block, rather than held.


def _chunks(plan: Plan, region: Region) -> Iterator[GenotypeBlock]:
    """A usual block comes whole. One that is long because filters drop most of its markers comes in stretches."""
    study = plan.study
    usual = max(study.options.block_size or DEFAULT_BLOCK, CHEAP_GENOTYPES // len(study.fileset.samples.iids))
    longest = 2 * usual + region.forerunners
    for start, stop in even_spans(len(region.markers), longest):
        yield study.fileset.genotypes.read(region.markers[start:stop])


def _tasks(plan: Plan, blocks: Iterable[BlockPlan]) -> Iterator[_Task]:
    for region, sharing in groupby(blocks, lambda block: block.region):
        groups = plan.fits.on(region.key).groups
        fitted = [(block, groups[block.group]) for block in sharing]
        can_be_held = len(region.markers) * len(plan.study.fileset.samples.iids) <= _SHARED_GENOTYPES
        for start, stop in even_spans(len(fitted), _BLOCKS_IN_A_TASK if can_be_held else 1):
            yield fitted[start:stop]


def map_blocks(
    function: Callable[[BlockPlan, TraitGroup, Iterable[GenotypeBlock]], Outcome],
    plan: Plan,
    blocks: Iterable[BlockPlan],
) -> Iterator[Outcome]:
    """The outcomes come in the blocks' order, whatever the number of threads."""

    def work(task: _Task) -> list[Outcome]:
        chunks: Iterable[GenotypeBlock] = _chunks(plan, task[0][0].region)
        chunks = list(chunks) if len(task) > 1 else chunks
        return [function(block, group, chunks) for block, group in task]

    return chain.from_iterable(ordered_map(work, _tasks(plan, blocks), plan.study.options.threads))
