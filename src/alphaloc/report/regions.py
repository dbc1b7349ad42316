"""The plot around one locus: its markers by their LD with the lead, its signals and credible sets, and its genes."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from alphaloc.numeric.arrays import Array
from alphaloc.record.structures import LdWithSignal
from alphaloc.report.canvas import ACCENT, DARK, GREY, LIGHT, new_axes, short
from alphaloc.report.genes import Gene, Genes
from alphaloc.report.peaks import CLEAR, draw_thresholds
from alphaloc.results.sentences import Row
from alphaloc.results.signal_records import PLOTTED_FROM
from alphaloc.results.tables import SummaryRow

_GENE_ROWS = 4
# A regional plot reaches this far on each side, or as far as it takes to show so many markers.
_FLANK, _FEWEST_SHOWN = 250_000, 30
_R_SQUARED_EDGES = (PLOTTED_FROM, 0.4, 0.6, 0.8)
_R_SQUARED_COLOURS = ("#b8c4d0", "#5aa9d6", "#2a9d6f", "#e8a020", ACCENT)


@dataclass(frozen=True)
class LocusDetail:
    signals: list[Row]  # the strongest first
    credible_positions: list[int]
    ld: LdWithSignal | None  # with the lead, or with the signal that stands for it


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


def _dots(axes: Axes, x: Array, y: Array, colour: str) -> None:
    axes.plot(x, y, "o", color=colour, markersize=4, markeredgewidth=0, rasterized=True)


def _by_ld(axes: Axes, positions: Array, heights: Array, ld: LdWithSignal) -> list[Line2D]:
    """Returns the keys of the colours."""
    known = dict(sorted(zip(ld.positions, ld.r_squared, strict=True)))
    bins = np.searchsorted(_R_SQUARED_EDGES, [known.get(position, 0.0) for position in positions.tolist()], "right")
    for k, colour in enumerate(_R_SQUARED_COLOURS):
        _dots(axes, positions[bins == k] / 1e6, heights[bins == k], colour)
    labels = [f"r² < {_R_SQUARED_EDGES[0]}", *(f"≥ {edge}" for edge in _R_SQUARED_EDGES)]
    pairs = zip(_R_SQUARED_COLOURS, labels, strict=True)
    return [Line2D([], [], marker="o", linestyle="", color=colour, label=label) for colour, label in pairs]


def region(tests: pl.DataFrame, locus: Row, detail: LocusDetail, rows: list[SummaryRow], genes: Genes | None) -> Figure:
    lead, on_chromosome = locus["base_pair_location"], tests.filter(pl.col("chromosome") == locus["chromosome"])
    nearest = (on_chromosome["base_pair_location"] - lead).abs().drop_nulls().sort().head(_FEWEST_SHOWN).last() or 0
    flank = max(_FLANK, (locus["end"] - locus["start"]) // 2, nearest)
    start, end = max(locus["start"] - flank, 0), locus["end"] + flank
    near = on_chromosome.filter(pl.col("base_pair_location").is_between(start, end))
    positions, heights, hit = (near[name].to_numpy() for name in ("base_pair_location", "height", "significant"))
    figure, axes = new_axes(f"Chromosome {short(locus['chromosome'])}, Mb", "−log₁₀ p")
    keys = _by_ld(axes, positions, heights, detail.ld) if detail.ld else []
    for which, colour in () if detail.ld else ((~hit, LIGHT), (hit, ACCENT)):
        _dots(axes, positions[which] / 1e6, heights[which], colour)
    if (credible := np.isin(positions, detail.credible_positions)).any():
        ring = {"markerfacecolor": "none", "markeredgecolor": "black", "markeredgewidth": 0.7, "label": "95% set"}
        keys += axes.plot(positions[credible] / 1e6, heights[credible], "o", markersize=7, **ring)  # type: ignore[arg-type]
    for position in {signal["base_pair_location"] for signal in detail.signals} or {lead}:
        height = heights[positions == position].max(initial=0)
        axes.plot(position / 1e6, height, "D", color="#6b2fa0", markeredgecolor="black", markersize=6)
    label = {"xytext": (0, 8), "textcoords": "offset points", "ha": "center", "bbox": CLEAR}
    axes.annotate(short(locus["rsid"] or ""), (lead / 1e6, locus["height"]), **label)  # type: ignore[arg-type]
    draw_thresholds(axes, rows)
    if keys:
        spacing = {"handletextpad": 0, "columnspacing": 0.4, "borderaxespad": 0}
        axes.legend(handles=keys, ncols=len(keys), fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), **spacing)
    top = 1.16 * max(heights.max(initial=0), -np.log10(rows[0].alpha_loc))
    axes.set(xlim=(start / 1e6, end / 1e6), ylim=(0, top))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.ticklabel_format(axis="x", useOffset=False)
    if genes:
        _gene_track(axes, genes.within(locus["chromosome"], start, end, lead), start, end, top)
    return figure
