"""The chance that any test of a block rejects, when each attains a level of its own.

With u and l a test's chances of rejecting upward and downward, it is Σ(u + l) E[1 / S]. Anchors and their
directions count in proportion to u and l, and S counts the tests beyond their own Gaussian limits.
"""

from collections.abc import Sequence

import numpy as np

from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.attained_curve import AttainedSums, Hazard
from alphaloc.fwer.attained_kernels import gaussian_limits, weighted_pair_scores, weighted_scores
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.curve import COARSE_IN_MASS, LOG_LEVELS, hazard
from alphaloc.fwer.deviations import DEVIATIONS
from alphaloc.fwer.rare_event import quantile_table
from alphaloc.fwer.sampler import Round, Sampler, Target
from alphaloc.numeric.arrays import Array

_EVEN_ENOUGH = 0.6  # Evenly spread anchors serve a family if at least this share of them is effective.
_SOUND_BELOW = 0.8  # Nearer to 1, a probability's sampling error swamps its hazard.
# The level that will decide is not known yet, so anchors follow a mixture of the aim and levels so many steps from it.
_SHARE_OF_NEARBY_LEVELS = {-4: 0.05, -2: 0.1, -1: 0.2, 0: 0.35, 1: 0.2, 2: 0.1}
_AIMED_REJECTIONS = 0.15  # An error rate of 0.05 is about this many expected rejections, with some allowance for LD.


class Overlap:
    """E[1 / S] for one family of tests: how far its rejections overlap, summed draw by draw at each level."""

    def __init__(self, block: Correlations, kind: Array, log_tails: Array, aim: int) -> None:
        """`kind` is int[test], `log_tails` float[kind, level, 2], and `aim` the level at which precision is wanted."""
        self.kind, self.tests = kind, np.bincount(kind, minlength=len(log_tails))
        self.aim, self.dof = aim, block.dof
        self.paired = len(block) > len(kind)
        self.log_tails = np.ascontiguousarray(log_tails)
        self.table = quantile_table(block.dof, False)
        self.limits = gaussian_limits(self.log_tails, self.table)
        self.sums: list[Array] = []

    def shares(self, level: int) -> Array:
        """float[kind, 2]: each test's and direction's share of the rejections."""
        at_level = self.log_tails[:, level]
        chances = np.exp(np.maximum(at_level - at_level.max(), -200))
        return chances / (self.tests @ chances).sum()

    def is_even(self) -> bool:
        squares = (self.tests @ self.shares(self.aim) ** 2).sum()
        return not self.paired and 1 / squares >= _EVEN_ENOUGH * 2 * len(self.kind)

    def weigh(self, drawn: Round, side: Array, factor: Array, levels: slice, groups: int) -> Array:
        draws, kind = drawn.draws, self.kind
        row, anchor = drawn.row.ravel(), drawn.anchors.ravel()
        log_tails, limits = (
            np.ascontiguousarray(self.log_tails[:, levels]),
            np.ascontiguousarray(self.limits[:, levels]),
        )
        if self.paired:
            return weighted_pair_scores(
                draws.rows, row, anchor, factor, draws.null, drawn.taken, drawn.excess, kind, log_tails, groups
            )
        return weighted_scores(
            draws.rows,
            row,
            anchor,
            side,
            factor,
            draws.null,
            draws.lengths,
            drawn.taken,
            drawn.excess,
            kind,
            log_tails,
            limits,
            self.table,
            float(self.dof or 0),
            groups,
        )

    def add_even_draws(self, drawn: Round) -> None:
        """Use another method's evenly spread anchors, in the two directions by turns."""
        side = np.arange(drawn.taken.size).reshape(drawn.taken.shape) % 2
        self.sums.append(self.weigh(drawn, side, np.ones(len(side)), slice(None), len(drawn.anchors)))

    def discount(self) -> tuple[Array, Array]:
        """E[1 / S] by level, and its variance. It is 1, which is conservative, where no anchor can reject."""
        if not self.sums:
            return np.ones(self.limits.shape[1]), np.zeros(self.limits.shape[1])
        weights, scores = np.moveaxis(np.concatenate(self.sums), 2, 0)
        weighed = weights.sum(axis=0) > 0
        total = np.where(weighed, weights.sum(axis=0), 1.0)
        mean = np.where(weighed, scores.sum(axis=0) / total, 1.0)
        deviations = (scores - mean * weights) / total
        return mean, (deviations**2).sum(axis=0) * len(weights) / (len(weights) - 1)


class _WeightedSampler(Sampler):
    """Picks anchors in proportion to their chances of rejecting."""

    def __init__(self, block: Correlations, target: Target, rng: np.random.Generator, overlap: Overlap) -> None:
        super().__init__(block, target, rng)
        self.overlap, last = overlap, overlap.limits.shape[1] - 1
        nearby = _SHARE_OF_NEARBY_LEVELS.items()
        shares = sum(share * overlap.shares(min(max(overlap.aim + step, 0), last)) for step, share in nearby)
        # The chances are upward for each test, and then downward for each.
        self.chances = np.asarray(shares)[overlap.kind].T.ravel()
        self.cumulative = np.cumsum(self.chances)
        self.cells = np.zeros(0, np.int64)

    def _anchors_at(self, spots: Array) -> Array:
        cells = np.minimum(np.searchsorted(self.cumulative, spots * self.cumulative[-1]), len(self.chances) - 1)
        self.cells = cells.ravel()
        return cells % len(self.overlap.kind)

    def _statistics_of(self, tests: Array) -> Array:
        return (2 * tests[:, None] + [0, 1]).ravel() if self.overlap.paired else tests

    def _weigh(self, drawn: Round, levels: slice, groups: int) -> Array:
        side = np.repeat(self.cells[:, None] // len(self.overlap.kind), self.repeats, axis=1)
        return self.overlap.weigh(drawn, side, 1 / self.chances[self.cells], levels, groups)

    def _pilot_scores(self, pilot: Round) -> Array:
        weights, scores = self._weigh(pilot, slice(self.overlap.aim, self.overlap.aim + 1), pilot.anchors.size)[:, 0].T
        if not weights.any():
            return np.ones(1)
        mean = scores.sum() / weights.sum()
        return mean + (scores - mean * weights) / weights.mean()

    def fill(self) -> None:
        for drawn in self.rounds():
            self.overlap.sums.append(self._weigh(drawn, slice(None), len(drawn.anchors)))


class AttainedBlock:
    """One trait's curve in one block. It shares the draws of `full` where they suit it."""

    def __init__(self, block: Correlations, levels: AttainedLevels, target: Target) -> None:
        self.target, kinds = target, levels.kinds()
        self.mass, self.largest_weight = kinds.mass(), float(np.exp(levels.log_weight.max()))
        self.tests_by_deviation = np.bincount(levels.deviation_step, minlength=len(DEVIATIONS))
        coarse = self.mass[COARSE_IN_MASS]
        # Where this many tests reject, the FWER is near 1 under all but the strongest LD.
        crowded = coarse > 0.02 * len(levels) + 3
        self.first = min(int(crowded.sum()), len(coarse) - 1)
        aim = max(int(np.sum(coarse[self.first :] > _AIMED_REJECTIONS * target.share)) - 1, 0)
        self.overlap = Overlap(block, kinds.of_test, kinds.levels.log_tails(LOG_LEVELS[self.first :]), aim)

    def finish(self, block: Correlations, seed: Sequence[int]) -> AttainedSums:
        if not self.overlap.sums and len(self.overlap.kind) > 1:
            _WeightedSampler(block, self.target, np.random.default_rng([*seed, 1]), self.overlap).fill()
        discount, variance = self.overlap.discount()
        coarse = self.mass[COARSE_IN_MASS]
        chance = coarse[self.first :] * discount
        # The discount falls as the level rises, so holding the last sound value is conservative.
        sound = min(1 + np.flatnonzero(chance > _SOUND_BELOW).max(initial=-1), len(chance) - 1)
        held = np.maximum(np.arange(len(coarse)) - self.first, sound)
        chance = np.minimum(chance[held], _SOUND_BELOW)
        block_hazard = Hazard(coarse * discount[held] * hazard(chance), coarse**2 * variance[held] / (1 - chance) ** 2)
        return AttainedSums(block_hazard, self.mass, self.largest_weight, self.tests_by_deviation)


def any_rejects(block: Correlations, log_tails: Array, target: Target, rng: np.random.Generator) -> tuple[float, float]:
    """The probability at one level, and its standard error, from each test's `log_tails`, float[test, 2]."""
    mass, tests = float(np.exp(log_tails).sum()), np.arange(len(log_tails))
    overlap = Overlap(block, tests, log_tails[:, None], 0)
    if len(tests) > 1:
        _WeightedSampler(block, target, rng, overlap).fill()
    discount, variance = overlap.discount()
    return min(mass * float(discount[0]), 1.0), mass * float(np.sqrt(variance[0]))
