"""The warning for a method that takes each p-value at its word, when the trait's tails make that false."""

import math

import numpy as np

from alphaloc.base.monitor import Monitor
from alphaloc.scan import diagnostics
from alphaloc.scan.rows import Columns
from alphaloc.scores.coding import TESTED
from alphaloc.study.cohort import Cohort
from alphaloc.study.study import Study
from alphaloc.tails.permutation import looks_normal

_TOLERATED_EXCESS = 1.5  # The estimate of the excess is too rough to tell a smaller one from none.


def check_tails(cohort: Cohort, columns: Columns, study: Study, monitor: Monitor) -> None:
    model, tested = cohort.model, columns["note"] == TESTED
    if model is None or not tested.any():
        return
    exact_tails = model.corrected_for if model.linear else study.options.p_value != "normal"
    if exact_tails or looks_normal(model.residuals):
        return
    frequency = columns["effect_allele_frequency"][tested]
    recessive = np.array(study.options.models)[columns["model"][tested]] != "additive"
    # Other codings can single out the rare homozygotes, who are as few as the carriers of a rarer allele.
    rarity = np.where(recessive, np.minimum(frequency, 1 - frequency) ** 2 / 2, frequency)
    log_level = math.log(study.options.alpha / study.markers.all_count)
    excess = diagnostics.tail_excess(model.residuals, rarity, log_level)
    if excess > _TOLERATED_EXCESS:
        monitor.warn(
            f"The residuals of {cohort.name} are skewed or heavy-tailed. With the rarest markers tested, that may"
            f" give about {float(f'{excess:.2g}'):,g} times the false positives that α allows."
            " Use --p-value auto, or the default method, or raise --maf or --mac.",
            doubt=True,
        )
