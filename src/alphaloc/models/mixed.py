"""The linear mixed model: fitted once by REML, and then tested by generalised least squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from alphaloc.tails.fitted_share import DIRECTIONS, FittedShare
from alphaloc.tails.linear import LinearFit, WiderFit
from alphaloc.tails.outlier import MOST_GAIN, SPOILING_SHARE, has_outlier
from alphaloc.tails.permutation import looks_normal
from alphaloc.tails.shapes import Shapes, Vectors, WeightedShapes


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

    @cached_property
    def _is_spoilt(self) -> bool:
        """Whether one sample leads the fit of h². A few strains always have one with a large share."""
        sizes = self.along_samples(self.less(self.signal_effects).residuals)
        return has_outlier(sizes, SPOILING_SHARE) and not looks_normal(sizes)

    @property
    def most_log_gain(self) -> float:
        return math.log(MOST_GAIN) if self._is_spoilt else math.inf

    def in_exchangeable_fit(self, vectors: Array) -> Array:
        return self.uneven.coloured(vectors) if self.uneven else vectors

    def variance_without(self, effects: Array) -> Self:
        if not self.allows_uneven_spread:
            return self
        return replace(self, uneven=fit_uneven_spread(self.as_resampled(), self.whitening, effects))

    def as_resampled(self) -> "MixedModel":
        return replace(self, signal_effects=None, uneven=None)

    def _shapes(self, present: Array, vectors: Vectors) -> Callable[[Scores], Shapes]:
        """Those of the tests' own vectors. With many samples those cost too much, and the genotypes serve."""
        if len(present) - self.basis.shape[1] > SKETCH_WIDTH:
            return WeightedShapes(self.whitening.roots * (self.uneven.spreads if self.uneven else 1), present)
        return lambda scores: Shapes.of_vectors(vectors(scores, slice(None)), self.n)

    def _for_tests(self, present: Array) -> LinearFit:
        wider, allowance, vectors = None, None, self._vectors(present)
        if self.uneven:
            tests = self.uneven.tests(present)
            wider, vectors = WiderFit(tests, partial(self.uneven.score_deviations, tests)), tests.vectors
        if self.whitening.share < HIGHEST_SHARE and not self._is_spoilt:
            allowance = fitted_share(self, self.whitening, present, noise_is_fitted=True)
        shapes = self._shapes(present, vectors)
        return LinearFit(
            self.errors,
            self.basis.shape[1],
            self.weight_scale,
            shapes,
            vectors,
            related=True,
            fitted_share=allowance,
            wider=wider,
            most_log_gain=self.most_log_gain,
        )

    def notes(self) -> list[str]:
        return spread_notes(self.whitening.roots)

    def warnings(self) -> list[str]:
        warnings = []
        if self._is_spoilt:
            warnings.append(
                f"has one sample with over {SPOILING_SHARE:.0%} of its residual variance. That spoils the estimate of"
                " h², and can make the threshold too lenient. Check the most extreme value, or use --rank-normalize."
            )
        if self.whitening.share >= HIGHEST_SHARE:
            warnings.append(
                f"has its h² at the limit of {HIGHEST_SHARE}. That is usual for a trait that is set by a few markers,"
                " but it also comes of a sample that is listed twice with one value. Keep one of each such pair."
            )
        return warnings


def with_uneven_spread(model: MixedModel) -> MixedModel:
    return replace(model, uneven=fit_uneven_spread(model, model.whitening), allows_uneven_spread=True)


def fit_mixed(response: Array, design: Array, kinship: Kinship, roots: Array | None = None) -> MixedModel:
    """`roots` are the inverse standard deviations of a variance model."""
    roots = np.ones(len(response)) if roots is None else roots
    share = RestrictedLikelihood(kinship.spectrum, response * roots, design * roots[:, None]).best_share()
    return MixedModel(**vars(fit_linear(response, design, RelatedWhitening(kinship.spectrum, share, roots))))
