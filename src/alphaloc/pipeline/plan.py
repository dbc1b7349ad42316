"""The first step: which markers and traits make each block, and with what seed and precision.

The choices that depend on a study's size are made here. They use what a run without --chr would have, so that a
cluster's parts make the same ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from alphaloc.base.options import method_with_traits
from alphaloc.fwer.methods import WITHOUT_MATRIX, order_of
from alphaloc.fwer.sampler import family_target, text_seed
from alphaloc.genotypes.operands import NARROW_WIDTH, ROUGH_WIDTH, SKETCH_WIDTH
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map
from alphaloc.pipeline.cutting import Cutter, short_runs
from alphaloc.pipeline.fits import Fits, model_to_refit
from alphaloc.record.structures import PlanRecord
from alphaloc.results.family import curve_methods
from alphaloc.scan.block_plan import BlockPlan, Region, Section, Sketches
from alphaloc.scan.groups import TraitGroup
from alphaloc.scores.mixing import WITHOUT_BLAS_UP_TO
from alphaloc.study.markers import Chromosome
from alphaloc.study.study import Study

# The covariates may explain some forerunners. If they explain more than these the chain breaks, which is conservative.
_SPARE_FORERUNNERS = 4
_NARROW_FROM_PRECISION = 0.005  # The narrowest sketch moves a level by about a fifth of this.


@dataclass(frozen=True)
class Plan:
    study: Study
    fits: Fits
    selected: str  # the method that decides
    methods: tuple[str, ...]  # those with curves
    blocks: list[BlockPlan]  # in the order of their markers

    def region(self, markers: Array, forerunners: int = 0, chromosome: Chromosome | None = None) -> Region:
        known = self.study.markers
        codes = known.chromosome_of[markers]
        pooled = chromosome is not None and bool(chromosome.pooled)
        only_key = known.keys[codes[0]] if len(codes) and not np.ptp(codes) else None
        return Region(
            markers=markers,
            forerunners=forerunners,
            key=chromosome.key if chromosome else only_key,
            on_y=self.study.on_y(markers),
            weights=None if known.weights is None else known.weights[markers],
            scaffolds=np.array([known.labels[code] for code in codes.tolist()]) if pooled else None,
        )

    def _sketches(self, traits: TraitGroup, sections: Sequence[Section]) -> Sketches:
        """A mixed model makes its rough sketch while it scores, so a narrower one would save it nothing."""
        dof, study = traits.samples.size - traits.projectors[0].rank, self.study
        sketches = Sketches(SKETCH_WIDTH, ROUGH_WIDTH) if dof > SKETCH_WIDTH else Sketches()
        may_be_narrow = (
            dof > 2 * NARROW_WIDTH
            and not (study.coding.paired or any(section.target.has_few_blocks for section in sections))
            and study.options.precision >= _NARROW_FROM_PRECISION
            and all(study.cohorts[trait.number].whitening.independent for trait in traits.traits)
        )
        return replace(sketches, to_sample=NARROW_WIDTH) if may_be_narrow else sketches

    def section(self, chromosome: Chromosome, markers: int, group: int, number: int = 0, start: int = 0) -> Section:
        """That of so many markers, which are a chromosome's block of that number."""
        study, all_markers = self.study, self.study.markers.all_count
        most_tests = all_markers * len(study.options.models) * len(self.fits.whole.groups[group].projectors)
        target = family_target(study.options.precision, markers / all_markers, most_tests)
        return Section(start, chromosome.label, target, (study.options.seed, text_seed(chromosome.key), number))

    def block(self, region: Region, group: int, sections: Sequence[Section] = ()) -> BlockPlan:
        """A block needs sections only if its curves are wanted."""
        study = self.study
        return BlockPlan(
            region=region,
            group=group,
            coding=study.coding,
            methods=self.methods,
            sections=tuple(sections),
            sketches=self._sketches(self.fits.whole.groups[group], sections),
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
                blocks=sum(len(block.sections) for block in blocks),
                longest_block=max((block.longest_section for block in blocks), default=0),
                sketched=any(block.sketches.to_sample for block in blocks),
                pooled_scaffolds=any(block.region.scaffolds is not None for block in blocks),
            )
            for blocks in by_group
        ]


def _chromosome_blocks(plan: Plan, chromosome: Chromosome, numbers: list[int]) -> list[BlockPlan]:
    """For the groups with these numbers. The blocks of one region stand together, so as to share its reading."""
    groups = [plan.fits.whole.groups[number] for number in numbers]
    cutter = Cutter(plan.study, chromosome.markers, groups, may_grow=set(plan.methods) <= WITHOUT_MATRIX)
    forerunners = max(map(order_of, plan.methods)) - 1 + _SPARE_FORERUNNERS

    @cache
    def region(start: int, stop: int, lead_in: int) -> Region:
        return plan.region(chromosome.markers[start - lead_in : stop], lead_in, chromosome)

    cuts = [
        (start, stop, cutter.lead_in(traits, start, forerunners), group, number)
        for group, traits, spans in zip(numbers, groups, cutter.spans(), strict=True)
        for number, (start, stop) in enumerate(spans)
    ]
    return [
        plan.block(region(start, stop, lead_in), group, [plan.section(chromosome, stop - start, group, number)])
        for start, stop, lead_in, group, number in sorted(cuts)
    ]


def _joins_chromosomes(plan: Plan, group: TraitGroup) -> bool:
    """With few samples, a short chromosome's tests cost less than the fixed price of a block.

    A quantitative trait's tests and levels then have the same digits in any block, so parts still match a whole run.
    """
    cohorts = [plan.study.cohorts[trait.number] for trait in group.traits]
    models = [cohort.model for cohort in cohorts]
    fits_differ = plan.study.options.loco or any(map(model_to_refit, cohorts))
    is_plain = len(group.projectors) == 1 and not (fits_differ or plan.study.coding.paired)
    return is_plain and group.samples.size <= WITHOUT_BLAS_UP_TO and all(model and model.linear for model in models)


def _run_blocks(plan: Plan, run: list[Chromosome]) -> list[BlockPlan]:
    """`run` is one chromosome, or several short ones."""
    groups = list(enumerate(plan.fits.whole.groups))
    joining = [number for number, group in groups if len(run) > 1 and _joins_chromosomes(plan, group)]
    others, blocks = [number for number, _ in groups if number not in joining], []
    if joining:
        region = plan.region(np.concatenate([chromosome.markers for chromosome in run]))
        starts = np.searchsorted(region.markers, [chromosome.markers[0] for chromosome in run]).tolist()
        for group in joining:
            sections = [
                plan.section(each, len(each.markers), group, 0, at) for each, at in zip(run, starts, strict=True)
            ]
            blocks.append(plan.block(region, group, sections))
    for chromosome in run if others else []:
        blocks += _chromosome_blocks(plan, chromosome, others)
    return blocks


def plan_study(study: Study) -> Plan:
    options = study.options
    has_traits = any(cohort.model or cohort.level_model for cohort in study.cohorts)
    selected = method_with_traits(options) if has_traits else options.selected
    plan = Plan(study, Fits(study), selected, tuple(curve_methods(options, selected)), [])
    for blocks in ordered_map(partial(_run_blocks, plan), short_runs(study), options.threads):
        plan.blocks.extend(blocks)
    return plan
