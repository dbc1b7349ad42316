"""A related sample's spread, where it differs between subpopulations or families.

A skewed or bounded trait spreads more in some groups than in others. A marker that is common in a wide group then has
a score whose variance is above 1, which neither the mixed model nor the permutation of its residuals sees.

The p-values stay those of the mixed model, with covariance V. The threshold is set under a wider model, with
covariance S V₂ S for a diagonal S. Its independent residuals e become the first model's whitened ones as T e, where
T = V^-½ S V₂^½. A test with the unit vector w is then Tᵀw times e, and has the standard deviation |Tᵀw|.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from alphaloc.models.kinship import AnyMatrix
from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.related import HIGHEST_SHARE, RelatedWhitening, RestrictedLikelihood
from alphaloc.models.variance import fit_log_variances, prior_precisions
from alphaloc.numeric.arrays import Array
from alphaloc.scores.related import Linkage, RelatedProjector
from alphaloc.scores.scores import Scores

# So many of the kinship's eigenvectors describe the subpopulations. Fifteen fit noise, and are lenient.
_DIRECTIONS = 5
_SAMPLES_PER_PREDICTOR = 12  # A small panel cannot support as many predictors of its spread.
# A fitted spread that is all noise costs power, so it is shrunk as James and Stein would, by this share of their
# amount. The whole amount is lenient for skewed traits.
_SHRINKAGE = 0.8
# The first model takes a wide group's noise for heritability, which hides some of its spread. A second round finds it.
_ROUNDS = 2


def _predicted_by_relatives(model: LinearModel, whitening: RelatedWhitening) -> Array:
    """float[n]: each sample's trait as all the others predict it, y − (V⁻¹ residual) / diag(V⁻¹)."""
    precisions = whitening.spectrum.diagonal(whitening.factors**2) * whitening.roots**2
    return model.response - whitening.adjoint(model.residuals) / np.sqrt(model.weight_scale) / precisions


def _predictors(model: LinearModel, whitening: RelatedWhitening) -> Array:
    """float[n, k], standardised: the kinship's leading eigenvectors, and the rank of each sample's predicted value."""
    leading = np.argsort(-whitening.spectrum.values, kind="stable")[:_DIRECTIONS]
    predicted = _predicted_by_relatives(model, whitening)
    rounded = np.round((predicted - predicted.mean()) / model.response.std(), 6)  # Equal predictions stay tied.
    ranks = np.add(*(np.searchsorted(np.sort(rounded), rounded, side) for side in ("left", "right"))) / (2 * model.n)
    columns = [ranks, *whitening.spectrum.directions(leading)]
    columns = [(column - column.mean()) / column.std() for column in columns if column.std() > 1e-6]
    return np.array(columns[: model.dof // _SAMPLES_PER_PREDICTOR]).reshape(-1, model.n).T


@dataclass(frozen=True, eq=False)
class UnevenSpread:
    first: RelatedWhitening
    basis: Array  # float[n, d]: the first model's
    spreads: Array  # float[n]: the diagonal of S
    wider: LinearModel  # Its residuals give the shape of e.
    wider_share: float  # the h² of V₂

    @cached_property
    def wider_factors(self) -> Array:
        """float[n]: the eigenvalues of V₂^-½."""
        return replace(self.first, share=self.wider_share).factors

    def _coloured(self, whitened: Array) -> Array:
        """Tᵀ times float[..., n]."""
        spectrum = self.first.spectrum
        return spectrum.scaled(spectrum.scaled(whitened, self.first.factors) * self.spreads, 1 / self.wider_factors)

    def _adjoint(self, values: Array) -> Array:
        """The transpose of the map from a marker to Tᵀ times the whitened marker."""
        spectrum = self.first.spectrum
        spread = spectrum.scaled(values, 1 / self.wider_factors) * self.spreads
        return spectrum.scaled(spread, self.first.factors**2) * self.first.roots

    def _matrices(self) -> tuple[AnyMatrix, AnyMatrix]:
        """V₂^½ S, and V₂^½ S V⁻¹."""
        spectrum = self.first.spectrum
        root = spectrum.matrix(1 / self.wider_factors) * self.spreads.astype(np.float32)
        return root, root @ spectrum.matrix(self.first.factors**2)

    @cached_property
    def _covariates(self) -> tuple[Array, Array]:
        """The QR decomposition of TᵀQ."""
        return np.linalg.qr(self._coloured(self.basis.T).T)

    @cached_property
    def _mean_variance(self) -> float:
        """The mean of |Tᵀw|² over all directions w, by which the scores are standardised."""
        root, product = self._matrices()
        self.first.spectrum.mixing(self.spreads.tobytes(), lambda: product)
        whole = float((root * product).sum(dtype=np.float64))
        return (whole - float(np.sum(self._covariates[1] ** 2))) / self.wider.dof

    def projector(self, present: Array) -> RelatedProjector:
        first, linked = self.first, self.first.spectrum.linked
        weights = first.roots * first.factors**2 * self.spreads / self.wider_factors
        weights[linked] = first.roots[linked]
        mixing = partial(first.spectrum.mixing, self.spreads.tobytes(), lambda: self._matrices()[1])
        return RelatedProjector(present, Linkage(weights, linked, mixing, self._adjoint), self._covariates[0], [])

    def score_deviations(self, projector: RelatedProjector, scores: Scores) -> Array:
        """float[test]: each score's standard deviation under the wider model."""
        mean_variance = self._mean_variance
        coloured = projector.score(scores.genotypes, scores.tests).scores
        along_covariates = coloured.loadings - scores.loadings @ self._covariates[1].T
        variance = coloured.variance + np.einsum("ij,ij->i", along_covariates, along_covariates)
        return np.sqrt(variance / scores.variance / mean_variance)


def _shrunk_log_variances(model: LinearModel, predictors: Array, known: Array) -> Array:
    """float[n]: the log variances `known`, by which the model is weighted, plus those that its residuals still show.

    The sum is shrunk by 1 − c k / χ², where χ² tests its k slopes and allows for the residuals' kurtosis.
    """
    remaining = fit_log_variances(model.residuals, model.basis, predictors, prior_precisions(predictors))
    squares, total = model.residuals**2 * np.exp(-remaining), known + remaining
    chi_square = model.n * total.var() * squares.mean() ** 2 / max(squares.var(), 1e-12)
    return (total - total.mean()) * max(0.0, 1 - _SHRINKAGE * predictors.shape[1] / max(chi_square, 1e-12))


def _matching_share(model: LinearModel, whitening: RelatedWhitening, spreads: Array) -> float:
    """The h² of V₂ whose traits look as heritable to the first model as this trait does.

    The first model judges h² by the ratio rᵀ M r / rᵀ r of its residuals, with M = V^-½ K V^-½. With that ratio taken
    from M's diagonal, the mean of rᵀ M r under S V₂ S is linear in h², and should be 0.

    The likeliest h² will not serve. In a few dozen strains it can be 0 where the first model's is 1, and T then
    inflates the contrasts between close relatives, which are known to be small.
    """
    spectrum, factors = whitening.spectrum, whitening.factors
    slopes, basis = spectrum.values * factors**2, spectrum.rotate(model.basis.T)
    slopes = slopes - np.average(slopes, weights=spectrum.rotate(model.residuals) ** 2)

    def loadings(rows: Array) -> Array:
        """float[d, n]: the products of these rotated rows with V^-½ S times each eigenvector."""
        return spectrum.rotate(spectrum.combination(rows * factors) * spreads)

    covariates, sloped = loadings(basis), loadings(basis * slopes)
    taken_by_covariates = np.sum(covariates * (2 * sloped - (basis * slopes) @ basis.T @ covariates), axis=0)
    by_eigenvector = spectrum.squared_overlaps(spreads, slopes * factors**2) - taken_by_covariates
    without_genes, without_noise = by_eigenvector.sum(), by_eigenvector @ spectrum.values
    if without_genes >= 0:
        return 0.0
    return min(round(float(without_genes / (without_genes - max(without_noise, 0))), 7), HIGHEST_SHARE)


def fit_uneven_spread(model: LinearModel, whitening: RelatedWhitening) -> UnevenSpread | None:
    """A log-linear variance for the whitened residuals, and then h² again. None if the spread seems even."""
    predictors, wider_model, log_variances = _predictors(model, whitening), model, np.zeros(model.n)
    if not predictors.shape[1]:
        return None
    for _ in range(_ROUNDS):
        log_variances = _shrunk_log_variances(wider_model, predictors, log_variances)
        if not np.ptp(log_variances):
            return None
        spreads = np.exp(log_variances / 2)
        roots = whitening.roots / spreads
        likelihood = RestrictedLikelihood(whitening.spectrum, model.response * roots, model.design * roots[:, None])
        wider = RelatedWhitening(whitening.spectrum, likelihood.best_share(), roots)
        wider_model = fit_linear(model.response, model.design, wider)
    return UnevenSpread(whitening, model.basis, spreads, wider_model, _matching_share(model, whitening, spreads))
