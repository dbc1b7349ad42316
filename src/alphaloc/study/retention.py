"""Accounting: how many were read, how many dropped for each reason, and how many are left."""

import numpy as np

from alphaloc.numeric.arrays import Array


class Retention:
    """Each item is counted under the first reason that drops it."""

    def __init__(self, size: int) -> None:
        self.kept = np.ones(size, bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, which: Array) -> None:
        if count := int(np.count_nonzero(which & self.kept)):
            self.dropped[reason] = count
            self.kept = self.kept & ~which

    def copy(self) -> "Retention":
        twin = Retention(0)
        twin.kept, twin.dropped = self.kept, dict(self.dropped)
        return twin
