"""The null model of a quantitative trait."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
from scipy import special

from alphaloc.base.corrections import HETEROSCEDASTICITY, NON_NORMALITY
from alphaloc.models.null_model import FitError, NullModel, Whitening
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array
from alphaloc.scores.called import called_vectors
from alphaloc.tails.linear import Errors, LinearFit, LinearTail
from alphaloc.tails.outlier import Outlier
from alphaloc.tails.permutation import looks_normal
from alphaloc.tails.shapes import Vectors, adjusted_shapes
from alphaloc.tails.tail import Tail


def studentised(residuals: Array) -> Array:
    """float[resample, n]. Re-estimates σ from each resample, as the observed statistic does."""
    return residuals / np.sqrt(np.maximum(np.mean(residuals**2, axis=1, keepdims=True), 1e-20))


@dataclass(frozen=True, kw_only=True)
class LinearModel(NullModel):
    signal_effects: Array | None = None  # float[n]: the part of the trait that the errors' distribution leaves out

    @property
    def linear(self) -> bool:
        return True

    @property
    def leverages(self) -> Array:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    @property
    def exchangeable_fit(self) -> "LinearModel":
        """The fit whose residuals are independent and equally variable. That may be a wider model's."""
        return self

    @property
    def is_heteroscedastic(self) -> bool:
        """Whether there is clear evidence of a variance that this model's whitening does not allow for."""
        return False

    def in_exchangeable_fit(self, vectors: Array) -> Array:
        """The vectors float[test, n] that give these tests' scores from the residuals of `exchangeable_fit`."""
        return vectors

    def less(self, effects: Array | None) -> "LinearModel":
        """The fit, with the same whitening, of the trait less float[n]."""
        return self if effects is None else fit_linear(self.response - effects, self.design, self.whitening, self.basis)

    def variance_without(self, effects: Array) -> Self:
        """With the same tests, but with any wider model fitted to the trait less float[n]."""
        return self

    def as_resampled(self) -> "LinearModel":
        """What resampling takes the trait to be: this fit's own residuals, all equally variable."""
        return replace(self, signal_effects=None)

    def with_corrections(self, always: bool = False) -> Self:
        """Says what the p-values must allow for. A trait that looks normal and evenly spread needs nothing."""
        needs = {
            NON_NORMALITY: always or not looks_normal(self.less(self.signal_effects).residuals),
            HETEROSCEDASTICITY: self.is_heteroscedastic,
        }
        return replace(self, corrected_for=tuple(name for name, is_needed in needs.items() if is_needed))

    @cached_property
    def _sample_lengths(self) -> Array:
        """float[n]: the length of what whitening and the covariates leave of a change of 1 in one sample's trait."""
        whole = self.whitening.precisions
        return np.sqrt(np.maximum(whole - np.sum(self.whitening.adjoint(self.basis.T) ** 2, axis=0), 1e-6 * whole))

    def along_samples(self, whitened: Array) -> Array:
        """The products of float[..., n] with the unit vector that an outlier in each sample would lie along."""
        return self.whitening.adjoint(whitened) / self._sample_lengths

    @property
    def errors(self) -> Errors:
        fit = self.exchangeable_fit.less(self.signal_effects)
        # Without covariates or relatives, a marker's class holds all that there is to know of its weights.
        outlier = (
            Outlier.among(fit.residuals, fit.along_samples) if self.corrected_for and not self.exchangeable else None
        )
        return Errors(fit.residuals, fit.leverages, outlier, lack_signals=self.signal_effects is not None)

    def _vectors(self, present: Array) -> Vectors:
        projector = cache(partial(self.projector, present))  # Most traits never need one.
        return lambda scores, tests: called_vectors(projector(), scores.take(tests))

    def _for_tests(self, present: Array) -> LinearFit:
        vectors = self._vectors(present)
        shapes = partial(adjusted_shapes, self.whitening.shapes(present), vectors, self.n)
        return LinearFit(self.errors, self.basis.shape[1], self.weight_scale, shapes, vectors)

    def tail(self, p_value: str, present: Array) -> Tail:
        keeps_t = p_value == "auto" and not self.corrected_for
        return LinearTail(self._for_tests(present), present, "t" if keeps_t else p_value)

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
