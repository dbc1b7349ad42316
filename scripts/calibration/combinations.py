"""The FWER and the power under combinations of family, coding, p-value, variance, weights and kinship."""

import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commands import Report
from scipy import stats

import alphaloc
from calibration import ROW_BOUNDS, Floats, Rate, error_rates, in_processes, power, report_mean
from calibration.panels import sibships

TRAITS, PLANTED, MARKERS = 2000, 200, 300
BOUNDS = (0.03, 0.065)
_EFFECTS = {"gaussian": 0.28, "binomial": 0.7, "poisson": 0.5}  # These are for one standard deviation of a marker.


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
    kinds += [("gaussian", "t")]
    grid = product(kinds, ("additive", "recessive", "genotypic"), (False, True))
    return [
        Combination(
            family, model, p_value, related, "covariates" if family == "gaussian" and k % 4 > 1 else "auto", k % 5 == 0
        )
        for k, ((family, p_value), model, related) in enumerate(grid)
    ]


def _measure(row: Combination) -> tuple[Rate, Rate, bool]:
    """The error rate, the power, and whether the run calls its level attained."""
    rng, panel = np.random.default_rng(list(repr(row).encode())), sibships(4 if row.related else 1, 300, 1200)
    covariate = rng.normal(size=len(panel.dosages))

    def draw(count: int, effects: Floats | float = 0.0) -> Floats:
        latent = effects + 0.4 * covariate + 0.6 * row.related * panel.polygenic(1.0, count, rng)
        if row.family == "gaussian":
            return latent + rng.gamma(4, 0.5, latent.shape)
        if row.family == "binomial":
            return (latent + rng.logistic(size=latent.shape) > 1.7).astype(float)
        return rng.poisson(np.exp(latent / 2)).astype(float)

    traits = draw(TRAITS if row.family == "gaussian" else TRAITS // 2)
    causes = rng.choice(np.flatnonzero(panel.dosages[:, :MARKERS].mean(axis=0) > 0.7), PLANTED)
    coded = (panel.dosages.T[causes] == 2) if row.model == "recessive" else panel.dosages.T[causes]
    planted = draw(PLANTED, _EFFECTS[row.family] * stats.zscore(coded.astype(float), axis=1))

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
        attained = "attained" in run(traits[:1], options).summary["method"]
        return error_rates(run, traits, options)[1], power(run, planted, causes, options), attained


def combinations(report: Report) -> None:
    rows, quantitative = _combinations(), []
    headings = ("Family", "Coding", "p-value", "Kinship", "Variance", "Weights", "Label", "FWER", "Power")
    report.table(f"Combinations of options: {TRAITS:,} null traits a row, or half as many discrete ones", *headings)
    for row, (rate, found, attained) in zip(rows, in_processes(_measure, rows), strict=True):
        cells, passed = ["yes" if cell is True else cell or "" for cell in row], rate.meets(*BOUNDS)
        if row.family == "gaussian":
            passed = rate.within(*ROW_BOUNDS)
            quantitative.append(rate)
        label = "attained" if attained else "approximate"
        report.row(*cells, label, rate, f"{found.share:.2f}", passed=passed if attained else None)
    report_mean(report, "Mean of the quantitative rows", quantitative, 6, 1)
