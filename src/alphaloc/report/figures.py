"""The plots that check one family of tests, and show how its threshold came about."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from alphaloc.fwer.methods import EIGENVALUE_RULES
from alphaloc.report.canvas import ACCENT, DARK, GREY, LIGHT, Plot, new_axes, short
from alphaloc.report.points import Points
from alphaloc.results.family import Family
from alphaloc.results.tables import SummaryRow, chromosome_table

_LINE_COLOURS = ("#6b7280", "#86aed1", "#24537d", "#2a9d6f", "#a06cc0", "#d9a020")
_MOST_CHROMOSOMES = 40


def _quantiles(points: Points, inflation: str) -> Figure:
    figure, axes = new_axes("Expected −log₁₀ p", "Observed −log₁₀ p")
    m = len(points.height)
    ranks = np.unique(np.r_[1 : min(m, 500) + 1, np.geomspace(1, m, 1500).round()]).astype(int)
    expected = -np.log10((ranks - 0.5) / m)
    band = (-np.log10(special.betaincinv(ranks, m + 1 - ranks, level)) for level in (0.025, 0.975))
    axes.fill_between(expected, *band, color="#e5e7eb", linewidth=0)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axes.plot(expected, np.sort(points.height)[m - ranks], "o", color=DARK, markersize=3, markeredgewidth=0)
    axes.text(0.04, 0.96, inflation, transform=axes.transAxes, va="top")
    axes.set(xlim=(0, None), ylim=(0, None))
    return figure


def _methods(rows: list[SummaryRow]) -> Figure:
    figure, axes = new_axes("α_loc, relative to Bonferroni's", "")
    ratios = [row.ratio_to_bonferroni for row in rows]
    errors = [1.96 * (row.alpha_loc_se or 0) / rows[0].alpha_loc for row in rows]
    colours = [ACCENT if row.selected else LIGHT for row in rows]
    bars = axes.barh([row.method for row in rows], ratios, 0.62, xerr=errors, color=colours, error_kw={"linewidth": 1})
    axes.bar_label(bars, [f"{ratio:.3g}" for ratio in ratios], padding=4, fontsize=9)
    axes.axvline(1, color="black", linestyle="--", linewidth=0.8)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    return figure


def _curves(family: Family, rows: list[SummaryRow], chosen: SummaryRow) -> Figure:
    figure, axes = new_axes("Local level, in units of Bonferroni's", "Familywise error rate")
    ratios = np.linspace(0, 1.8 * max(chosen.ratio_to_bonferroni, 1), 200)[1:]
    levels = np.minimum(ratios * rows[0].alpha_loc, 1)
    drawn = [row for row in rows if row.method not in ("maxt", *EIGENVALUE_RULES)]
    for k, row in enumerate(drawn):
        colour = ACCENT if row.selected else _LINE_COLOURS[k % len(_LINE_COLOURS)]
        axes.plot(ratios, family.curve(row.method).fwer(levels), color=colour, label=row.method)
    axes.axhline(chosen.alpha, color="black", linestyle=":", linewidth=0.9)
    axes.plot(chosen.ratio_to_bonferroni, chosen.alpha, "o", color=ACCENT, label="maxt" if family.maxima else None)
    axes.set(xlim=(0, ratios[-1]), ylim=(0, None))
    axes.legend(loc="upper left")
    return figure


def _by_chromosome(family: Family, analytic: str, level: float) -> Figure:
    figure, axes = new_axes("Chromosome", "Familywise error rate", wide=True)
    methods = list(dict.fromkeys(["sidak", *(["order2"] if family.whole.m_eff else []), analytic]))
    for k, method in enumerate(methods):
        table = chromosome_table(family, method, level).with_row_index()
        table = table.sort("m", "index", descending=[True, False]).head(_MOST_CHROMOSOMES).sort("index")
        offset, colour = ((k - (len(methods) - 1) / 2) * 0.27, ACCENT if method == analytic else (LIGHT, DARK)[k])
        axes.bar(np.arange(len(table)) + offset, table["fwer"], 0.27, color=colour, label=method)
    labels = [short(label) for label in table["chromosome"]]
    axes.set_xticks(range(len(labels)), labels, rotation=90 if sum(map(len, labels)) > 90 else 0)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.99))
    return figure


def _by_distance(family: Family) -> Figure:
    figure, axes = new_axes("Distance, in tests", "Mean |r|")
    means = family.whole.ld_sum / family.whole.ld_pairs
    axes.plot(np.arange(1, len(means) + 1), means, "o-", color=DARK, markersize=2.5, linewidth=1)
    axes.set(xlim=(0, None), ylim=(0, None))
    return figure


def quantile_plot(points: Points, inflation: str) -> Plot:
    band = "The band holds 95% of each quantile if the tests are null and independent."
    return Plot("qq", f"Observed against expected p-values. {band}", _quantiles(points, inflation))


def threshold_plots(family: Family, rows: list[SummaryRow], analytic: str) -> Iterator[Plot]:
    chosen = next(row for row in rows if row.selected)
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
