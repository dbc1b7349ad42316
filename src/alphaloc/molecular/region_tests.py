"""A region's tests among one set of samples, and one trait's statistics in a window of them.

A missing call takes its marker's mean, as in FastQTL, QTLtools and tensorQTL.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress

import numpy as np

from alphaloc.fwer.windows import WindowCurve, WindowTests, rarity_classes
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.operands import ROUGH_WIDTH, SKETCH_WIDTH, ThinMatrix
from alphaloc.models.null_model import NullModel
from alphaloc.molecular.curve import TestKinds
from alphaloc.molecular.genes import GeneSamples
from alphaloc.numeric.arrays import Array
from alphaloc.scan.block_plan import OnY, exempt_samples
from alphaloc.scores.coding import CODINGS, Coding
from alphaloc.scores.markers import score_markers
from alphaloc.signals.conditional import LeastSquares
from alphaloc.signals.ld import LdColumns, RegionGenotypes
from alphaloc.tails.linear import lone_scores
from alphaloc.tails.permutation import (
    KurtosisBins,
    MarkerClasses,
    PermutedResiduals,
    class_keys,
    looks_normal,
    sensitivities,
)
from alphaloc.tails.tail import Sphere

_LEAST_CARRIERS = 10  # A marker with fewer carriers could explain a trait's outliers by chance.


class RegionTests:
    """Those of traits that have `samples`, and the whitening of `model`."""

    def __init__(
        self, genotypes: GenotypeBlock, samples: GeneSamples, model: NullModel, coding: Coding, on_y: OnY | None
    ) -> None:
        self.samples, self.size, self.present = samples, Sphere(model.n, model.dof), np.ones(model.n, bool)
        self.projector = model.projector(self.present)
        exempt = exempt_samples(on_y, samples.present)
        scored = score_markers(genotypes.of_samples(samples.present), self.projector, coding, exempt)
        self.scores, self.markers = scored.scores, scored.scores.tests.markers
        self.counts = scored.candidates.counts.take(scored.candidates.tested)
        self.rarity, self.lengths = rarity_classes(self.counts.frequency), np.sqrt(self.scores.variance)

    def span(self, first: int, stop: int) -> slice:
        """The tests of the region's markers from `first` up to `stop`."""
        return slice(*np.searchsorted(self.markers, [first, stop]).tolist())

    def for_sampling(self, first_place: int) -> WindowTests:
        sketch = ROUGH_WIDTH if self.size.dof > SKETCH_WIDTH else None
        units, excluded = self.projector.vectors(self.scores, sketch), None if sketch else self.projector.excluded
        return WindowTests.of(units, first_place + self.markers, self.counts.frequency, self.size.dof, excluded)

    def z_scores(self, models: list[NullModel], span: slice) -> Array:
        """float[trait, test]."""
        residuals = np.array([model.whitening.adjoint(model.residuals) for model in models])
        products = self.scores.genotypes.project(
            self.scores.tests.take(span), ThinMatrix(1.0 * self.present, residuals)
        )
        return np.ascontiguousarray(products.columns.T) / self.lengths[span]

    @cached_property
    def classes(self) -> tuple[KurtosisBins, Array]:
        """Also each test's class."""
        shapes = self.samples.whitening.shapes(self.present)(self.scores)
        classes = MarkerClasses.of(class_keys(shapes.counts, self.size.samples), self.size.samples)
        return KurtosisBins(classes.counts), classes.of_test


@dataclass(frozen=True)
class TraitTests:
    row: int  # of the BED
    model: NullModel
    region: RegionTests
    span: slice
    z: Array  # float[test of the window]

    def kinds(self, window: WindowCurve, precision: float) -> TestKinds:
        region, model, weights = self.region, self.model, window.by_rarity[self.region.rarity[self.span]]
        weights = weights / weights.mean()
        if model.whitening is not region.samples.whitening:
            return TestKinds.of(model.tail("t", region.present).attained(region.scores.take(self.span)), weights)
        bins, class_of_test = region.classes
        tests = bins.typical(class_of_test[self.span], weights)
        lone = partial(lone_scores, model.residuals, region.samples.leverages, region.size)
        permuted = PermutedResiduals(model.residuals, lone, precision)
        others = dict(compress(tests.items(), ~permuted.have_t_tail(*sensitivities(list(tests)))))
        nominal = TestKinds.nominal(sum(count for counts, count in tests.items() if counts not in others))
        return nominal.followed_by(permuted.tails(list(others)), np.array(list(others.values())))

    def has_normal_noise(self) -> bool:
        """A strong effect skews a trait by itself, so the residuals are also judged without their best marker."""
        model, best = self.model, int(np.abs(self.z).argmax())
        if not model.whitening.independent or looks_normal(model.residuals):
            return model.whitening.independent
        test = self.region.scores.tests.take(slice(self.span.start + best, self.span.start + best + 1))
        marker = model.project_out(model.whitening.apply(self.region.scores.genotypes.dense(test)[0]))
        remaining = model.residuals - marker * self.z[best] / np.linalg.norm(marker)
        common = model.n - self.region.counts.by_copies[self.span.start + best].max() >= _LEAST_CARRIERS
        return bool(common and remaining.std() > 1e-6 and looks_normal(remaining))

    def least_squares(self) -> LeastSquares:
        """The tests, alone or given some of them."""
        scores, model, codings = self.region.scores, self.model, np.broadcast_to(CODINGS["additive"], (len(self.z), 3))
        genotypes = RegionGenotypes(scores.genotypes.take, self.region.markers[self.span], codings, hold=True)
        correlations = partial(genotypes.correlations, model.whitening, model.basis, scores.variance[self.span])
        steps = model.weight_scale**-0.5 / self.region.lengths[self.span]
        return LeastSquares(self.z, LdColumns(correlations), self.region.size, steps)
