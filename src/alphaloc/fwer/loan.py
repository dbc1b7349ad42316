"""One group's draws in a block, lent to groups that have nearly the same samples.

Each group keeps its own tests, p-values and tails. It borrows only the discount for LD, and only where it can see
that its LD is the lender's.
"""

from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.curve import LOG_LEVELS
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.sampler import Round

_LEAST_COMMON_TESTS = 0.95
_MOST_LD_GAP = 0.005  # between the two groups' M_eff for each test, by order 2


@dataclass(frozen=True)
class Loan:
    names: Array  # int[test], rising: the same test has the same name in every group
    correlations: Correlations
    drawn: Round
    curves: CurveSet

    def stand_ins(self, names: Array, order2: Array, log_p: float) -> Array | None:
        """For each of the lender's tests, the borrower's same or next one. None if their tests or LD differ."""
        places = np.minimum(np.searchsorted(names, self.names), len(names) - 1)
        common = np.count_nonzero(names[places] == self.names) / max(len(names), len(self.names))
        level = np.abs(LOG_LEVELS - log_p).argmin()
        ratio = order2[level] / len(names) / (self.curves.m_eff["order2"][level] / len(self.names))
        return places if common >= _LEAST_COMMON_TESTS and abs(ratio - 1) <= _MOST_LD_GAP else None

    def full(self, tests: int) -> tuple[Array, Array]:
        """M_eff by level for so many tests, and its variance."""
        scale = tests / len(self.names)
        return self.curves.m_eff["full"] * scale, self.curves.variance["full"] * scale**2
