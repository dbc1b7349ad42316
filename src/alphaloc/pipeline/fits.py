"""A study's null models and their groups, for the whole genome or, with --loco, for each chromosome."""

import threading
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from alphaloc.base.options import Options
from alphaloc.numeric.parallel import one_blas_thread
from alphaloc.scan.groups import TraitGroup, genotype_group, joint_group, shared_groups
from alphaloc.study.cohort import Cohort
from alphaloc.study.study import Study

_HELD_CELLS = 2**26  # The fits of --loco are kept for a second pass while their matrices have no more cells than this.


def _untested_group(number: int, cohort: Cohort, options: Options) -> TraitGroup:
    tail = cohort.level_model.tail(options.p_value, np.ones(len(cohort.design), bool)) if cohort.level_model else None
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


def _without(study: Study, key: str) -> Fit:
    return Fit.of([cohort.without(key) for cohort in study.cohorts if cohort.without], study.options)


class Fits:
    """Every fit has the same groups in the same order, since no two mixed models share one."""

    def __init__(self, study: Study) -> None:
        self.study, self.whole = study, Fit.of(study.cohorts, study.options)
        cells = sum(len(cohort.design) ** 2 for cohort in study.cohorts)
        self._holds_all = _HELD_CELLS // cells >= len(study.markers.chromosomes) or len(study.cohorts) == 1
        self._cached = lru_cache(max(1, _HELD_CELLS // cells))(partial(_without, study))
        self._lock = threading.Lock()

    def on(self, key: str | None) -> Fit:
        """The fit for one chromosome's markers, or for markers of several."""
        if not self.study.options.loco or key is None:
            return self.whole
        with self._lock:
            return self._cached(key)

    def cohort(self, name: str, key: str) -> Cohort:
        """One trait's fit for one chromosome, without fitting the others again. Another tool's tests take the first."""
        number = next((k for k, cohort in enumerate(self.study.cohorts) if cohort.name == name), 0)
        if self._holds_all or (without := self.study.cohorts[number].without) is None:
            return self.on(key).cohorts[number]
        with self._lock:
            return without(key)
