"""The linear mixed model: fitted once by REML, and then tested by generalised least squares."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from alphaloc.genotypes.operands import ThinMatrix
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.null_model import NullModel
from alphaloc.models.related import HIGHEST_SHARE, RelatedWhitening, RestrictedLikelihood
from alphaloc.models.uneven_spread import UnevenSpread, fit_uneven_spread
from alphaloc.models.variance import spread_facts, spread_notes
from alphaloc.numeric.arrays import Array
from alphaloc.scores.projector import spread
from alphaloc.tails.fitted_share import DIRECTIONS, FittedShare
from alphaloc.tails.linear import LinearFit, WiderFit


def fitted_share(
    model: NullModel, whitening: RelatedWhitening, present: Array, noise_is_fitted: bool
) -> FittedShare | None:
    """The allowance for a genetic variance that was fitted to this very trait."""
    spectrum = whitening.spectrum
    leading = np.argsort(-spectrum.values, kind="stable")[: min(DIRECTIONS, model.dof // 2)]

    def columns() -> ThinMatrix:
        directions = whitening.adjoint(model.project_out(spectrum.directions(leading)))
        return ThinMatrix(np.ones(len(present)), spread(directions, present))

    slopes = spectrum.values * whitening.factors**2
    return FittedShare.of(slopes, spectrum.rotate(model.basis.T), leading, columns, noise_is_fitted)


@dataclass(frozen=True, kw_only=True)
class MixedModel(LinearModel):
    whitening: RelatedWhitening
    uneven: UnevenSpread | None = None

    @property
    def facts(self) -> dict[str, float]:
        return {"heritability": round(self.whitening.share, 6), **spread_facts(self.whitening.roots)}

    def _for_tests(self, present: Array) -> LinearFit:
        fit = super()._for_tests(present)
        if uneven := self.uneven:
            deviations = partial(uneven.score_deviations, uneven.projector(present))
            fit = replace(fit, wider=WiderFit(uneven.wider.residuals, uneven.wider.leverages, deviations))
        if self.whitening.share >= HIGHEST_SHARE:
            return fit
        return replace(fit, fitted_share=fitted_share(self, self.whitening, present, noise_is_fitted=True))

    def notes(self) -> list[str]:
        return spread_notes(self.whitening.roots)

    def warnings(self) -> list[str]:
        if self.whitening.share < HIGHEST_SHARE:
            return []
        return [
            f"has its h² at the limit of {HIGHEST_SHARE}. That is usual for a trait that is set by a few markers, but"
            " it also comes of a sample that is listed twice with one value. Keep one of each such pair."
        ]


def with_uneven_spread(model: MixedModel) -> MixedModel:
    return replace(model, uneven=fit_uneven_spread(model, model.whitening))


def fit_mixed(response: Array, design: Array, kinship: Kinship, roots: Array | None = None) -> MixedModel:
    """`roots` are the inverse standard deviations of a variance model."""
    roots = np.ones(len(response)) if roots is None else roots
    share = RestrictedLikelihood(kinship.spectrum, response * roots, design * roots[:, None]).best_share()
    return MixedModel(**vars(fit_linear(response, design, RelatedWhitening(kinship.spectrum, share, roots))))
