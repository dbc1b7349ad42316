"""A quantitative trait's tests given some signals, with p-values from the residuals that those signals leave.

A strong cause can make a trait look skewed, and can hide its heavy tails. So each step is judged afresh.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alphaloc.models.linear import LinearModel
from alphaloc.numeric.arrays import Array
from alphaloc.signals.conditional import Given, LeastSquares
from alphaloc.signals.ld import LdColumns
from alphaloc.tails.linear import Errors, corrected_log_p
from alphaloc.tails.outlier import Outlier
from alphaloc.tails.permutation import looks_normal
from alphaloc.tails.tail import Association, Sphere

_LEAST_MEAN_SQUARE = 1e-8  # Signals that leave less of the residuals' variance leave only rounding error.


class _Marker(NamedTuple):
    """Each is float[n], or float[test, n], and is free of the covariates."""

    whitened: Array  # by the null model
    score_vector: Array  # which gives its score from the exchangeable residuals
    regressor: Array  # whitened by the model that has those residuals


class CorrectedLeastSquares(LeastSquares):
    def __init__(
        self, z: Array, ld: LdColumns, steps: Array, model: LinearModel, values: Callable[[Sequence[int]], Array]
    ) -> None:
        """`values` gives some tests' genotypes, float[test, n]."""
        super().__init__(z, ld, Sphere(model.n, model.dof), steps)
        self._model, self._values = model, values
        self._signals: dict[int, _Marker] = {}

    def _markers(self, tests: Sequence[int]) -> _Marker:
        model, fit, values = self._model, self._model.exchangeable_fit, self._values(tests)
        whitened = model.project_out(model.whitening.apply(values))
        regressor = whitened if fit is model else fit.project_out(fit.whitening.apply(values))
        return _Marker(whitened, model.in_exchangeable_fit(whitened), regressor)

    def _given(self, given: Given) -> _Marker:
        for signal in set(given) - set(self._signals):
            self._signals[signal] = self._markers([signal])
        return _Marker(*map(np.vstack, zip(*(self._signals[signal] for signal in given), strict=True)))

    def association(self, tests: Array, given: Given) -> Association:
        nominal, fit = super().association(tests, given), self._model.exchangeable_fit
        if not given or fit.dof - len(given) < 3:
            return nominal
        signals = self._given(given)
        residuals = _left_by(signals.regressor, signals.regressor, fit.residuals, fit.residuals)
        mean_square = np.mean(residuals**2)
        if mean_square < _LEAST_MEAN_SQUARE or (looks_normal(residuals) and not self._model.is_heteroscedastic):
            return nominal
        tested = self._markers(tests.tolist())
        vectors = _left_by(signals.whitened, signals.score_vector, tested.whitened, tested.score_vector)
        residuals /= np.sqrt(mean_square)
        errors = Errors(residuals, fit.leverages, Outlier.among(residuals, fit.along_samples))
        log_p = corrected_log_p(vectors, errors, Sphere(fit.n, fit.dof - len(given)))
        return replace(nominal, log_p=np.maximum(log_p, nominal.log_p - self._model.most_log_gain))


def _left_by(signals: Array, images: Array, values: Array, image_of_values: Array) -> Array:
    """The image, under a linear map, of what regression on the signals float[signal, n] leaves of float[..., n]."""
    slopes = values @ signals.T @ np.linalg.pinv(signals @ signals.T, 1e-10, hermitian=True)
    return image_of_values - slopes @ images
