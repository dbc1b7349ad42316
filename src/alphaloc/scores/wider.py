"""A mixed model's tests as the wider model sees them, in which the trait's variance differs between samples.

The mixed model's whitened residuals are T e, where e are the wider model's independent ones (models/uneven_spread.py).
A test with the unit vector w therefore has the score wᵀT e. Its vector in the wider model is Tᵀw, whose length is the
score's standard deviation.
"""

from dataclasses import dataclass, replace

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.scores.related import RelatedProjector
from alphaloc.scores.scores import Scores

# A large gene, or near twins that differ, can swell the wider model's residuals in directions that no test has. That
# would shrink every score, so where the residuals' ratio is under this share of the expected one, that one serves.
_LEAST_SHARE_OF_EXPECTED = 0.85


@dataclass(frozen=True)
class WiderScores:
    scores: Scores  # with the vectors Tᵀw, and each z over its own standard deviation
    lengths: Array  # float[test]: |Tᵀw|
    correlation: Array  # float[test]: with the test before


@dataclass(frozen=True, eq=False)
class WiderTests:
    """With Q the mixed model's basis of the covariates, TᵀQ = Q₂ R is a QR decomposition."""

    projector: RelatedProjector  # maps a marker to Tᵀ times the whitened marker, and has the basis Q₂
    triangle: Array  # float[d, d]: R
    residual_ratio: float  # the mixed model's residual standard deviation, over the wider model's
    expected_ratio: float  # what the wider model expects that to be
    excluded: Array  # float32[d, sample]: the wider model's basis of the covariates, to which each Tᵀw is orthogonal

    def of(self, scores: Scores) -> WiderScores:
        if self not in scores.shared:
            scores.shared[self] = self._computed(scores)
        return scores.shared[self]

    def _computed(self, scores: Scores) -> WiderScores:
        """For a whitened marker x, Tᵀw lies along Tᵀx − Q₂ R Qᵀx. The projector takes all of Q₂ out of Tᵀx, so the
        difference between the two loadings is put back.
        """
        chain = self.projector.score(scores.genotypes, scores.tests)
        projected, loadings = chain.scores, scores.loadings @ self.triangle.T
        restored = projected.loadings - loadings
        variance = projected.variance + np.einsum("ij,ij->i", restored, restored)
        covariance = chain.lags[0] * np.sqrt(projected.variance * np.roll(projected.variance, 1))
        covariance += np.einsum("ij,ij->i", restored, np.roll(restored, 1, axis=0))
        lengths = np.sqrt(variance / scores.variance)
        factors = self.residual_ratio / lengths
        if self.residual_ratio < _LEAST_SHARE_OF_EXPECTED * self.expected_ratio:
            factors = np.maximum(factors, np.minimum(self.expected_ratio / lengths, 1.0))
        z = scores.z * factors[:, None]
        wider = replace(projected, loadings=loadings, variance=variance, z=z)
        return WiderScores(wider, lengths, covariance / np.sqrt(variance * np.roll(variance, 1)))

    def vectors(self, scores: Scores, tests: Array | slice = slice(None), sketch: int | None = None) -> Array:
        """Unit vectors along Tᵀw, as `Projector.vectors` gives them."""
        return self.projector.vectors(self.of(scores).scores.take(tests), sketch)
