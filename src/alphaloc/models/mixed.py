"""The linear mixed model: fitted once by REML, and then tested by generalised least squares."""

from dataclasses import dataclass, replace

import numpy as np

from alphaloc.genotypes.operands import ThinMatrix
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.related import HIGHEST_SHARE, RelatedWhitening, RestrictedLikelihood
from alphaloc.models.variance import spread_facts, spread_notes
from alphaloc.numeric.arrays import Array
from alphaloc.scores.projector import spread
from alphaloc.tails.fitted_share import DIRECTIONS, FittedShare
from alphaloc.tails.linear import LinearFit


@dataclass(frozen=True, kw_only=True)
class MixedModel(LinearModel):
    whitening: RelatedWhitening

    @property
    def facts(self) -> dict[str, float]:
        return {"heritability": round(self.whitening.share, 6), **spread_facts(self.whitening.roots)}

    def _for_tests(self, present: Array) -> LinearFit:
        fit, whitening, spectrum = super()._for_tests(present), self.whitening, self.whitening.spectrum
        if whitening.share >= HIGHEST_SHARE:
            return fit
        leading = np.argsort(-spectrum.values, kind="stable")[: min(DIRECTIONS, (self.n - fit.rank) // 2)]

        def columns() -> ThinMatrix:
            directions = whitening.adjoint(self.project_out(spectrum.directions(leading)))
            return ThinMatrix(np.ones(len(present)), spread(directions, present))

        slopes = (spectrum.values - 1) * whitening.factors**2
        return replace(fit, fitted_share=FittedShare.of(slopes, spectrum.rotate(self.basis.T), leading, columns))

    def notes(self) -> list[str]:
        return spread_notes(self.whitening.roots)

    def warnings(self) -> list[str]:
        if self.whitening.share < HIGHEST_SHARE:
            return []
        return [
            f"has its h² at the limit of {HIGHEST_SHARE}. That is usual for a trait that is set by a few markers, but"
            " it also comes of a sample that is listed twice with one value. Keep one of each such pair."
        ]


def fit_mixed(response: Array, design: Array, kinship: Kinship, roots: Array | None = None) -> MixedModel:
    """`roots` are the inverse standard deviations of a variance model."""
    roots = np.ones(len(response)) if roots is None else roots
    share = RestrictedLikelihood(kinship.spectrum, response * roots, design * roots[:, None]).best_share()
    return MixedModel(**vars(fit_linear(response, design, RelatedWhitening(kinship.spectrum, share, roots))))
