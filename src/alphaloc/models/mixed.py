"""The linear mixed model: fitted once by REML, and then tested by generalised least squares."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from alphaloc.genotypes.operands import SKETCH_WIDTH, ThinMatrix
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import LinearModel, fit_linear
from alphaloc.models.null_model import NullModel
from alphaloc.models.related import HIGHEST_SHARE, RelatedWhitening, RestrictedLikelihood
from alphaloc.models.uneven_spread import UnevenSpread, fit_uneven_spread
from alphaloc.models.variance import spread_facts, spread_notes
from alphaloc.numeric.arrays import Array
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import Scores
from alphaloc.scores.wider import WiderTests
from alphaloc.tails.fitted_share import DIRECTIONS, FittedShare
from alphaloc.tails.linear import LinearFit, WiderFit
from alphaloc.tails.shapes import Shapes, WeightedShapes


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
    allows_uneven_spread: bool = False
    uneven: UnevenSpread | None = None  # None also where the spread seems even

    @property
    def facts(self) -> dict[str, float]:
        return {"heritability": round(self.whitening.share, 6), **spread_facts(self.whitening.roots)}

    @property
    def exchangeable_fit(self) -> LinearModel:
        return self.uneven.wider if self.uneven else self

    @property
    def is_heteroscedastic(self) -> bool:
        return self.uneven is not None and self.uneven.is_clear

    def in_exchangeable_fit(self, vectors: Array) -> Array:
        return self.uneven.coloured(vectors) if self.uneven else vectors

    def variance_without(self, effects: Array) -> Self:
        if not self.allows_uneven_spread:
            return self
        return replace(self, uneven=fit_uneven_spread(self.as_resampled(), self.whitening, effects))

    def as_resampled(self) -> "MixedModel":
        return replace(self, signal_effects=None, uneven=None)

    def _shapes(self, present: Array, wider: WiderTests | None) -> Callable[[Scores], Shapes]:
        """Those of the tests' own vectors. With many samples the vectors are only sketched, and the genotypes serve."""
        if len(present) - self.basis.shape[1] > SKETCH_WIDTH:
            return WeightedShapes(self.whitening.roots * (self.uneven.spreads if self.uneven else 1), present)
        vectors = wider.vectors if wider else self.projector(present).vectors
        return lambda scores: Shapes.of_vectors(vectors(scores), self.n)

    def _for_tests(self, present: Array) -> LinearFit:
        wider, allowance = None, None
        if self.uneven:
            tests = self.uneven.tests(present)
            wider = WiderFit(tests, partial(self.uneven.score_deviations, tests))
        if self.whitening.share < HIGHEST_SHARE:
            allowance = fitted_share(self, self.whitening, present, noise_is_fitted=True)
        shapes = self._shapes(present, wider.tests if wider else None)
        return LinearFit(self.errors, self.basis.shape[1], self.weight_scale, shapes, True, allowance, wider)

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
    return replace(model, uneven=fit_uneven_spread(model, model.whitening), allows_uneven_spread=True)


def fit_mixed(response: Array, design: Array, kinship: Kinship, roots: Array | None = None) -> MixedModel:
    """`roots` are the inverse standard deviations of a variance model."""
    roots = np.ones(len(response)) if roots is None else roots
    share = RestrictedLikelihood(kinship.spectrum, response * roots, design * roots[:, None]).best_share()
    return MixedModel(**vars(fit_linear(response, design, RelatedWhitening(kinship.spectrum, share, roots))))
