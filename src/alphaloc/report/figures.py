"""The plots of one family of tests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from alphaloc.fwer.methods import EIGENVALUE_RULES
from alphaloc.report.points import Points
from alphaloc.results.family import Family
from alphaloc.results.tables import SummaryRow, chromosome_table

STYLE = {
    "font.size": 10, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False,
    "text.parse_math": False, "pdf.fonttype": 42,
}  # fmt: skip
_ACCENT, _DARK, _LIGHT, _GREY = "#c8401e", "#24537d", "#86aed1", "#6b7280"
_LINE_COLOURS = ("#6b7280", "#86aed1", "#24537d", "#2a9d6f", "#a06cc0", "#d9a020")
_MOST_CHROMOSOMES = 40


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


def _axes(xlabel: str, ylabel: str, wide: bool = False) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(10.4, 3.6) if wide else (5.1, 3.6), layout="constrained")
    return figure, figure.add_subplot(xlabel=xlabel, ylabel=ylabel)


def _short(label: str) -> str:
    return label if len(label) <= 14 else label[:13] + "…"


def _manhattan(points: Points, rows: list[SummaryRow], chosen: SummaryRow) -> Figure:
    figure, axes = _axes("Chromosome", "−log₁₀ p", wide=True)
    shown = points.thinned()
    hit, odd = points.significant[shown], points.chromosome[shown] % 2 == 1
    hit_size = 5 if hit.sum() < 200 else 2.6
    for which, colour, size in ((~hit & ~odd, _DARK, 2.2), (~hit & odd, _LIGHT, 2.2), (hit, _ACCENT, hit_size)):
        x, y = points.x[shown[which]], points.height[shown[which]]
        axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, rasterized=True)
    lines = ((chosen.method, chosen.alpha_loc, _ACCENT, "-"), ("Bonferroni", rows[0].alpha_loc, "black", "--"))
    for name, level, colour, style in lines:
        axes.axhline(-np.log10(level), color=colour, linestyle=style, linewidth=0.9, label=f"{name}: {level:.3g}")
    axes.axhline(-np.log10(5e-8), color=_GREY, linestyle=":", linewidth=1, label="5e-8")
    ticks, last = [], -np.inf
    for centre, label in zip(points.centres, points.labels, strict=True):
        if centre - last > points.x.max() * 0.011 * (len(_short(label)) + 0.5):
            ticks.append((centre, _short(label)))
            last = centre
    axes.set_xticks(*zip(*ticks, strict=True), fontsize=9)
    axes.set_ylim(0, 1.08 * max(points.height.max(), 7.4, -np.log10(rows[0].alpha_loc)))
    axes.margins(x=0.01)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.99))
    return figure


def _quantiles(points: Points, inflation: str) -> Figure:
    figure, axes = _axes("Expected −log₁₀ p", "Observed −log₁₀ p")
    m = len(points.height)
    ranks = np.unique(np.r_[1 : min(m, 500) + 1, np.geomspace(1, m, 1500).round()]).astype(int)
    expected = -np.log10((ranks - 0.5) / m)
    band = (-np.log10(special.betaincinv(ranks, m + 1 - ranks, level)) for level in (0.025, 0.975))
    axes.fill_between(expected, *band, color="#e5e7eb", linewidth=0)
    axes.axline((0, 0), slope=1, color=_GREY, linewidth=0.8)
    axes.plot(expected, np.sort(points.height)[m - ranks], "o", color=_DARK, markersize=3, markeredgewidth=0)
    axes.text(0.04, 0.96, inflation, transform=axes.transAxes, va="top")
    axes.set(xlim=(0, None), ylim=(0, None))
    return figure


def _methods(rows: list[SummaryRow]) -> Figure:
    figure, axes = _axes("α_loc, relative to Bonferroni's", "")
    ratios = [row.ratio_to_bonferroni for row in rows]
    errors = [1.96 * (row.alpha_loc_se or 0) / rows[0].alpha_loc for row in rows]
    colours = [_ACCENT if row.selected else _LIGHT for row in rows]
    bars = axes.barh([row.method for row in rows], ratios, 0.62, xerr=errors, color=colours, error_kw={"linewidth": 1})
    axes.bar_label(bars, [f"{ratio:.3f}" for ratio in ratios], padding=4, fontsize=9)
    axes.axvline(1, color="black", linestyle="--", linewidth=0.8)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    return figure


def _curves(family: Family, rows: list[SummaryRow], chosen: SummaryRow) -> Figure:
    figure, axes = _axes("Local level, in units of Bonferroni's", "Familywise error rate")
    ratios = np.linspace(0, 1.8 * max(chosen.ratio_to_bonferroni, 1), 200)[1:]
    levels = np.minimum(ratios * rows[0].alpha_loc, 1)
    drawn = [row for row in rows if row.method not in ("maxt", *EIGENVALUE_RULES)]
    for k, row in enumerate(drawn):
        colour = _ACCENT if row.selected else _LINE_COLOURS[k % len(_LINE_COLOURS)]
        axes.plot(ratios, family.curve(row.method).fwer(levels), color=colour, label=row.method)
    axes.axhline(chosen.alpha, color="black", linestyle=":", linewidth=0.9)
    axes.plot(chosen.ratio_to_bonferroni, chosen.alpha, "o", color=_ACCENT, label="maxt" if family.maxima else None)
    axes.set(xlim=(0, ratios[-1]), ylim=(0, None))
    axes.legend(loc="upper left")
    return figure


def _by_chromosome(family: Family, analytic: str, level: float) -> Figure:
    figure, axes = _axes("Chromosome", "Familywise error rate", wide=True)
    methods = list(dict.fromkeys(["sidak", *(["order2"] if family.whole.m_eff else []), analytic]))
    for k, method in enumerate(methods):
        table = chromosome_table(family, method, level).with_row_index()
        table = table.sort("m", "index", descending=[True, False]).head(_MOST_CHROMOSOMES).sort("index")
        offset, colour = ((k - (len(methods) - 1) / 2) * 0.27, _ACCENT if method == analytic else (_LIGHT, _DARK)[k])
        axes.bar(np.arange(len(table)) + offset, table["fwer"], 0.27, color=colour, label=method)
    labels = [_short(label) for label in table["chromosome"]]
    axes.set_xticks(range(len(labels)), labels, rotation=90 if sum(map(len, labels)) > 90 else 0)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.99))
    return figure


def _by_distance(family: Family) -> Figure:
    figure, axes = _axes("Distance, in tests", "Mean |r|")
    means = family.whole.ld_sum / family.whole.ld_pairs
    axes.plot(np.arange(1, len(means) + 1), means, "o-", color=_DARK, markersize=2.5, linewidth=1)
    axes.set(xlim=(0, None), ylim=(0, None))
    return figure


def family_plots(
    family: Family, rows: list[SummaryRow], points: Points | None, analytic: str, inflation: str
) -> Iterator[Plot]:
    chosen = next(row for row in rows if row.selected)
    if points:
        yield Plot(
            "manhattan", "Every test along the genome; significant ones are red.", _manhattan(points, rows, chosen)
        )
        band = "The band holds 95% of each quantile if the tests are null and independent."
        yield Plot("qq", f"Observed against expected p-values. {band}", _quantiles(points, inflation))
    yield Plot("methods", "Each method's local level, with a 95% interval where it is sampled.", _methods(rows))
    yield Plot(
        "fwer",
        "The error rate that each method assigns to a local level. The dot is the chosen one.",
        _curves(family, rows, chosen),
    )
    if len(family.whole.ld_sum):
        yield Plot(
            "ld", "Correlation between statistics, over a stretch in the middle of each block.", _by_distance(family)
        )
    if len(family.chromosomes) > 1 and chosen.alpha_loc < 1:
        which = (
            f"the {_MOST_CHROMOSOMES} largest chromosomes"
            if len(family.chromosomes) > _MOST_CHROMOSOMES
            else "each chromosome"
        )
        yield Plot(
            "chromosomes",
            f"The error rate on {which} at the chosen local level.",
            _by_chromosome(family, analytic, chosen.alpha_loc),
        )
