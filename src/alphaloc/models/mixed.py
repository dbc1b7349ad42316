"""The linear mixed model: fitted once by REML, and then tested by generalised least squares."""

from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.related import HIGHEST_SHARE, RelatedWhitening, RestrictedLikelihood
from alphaloc.models.variance import spread_facts, spread_notes


@dataclass(frozen=True, kw_only=True)
class MixedModel(LinearModel):
    whitening: RelatedWhitening

    @property
    def facts(self) -> dict[str, float]:
        return {"heritability": round(self.whitening.share, 6), **spread_facts(self.whitening.roots)}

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
