"""The FWER and the power of `run --kinship` in structured panels, and what an uneven spread's allowance costs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from commands import Report

import alphaloc
from calibration import ROW_BOUNDS, Floats, Rate, error_rates, in_processes, power, report_mean
from calibration.panels import RICE, Panel, mice, rice, sibships

TRAITS, PLANTED = 2000, 300
_OPTIONS = alphaloc.Options(precision=0.04, threads=1)
_LARGE_GENE_Z = 10


@dataclass(frozen=True)
class Design:
    name: str
    panel: Callable[[], Panel]
    shape: str
    heritability: float = 0.8
    mean: float = 0.0  # the share of cases, or the mean count
    large_gene_on: str = ""  # a chromosome. Each trait has one gene there, and only the others' markers are null
    null_traits: int = TRAITS
    planted_z: float = 5.5  # before the trait takes its shape
    p_value: str = "auto"

    def traits(self, panel: Panel, rng: np.random.Generator, count: int, effects: Floats | float = 0.0) -> Floats:
        normal = panel.polygenic(self.heritability, count, rng) + effects
        if self.large_gene_on:
            genes = rng.choice(np.flatnonzero(np.array(panel.chromosomes) == self.large_gene_on), count)
            normal += panel.effects(genes, self.heritability, _LARGE_GENE_Z)
        ranks = normal.argsort(axis=1).argsort(axis=1)
        if self.shape == "real":
            return panel.real_values[ranks]
        if self.shape == "halves":
            return normal * np.where(np.linalg.eigh(panel.kinship)[1][:, -1] > 0, 2, 1)
        if self.shape == "binary":
            return (ranks < self.mean * ranks.shape[1]).astype(float)
        if self.shape in ("counts", "overdispersed"):
            rates = np.exp(0.5 * panel.polygenic(1.0, count, rng))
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
    Design("Log-normal", _TALL_RICE, "log-normal"),
    Design("Normal, with a large gene on another chromosome", _TALL_RICE, "normal", large_gene_on="6"),
]
WHOLE_RICE = Design(
    "Shaped like flowering time, all markers",
    partial(rice, "Flowering_time_at_Aberdeen", 1),
    "real",
    null_traits=1000,
    planted_z=6.5,
)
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
    options = replace(_OPTIONS, family=design.distribution, p_value=design.p_value)
    return error_rates(panel.run, design.traits(panel, rng, design.null_traits), options, design.large_gene_on)[1]


def _power(design: Design) -> Rate | None:
    if design.distribution != "gaussian":
        return None
    panel, rng, count = design.panel(), np.random.default_rng(1), PLANTED * design.null_traits // TRAITS
    causes = rng.choice(np.flatnonzero(np.array(panel.chromosomes) != design.large_gene_on), count)
    traits = design.traits(panel, rng, count, panel.effects(causes, design.heritability, design.planted_z))
    return power(panel.run, traits, causes, replace(_OPTIONS, p_value=design.p_value))


def _measure(job: tuple[Callable[[Design], Rate | None], Design]) -> Rate | None:
    return job[0](job[1])


def _report_group(report: Report, title: str, designs: list[Design]) -> None:
    report.table(f"{title}: {designs[0].null_traits:,} null traits a row", "Trait", "FWER", "Power")
    rates = in_processes(_measure, [(measure, design) for design in designs for measure in (_error_rate, _power)])
    error_rate_by_row = []
    for design, rate, found in zip(designs, rates, rates, strict=True):
        report.row(design.name, rate, f"{found.share:.2f}" if found else "", passed=rate.within(*ROW_BOUNDS))
        error_rate_by_row.append(rate)
    if len(designs) > 1:
        report_mean(report, "Mean", error_rate_by_row, 0, 1)


def _price(design: Design) -> tuple[float, float, float]:
    """The mean level over that of --variance constant, and the two shares of planted signals that are found."""
    panel, rng = design.panel(), np.random.default_rng(1)
    null = panel.polygenic(design.heritability, PLANTED, rng)
    causes = rng.integers(panel.dosages.shape[1], size=PLANTED)
    planted, levels, powers = null + panel.effects(causes, design.heritability, 4.5), [], []
    for options in (_OPTIONS, replace(_OPTIONS, variance="constant")):
        levels.append(panel.run(null[:200], options).summary.filter(selected=1)["alpha_loc"].to_numpy())
        powers.append(power(panel.run, planted, causes, options).share)
    return float(np.mean(levels[0] / levels[1])), *powers


def _report_rice(report: Report, title: str, designs: list[Design]) -> None:
    if RICE:
        _report_group(report, title, designs)
    else:
        print("\nThe rice panel is left out. Name its folder with PANELS=.")


def rice_panel(report: Report) -> None:
    _report_rice(report, "Rice lines", RICE_DESIGNS)


def whole_rice(report: Report) -> None:
    _report_rice(report, "Rice lines, at a genome-wide level", [WHOLE_RICE])


def uncorrected(report: Report) -> None:
    _report_rice(report, "Rice lines, `--p-value t`", [replace(design, p_value="t") for design in RICE_DESIGNS[:3]])


def skewed(report: Report) -> None:
    _report_group(report, "Skewed traits in families", SKEWED)


def discrete(report: Report) -> None:
    _report_group(report, "Binary traits and counts with kinship", DISCRETE)


def price(report: Report) -> None:
    designs = [Design("Mice", mice, "normal", 0.5), *[Design("Rice", _TALL_RICE, "normal")] * bool(RICE)]
    report.table("A normal trait, against `--variance constant`", "Panel", "Level", "Power", "Power, constant")
    for design, (level, found, constant) in zip(designs, in_processes(_price, designs), strict=True):
        cells = (f"{level:.3f}", f"{found:.3f}", f"{constant:.3f}")
        report.row(design.name, *cells, passed=level >= 0.85 and constant - found < 0.02)
