"""Simulations of the product's error rates. Rows run in processes of their own."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import polars as pl
from commands import Report
from numpy.typing import NDArray
from scipy import stats

import alphaloc
from alphaloc.numeric.parallel import usable_cores

ALPHA = 0.05
# One-sided. The tables hold about a hundred verdicts, which a right program should nearly always pass.
VERDICT_LEVEL = 0.001
Floats = NDArray[np.float64]
Run = Callable[[Floats, alphaloc.Options], alphaloc.Result]
ROW_BOUNDS, GROUP_BOUNDS = (0.035, 0.065), (0.043, 0.057)  # These are for the FWER over 2,000 traits, and for its mean.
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

    def within(self, lowest: float, highest: float) -> bool:
        return lowest <= self.share <= highest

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


def _in_batches(run: Run, traits: Floats, options: alphaloc.Options) -> Iterator[alphaloc.Result]:
    return (run(traits[start : start + _BATCH], options) for start in range(0, len(traits), _BATCH))


def _by_trait(results: Iterable[alphaloc.Result], summary: pl.Expr) -> NDArray[Any]:
    tables = (result.assoc.group_by("trait", maintain_order=True).agg(value=summary) for result in results)
    return np.concatenate([table["value"].to_numpy() for table in tables])


def power(run: Run, traits: Floats, causes: NDArray[np.int64], options: alphaloc.Options) -> Rate:
    """How often a trait's cause is significant. `causes` has each trait's marker."""
    found = []
    for start, result in zip(range(0, len(traits), _BATCH), _in_batches(run, traits, options), strict=True):
        batch = causes[start : start + _BATCH]
        significant = result.assoc["significant"].fill_null(0).to_numpy().reshape(len(batch), -1)
        found += significant[np.arange(len(batch)), batch].tolist()
    return Rate(sum(found), len(found))


def report_mean(report: Report, label: str, rates: list[Rate], before: int, after: int) -> None:
    """The row of a group's mean FWER, between so many empty cells."""
    mean = np.mean([rate.share for rate in rates])
    cells = [label, *[""] * before, f"{mean:.3f}", *[""] * after]
    report.row(*cells, passed=GROUP_BOUNDS[0] <= mean <= GROUP_BOUNDS[1])


def error_rates(run: Run, traits: Floats, options: alphaloc.Options, ignoring: str = "") -> tuple[Rate, Rate]:
    """Bonferroni's and the default's, over traits float[trait, sample] that are null but for the chromosome `ignoring`.

    Only a trait with a p-value near the most lenient threshold seen needs its own threshold, which saves most of the
    time.
    """
    is_null = pl.col("chromosome").cast(pl.String).ne_missing(ignoring)
    unadjusted = _in_batches(run, traits, replace(options, order=1, weights=None))
    smallest = _by_trait(unadjusted, pl.col("p_value").filter(is_null).min())
    pilot = run(traits[:30], options)
    largest_weight, rows = pilot.assoc["weight"].max() if options.weights else 1.0, pilot.summary.filter(selected=1)
    bonferroni, bound, hits = ALPHA / rows["m"][0], 0.0, 0
    most_lenient = rows["alpha_loc"].max()
    while most_lenient > bound:
        nearer, bound = bound * largest_weight, 2 * most_lenient
        for result in _in_batches(run, traits[(nearer < smallest) & (smallest <= bound * largest_weight)], options):
            hits += int(_by_trait([result], pl.col("significant").filter(is_null).max()).sum())
            most_lenient = max(most_lenient, result.summary.filter(selected=1)["alpha_loc"].max())
    return Rate(int(np.sum(smallest <= bonferroni)), len(traits)), Rate(hits, len(traits))
