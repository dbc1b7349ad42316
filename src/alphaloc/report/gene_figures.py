"""The plots of `cis`: the spread of the adjusted p-values, and where the best markers lie."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from alphaloc.record.structures import CisRecord
from alphaloc.report.canvas import ACCENT, LIGHT, Plot, new_axes

_BINS = 40


def _stacked(genes: pl.DataFrame, values: pl.Expr, edges: np.ndarray, label: str) -> Figure:
    figure, axes = new_axes(label, "Genes")
    by_verdict = [genes.filter(significant=verdict).select(values).to_series().to_numpy() for verdict in (0, 1)]
    axes.hist(by_verdict, edges.tolist(), stacked=True, color=[LIGHT, ACCENT], label=["not significant", "significant"])
    axes.legend(reverse=True)
    return figure


def gene_plots(genes: pl.DataFrame, cis: CisRecord) -> Iterator[Plot]:
    spread = _stacked(genes, pl.col("p_act"), np.linspace(0, 1, _BINS // 2 + 1), "Adjusted p-value")
    spread.axes[0].axhline((cis.pi0 or 1) * genes["p_act"].count() / (_BINS // 2), color="black", linestyle=":")
    yield Plot(
        "p_act", "Genes without a QTL spread evenly, along the dotted line. Those with one pile up at 0.", spread
    )
    edges = np.linspace(-1, 1, _BINS + 2) * max(cis.mapping.window_kb, 1)
    yield Plot(
        "distance",
        "True QTL gather near their genes. If the significant ones do not, check the genome build.",
        _stacked(genes, pl.col("distance") / 1000, edges, "From the gene to its best marker (kb)"),
    )
