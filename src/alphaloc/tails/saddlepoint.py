"""Saddlepoint p-values of score tests on a binary or count trait."""

import numpy as np

from alphaloc.arrays import Array
from alphaloc.distributions import log_normal_tail, normal_critical
from alphaloc.genotypes.block import CodedTests
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import Scores
from alphaloc.tails.cumulants import marker_tails, sample_cumulants
from alphaloc.tails.tail import Association, Tail

# Inside |z| < 2, the normal tail is within about 30% once the score spreads over five lattice steps.
_NORMAL_BELOW_Z = 2.0
_NORMAL_FROM_STEPS = 5.0
KNOTS = np.array([0, 1, 2, 3, 3.5, 4, 4.5, 5, 6, 7, 9, 12, 16, 24, 40, 80])


class SaddlepointTail(Tail):
    def __init__(
        self, weight_scale: float, present: Array, mean: Array, curvature: float, basis: Array, dispersion: float
    ) -> None:
        """`basis` is float[d, n], orthonormal under the model's weights."""
        super().__init__(weight_scale)
        self.curvature = curvature
        # The log link is not canonical for the negative binomial, so its score reweights the samples.
        scale = 1 / (1 + max(curvature, 0.0) * mean)
        self.step = float(scale.mean())
        self.mean, self.scale, self.basis = (spread(values, present) for values in (mean, scale, basis))
        self.cumulants = sample_cumulants(self.mean, curvature)
        # Overdispersion too slight to detect still matters far out in the tail.
        self.shrink = max(dispersion, 1.0) ** -0.5

    def _tails(self, scores: Scores, cuts: Array, step: float, deepest: float = -np.inf) -> Array:
        tails, batch = np.empty(cuts.shape), max(1, 2**20 // len(self.mean))
        for start in range(0, len(scores), batch):
            part = slice(start, start + batch)
            own = scores.take(part)
            dosages = own.genotypes.take(own.tests.markers).dosages()
            tails[part] = marker_tails(
                own.genotypes.dense(own.tests),
                dosages != own.tests.commoner_homozygote[:, None],
                own.loadings,
                own.variance * self.weight_scale,
                np.ascontiguousarray(cuts[part]),
                step,
                self.basis,
                self.scale,
                self.mean,
                self.cumulants,
                self.curvature,
                deepest,
            )
        return tails

    def test_pairs(self, scores: Scores, z: Array) -> Association:
        """The pair's length is the score of one coding, the one that points at the data."""
        pair = z.reshape(-1, 2)
        radius = np.hypot(*pair.T)
        weights = pair / np.maximum(radius, 1e-300)[:, None] / np.sqrt(scores.variance).reshape(-1, 2)
        values, loadings = (
            np.einsum("ij,ijk->ik", weights, own.reshape(len(pair), 2, own.shape[1]))
            for own in (scores.tests.values, scores.loadings)
        )
        tests = CodedTests(scores.tests.markers[::2], values)
        along = Scores(scores.genotypes, tests, loadings, np.ones(len(pair)), pair)
        return Association.of_pairs(-(self._radius(along, radius) ** 2) / 2)

    def _spread(self, scores: Scores) -> Array:
        return np.sqrt(scores.variance * self.weight_scale)

    def _log_p(self, scores: Scores, z: Array) -> Array:
        """Two-sided: the observed tail, plus the other from the first lattice point as far out."""
        z, spread = z * self.shrink, self._spread(scores)
        log_p = log_normal_tail(z)
        rough = np.flatnonzero((np.abs(z) >= _NORMAL_BELOW_Z) | (spread < _NORMAL_FROM_STEPS * self.step))
        score = (z * spread)[rough]
        opposite = np.ceil(2 * np.abs(score) / self.step - 1e-6) * self.step - np.abs(score)
        tails = self._tails(scores.take(rough), np.column_stack([score, opposite])[:, None], self.step)[:, 0]
        # Within half a step of the mean, every other outcome is at least as extreme.
        log_p[rough] = np.where(2 * np.abs(score) <= self.step, 0.0, np.minimum(np.logaddexp(*tails.T), 0.0))
        return log_p

    def _radius(self, scores: Scores, z: Array) -> Array:
        """The normal deviate with the same one-sided tail as each z >= 0."""
        z = z * self.shrink
        rough = np.flatnonzero(z >= _NORMAL_BELOW_Z)
        score = (z * self._spread(scores))[rough]
        tail = self._tails(scores.take(rough), np.column_stack([score, 0 * score])[:, None], 0.0)[:, 0, 0]
        z[rough] = normal_critical(np.minimum(tail + np.log(2), 0.0))
        return z

    def calibration(self, scores: Scores) -> Array:
        """float[test, knot]: the normal deviate with the same two-sided p-value as |z| = KNOTS."""
        cuts = np.repeat((self._spread(scores)[:, None] * KNOTS[1:])[..., None], 2, axis=2)
        tails = np.fmax(self._tails(scores, cuts, self.step, deepest=-25.0), -np.inf)
        deviates = normal_critical(np.minimum(np.logaddexp(tails[..., 0], tails[..., 1]), 0.0))
        table = np.zeros((len(cuts), len(KNOTS)))
        for knot in range(1, len(KNOTS)):
            # Past any plausible threshold the map only has to keep rising.
            onward = table[:, knot - 1] * KNOTS[knot] / max(KNOTS[knot - 1], 1)
            known = np.maximum(deviates[:, knot - 1], table[:, knot - 1])
            table[:, knot] = np.where(np.isfinite(known), known, onward)
        return table.astype(np.float32)
