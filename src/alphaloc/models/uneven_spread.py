"""A related sample's spread, where it differs between subpopulations or families.

A skewed or bounded trait spreads more in some groups than in others. A marker that is common in a wide group then has
a score whose variance is above 1, which neither the mixed model nor the permutation of its residuals sees.

So a wider model is fitted beside the mixed model's covariance V. It has the covariance S V₂ S, for a diagonal S, and
allows for this heteroscedasticity. Its independent residuals e become the first model's whitened ones as T e, where
T = V^-½ S V₂^½. A test with the unit vector w is then Tᵀw times e, and has the standard deviation |Tᵀw|.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from alphaloc.genotypes.operands import SKETCH_WIDTH
from alphaloc.models.kinship import AnyMatrix
from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.related import HIGHEST_SHARE, RelatedWhitening, RestrictedLikelihood
from alphaloc.models.variance import fit_log_variances, prior_precisions
from alphaloc.numeric.arrays import Array
from alphaloc.scores.projector import spread
from alphaloc.scores.related import Linkage, RelatedProjector
from alphaloc.scores.scores import Scores
from alphaloc.scores.wider import WiderTests
from alphaloc.tails.permutation import looks_normal

# So many of the kinship's eigenvectors describe the subpopulations. Fifteen fit noise, and are lenient.
_DIRECTIONS = 5
_SAMPLES_PER_PREDICTOR = 12  # A small panel cannot support as many predictors of its spread.
# A fitted spread that is all noise costs power, so it is shrunk as James and Stein would, by a multiple of their
# amount. The first is for a trait that is skewed or clearly uneven, and the second for one that shows neither.
_SHRINKAGE, _SHRINKAGE_WITHOUT_EVIDENCE = 0.8, 1.25
# The first model takes a wide group's noise for heritability, which hides some of the contrast in variance. Weighted
# fits find it. In a skewed trait they also chase single values, so only a share of one such fit is added: none is
# lenient for a log-normal trait, and all of it is too strict.
_WEIGHTED_FITS, _SHARE_IF_SKEWED = 2, 0.5
_CLEAR_AT_LEVEL = 0.001  # A strict level lets evenly spread traits keep their t p-values.
# Tests that are this much too variable set an uncorrected threshold, which they pass with about this t of their own.
_WIDE_FROM, _USUAL_T = 1.15, 3.5


def _predicted_by_relatives(model: LinearModel, whitening: RelatedWhitening) -> Array:
    """float[n]: each sample's trait as all the others predict it, y − (V⁻¹ residual) / diag(V⁻¹)."""
    return model.response - whitening.adjoint(model.residuals) / np.sqrt(model.weight_scale) / whitening.precisions


def _predictors(model: LinearModel, whitening: RelatedWhitening) -> Array:
    """float[n, k], standardised: the rank of each sample's predicted value, the kinship's leading eigenvectors, and
    that rank's square, as a bounded score varies least at both of its ends.
    """
    leading = np.argsort(-whitening.spectrum.values, kind="stable")[:_DIRECTIONS]
    predicted = _predicted_by_relatives(model, whitening)
    rounded = np.round((predicted - predicted.mean()) / model.response.std(), 6)  # Equal predictions stay tied.
    ranks = np.add(*(np.searchsorted(np.sort(rounded), rounded, side) for side in ("left", "right"))) / (2 * model.n)
    columns = [ranks, *whitening.spectrum.directions(leading), (ranks - 0.5) ** 2]
    columns = [(column - column.mean()) / column.std() for column in columns if column.std() > 1e-6]
    return np.array(columns[: model.dof // _SAMPLES_PER_PREDICTOR]).reshape(-1, model.n).T


@dataclass(frozen=True, eq=False)
class UnevenSpread:
    model: LinearModel  # the first
    first: RelatedWhitening  # its whitening
    spreads: Array  # float[n]: the diagonal of S
    is_clear: bool  # whether an even spread is rejected

    @cached_property
    def wider_share(self) -> float:
        """The h² of V₂."""
        return _matching_share(self.model, self.first, self.spreads)

    @cached_property
    def wider(self) -> LinearModel:
        """Its residuals are e."""
        whitening = RelatedWhitening(self.first.spectrum, self.wider_share, self.first.roots / self.spreads)
        return fit_linear(self.model.response, self.model.design, whitening)

    @cached_property
    def wider_factors(self) -> Array:
        """float[n]: the eigenvalues of V₂^-½."""
        return replace(self.first, share=self.wider_share).factors

    def coloured(self, whitened: Array) -> Array:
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
        return np.linalg.qr(self.coloured(self.model.basis.T).T)

    @cached_property
    def _mean_variance(self) -> float:
        """The mean of |Tᵀw|² over all directions w, by which the scores are standardised."""
        root, product = self._matrices()
        self.first.spectrum.mixing(self.spreads.tobytes(), lambda: product)
        whole = float((root * product).sum(dtype=np.float64))
        return (whole - float(np.sum(self._covariates[1] ** 2))) / self.wider.dof

    def tests(self, present: Array) -> WiderTests:
        first, linked = self.first, self.first.spectrum.linked
        weights = first.roots * first.factors**2 * self.spreads / self.wider_factors
        weights[linked] = first.roots[linked]
        mixing = partial(first.spectrum.mixing, self.spreads.tobytes(), lambda: self._matrices()[1])
        basis, triangle = self._covariates
        return WiderTests(
            RelatedProjector(present, Linkage(weights, linked, mixing, self._adjoint), basis, []),
            triangle,
            residual_ratio=float(np.sqrt(self.wider.weight_scale / self.model.weight_scale)),
            expected_ratio=float(np.sqrt(self._mean_variance)),
            excluded=spread(self.wider.basis.T, present).astype(np.float32),
        )

    def score_deviations(self, tests: WiderTests, scores: Scores) -> Array:
        """float[test]: the factor by which each uncorrected t statistic is too large, near a threshold.

        To first order that is the score's standard deviation s = |Tᵀw|. But noise along a = Tᵀw / s also adds |Ta|² to
        the residual sum of squares, of which the test explains only s². So a statistic of t in the wider model is one
        of s t / √(1 + (|Ta|² − s²) t² / dof) in the first. Among many samples that makes no difference.
        """
        mean_variance = self._mean_variance
        variances, spectrum = tests.of(scores).lengths ** 2 / mean_variance, self.first.spectrum
        wide = np.flatnonzero(variances > _WIDE_FROM**2)
        if len(wide) and self.model.dof <= SKETCH_WIDTH:
            units = tests.vectors(scores, wide)[:, tests.projector.present.chosen]
            noise = spectrum.scaled(spectrum.scaled(units, 1 / self.wider_factors) * self.spreads, self.first.factors)
            unexplained = np.sum(self.model.project_out(noise) ** 2, axis=1) / mean_variance - variances[wide]
            variances[wide] /= 1 + np.maximum(unexplained, 0) * _USUAL_T**2 / self.model.dof
        return np.sqrt(variances)


def _log_variances(model: LinearModel, predictors: Array) -> Array:
    """float[n], centred: those that the model's residuals show."""
    fitted = fit_log_variances(model.residuals, model.basis, predictors, prior_precisions(predictors))
    return fitted - fitted.mean()


def _chi_square(model: LinearModel, log_variances: Array) -> float:
    """Wald's test that they are all equal. It allows for the residuals' kurtosis."""
    squares = model.residuals**2 * np.exp(-log_variances)
    return float(model.n * log_variances.var() * squares.mean() ** 2 / max(squares.var(), 1e-12))


def _with_hidden_contrast(model: LinearModel, whitening: RelatedWhitening, log_variances: Array) -> Array:
    """The log variances, scaled up to leave none of their pattern in a model that is weighted by them."""
    pattern = (log_variances / log_variances.std())[:, None]
    for _ in range(_WEIGHTED_FITS):
        roots = whitening.roots * np.exp(-log_variances / 2)
        likelihood = RestrictedLikelihood(whitening.spectrum, model.response * roots, model.design * roots[:, None])
        reweighted = RelatedWhitening(whitening.spectrum, likelihood.best_share(), roots)
        weighted = fit_linear(model.response, model.design, reweighted)
        growth = max(float(_log_variances(weighted, pattern) @ log_variances / (log_variances @ log_variances)), 0.0)
        if not looks_normal(weighted.residuals):
            return log_variances * (1 + _SHARE_IF_SKEWED * growth)
        log_variances = log_variances * (1 + growth)
    return log_variances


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


def fit_uneven_spread(
    model: LinearModel, whitening: RelatedWhitening, signal_effects: Array | None = None
) -> UnevenSpread | None:
    """A log-linear variance for the whitened residuals of the trait less `signal_effects`. None if it seems even.

    Its k slopes are shrunk by 1 − c k / χ², where χ² tests them.
    """
    null = model.less(signal_effects)
    predictors = _predictors(null, whitening)
    if not (slopes := predictors.shape[1]):
        return None
    log_variances = _log_variances(null, predictors)
    chi_square = _chi_square(null, log_variances)
    is_clear = bool(special.chdtrc(slopes, chi_square) < _CLEAR_AT_LEVEL)
    has_evidence = is_clear or not looks_normal(null.residuals)
    shrinkage = slopes * (_SHRINKAGE if has_evidence else _SHRINKAGE_WITHOUT_EVIDENCE)
    if chi_square <= shrinkage:
        return None
    if has_evidence:
        log_variances = _with_hidden_contrast(null, whitening, log_variances)
    log_variances *= 1 - shrinkage / chi_square
    return UnevenSpread(model, whitening, np.exp(log_variances / 2), is_clear)
