"""The Manhattan plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alphaloc.report.canvas import ACCENT, DARK, GREY, LIGHT, new_axes, short
from alphaloc.report.points import Points
from alphaloc.results.sentences import Row, selected_row
from alphaloc.results.tables import SummaryRow

_LABELLED_PEAKS = 12
# A label has a white ground, since a threshold's line may cross it.
CLEAR = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85}


def draw_thresholds(axes: Axes, rows: list[SummaryRow]) -> None:
    chosen = selected_row(rows)
    for name, level, colour, style in (
        ("alphaloc", chosen.alpha_loc, ACCENT, "-"),
        ("Bonferroni", rows[0].alpha_loc, "black", "--"),
    ):
        axes.axhline(-np.log10(level), color=colour, linestyle=style, linewidth=0.9, label=f"{name}: {level:.3g}")


def _label_peaks(axes: Axes, points: Points, loci: list[Row]) -> None:
    """A label that would cover a stronger peak's is left out."""
    (left, right), top, taken = axes.get_xlim(), axes.get_ylim()[1], list[tuple[float, float, float]]()
    for locus in [locus for locus in loci if "index" in locus][:_LABELLED_PEAKS]:
        text = short(locus.get("genes", "").split(",")[0].split(" (")[0] or locus["rsid"] or "")
        half, y = 0.0042 * len(text) * (right - left), locus["height"]
        x = float(np.clip(points.x[locus["index"]], left + half, right - half))
        if all(
            abs(x - other_x) > half + other_half or abs(y - other_y) > 0.06 * top
            for other_x, other_y, other_half in taken
        ):
            axes.annotate(
                text, (x, y), xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8.5, bbox=CLEAR
            )
            taken.append((x, y, half))


def manhattan(points: Points, rows: list[SummaryRow], loci: list[Row], human: bool) -> Figure:
    figure, axes = new_axes("Chromosome", "−log₁₀ p", wide=True)
    shown = points.thinned()
    hit, odd = points.significant[shown], points.chromosome[shown] % 2 == 1
    hit_size = 5 if hit.sum() < 200 else 2.6
    for which, colour, size in ((~hit & ~odd, DARK, 2.2), (~hit & odd, LIGHT, 2.2), (hit, ACCENT, hit_size)):
        x, y = points.x[shown[which]], points.height[shown[which]]
        axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, rasterized=True)
    draw_thresholds(axes, rows)
    if human:
        axes.axhline(-np.log10(5e-8), color=GREY, linestyle=":", linewidth=1, label="5e-8")
    ticks, last = [], -np.inf
    for centre, label in zip(points.centres, points.labels, strict=True):
        if centre - last > points.x.max() * 0.011 * (len(short(label)) + 0.5):
            ticks.append((centre, short(label)))
            last = centre
    axes.set_xticks(*zip(*ticks, strict=True), fontsize=9)
    level = min(-np.log10(selected_row(rows).alpha_loc), 2 * points.height.max())
    axes.set_ylim(0, 1.12 * max(points.height.max(), 7.4 * human, -np.log10(rows[0].alpha_loc), level))
    axes.margins(x=0.01)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.99))
    _label_peaks(axes, points, loci)
    return figure
