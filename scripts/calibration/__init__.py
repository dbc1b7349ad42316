"""Simulations of the product's error rates. Rows run in processes of their own."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

from scipy import stats

from alphaloc.numeric.parallel import usable_cores

ALPHA = 0.05
# One-sided. The tables hold about a hundred verdicts, which a right program should nearly always pass.
VERDICT_LEVEL = 0.001


@dataclass(frozen=True)
class Rate:
    hits: int
    trials: int

    def __str__(self) -> str:
        interval = stats.binomtest(self.hits, self.trials).proportion_ci()
        return f"{self.hits / self.trials:.3f} ({interval.low:.3f}–{interval.high:.3f})"

    @property
    def share(self) -> float:
        return self.hits / self.trials

    def meets(self, lowest: float, highest: float) -> bool:
        """Whether its 95% interval reaches into this range."""
        interval = stats.binomtest(self.hits, self.trials).proportion_ci()
        return interval.high >= lowest and interval.low <= highest

    def above(self, rate: float) -> bool:
        return stats.binom.sf(self.hits - 1, self.trials, rate) < VERDICT_LEVEL

    def below(self, rate: float) -> bool:
        return stats.binom.cdf(self.hits, self.trials, rate) < VERDICT_LEVEL


def in_processes(function: Callable[[Any], Any], rows: Iterable[Any]) -> Iterator[Any]:
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        yield from pool.map(function, rows)
