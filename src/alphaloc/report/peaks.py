"""The plots that show where the signals are: along the genome, and around one locus."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from alphaloc.report.canvas import ACCENT, DARK, GREY, LIGHT, new_axes, short
from alphaloc.report.genes import Gene, Genes
from alphaloc.report.points import Points
from alphaloc.results.sentences import Row, selected_row
from alphaloc.results.tables import SummaryRow

_LABELLED_PEAKS, _GENE_ROWS = 12, 4
# A regional plot reaches this far on each side, or as far as it takes to show so many markers.
_FLANK, _FEWEST_SHOWN = 250_000, 30
# A label has a white ground, since a threshold's line may cross it.
_CLEAR = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85}


def _thresholds(axes: Axes, rows: list[SummaryRow]) -> None:
    chosen = selected_row(rows)
    for name, level, colour, style in (
        ("alphaloc", chosen.alpha_loc, ACCENT, "-"),
        ("Bonferroni", rows[0].alpha_loc, "black", "--"),
    ):
        axes.axhline(-np.log10(level), color=colour, linestyle=style, linewidth=0.9, label=f"{name}: {level:.3g}")


def _label_peaks(axes: Axes, points: Points, loci: list[Row]) -> None:
    """A label that would cover a stronger peak's is left out."""
    (left, right), top, taken = axes.get_xlim(), axes.get_ylim()[1], list[tuple[float, float, float]]()
    for locus in loci[:_LABELLED_PEAKS]:
        text = short(locus.get("genes", "").split(",")[0].split(" (")[0] or locus["rsid"] or "")
        half, y = 0.0042 * len(text) * (right - left), locus["height"]
        x = float(np.clip(points.x[locus["index"]], left + half, right - half))
        if all(
            abs(x - other_x) > half + other_half or abs(y - other_y) > 0.06 * top
            for other_x, other_y, other_half in taken
        ):
            axes.annotate(
                text, (x, y), xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8.5, bbox=_CLEAR
            )
            taken.append((x, y, half))


def manhattan(points: Points, rows: list[SummaryRow], loci: list[Row]) -> Figure:
    figure, axes = new_axes("Chromosome", "−log₁₀ p", wide=True)
    shown = points.thinned()
    hit, odd = points.significant[shown], points.chromosome[shown] % 2 == 1
    hit_size = 5 if hit.sum() < 200 else 2.6
    for which, colour, size in ((~hit & ~odd, DARK, 2.2), (~hit & odd, LIGHT, 2.2), (hit, ACCENT, hit_size)):
        x, y = points.x[shown[which]], points.height[shown[which]]
        axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, rasterized=True)
    _thresholds(axes, rows)
    axes.axhline(-np.log10(5e-8), color=GREY, linestyle=":", linewidth=1, label="5e-8")
    ticks, last = [], -np.inf
    for centre, label in zip(points.centres, points.labels, strict=True):
        if centre - last > points.x.max() * 0.011 * (len(short(label)) + 0.5):
            ticks.append((centre, short(label)))
            last = centre
    axes.set_xticks(*zip(*ticks, strict=True), fontsize=9)
    level = min(-np.log10(selected_row(rows).alpha_loc), 2 * points.height.max())
    axes.set_ylim(0, 1.12 * max(points.height.max(), 7.4, -np.log10(rows[0].alpha_loc), level))
    axes.margins(x=0.01)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.99))
    _label_peaks(axes, points, loci)
    return figure


def _gene_track(axes: Axes, genes: list[Gene], start: int, end: int, top: float) -> None:
    """Below the points, the nearest genes first, for as long as there is room."""
    rows: list[list[tuple[float, float]]] = [[] for _ in range(_GENE_ROWS)]
    for gene in genes:
        first, last, half = (
            max(gene.first, start),
            min(gene.last, end),
            0.0095 * (len(short(gene.name)) + 1) * (end - start),
        )
        middle = float(np.clip((first + last) / 2, start + half, end - half))
        left, right = min(first, middle - half), max(last, middle + half)
        row = next((k for k, taken in enumerate(rows) if all(right < a or left > b for a, b in taken)), None)
        if row is not None:
            rows[row].append((left, right))
            y = -top * (0.12 + 0.13 * row)
            axes.plot([first / 1e6, last / 1e6], [y, y], color=DARK, linewidth=3, solid_capstyle="projecting")
            axes.annotate(
                short(gene.name),
                (middle / 1e6, y),
                xytext=(0, 3),
                textcoords="offset points",
                ha="center",
                fontsize=7.5,
                style="italic",
            )
    axes.set_ylim(-top * (0.04 + 0.13 * sum(map(bool, rows))), top)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    axes.axhline(0, color=GREY, linewidth=0.5)


def region(tests: pl.DataFrame, locus: Row, rows: list[SummaryRow], genes: Genes | None) -> Figure:
    lead, on_chromosome = locus["base_pair_location"], tests.filter(pl.col("chromosome") == locus["chromosome"])
    nearest = (on_chromosome["base_pair_location"] - lead).abs().drop_nulls().sort().head(_FEWEST_SHOWN)[-1]
    flank = max(_FLANK, (locus["end"] - locus["start"]) // 2, nearest)
    start, end = max(locus["start"] - flank, 0), locus["end"] + flank
    near = on_chromosome.filter(pl.col("base_pair_location").is_between(start, end))
    x, y, hit = near["base_pair_location"].to_numpy() / 1e6, near["height"].to_numpy(), near["significant"].to_numpy()
    figure, axes = new_axes(f"Chromosome {short(locus['chromosome'])}, Mb", "−log₁₀ p")
    for which, colour in ((~hit, LIGHT), (hit, ACCENT)):
        axes.plot(x[which], y[which], "o", color=colour, markersize=4, markeredgewidth=0, rasterized=True)
    axes.plot(lead / 1e6, locus["height"], "D", color=ACCENT, markeredgecolor="black", markersize=6)
    axes.annotate(
        short(locus["rsid"] or ""),
        (lead / 1e6, locus["height"]),
        xytext=(0, 8),
        textcoords="offset points",
        ha="center",
        bbox=_CLEAR,
    )
    _thresholds(axes, rows)
    top = 1.16 * max(y.max(), -np.log10(rows[0].alpha_loc))
    axes.set(xlim=(start / 1e6, end / 1e6), ylim=(0, top))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.ticklabel_format(axis="x", useOffset=False)
    if genes:
        _gene_track(axes, genes.within(locus["chromosome"], start, end, lead), start, end, top)
    return figure
