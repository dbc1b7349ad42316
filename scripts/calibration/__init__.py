"""Simulations of the product's error rates. Rows run in processes of their own."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import stats

import alphaloc
from alphaloc.numeric.parallel import usable_cores

ALPHA = 0.05
# One-sided. The tables hold about a hundred verdicts, which a right program should nearly always pass.
VERDICT_LEVEL = 0.001
Floats = NDArray[np.float64]
_BATCH = 100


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


def error_rates(
    run: Callable[[Floats, alphaloc.Options], alphaloc.Result], traits: Floats, options: alphaloc.Options
) -> tuple[Rate, Rate]:
    """Bonferroni's and the default's, over null traits float[trait, sample].

    Only a trait with a p-value near the most lenient threshold seen needs its own threshold, which saves most of the
    time.
    """

    def batches(chosen: Floats, how: alphaloc.Options) -> Iterator[alphaloc.Result]:
        return (run(chosen[start : start + _BATCH], how) for start in range(0, len(chosen), _BATCH))

    def selected_rows(chosen: Floats) -> pl.DataFrame:
        return pl.concat(result.summary.filter(selected=1) for result in batches(chosen, options))

    by_trait = (
        result.assoc.group_by("trait", maintain_order=True).agg(pl.col("p_value").min())
        for result in batches(traits, replace(options, order=1, weights=None))
    )
    smallest, pilot = pl.concat(by_trait)["p_value"].to_numpy(), selected_rows(traits[:30])
    largest_weight = run(traits[:1], options).assoc["weight"].max() if options.weights else 1.0
    bonferroni, bound = ALPHA / pilot["m"][0], 2 * pilot["alpha_loc"].max()
    while (rows := selected_rows(traits[smallest <= bound * largest_weight]))["alpha_loc"].max() > bound:
        bound *= 2
    hits = int((rows["n_significant"] > 0).sum())
    return Rate(int(np.sum(smallest <= bonferroni)), len(traits)), Rate(hits, len(traits))
