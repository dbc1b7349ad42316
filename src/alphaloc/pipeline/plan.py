"""The first step: which markers and traits make each block, and with what seed and precision.

The choices that depend on a study's size are made here. They use what a run without --chr would have, so that a
cluster's parts make the same ones.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from alphaloc.base.options import method_with_traits
from alphaloc.fwer.methods import order_of
from alphaloc.fwer.sampler import family_target, text_seed
from alphaloc.genotypes.operands import SKETCH_WIDTH
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map
from alphaloc.pipeline.cutting import Cutter
from alphaloc.pipeline.fits import Fits
from alphaloc.record.structures import PlanRecord
from alphaloc.results.family import curve_methods
from alphaloc.scan.block_plan import BlockPlan, Region
from alphaloc.study.markers import Chromosome
from alphaloc.study.study import Study

# The covariates may explain some forerunners. If they explain more than these the chain breaks, which is conservative.
_SPARE_FORERUNNERS = 4


@dataclass(frozen=True)
class Plan:
    study: Study
    fits: Fits
    selected: str  # the method that decides
    methods: tuple[str, ...]  # those with curves
    blocks: list[BlockPlan]  # chromosome by chromosome

    def region(self, markers: Array, forerunners: int = 0, chromosome: Chromosome | None = None) -> Region:
        known = self.study.markers
        codes = known.chromosome_of[markers]
        pooled = chromosome is not None and bool(chromosome.pooled)
        only_key = known.keys[codes[0]] if len(codes) and not np.ptp(codes) else None
        return Region(
            markers=markers,
            forerunners=forerunners,
            key=chromosome.key if chromosome else only_key,
            label=chromosome.label if chromosome else "",
            on_y=self.study.on_y(markers),
            weights=None if known.weights is None else known.weights[markers],
            scaffolds=np.array([known.labels[code] for code in codes.tolist()]) if pooled else None,
        )

    def block(self, region: Region, group: int, number: int = 0) -> BlockPlan:
        """The plan of one group's block of that number on a chromosome."""
        study, traits = self.study, self.fits.whole.groups[group]
        share = (len(region.markers) - region.forerunners) / study.markers.all_count
        most_tests = study.markers.all_count * len(study.coding.models) * len(traits.projectors)
        return BlockPlan(
            region=region,
            group=group,
            coding=study.coding,
            methods=self.methods,
            target=family_target(study.options.precision, share, most_tests),
            seed=(study.options.seed, text_seed(region.key or ""), number),
            sketched=traits.samples.size - traits.projectors[0].rank > SKETCH_WIDTH,
            with_info=study.fileset.dosages,
            own_fit=study.options.loco,
        )

    def records(self) -> list[PlanRecord]:
        """What was chosen for each group."""
        by_group: list[list[BlockPlan]] = [[] for _ in self.fits.whole.groups]
        for block in self.blocks:
            by_group[block.group].append(block)
        return [
            PlanRecord(
                blocks=len(blocks),
                longest_block=max((len(b.region.markers) - b.region.forerunners for b in blocks), default=0),
                sketched=any(block.sketched for block in blocks),
                pooled_scaffolds=any(block.region.scaffolds is not None for block in blocks),
            )
            for blocks in by_group
        ]


def _chromosome_blocks(plan: Plan, chromosome: Chromosome) -> list[BlockPlan]:
    """The blocks of one region stand together, so that they can share its reading."""
    groups, cutter = plan.fits.whole.groups, Cutter(plan.study, chromosome.markers, plan.fits.whole.groups)
    forerunners = max(map(order_of, plan.methods)) - 1 + _SPARE_FORERUNNERS

    @cache
    def region(start: int, stop: int, lead_in: int) -> Region:
        return plan.region(chromosome.markers[start - lead_in : stop], lead_in, chromosome)

    cuts = [
        (start, stop, cutter.lead_in(groups[group], start, forerunners), group, number)
        for group, spans in enumerate(cutter.spans())
        for number, (start, stop) in enumerate(spans)
    ]
    return [plan.block(region(*where), group, number) for *where, group, number in sorted(cuts)]


def plan_study(study: Study) -> Plan:
    options = study.options
    has_traits = any(cohort.model or cohort.level_model for cohort in study.cohorts)
    selected = method_with_traits(options) if has_traits else options.selected
    plan = Plan(study, Fits(study), selected, tuple(curve_methods(options, selected)), [])
    for blocks in ordered_map(partial(_chromosome_blocks, plan), study.markers.chromosomes, options.threads):
        plan.blocks.extend(blocks)
    return plan
