"""Redraw Figure 5 of Halle et al. (2020): α_loc for 100 tests against their correlation."""

import matplotlib
import numpy as np
from commands import ROOT
from matplotlib.figure import Figure

import alphaloc
from alphaloc.report.canvas import STYLE

DISTANCE = np.abs(np.subtract.outer(np.arange(100), np.arange(100)))
STRUCTURES = {"AR(1)": DISTANCE, "Compound symmetry": DISTANCE > 0}
ORDERS = {"full": "#c8401e", "4": "#24537d", "3": "#2a9d6f", "2": "#86aed1", "1": "#6b7280"}
RHO = np.r_[np.arange(0, 0.9, 0.05), 0.9, 0.925, 0.95]

if __name__ == "__main__":
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(9, 3.6), layout="constrained")
        for axes, (title, power) in zip(figure.subplots(1, 2), STRUCTURES.items(), strict=True):
            for order, colour in ORDERS.items():
                options = alphaloc.Options(order=order)
                levels = [1e4 * alphaloc.threshold(corr=rho**power, options=options).alpha_loc for rho in RHO]
                axes.plot(
                    RHO,
                    levels,
                    color=colour,
                    label={"full": "full", "1": "order 1 (Šidák)"}.get(order, f"order {order}"),
                )
            axes.set(title=title, xlabel="ρ", ylabel="α_loc × 10⁴", xlim=(0, 0.95), ylim=(4.5, 20))
        figure.axes[0].legend()
        figure.savefig(ROOT / "docs" / "orders.png", dpi=110)
