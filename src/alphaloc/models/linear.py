"""The null model of a quantitative trait."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from alphaloc.models.null_model import FitError, NullModel, Whitening
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array
from alphaloc.tails.linear import LinearFit, LinearTail
from alphaloc.tails.tail import Tail


def studentised(residuals: Array) -> Array:
    """float[resample, n]. Re-estimates σ from each resample, as the observed statistic does."""
    return residuals / np.sqrt(np.maximum(np.mean(residuals**2, axis=1, keepdims=True), 1e-20))


@dataclass(frozen=True, kw_only=True)
class LinearModel(NullModel):
    @property
    def linear(self) -> bool:
        return True

    @property
    def leverages(self) -> Array:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    def _for_tests(self, present: Array) -> LinearFit:
        shapes = self.whitening.shapes(present)
        return LinearFit(self.residuals, self.leverages, self.basis.shape[1], self.weight_scale, shapes)

    def tail(self, p_value: str, present: Array) -> Tail:
        return LinearTail(self._for_tests(present), present, p_value)

    def with_covariates(self, columns: Array) -> "LinearModel":
        return fit_linear(self.response, np.column_stack([self.design, columns]), self.whitening)

    def simulate(self, rng: np.random.Generator, count: int) -> Array:
        return studentised(self.project_out(rng.standard_normal((count, self.n))))

    def standardised(self, deviations: Array) -> Array:
        return self.whitening.apply(deviations) * np.sqrt(self.weight_scale)


def fit_linear(
    response: Array, design: Array, whitening: Whitening | None = None, basis: Array | None = None
) -> LinearModel:
    """Least squares of W y on W X, for a whitening W, float[n] `response` and float[n, d] `design`; σ² = RSS / n.

    Traits with one design and whitening can share the `basis` of an earlier fit.
    """
    whitening = whitening or SampleWeights.equal(len(response))
    centred = whitening.apply(response - response.mean())
    basis = np.linalg.qr(whitening.apply(design.T).T)[0] if basis is None else basis
    residuals = centred - basis @ (basis.T @ centred)
    variance = float(np.mean(residuals**2))
    if variance <= 1e-14 * np.mean(centred**2):
        raise FitError("the covariates explain it completely. Remove the covariate that repeats it")
    residuals = residuals / np.sqrt(variance)
    return LinearModel(
        response=response,
        design=design,
        whitening=whitening,
        weight_scale=1 / variance,
        basis=basis,
        residuals=residuals - basis @ (basis.T @ residuals),
    )


def normal_scores(model: NullModel) -> Array:
    """Blom's scores Φ⁻¹((rank − 3/8) / (n + 1/4)) of the residuals, float[n]: their shape decides the tails."""
    from scipy.stats import rankdata

    # Rounding keeps samples with equal values and covariates tied.
    ranks = rankdata(model.residuals.round(10))
    return special.ndtri((ranks - 3 / 8) / (model.n + 1 / 4))
