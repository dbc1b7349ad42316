"""The sampled methods: the full distribution of a block (P_ACT), and any order K.

Work is split into independent groups, each with its own anchors and null draws, so the spread
between groups gives a standard error that allows for everything the anchors of a group share.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.fwer.correlations import Correlations, Draws
from alphaloc.fwer.curve import LEVELS, LOG_LEVELS, conditional_m_eff, hazard
from alphaloc.fwer.rare_event import anchor_scores, critical_values, quantile_table
from alphaloc.numeric.arrays import Array

_PLAIN_FROM = 0.7  # Above this probability, plain null draws beat importance sampling.
_LEAST_ANCHORS = 16  # Fewer anchors would give a block no usable standard error.
_ROUND_CELLS = 2**24  # This many anchors × tests bound the memory of one round of draws.
_FEW_BLOCKS_FROM = 0.1  # A block with a larger share of the family is one of few, and can afford more work.
_DRAWS_PER_ANCHOR = 4  # Over many blocks an anchor's correlations are the main cost, so each takes several draws.
_FEW_SAMPLES = 128  # With fewer, those correlations cost less than a draw.
# The error of α_loc exceeds that of the hazard, most of all where few blocks are strongly correlated.
_MARGIN, _MARGIN_WITH_FEW_BLOCKS = 1.25, 2.0
_USUAL_SPREAD = 2.0  # Few blocks have a larger squared coefficient of variation of 1 / S.
_PILOT_SHARE, _LARGEST_PILOT = 0.03, 1024  # The pilot is discarded, so it gets little of the work.
# A small pilot can miss the few anchors that carry the variance, so its spread is believed only within these limits.
_LEAST_SPREAD, _LEAST_SPREAD_OF_ONE_DRAW, _MOST_SPREAD = 0.06, 0.15, 50.0
_GROUPS_IN_A_FAMILY, _LEAST_GROUPS, _MOST_GROUPS = 64, 4, 32  # About 64 groups give the standard error to a tenth.


@dataclass(frozen=True)
class Target:
    """What a block owes: it holds `share` of a family whose relative standard error is `precision`."""

    precision: float
    share: float
    log_p: float
    whole_curve: bool = True  # or only the probability at log_p

    @property
    def has_few_blocks(self) -> bool:
        return self.share > _FEW_BLOCKS_FROM


def family_target(precision: float, share: float, tests: int) -> Target:
    """Precision is aimed at Bonferroni's level for α = 0.05, so that a curve does not depend on α."""
    return Target(precision, share, math.log(0.05 / tests))


def text_seed(text: str) -> int:
    """A seed from a chromosome's or a set's name, which does not depend on what else is in the run."""
    return zlib.crc32(text.encode())


@dataclass(frozen=True)
class Effort:
    groups: int
    anchors: int
    nulls: int
    rounds: int = 1


@dataclass(frozen=True)
class Round:
    anchors: Array  # int[group, anchor]: tests, evenly spread in each group
    row: Array  # where each anchor's correlations are in `draws`
    draws: Draws
    taken: Array  # int[group × anchor, repeat]: an anchor takes its group's null draws in turn
    excess: Array  # float, likewise: how far beyond its limit the anchor lies, as a log probability


class Sampler:
    """Draws for tests first.. of a block; those before `first` are only forerunners."""

    def __init__(
        self,
        block: Correlations,
        target: Target,
        rng: np.random.Generator,
        first: int = 0,
        window: int = 0,
        one_sided: bool = False,
    ) -> None:
        self.target, self.rng, self.first, self.window, self.one_sided = target, rng, first, window, one_sided
        few_blocks = target.has_few_blocks
        self.repeats = 1 if few_blocks or (block.dof or _FEW_SAMPLES) < _FEW_SAMPLES else _DRAWS_PER_ANCHOR
        margin = _MARGIN_WITH_FEW_BLOCKS if few_blocks and target.whole_curve else _MARGIN
        self.budget = margin * target.share / target.precision**2
        self.block = block.prepared(int(0.2 * self.budget) + 2 * _LEAST_ANCHORS)
        self.table = quantile_table(block.dof, one_sided)

    def plan(self) -> Effort:
        """Size the work from a pilot, which is then discarded so that the estimate stays unbiased."""
        spread, nulls = _USUAL_SPREAD, self._null_share(0.0, 1.0)
        if spread * self.budget > 3 * _LEAST_ANCHORS:
            count = int(np.clip(_PILOT_SHARE * self.budget, _LEAST_ANCHORS, _LARGEST_PILOT))
            draws = max(self.repeats, math.ceil(nulls * count))
            # A product's columns come in sixteens, and a few over would cost as much as sixteen more.
            count -= over if (over := (count + draws) % 16) < count / 4 else 0
            pilot = self.draw(Effort(1, count, draws))
            scores = self._pilot_scores(pilot)
            least = max(_LEAST_SPREAD if self.repeats > 1 else _LEAST_SPREAD_OF_ONE_DRAW, 1.5 / count)
            spread = scores.var() / scores.mean() ** 2 if scores.any() else _MOST_SPREAD
            spread = float(np.clip(spread, least, _MOST_SPREAD))
            nulls = self._null_share(1 - float(scores.mean()), float(np.mean(pilot.draws.rows**2)))
        groups = int(np.clip(_GROUPS_IN_A_FAMILY * self.target.share, _LEAST_GROUPS, _MOST_GROUPS))
        anchors = math.ceil(max(spread * self.budget, _LEAST_ANCHORS) / groups)
        rounds = math.ceil(anchors * groups * max(len(self.block), 1024) / _ROUND_CELLS)
        anchors = math.ceil(anchors / rounds)
        return Effort(groups, anchors, max(self.repeats, math.ceil(nulls * anchors)), rounds)

    def _pilot_scores(self, pilot: Round) -> Array:
        return self.scores(pilot, np.array([self.target.log_p]))

    def _null_share(self, overlap: float, mean_r_squared: float) -> float:
        """Null draws for each anchor. Anchors can share one as far as they see different tests in it."""
        if self.repeats > 1:
            return 0.1 + overlap**2
        if self.target.whole_curve:  # The lenient end of a whole curve needs many plain draws.
            return 1.0
        return min(1.0, 0.05 + 20 * mean_r_squared + 5 * len(self.block) * math.exp(self.target.log_p))

    def _anchors_at(self, spots: Array) -> Array:
        """The tests at some quantiles of the anchors' distribution."""
        test_count = len(self.block) - self.first
        return self.first + np.minimum((spots * test_count).astype(np.int64), test_count - 1)

    def _statistics_of(self, tests: Array) -> Array:
        return tests

    def draw(self, effort: Effort) -> Round:
        spots = (np.arange(effort.anchors) + self.rng.random((effort.groups, effort.anchors))) / effort.anchors
        anchors = self._anchors_at(spots)
        used = np.zeros(len(self.block), bool)
        used[anchors] = True
        draws = self.block.draw(self.rng, effort.groups * effort.nulls, self._statistics_of(np.flatnonzero(used)))
        turn = np.arange(effort.anchors * self.repeats) % effort.nulls
        taken = (turn + effort.nulls * np.arange(effort.groups)[:, None]).reshape(-1, self.repeats)
        return Round(anchors, (np.cumsum(used) - 1)[anchors], draws, taken, self.rng.standard_exponential(taken.shape))

    def rounds(self) -> Iterator[Round]:
        effort = self.plan()
        return (self.draw(effort) for _ in range(effort.rounds))

    def magnitudes(self, drawn: Round) -> Array:
        """The null draws on the scale of the critical values, float[group, draw, test]."""
        sizes = drawn.draws.null if self.one_sided else np.abs(drawn.draws.null)
        if self.block.dof is not None:
            sizes = sizes * np.sqrt(self.block.dof / drawn.draws.lengths).astype(np.float32)[:, None]
        return sizes.reshape(len(drawn.anchors), -1, len(self.block))

    def scores(self, drawn: Round, log_p: Array) -> Array:
        """float[group, anchor, level]."""
        scores = anchor_scores(
            drawn.draws.rows,
            drawn.row.ravel(),
            drawn.anchors.ravel(),
            drawn.draws.null,
            drawn.draws.lengths,
            drawn.taken,
            drawn.excess,
            self.table,
            np.ascontiguousarray(log_p),
            float(self.block.dof or 0),
            self.window,
            self.one_sided,
        )
        return scores.reshape(*drawn.anchors.shape, len(log_p))

    def estimate(self, by_group: Callable[[Round], Array]) -> tuple[Array, Array]:
        """The mean over all groups of float[group, level], and its variance."""
        groups = np.concatenate([by_group(drawn) for drawn in self.rounds()])
        return groups.mean(axis=0), groups.var(axis=0, ddof=1) / len(groups)


def union_ratio(sampler: Sampler, log_p: Array, sharers: Sequence[Callable[[Round], None]] = ()) -> tuple[Array, Array]:
    """P(any test rejects) / p at falling levels, and the variance of that estimate. `sharers` see each round too.

    The probability is L p E[1 / S] for L tests, S of which reject given that a random one does.
    """
    block = sampler.block
    if len(block) == 1:
        return np.ones(len(log_p)), np.zeros(len(log_p))
    critical = critical_values(sampler.table, log_p)

    def by_group(drawn: Round) -> Array:
        for sharer in sharers:
            sharer(drawn)
        plain = (sampler.magnitudes(drawn).max(axis=2, keepdims=True) >= critical).mean(axis=1)
        common = int((plain.mean(axis=0) > _PLAIN_FROM).sum())
        rare = sampler.scores(drawn, log_p[common:]).mean(axis=1)
        return np.hstack([plain[:, :common] * np.exp(-log_p[:common]), len(block) * rare])

    ratio, variance = sampler.estimate(by_group)
    return np.clip(ratio, 1, np.exp(np.minimum(-log_p, 700))), variance


def full(sampler: Sampler, sharers: Sequence[Callable[[Round], None]] = ()) -> tuple[Array, Array]:
    """M_eff by level under the block's whole joint distribution, and its variance."""
    ratio, variance = union_ratio(sampler, LOG_LEVELS, sharers)
    fwer = ratio * LEVELS
    m_eff = np.minimum(ratio * hazard(fwer) / hazard(LEVELS), len(sampler.block))
    # Where hardly a draw stays clear, hold the last sound value: M_eff falls as p rises, so that is conservative.
    sound = 1 + np.flatnonzero(1 - fwer <= 2 * np.sqrt(variance) * LEVELS + 1e-9).max(initial=-1)
    held = np.maximum(np.arange(len(LEVELS)), sound)
    return m_eff[held], variance[held] / ((1 - fwer[held]) * hazard(LEVELS[held])) ** 2


def order_k(
    block: Correlations, first: int, order: int, target: Target, rng: np.random.Generator
) -> tuple[Array, Array]:
    """M_eff by level of tests first.., each given its order - 1 forerunners, and its variance."""
    from scipy.ndimage import maximum_filter1d

    window = min(order, len(block)) - 1
    if window == 0:
        return np.ones(len(LEVELS)), np.zeros(len(LEVELS))
    sampler = Sampler(block, target, rng, first, window)
    critical = critical_values(sampler.table, LOG_LEVELS)

    def one_group(anchors: Array, scores: Array, forerunner_max: Array) -> Array:
        tests, starts, counts = np.unique(anchors, return_index=True, return_counts=True)
        given_rejection = np.add.reduceat(scores, starts) / counts[:, None]
        first_clear = np.searchsorted(critical, forerunner_max[:, tests], side="right")
        cells = first_clear + (len(critical) + 1) * np.arange(len(tests))
        clear = np.bincount(cells.ravel(), minlength=len(tests) * (len(critical) + 1))
        clear = clear.reshape(len(tests), -1).cumsum(axis=1)[:, :-1] / len(forerunner_max)
        # Where hardly a draw clears the window the FWER is all but 1, and the last sound ratio is held.
        held = np.maximum(np.arange(len(critical)), np.argmax(clear > 0.02, axis=1)[:, None])
        ratio = np.take_along_axis(given_rejection / np.maximum(clear, 0.02), held, axis=1)
        return counts @ conditional_m_eff(ratio) * (len(block) - first) / len(anchors)

    def by_group(drawn: Round) -> Array:
        earlier = np.pad(sampler.magnitudes(drawn)[..., :-1], ((0, 0), (0, 0), (1, 0)))
        running = maximum_filter1d(earlier, window, axis=2, mode="constant", origin=(window - 1) // 2)
        groups = zip(drawn.anchors, sampler.scores(drawn, LOG_LEVELS), running, strict=True)
        return np.array([one_group(*group) for group in groups])

    return sampler.estimate(by_group)
