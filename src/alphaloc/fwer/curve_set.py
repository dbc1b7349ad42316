"""The curves of every method for one set of tests. Those of independent sets add."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from alphaloc.fwer.curve import LEVELS, Curve
from alphaloc.numeric.arrays import Array

UNION_BOUNDS = ("bonferroni", "hunter-worsley")


@dataclass
class CurveSet:
    """What a block or a chromosome adds to a family: M_eff by level for each method, and LD by distance."""

    m: int = 0
    m_eff: dict[str, Array] = field(default_factory=dict)
    variance: dict[str, Array] = field(default_factory=dict)
    ld_sum: Array = field(default_factory=lambda: np.zeros(0))
    ld_pairs: Array = field(default_factory=lambda: np.zeros(0))
    pooled: dict[str, int] = field(default_factory=dict)  # each scaffold's tests, if several share these curves

    def add(self, other: "CurveSet") -> None:
        self.m += other.m
        for label, tests in other.pooled.items():
            self.pooled[label] = self.pooled.get(label, 0) + tests
        for mine, theirs in ((self.m_eff, other.m_eff), (self.variance, other.variance)):
            for method, values in theirs.items():
                mine[method] = mine.get(method, 0) + values
        self.ld_sum = _padded_sum(self.ld_sum, other.ld_sum)
        self.ld_pairs = _padded_sum(self.ld_pairs, other.ld_pairs)

    def by_level(self, method: str) -> Array:
        """Tests without a curve of their own count in full, which is Bonferroni's and Šidák's rule."""
        return self.m_eff.get(method, np.full(len(LEVELS), float(self.m)))

    def curve(self, method: str) -> Curve:
        return Curve(self.m, self.by_level(method), self.variance.get(method), method in UNION_BOUNDS)


def independent_curves(m: int, methods: Sequence[str]) -> CurveSet:
    return CurveSet(m, {method: np.full(len(LEVELS), float(m)) for method in methods})


def _padded_sum(a: Array, b: Array) -> Array:
    total = np.zeros(max(len(a), len(b)))
    total[: len(a)] += a
    total[: len(b)] += b
    return total
