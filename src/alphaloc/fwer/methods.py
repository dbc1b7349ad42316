"""From one block's correlations to its share of every curve that a run asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from alphaloc.fwer import pairs, sampler
from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.attained_curve import AttainedSums
from alphaloc.fwer.attained_sampler import AttainedBlock
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.curve import LEVELS
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.eigenvalues import eigenvalue_estimates
from alphaloc.fwer.order3 import order3
from alphaloc.fwer.rare_event import DUPLICATE
from alphaloc.fwer.spanning_tree import strongest_edges, weaker_canonical
from alphaloc.numeric.arrays import Array

EIGENVALUE_RULES = ("cheverud-nyholt", "li-ji", "simplem", "galwey")
WITHOUT_MATRIX = {"order2", "order3", "full", "attained"}  # These methods never hold all of a block's correlations.
_WORTH_DROPPING = 0.9  # With a larger share of distinct tests, dropping the copies costs more than it saves.
MAX_DISTANCE = 100  # The report plots LD up to this distance, in tests.


def _moved(correlations: Callable[[int, int], Correlations], offset: int, start: int, stop: int) -> Correlations:
    return correlations(offset + start, offset + stop)


@dataclass(frozen=True)
class LinkedTests:
    """Neighbouring tests. Those before `first` belong to earlier blocks and serve as forerunners.

    `lags` is float[2, test]: correlations with the tests one and two places before, or 0. When
    `paired`, `correlations` has two orthogonal rows for each test, which has two degrees of freedom.
    """

    lags: Array
    first: int
    correlations: Callable[[int, int], Correlations]
    df: int = 1
    paired: bool = False
    rough: Callable[[int, int], Correlations] | None = None  # cheaper ones, which are good enough to sample from

    @property
    def stop(self) -> int:
        return self.lags.shape[1]

    def between(self, start: int, stop: int) -> "LinkedTests":
        """Those tests alone: the first has no neighbour before it."""
        if (start, stop) == (0, self.stop):
            return self
        lags = np.triu(self.lags[:, start:stop], 1)
        correlations, rough = (partial(_moved, source, start) for source in (self.correlations, self.to_sample))
        return replace(self, lags=lags, first=max(self.first - start, 0), correlations=correlations, rough=rough)

    def to_sample(self, start: int, stop: int) -> Correlations:
        return (self.rough or self.correlations)(start, stop)

    def matrix(self, start: int, stop: int, rough: bool = False) -> Array:
        r = (self.to_sample if rough else self.correlations)(start, stop).matrix()
        return weaker_canonical(r[::2, ::2], r[::2, 1::2], r[1::2, ::2], r[1::2, 1::2]) if self.paired else r


def order_of(method: str) -> int:
    """K for `orderK`, else 0."""
    return int(method.removeprefix("order")) if method.startswith("order") else 0


@cache
def _pairs_by_distance(length: int) -> tuple[Array, Array, Array]:
    """Each pair's cell in a square matrix and its distance less 1, and the number at each distance."""
    left, right = np.triu_indices(length, 1)
    return left * length + right, right - left - 1, np.bincount(right - left - 1)[:MAX_DISTANCE].astype(float)


def _ld_by_distance(block: LinkedTests) -> tuple[Array, Array]:
    """Sums and counts of |r| at each distance, over a stretch in the middle of the block."""
    length = min(block.stop - block.first, MAX_DISTANCE + 28)
    start = (block.first + block.stop - length) // 2
    cells, distance, pairs_at = _pairs_by_distance(length)
    r = np.abs(block.matrix(start, start + length, rough=True).take(cells))
    return np.bincount(distance, r)[:MAX_DISTANCE], pairs_at


def _order3(block: LinkedTests, order2: Array) -> Array:
    near, far = np.clip(block.lags[:, block.first :], -1, 1)
    between = np.r_[0, np.clip(block.lags[0], -1, 1)][block.first : block.stop]
    return order3(near, far, between, order2)


@dataclass(frozen=True)
class BlockCurves:
    shared: CurveSet  # of the methods that see only the correlations
    attained: list[AttainedSums]  # for each of the levels given; none if the block has no test


def _add_orders_and_bounds(
    curves: CurveSet, block: LinkedTests, methods: Sequence[str], target: sampler.Target, seed: Sequence[int]
) -> None:
    first, stop, m_eff = block.first, block.stop, curves.m_eff
    for method in methods:
        order = order_of(method)
        if order == 3:
            m_eff[method] = _order3(block, m_eff["order2"])
        elif order > 3:
            start, rng = max(0, first - order + 1), np.random.default_rng(seed)
            tests = block.to_sample(start, stop)
            m_eff[method], curves.variance[method] = sampler.order_k(tests, first - start, order, target, rng)
    if "hunter-worsley" in methods:
        matrix = block.matrix(first, stop)
        m_eff["hunter-worsley"] = pairs.tree_bound(strongest_edges(matrix), block.df)
        if EIGENVALUE_RULES[0] in methods:
            m_eff |= {rule: np.full(len(LEVELS), value) for rule, value in eigenvalue_estimates(matrix).items()}


def _distinct(block: LinkedTests, levels: Sequence[AttainedLevels]) -> Array:
    """int[test]: those that are no copy of the test before. Copies reject together, and so are one test."""
    is_copy = (np.abs(block.lags[0, block.first :]) >= DUPLICATE) & (not block.paired)
    for each in levels[:1]:
        is_copy[1:] &= np.diff(each.log_weight[block.first :]) == 0
    is_copy[0] = False
    return np.flatnonzero(~is_copy)


def _add_sampled(
    curves: CurveSet,
    block: LinkedTests,
    with_full: bool,
    target: sampler.Target,
    seed: Sequence[int],
    levels: Sequence[AttainedLevels],
) -> list[AttainedSums]:
    """`full`, and each family's attained levels."""
    joint, distinct = block.to_sample(block.first, block.stop), _distinct(block, levels)
    if len(distinct) > _WORTH_DROPPING * curves.m:
        distinct = np.arange(curves.m)
    joint = joint.subset(distinct) if len(distinct) < curves.m else joint
    shared = {id(each): each for each in levels}
    families = {key: AttainedBlock(joint, each.take(block.first + distinct), target) for key, each in shared.items()}
    if with_full:
        # The draws of `full` also serve each family whose tests reject about equally often.
        drawing = sampler.Sampler(joint, target, np.random.default_rng(seed))
        sharers = [family.overlap.add_even_draws for family in families.values() if family.overlap.is_even()]
        curves.m_eff["full"], curves.variance["full"] = sampler.full(drawing, sharers)
        joint = drawing.block
    sums = {key: family.finish(joint, seed) for key, family in families.items()}
    return [sums[id(each)] for each in levels]


def block_curves(
    block: LinkedTests,
    methods: Sequence[str],
    target: sampler.Target,
    seed: Sequence[int],
    levels: Sequence[AttainedLevels] = (),
) -> BlockCurves:
    """`levels` has the attained levels of the block's tests for each family. Families may share one such object."""
    if block.first == block.stop:
        return BlockCurves(CurveSet(), [])
    curves = CurveSet(block.stop - block.first)
    curves.m_eff["order2"] = pairs.order2(np.clip(block.lags[0, block.first :], -1, 1), block.df)
    attained_sums = []
    if {"attained", "full"} & set(methods):
        attained_sums = _add_sampled(curves, block, "full" in methods, target, seed, levels)
    curves.ld_sum, curves.ld_pairs = _ld_by_distance(block)
    _add_orders_and_bounds(curves, block, methods, target, seed)
    return BlockCurves(curves, attained_sums)
