"""The FWER of `run --kinship` in structured panels, and what allowing for an uneven spread costs a normal trait."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from commands import Report

import alphaloc
from calibration import Floats, Rate, error_rates, in_processes
from calibration.panels import RICE, Panel, mice, rice, sibships

TRAITS, PLANTED = 2000, 600
ROW_BOUNDS, GROUP_BOUNDS = (0.035, 0.065), (0.043, 0.057)
_OPTIONS = alphaloc.Options(precision=0.04, threads=1)


@dataclass(frozen=True)
class Design:
    name: str
    panel: Callable[[], Panel]
    shape: str
    heritability: float = 0.8
    mean: float = 0.0  # the share of cases, or the mean count

    def traits(self, panel: Panel, rng: np.random.Generator) -> Floats:
        normal = panel.polygenic(self.heritability, TRAITS, rng)
        ranks = normal.argsort(axis=1).argsort(axis=1)
        if self.shape == "real":
            return panel.real_values[ranks]
        if self.shape == "halves":
            return normal * np.where(np.linalg.eigh(panel.kinship)[1][:, -1] > 0, 2, 1)
        if self.shape == "binary":
            return (ranks < self.mean * ranks.shape[1]).astype(float)
        if self.shape in ("counts", "overdispersed"):
            rates = np.exp(0.5 * panel.polygenic(1.0, TRAITS, rng))
            rates *= rng.gamma(2, 0.5, rates.shape) if self.shape == "overdispersed" else 1
            return rng.poisson(self.mean * rates / rates.mean()).astype(float)
        return {"normal": normal, "log-normal": np.exp(normal), "squared": np.maximum(normal + 1, 0) ** 2}[self.shape]

    @property
    def distribution(self) -> str:
        return {"binary": "binomial", "counts": "poisson", "overdispersed": "poisson"}.get(self.shape, "gaussian")


_TALL_RICE = partial(rice, "Plant_height")
RICE_DESIGNS = [
    Design("Shaped like flowering time", partial(rice, "Flowering_time_at_Aberdeen"), "real"),
    Design("Shaped like a score of 0 to 9", partial(rice, "Blast_resistance"), "real"),
    Design("Normal, twice as wide in half of the panel", _TALL_RICE, "halves"),
    Design("Normal", _TALL_RICE, "normal"),
]
SKEWED = [
    Design("Log-normal, sibships of 10", partial(sibships, 10), "log-normal", 0.6),
    Design("Log-normal, sibships of 4", partial(sibships, 4), "log-normal", 0.6),
    Design("Log-normal, mice", mice, "log-normal", 0.6),
    Design("A squared normal, mice", mice, "squared", 0.6),
]
DISCRETE = [
    Design("30% cases, mice", mice, "binary", 0.5, 0.3),
    Design("10% cases, mice", mice, "binary", 0.5, 0.1),
    Design("30% cases, sibships of 10", partial(sibships, 10), "binary", 0.5, 0.3),
    Design("Counts with mean 2, mice", mice, "counts", mean=2),
    Design("Overdispersed counts, sibships of 10", partial(sibships, 10), "overdispersed", mean=2),
]


def _error_rate(design: Design) -> Rate:
    panel, rng = design.panel(), np.random.default_rng(list(design.name.encode()))
    return error_rates(panel.run, design.traits(panel, rng), replace(_OPTIONS, family=design.distribution))[1]


def _report_group(report: Report, title: str, designs: list[Design]) -> None:
    report.table(f"{title}: {TRAITS:,} null traits a row", "Trait", "FWER")
    shares = []
    for design, rate in zip(designs, in_processes(_error_rate, designs), strict=True):
        report.row(design.name, rate, passed=ROW_BOUNDS[0] <= rate.share <= ROW_BOUNDS[1])
        shares.append(rate.share)
    report.row("Mean", f"{np.mean(shares):.3f}", passed=GROUP_BOUNDS[0] <= np.mean(shares) <= GROUP_BOUNDS[1])


def _price(design: Design) -> tuple[float, float, float]:
    """The mean level over that of --variance constant, and the two shares of planted signals that are found."""
    panel, rng = design.panel(), np.random.default_rng(1)
    null, markers = panel.polygenic(design.heritability, PLANTED, rng), panel.dosages.shape[1]
    causes = rng.integers(markers, size=PLANTED)
    calls = np.nan_to_num(panel.dosages - np.nanmean(panel.dosages, axis=0)).T[causes]
    covariance = design.heritability * panel.kinship + (1 - design.heritability) * np.eye(len(panel.kinship))
    errors = np.einsum("ij,ji->i", calls, np.linalg.solve(covariance, calls.T)) ** -0.5
    levels, powers = [], []
    for options in (_OPTIONS, replace(_OPTIONS, variance="constant")):
        levels.append(panel.run(null[:200], options).summary.filter(selected=1)["alpha_loc"].to_numpy())
        assoc = panel.run(null + 4.5 * errors[:, None] * calls, options).assoc
        powers.append(assoc["significant"].gather(np.arange(PLANTED) * markers + causes).mean())
    return float(np.mean(levels[0] / levels[1])), *powers


def rice_panel(report: Report) -> None:
    if not RICE:
        print("\nThe rice panel is left out. Name its folder with PANELS=.")
        return
    _report_group(report, "Rice lines", RICE_DESIGNS)


def skewed(report: Report) -> None:
    _report_group(report, "Skewed traits in families", SKEWED)


def discrete(report: Report) -> None:
    _report_group(report, "Binary traits and counts with kinship", DISCRETE)


def price(report: Report) -> None:
    designs = [Design("Mice", mice, "normal", 0.5), *[Design("Rice", _TALL_RICE, "normal")] * bool(RICE)]
    report.table("A normal trait, against `--variance constant`", "Panel", "Level", "Power", "Power, constant")
    for design, (level, power, before) in zip(designs, in_processes(_price, designs), strict=True):
        cells = (f"{level:.3f}", f"{power:.3f}", f"{before:.3f}")
        report.row(design.name, *cells, passed=level >= 0.85 and before - power < 0.02)
