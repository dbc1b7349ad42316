"""A study's null models and their groups, for the whole genome and for each chromosome.

A chromosome has fits of its own with --loco, and where a trait's corrected p-values must leave its strong signals out.
"""

import threading
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from alphaloc.base.options import Options
from alphaloc.models.linear import LinearModel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import one_blas_thread
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup, genotype_group, joint_group, shared_groups
from alphaloc.scan.strong_signals import MOST_SAMPLES, models_without_signals
from alphaloc.study.cohort import Cohort
from alphaloc.study.study import Study

_HELD_CELLS = 2**26  # The fits of --loco are kept for a second pass while their matrices have no more cells than this.


def _untested_group(number: int, cohort: Cohort, options: Options) -> TraitGroup:
    """The level is for another tool's p-values, which are those of t tests unless the options say otherwise."""
    p_value = "t" if options.p_value == "auto" else options.p_value
    tail = cohort.level_model.tail(p_value, np.ones(len(cohort.design), bool)) if cohort.level_model else None
    return genotype_group(number, cohort.present, cohort.design, cohort.whitening, tail)


@dataclass(frozen=True)
class Fit:
    cohorts: list[Cohort]
    groups: list[TraitGroup]

    @classmethod
    def of(cls, cohorts: list[Cohort], options: Options) -> "Fit":
        models, present = [cohort.model for cohort in cohorts if cohort.model], [cohort.present for cohort in cohorts]
        with one_blas_thread():
            if not models:
                groups = [_untested_group(number, cohort, options) for number, cohort in enumerate(cohorts)]
            elif options.joint_traits and len(models) > 1:
                groups = [joint_group(present, models, options.p_value)]
            else:
                groups = shared_groups(present, models, options.p_value)
        return cls(cohorts, groups)


def model_to_refit(cohort: Cohort) -> LinearModel | None:
    """The trait's model, if a chromosome's strong signals could change its p-values."""
    model = cohort.model
    return model if isinstance(model, LinearModel) and model.corrected_for and model.n <= MOST_SAMPLES else None


def _scored(study: Study, group: TraitGroup, markers: Array) -> BlockTests:
    return BlockTests(group, study.fileset.genotypes.read(markers), study.coding, study.on_y(markers))


def _without_signals(fit: Fit, study: Study, markers: Array) -> Fit:
    """`markers` are those of one chromosome."""
    cohorts, groups, p_value = list(fit.cohorts), [], study.options.p_value
    for group in fit.groups:
        models = {trait: model for trait in group.traits if (model := model_to_refit(cohorts[trait.number]))}
        changed = {}
        with one_blas_thread():
            for trait, model in models_without_signals(partial(_scored, study, group), markers, models):
                changed[trait.number] = model.with_corrections(always=p_value == "saddlepoint")
                cohorts[trait.number] = replace(cohorts[trait.number], model=changed[trait.number])
            groups.append(group.with_models(changed, p_value) if changed else group)
    return Fit(cohorts, groups)


def _on_chromosome(study: Study, whole: Fit, markers: dict[str, Array], key: str) -> Fit:
    fit = whole
    if study.options.loco:
        fit = Fit.of([cohort.without(key) for cohort in study.cohorts if cohort.without], study.options)
    return _without_signals(fit, study, markers[key]) if key in markers else fit


class Fits:
    """Every fit has the same groups in the same order, since no two mixed models share one."""

    def __init__(self, study: Study) -> None:
        self.study, self.whole = study, Fit.of(study.cohorts, study.options)
        self._markers = {each.key: each.markers for each in study.markers.chromosomes if not each.may_be_pooled}
        held = _HELD_CELLS // sum(len(cohort.design) ** 2 for cohort in study.cohorts) if study.options.loco else None
        self._holds_all = held is None or held >= len(study.markers.chromosomes) or len(study.cohorts) == 1
        self._cached = lru_cache(None if held is None else max(1, held))(
            partial(_on_chromosome, study, self.whole, self._markers)
        )
        self._lock = threading.Lock()

    def on(self, key: str | None) -> Fit:
        """The fit for one chromosome's markers, or for markers of several."""
        if key is None:
            return self.whole
        with self._lock:
            return self._cached(key)

    def cohort(self, name: str, key: str) -> Cohort:
        """One trait's fit for one chromosome, without fitting the others again. Another tool's tests take the first."""
        number = next((k for k, cohort in enumerate(self.study.cohorts) if cohort.name == name), 0)
        if self._holds_all:
            return self.on(key).cohorts[number]
        with self._lock:
            alone = replace(self.study, cohorts=[self.study.cohorts[number]])
            return _on_chromosome(alone, self.whole, self._markers, key).cohorts[0]
