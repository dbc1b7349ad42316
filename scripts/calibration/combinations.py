"""The FWER under combinations of family, coding, p-value, variance, weights and kinship."""

import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commands import Report

import alphaloc
from calibration import Floats, Rate, error_rates, in_processes
from calibration.panels import sibships

TRAITS, MARKERS = 1000, 300
BOUNDS = (0.03, 0.065)


class Combination(NamedTuple):
    family: str
    model: str
    p_value: str
    related: bool
    variance: str
    weighted: bool


def _combinations() -> list[Combination]:
    """Every family, coding, p-value and kinship. The weights and the variance model alternate among those."""
    kinds = [("gaussian", p_value) for p_value in ("auto", "normal", "saddlepoint")]
    kinds += list(product(("binomial", "poisson"), ("auto", "normal")))
    grid = product(kinds, ("additive", "recessive", "genotypic"), (False, True))
    return [
        Combination(
            family, model, p_value, related, "covariates" if family == "gaussian" and k % 4 > 1 else "auto", k % 5 == 0
        )
        for k, ((family, p_value), model, related) in enumerate(grid)
    ]


def _measure(row: Combination) -> tuple[Rate, bool]:
    """The error rate, and whether the run calls its level attained."""
    rng, panel = np.random.default_rng(list(repr(row).encode())), sibships(4 if row.related else 1, 300, 1200)
    covariate = rng.normal(size=len(panel.dosages))
    latent = 0.4 * covariate + 0.6 * row.related * panel.polygenic(1.0, TRAITS, rng)
    if row.family == "gaussian":
        traits = latent + rng.gamma(4, 0.5, latent.shape)
    elif row.family == "binomial":
        traits = (latent + rng.logistic(size=latent.shape) > 1.7).astype(float)
    else:
        traits = rng.poisson(np.exp(latent / 2)).astype(float)

    def run(chosen: Floats, options: alphaloc.Options) -> alphaloc.Result:
        kinship = panel.kinship if row.related else None
        return alphaloc.run(panel.dosages[:, :MARKERS], chosen.T, covariate, kinship=kinship, options=options)

    with tempfile.TemporaryDirectory() as folder:
        weights = Path(folder) / "weights.txt"
        weights.write_text("".join(f"{k + 1} {2 if k % 3 else 0.5}\n" for k in range(MARKERS)))
        options = alphaloc.Options(
            family=row.family,
            model=row.model,
            p_value=row.p_value,
            variance=row.variance,
            weights=weights if row.weighted else None,
            precision=0.05,
            threads=1,
        )
        return error_rates(run, traits, options)[1], "attained" in run(traits[:1], options).summary["method"]


def combinations(report: Report) -> None:
    rows = _combinations()
    headings = ("Family", "Coding", "p-value", "Kinship", "Variance", "Weights", "Label", "FWER")
    report.table(f"Combinations of options: {TRAITS:,} null traits a row", *headings)
    for row, (rate, attained) in zip(rows, in_processes(_measure, rows), strict=True):
        cells = ["yes" if cell is True else cell or "" for cell in row]
        report.row(
            *cells, "attained" if attained else "approximate", rate, passed=rate.meets(*BOUNDS) if attained else None
        )
