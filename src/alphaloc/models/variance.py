"""A quantitative trait whose spread depends on the covariates.

Where groups differ both in allele frequency and in spread, ordinary least squares is far too lenient.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array

_TEST_LEVEL = 0.001  # A strict level lets ordinary traits keep the p-values of ordinary least squares.
# This prior on a difference in log variance keeps a category of a few samples from taking all the weight.
_PRIOR_SPREAD = 2.0


def spread_facts(roots: Array) -> dict[str, float]:
    low, high = np.quantile(roots, [0.025, 0.975])
    return {"spread_ratio": round(float(high / low), 3)} if np.ptp(roots) else {}


def spread_notes(roots: Array) -> list[str]:
    return [
        f"has a spread that depends on the covariates (standard deviations differ {ratio:.2f}-fold),"
        " so each sample is weighted by its precision. --variance constant turns that off."
        for ratio in spread_facts(roots).values()
    ]


@dataclass(frozen=True, kw_only=True)
class VarianceModel(LinearModel):
    whitening: SampleWeights

    @property
    def facts(self) -> dict[str, float]:
        return spread_facts(self.whitening.roots)

    def notes(self) -> list[str]:
        return spread_notes(self.whitening.roots)


def spread_depends_on_covariates(model: LinearModel) -> bool:
    """Koenker's form of Breusch and Pagan's test, which allows heavy tails: n R² of the squared residuals is χ²."""
    squares, basis = (
        model.residuals**2 - 1,
        model.basis if model.whitening.independent else np.linalg.qr(model.design)[0],
    )
    explained = np.sum((squares @ basis) ** 2) / max(squares @ squares, 1e-300)
    return bool(special.chdtrc(model.basis.shape[1] - 1, model.n * explained) < _TEST_LEVEL)


def prior_precisions(predictors: Array) -> Array:
    """Of the slopes on float[n, k] standardised predictors. A dummy's fourth moment is its squared range, so the prior
    is on the difference in log variance that a predictor makes.
    """
    return np.mean(predictors**4, axis=0) / _PRIOR_SPREAD**2


def fit_log_variances(response: Array, design: Array, predictors: Array, slope_precisions: Array) -> Array:
    """float[n]: log var(y) = γ₀ + Z γ by restricted maximum likelihood, with normal priors on the slopes γ.

    The mean is linear in `design`, float[n, d], and Z is `predictors`, float[n, k].
    """
    predictors, precision = np.column_stack([np.ones(len(response)), predictors]), np.r_[0.0, slope_precisions]
    centred = (response - response.mean()) / response.std()
    coefficients = np.zeros(predictors.shape[1])
    for _ in range(100):
        roots = np.exp(-predictors @ coefficients / 2)
        basis = np.linalg.qr(design * roots[:, None])[0]
        residuals = centred * roots - basis @ (basis.T @ (centred * roots))
        free = 1 - np.einsum("ij,ij->i", basis, basis)
        gradient = (residuals**2 - free) @ predictors / 2 - precision * coefficients
        # The larger of the expected and observed information: an outlier makes the plain step overshoot.
        information = predictors.T * np.maximum(free, residuals**2) @ predictors / 2 + np.diag(precision)
        step = np.linalg.solve(information, gradient)
        coefficients += step
        if step @ gradient < 1e-7:
            break
    log_variances = predictors @ coefficients
    # An extreme covariate value must not give one sample the weight of thousands.
    return np.maximum(log_variances, np.quantile(log_variances, 0.01) - 1)


def fit_variance(response: Array, design: Array) -> VarianceModel:
    """Weighted least squares with log var(y) = X γ, for float[n] `response` and float[n, d] `design`."""
    log_variances = fit_log_variances(response, design, design[:, 1:], prior_precisions(design[:, 1:]))
    whitening = SampleWeights.of(np.exp(-log_variances))
    return VarianceModel(**vars(fit_linear(response, design, whitening)))
