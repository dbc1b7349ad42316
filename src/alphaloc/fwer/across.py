"""LD between chromosomes, which relatives and population structure create.

Multiplying the chromosomes' chances ignores it. The same draws, counted once over the genome and once over the
anchor's own chromosome, give the factor by which that overstates the hazard.
"""

import math
from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.distributions import normal_critical
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.curve import LEVELS, LOG_LEVELS, hazard
from alphaloc.fwer.rare_event import anchor_scores, quantile_table

GROUPS = 12
_REPEATS = 4
_SOUND_BELOW = 0.3


@dataclass(frozen=True)
class AcrossChromosomes:
    factor: Array  # float[level], at most 1
    variance: Array


def is_worth_counting(sample: Correlations, chromosome: Array, dimensions: int, tests: int) -> bool:
    """Whether the gain should pass 0.5%. Unrelated samples have a mean r² of 1 / dimensions by chance."""
    apart = chromosome[:, None] != chromosome
    if not apart.any():
        return False
    excess = np.mean(sample.matrix()[apart] ** 2) - 1 / dimensions
    return bool(normal_critical(math.log(0.05 / tests)) ** 4 * excess / 2 > 0.18)


def one_group(genome: Correlations, chromosome: Array, precision: float, rng: np.random.Generator) -> Array:
    """float[2, level]: the mean of 1 / S over the genome, and over the anchor's chromosome. `chromosome` rises."""
    count = math.ceil(0.06 / precision**2 / GROUPS / _REPEATS)
    anchors = ((np.arange(count) + rng.random(count)) / count * len(genome)).astype(np.int64)
    draws = genome.draw(rng, count * _REPEATS, anchors)
    taken, excess = np.arange(count * _REPEATS).reshape(count, _REPEATS), rng.standard_exponential((count, _REPEATS))
    levels = int(np.sum(LEVELS * len(genome) > 30))

    def scores(own: Array, start: int, stop: int) -> Array:
        rows, null = (np.ascontiguousarray(values[:, start:stop]) for values in (draws.rows, draws.null))
        found = anchor_scores(
            rows,
            own,
            anchors[own] - start,
            null,
            draws.lengths,
            taken[own],
            excess[own],
            quantile_table(genome.dof, False),
            LOG_LEVELS[levels:],
            float(genome.dof or 0),
            0,
            False,
        )
        return np.r_[np.full(levels, len(own)), found.sum(axis=0)] / count

    within = np.zeros(len(LEVELS))
    for code in np.unique(chromosome[anchors]):
        within += scores(np.flatnonzero(chromosome[anchors] == code), *np.searchsorted(chromosome, [code, code + 1]))
    return np.array([scores(np.arange(count), 0, len(genome)), within])


def across_chromosomes(groups: Array, chromosome: Array) -> AcrossChromosomes:
    """From float[group, 2, level]."""
    (whole, within), expected = groups.mean(axis=0), len(chromosome) * LEVELS
    shares = np.bincount(chromosome) / len(chromosome)
    ratio = whole / within
    factor = ratio * hazard(expected * whole) / (hazard(np.outer(expected * within, shares)) @ shares)
    variance = np.var((groups[:, 0] - ratio * groups[:, 1]) / within, axis=0, ddof=1) / len(groups)
    # The factor falls as the level rises, so holding the last sound value is conservative.
    held = np.maximum(np.arange(len(LEVELS)), 1 + np.flatnonzero(expected * whole > _SOUND_BELOW).max(initial=-1))
    return AcrossChromosomes(np.minimum(factor[held], 1.0), variance[held])
