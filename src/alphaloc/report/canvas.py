"""What every plot shares."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

STYLE = {
    "font.size": 10, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False,
    "text.parse_math": False, "pdf.fonttype": 42,
}  # fmt: skip
ACCENT, DARK, LIGHT, GREY = "#c8401e", "#24537d", "#86aed1", "#6b7280"


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


def new_axes(xlabel: str, ylabel: str, wide: bool = False) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(10.4, 3.6) if wide else (5.1, 3.6), layout="constrained")
    return figure, figure.add_subplot(xlabel=xlabel, ylabel=ylabel)


def short(label: str) -> str:
    return label if len(label) <= 14 else label[:13] + "…"
