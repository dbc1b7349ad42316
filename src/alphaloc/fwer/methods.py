"""From one block's correlations to its share of every curve that a run asks for."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer import pairs, sampler
from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.attained_curve import AttainedSums
from alphaloc.fwer.attained_sampler import AttainedBlock
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.curve import LEVELS
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.eigenvalues import eigenvalue_estimates
from alphaloc.fwer.loan import Loan
from alphaloc.fwer.order3 import order3
from alphaloc.fwer.spanning_tree import strongest_edges, weaker_canonical

EIGENVALUE_RULES = ("cheverud-nyholt", "li-ji", "simplem", "galwey")
MAX_DISTANCE = 100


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
    names: Array | None = None  # as in a `Loan`, where other groups have this block too

    @property
    def stop(self) -> int:
        return self.lags.shape[1]

    def to_sample(self, start: int, stop: int) -> Correlations:
        return (self.rough or self.correlations)(start, stop)

    def matrix(self, start: int, stop: int, rough: bool = False) -> Array:
        r = (self.to_sample if rough else self.correlations)(start, stop).matrix()
        return weaker_canonical(r[::2, ::2], r[::2, 1::2], r[1::2, ::2], r[1::2, 1::2]) if self.paired else r


def order_of(method: str) -> int:
    """K for `orderK`, else 0."""
    return int(method.removeprefix("order")) if method.startswith("order") else 0


def _ld_by_distance(block: LinkedTests) -> tuple[Array, Array]:
    """Sums and counts of |r| at each distance, over a stretch in the middle of the block."""
    length = min(block.stop - block.first, MAX_DISTANCE + 28)
    start = (block.first + block.stop - length) // 2
    left, right = np.triu_indices(length, 1)
    r = np.abs(block.matrix(start, start + length, rough=True)[left, right])
    distance = right - left - 1
    return np.bincount(distance, r)[:MAX_DISTANCE], np.bincount(distance)[:MAX_DISTANCE].astype(float)


def _order3(block: LinkedTests, order2: Array) -> Array:
    near, far = np.clip(block.lags[:, block.first :], -1, 1)
    between = np.r_[0, np.clip(block.lags[0], -1, 1)][block.first : block.stop]
    return order3(near, far, between, order2)


@dataclass(frozen=True)
class BlockCurves:
    shared: CurveSet  # of the methods that see only the correlations
    attained: list[AttainedSums]  # for each of the levels given; none if the block has no test
    loan: Loan | None = None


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


@dataclass(frozen=True)
class _JointMethods:
    """`full` and `attained`, which need the joint distribution of the block. Both ways fill in `curves`."""

    block: LinkedTests
    curves: CurveSet
    target: sampler.Target
    seed: Sequence[int]

    def _correlations(self) -> Correlations:
        return self.block.to_sample(self.block.first, self.block.stop)

    def sampled(self, methods: Sequence[str], levels: Iterable[AttainedLevels]) -> BlockCurves:
        block, curves = self.block, self.curves
        curves.ld_sum, curves.ld_pairs = _ld_by_distance(block)
        if not {"attained", "full"} & set(methods):
            return BlockCurves(curves, [])
        joint, loan = self._correlations(), None
        attained = [AttainedBlock(joint, own, self.target) for own in levels]
        if "full" in methods:
            drawing = sampler.Sampler(joint, self.target, np.random.default_rng(self.seed))
            riders: list[Callable[[sampler.Round], None]] = [own.tally.ride for own in attained if own.tally.is_even()]
            latest: deque[sampler.Round] = deque(maxlen=0 if block.names is None else 2)
            curves.m_eff["full"], curves.variance["full"] = sampler.full(drawing, [*riders, latest.append])
            joint = drawing.block
            if block.names is not None and len(latest) == 1:  # more rounds would be too much to keep
                loan = Loan(block.names[block.first :], joint, latest[0], curves)
        return BlockCurves(curves, [own.finish(joint, self.seed) for own in attained], loan)

    def borrowed(self, loan: Loan, stand_ins: Array, levels: Iterable[AttainedLevels]) -> BlockCurves:
        curves, attained = self.curves, []
        curves.ld_sum, curves.ld_pairs = loan.curves.ld_sum, loan.curves.ld_pairs
        curves.m_eff["full"], curves.variance["full"] = loan.full(curves.m)
        for own in levels:
            joint = loan.correlations
            trait = AttainedBlock(joint, own, self.target, stand_ins)
            if trait.tally.is_even():
                trait.tally.ride(loan.drawn)
            else:  # rare markers decide, and their LD depends on the very samples
                joint = self._correlations()
                trait = AttainedBlock(joint, own, self.target)
            attained.append(trait.finish(joint, self.seed))
        return BlockCurves(curves, attained)


def block_curves(
    block: LinkedTests,
    methods: Sequence[str],
    target: sampler.Target,
    seed: Sequence[int],
    levels: Iterable[AttainedLevels] = (),
    loan: Loan | None = None,
) -> BlockCurves:
    """`levels` has, for each family with these correlations, those of the block's own tests."""
    first = block.first
    if first == block.stop:
        return BlockCurves(CurveSet(), [])
    curves = CurveSet(block.stop - first)
    curves.m_eff["order2"] = order2 = pairs.order2(np.clip(block.lags[0, first:], -1, 1), block.df)
    joint = _JointMethods(block, curves, target, seed)
    stand_ins = loan.stand_ins(block.names[first:], order2, target.log_p) if loan and block.names is not None else None
    if loan and stand_ins is not None:
        found = joint.borrowed(loan, stand_ins, levels)
    else:
        found = joint.sampled(methods, levels)
    _add_orders_and_bounds(curves, block, methods, target, seed)
    return found
