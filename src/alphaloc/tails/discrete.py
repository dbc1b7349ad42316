"""The tests of a binary or count trait, conditional on the covariates' sufficient statistics."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from alphaloc.fwer.attained import AttainedLevels, TailTables
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.genotypes.block import CodedTests
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, normal_critical
from alphaloc.scores.called import missing_in_batches
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import Scores
from alphaloc.tails import cells, refit
from alphaloc.tails.fitted_share import FittedShare
from alphaloc.tails.pair_lattice import pair_table
from alphaloc.tails.tail import KNOTS, Association, Tail, rising, stratify, uncorrelated_pairs

REFIT_UP_TO = 0.01  # Effects are refitted up to this p-value. For the others, one scoring step is close enough.
_EXACT_UP_TO = 0.02  # Above this p-value, the approximation by cells stands.
_FINE_FROM = 7  # From this many steps to a standard deviation, a lattice's loss of level is taken on average.
# Fine lattices share a table if their numbers of steps and their skewness agree this closely.
_SIZE_RATIO, _LEAN_CLASSES = 1.25, 3


@dataclass(frozen=True)
class DiscreteFit:
    """What the tests need of a null model. The arrays are over its n samples."""

    response: Array
    mean: Array
    curvature: float  # the variance is mean + curvature * mean²
    covariates: Array  # float[d, n], orthonormal under the model's weights
    weight_scale: float
    dispersion: float  # Pearson's, or 1 for a binary trait
    related: bool = False  # then `mean` has a genetic part, and a score varies less than its cells would have it
    fitted_share: FittedShare | None = None


@dataclass(frozen=True)
class _Cells:
    """Some tests, as the kernels of `cells` take them."""

    counts: Array
    values: Array
    means: Array
    curvature: float
    totals: Array  # float[test]: the trait's sum over the called samples

    @property
    def arguments(self) -> tuple[Array, Array, Array, float, Array]:
        return self.counts, self.values, self.means, self.curvature, self.totals

    def take(self, tests: Array) -> "_Cells":
        return replace(self, counts=self.counts[tests], values=self.values[tests], totals=self.totals[tests])

    @cached_property
    def summary(self) -> Array:
        return cells.summaries(*self.arguments)

    @property
    def steps_per_spread(self) -> Array:
        return self.summary[:, cells.SPREAD] / np.maximum(self.summary[:, cells.STEP], 1e-6)

    def deviates(self, cuts: Array, steps: Array) -> Array:
        return cells.far_deviates(*self.arguments, np.ascontiguousarray(cuts), np.ascontiguousarray(steps))

    def within_support(self, scores: Array, margin: Array) -> Array:
        """`scores` is float[test, k], counted from the mean."""
        low, high = (self.summary[:, edge] - self.summary[:, cells.CENTRE] for edge in (cells.LOWEST, cells.HIGHEST))
        return np.clip(scores, (low + margin)[:, None], (high - margin)[:, None])


@lru_cache(maxsize=1024)
def _fine_lattice_table(size_class: int, lean_class: int, tied: bool, true_scale: float, stated_scale: float) -> Array:
    """The average over where a level falls between two p-values. Each lattice point takes its own chance out of the
    p-value, so the two sides' steps interleave, unless the lattice is symmetric and they are tied.
    """
    steps = _SIZE_RATIO ** (size_class + 0.5)
    z = normal_critical(SMOOTH_LOG_LEVELS) / stated_scale
    near = np.minimum(z, 7.0)
    lean = lean_class / _LEAN_CLASSES / steps * near**3 / 3
    shares = special.expit(np.column_stack([lean, -lean]))
    tilt = (np.maximum(near, 0.8) / steps)[:, None]
    gaps = tilt if tied else tilt * shares
    kept = -np.expm1(-gaps).sum(axis=1, keepdims=True) / tilt
    log_tails = np.log(2 * shares * kept) + special.log_ndtr(-z * true_scale)[:, None]
    return np.column_stack([SMOOTH_LOG_LEVELS, log_tails])


class DiscreteTail(Tail):
    """With `normal`, the statistic and tail are those of Halle et al., and only the attained levels are exact."""

    def __init__(self, fit: DiscreteFit, present: Array, normal: bool) -> None:
        self.fit, self.present, self.normal = fit, SampleSet(present), normal
        mean, a = np.clip(fit.mean, 1e-12, 1 - 1e-12 if fit.curvature < 0 else None), fit.curvature
        self.strata, stratum = stratify(np.log(mean / (1 - mean) if a < 0 else mean), present, 0.8, 6)
        self.means = np.bincount(stratum, mean) / np.bincount(stratum)
        # The log link is not canonical for the negative binomial, so its score reweights the samples.
        weights = 1 / (1 + max(a, 0.0) * mean)
        self.score_weight = float(weights.mean())
        self.samples = spread(np.array([fit.response, mean, weights]), present)
        self.covariates = spread(fit.covariates, present)
        # With covariates, small p-values are computed again sample by sample.
        self.refines = len(fit.covariates) > 1 and not fit.related
        # Fitting each covariate pulls the means towards the data, and so shrinks a binary trait's variances.
        self.overfit = np.sqrt(1 + (len(fit.covariates) - 1) / (len(mean) - len(fit.covariates))) if a < 0 else 1.0
        # Overdispersion too slight to detect still matters far out in the tail.
        self.true_scale, self.stated_scale = fit.dispersion**-0.5, max(fit.dispersion, 1.0) ** -0.5

    def _cells(self, scores: Scores) -> _Cells:
        histogram = scores.genotypes.histogram(scores.tests, self.strata)
        totals = np.full(len(scores), self.fit.response.sum())
        if not scores.called or scores.called.missing.any():
            for tests, missing in missing_in_batches(scores, self.present):
                running = np.r_[0.0, np.cumsum(self.samples[refit.TRAIT, missing.samples])]
                totals[tests] -= np.diff(running[missing.starts])
        return _Cells(histogram.counts, histogram.values, self.means, self.fit.curvature, totals)

    def _z_and_variance(self, scores: Scores, column: int, table: _Cells) -> tuple[Array, Array]:
        """Over the called samples, whose weights follow their own share of cases."""
        if self.normal:
            return scores.z[:, column], scores.variance * self.fit.weight_scale
        called, varies = scores.called or scores, table.summary[:, cells.SPREAD] > 0
        incomplete = table.counts.sum(axis=(1, 2)) < self.present.size - 0.5
        ratio = np.where(incomplete & varies, table.summary[:, cells.WEIGHT_RATIO], 1.0)
        z = np.where(varies, called.z[:, column], 0.0) / np.sqrt(ratio)
        return z, called.variance * self.fit.weight_scale * ratio

    def _two_sided(self, deviates: Array) -> Array:
        """From outward deviates float[..., 2]."""
        return np.minimum(np.logaddexp.reduce(special.log_ndtr(-deviates * self.stated_scale), axis=-1), 0.0)

    def _rough_log_p(self, table: _Cells, z: Array, variance: Array) -> Array:
        """The observed tail, plus the other from the first lattice point as far out."""
        deviation = np.maximum(table.summary[:, cells.SPREAD], 1e-300)
        step = np.maximum(table.summary[:, cells.STEP], 1e-3 * deviation)
        if self.refines:
            # Where covariates explain much of a marker, its steps are relatively longer.
            step = step * np.maximum(deviation * self.score_weight / np.sqrt(variance) / 1.2, 1.0)
        score = table.within_support((z * deviation / self.overfit)[:, None], 0 * step)[:, 0]
        size, sign = np.abs(score), np.where(score < 0, -1.0, 1.0)
        other = np.ceil(2 * size / step - 1e-6) * step - size
        outward = np.column_stack([sign, -sign])
        deviates = outward * table.deviates(outward * (np.column_stack([size, other]) - step[:, None] / 2), step)
        # Within half a step of the mean, every other outcome is at least as extreme.
        return np.where(size <= step * (0.5 + 1e-7), 0.0, self._two_sided(deviates))

    def _problems(self, scores: Scores) -> Iterator[tuple[Array, Array]]:
        """Each test's `rows` and `samples`, as `refit` takes them."""
        rows, batch = np.vstack([self.covariates, self.covariates[:1]]), max(1, 2**20 // self.covariates.shape[1])
        for start in range(0, len(scores), batch):
            part = scores.take(slice(start, start + batch))
            adjusted = part.genotypes.dense(part.tests) - part.loadings @ self.covariates
            missing = part.genotypes.missing_calls(part.tests.markers, self.present)
            for k in range(len(part)):
                rows[-1], samples = adjusted[k], self.samples.copy()
                samples[refit.WEIGHT, missing.samples[missing.starts[k] : missing.starts[k + 1]]] = 0.0
                yield rows, samples

    def _exact_deviates(self, scores: Scores, steps: Array, guesses: Array) -> Array:
        problems = zip(self._problems(scores), steps * self.score_weight, guesses, strict=True)
        deviates = [
            refit.conditional_deviates(*problem, self.fit.curvature, step, guess) for problem, step, guess in problems
        ]
        return np.array(deviates).reshape(-1, 2)

    def _log_p(self, scores: Scores, problem: _Cells, z: Array, variance: Array) -> Array:
        if self.normal:
            return log_normal_tail(z)
        log_p = self._rough_log_p(problem, z, variance)
        if self.refines:
            # The cells miss a little of the score's skewness, which shows as z³ over its number of steps.
            doubtful = (np.abs(z) ** 3 > 2 * problem.steps_per_spread) | (log_p < np.log(1e-4))
            hits = np.flatnonzero((log_p <= np.log(_EXACT_UP_TO)) & doubtful)
            guesses = np.minimum(np.abs(z) / np.sqrt(variance), 1.0)[hits]
            steps = np.maximum(problem.summary[hits, cells.STEP], 1e-3 * problem.summary[hits, cells.SPREAD])
            log_p[hits] = self._two_sided(self._exact_deviates(scores.take(hits), steps, guesses))
        return log_p

    def _effect(self, rows: Array, samples: Array, guess: float) -> tuple[float, float]:
        """Firth's for a binary trait. For counts, only where the plain estimate is infinite."""
        a = self.fit.curvature
        beta, error = refit.effect(rows, samples, a, guess, a < 0)
        return (beta, error) if a < 0 or error < 100 else refit.effect(rows, samples, a, guess, True)

    def _information(self, rows: Array, samples: Array) -> float:
        """xᵀWx − xᵀWX (XᵀWX)⁻¹ XᵀWx: the marker's information, were the means known but for the covariates' effects."""
        mean = samples[refit.MEAN]
        gram = rows * (samples[refit.WEIGHT] ** 2 * mean * (1 + self.fit.curvature * mean)) @ rows.T
        return float(gram[-1, -1] - gram[-1, :-1] @ np.linalg.lstsq(gram[:-1, :-1], gram[-1, :-1], rcond=None)[0])

    def log_p(self, scores: Scores, column: int) -> Array:
        problem = self._cells(scores)
        return self._log_p(scores, problem, *self._z_and_variance(scores, column, problem))

    def test(self, scores: Scores, column: int) -> Association:
        problem = self._cells(scores)
        z, variance = self._z_and_variance(scores, column, problem)
        log_p = self._log_p(scores, problem, z, variance)
        error = 1 / np.sqrt(variance)
        beta, hits = z * error, np.flatnonzero(log_p <= np.log(REFIT_UP_TO) + 5e-7)
        for hit, (rows, samples) in zip(hits, self._problems(scores.take(hits)), strict=True):
            beta[hit], error[hit] = self._effect(rows, samples, float(np.clip(beta[hit], -1, 1)))
            if self.fit.related:  # The genetic part of the means has taken up a share of the effect.
                shrinkage = self._information(rows, samples) / variance[hit]
                beta[hit], error[hit] = beta[hit] * shrinkage, error[hit] * np.sqrt(shrinkage)
        return Association(beta, error, z, log_p)

    def test_pairs(self, scores: Scores, column: int) -> Association:
        """The pair's length is the score of one coding, the one that points at the data."""
        z, variance = self._z_and_variance(scores, column, self._cells(scores))
        pair = (
            z.reshape(-1, 2)
            if self.normal
            else uncorrelated_pairs(z, scores.called.correlation if scores.called else None)
        )
        radius = np.hypot(*pair.T)
        if not self.normal:
            weights = np.where(radius[:, None] > 0, pair / np.maximum(radius, 1e-300)[:, None], 1.0)
            along = _mixed(scores, weights / np.sqrt(variance).reshape(-1, 2))
            table = self._cells(along)
            deviation, plain = table.summary[:, cells.SPREAD], np.full(len(pair), -1.0)
            score = table.within_support((radius * deviation)[:, None], 1e-4 * deviation)
            radius = np.maximum(table.deviates(score, plain)[:, 0], 0.0)
            hits = np.flatnonzero((radius**2 / 2 >= -np.log(_EXACT_UP_TO)) & self.refines)
            radius[hits] = self._exact_deviates(along.take(hits), plain[hits], np.zeros(len(hits)))[:, 0]
            radius = radius * self.stated_scale / self.overfit
        return Association.of_pairs(-(radius**2) / 2)

    def attained(self, scores: Scores) -> AttainedLevels:
        by_test = self._cells(scores)
        fine = (by_test.steps_per_spread >= _FINE_FROM) & (not self.normal)
        summary, steps = by_test.summary[fine], by_test.steps_per_spread[fine]
        offsets = 2 * (summary[:, cells.CENTRE] - summary[:, cells.LOWEST]) / np.maximum(summary[:, cells.STEP], 1e-6)
        lean = np.clip(np.rint(summary[:, cells.SKEWNESS] * steps * _LEAN_CLASSES), -12, 12)
        keys = np.column_stack([np.log(steps) // np.log(_SIZE_RATIO), lean, np.abs(offsets - np.rint(offsets)) < 1e-6])
        _, first, table = np.unique(keys @ [64, 2, 1], return_index=True, return_inverse=True)
        tables = [
            _fine_lattice_table(size, lean, bool(tied), self.true_scale, self.stated_scale)
            for size, lean, tied in keys[first].astype(int).tolist()
        ]
        true_scale = self.true_scale / (self.overfit if self.normal else 1.0)
        rows, starts = cells.lattice_tables(*by_test.take(~fine).arguments, true_scale, self.stated_scale, self.normal)
        count = len(starts) - 1
        coarse = AttainedLevels.of(TailTables(rows, starts, np.ones(count, bool)), np.arange(count))
        levels = AttainedLevels.merged([coarse, AttainedLevels.of(TailTables.smooth(tables), table)], fine)
        if not self.fit.fitted_share:
            return levels
        return self.fit.fitted_share.allowed_for(
            levels, scores, 0.0 if self.normal else by_test.summary[:, cells.SKEWNESS]
        )

    def attained_pairs(self, scores: Scores) -> AttainedLevels:
        counts = scores.genotypes.counts(self.present).take(scores.tests.markers[::2])
        sizes, n = np.sort(counts.by_copies * (self.present.size / counts.called)[:, None])[:, :2], self.present.size
        rounded = np.maximum(np.rint(_SIZE_RATIO ** np.rint(np.log(np.maximum(sizes, 1)) / np.log(_SIZE_RATIO))), 1)
        classes, table = np.unique(np.minimum(rounded, [n // 3, n // 2]).astype(int), axis=0, return_inverse=True)
        how = (float(self.fit.response.sum()), self.fit.curvature, self.stated_scale / self.true_scale)
        if self.normal:
            return AttainedLevels.nominal(len(sizes))
        tables = [pair_table((few, more, n - few - more), *how) for few, more in classes.tolist()]
        return AttainedLevels.of(TailTables.smooth(tables), table.ravel())

    def comparable_z(self, scores: Scores, column: int) -> Array:
        return self._z_and_variance(scores, column, self._cells(scores))[0]

    def calibration(self, scores: Scores) -> Array:
        table = self._cells(scores)
        step, sizes = table.summary[:, cells.STEP], table.summary[:, cells.SPREAD, None] * KNOTS[1:] / self.overfit
        edges = np.abs(table.within_support(np.tile([-np.inf, np.inf], (len(step), 1)), 1e-4 * sizes[:, 0]))
        cuts = np.minimum(sizes, edges.max(axis=1, keepdims=True)) - step[:, None] / 2
        sides = np.stack([table.deviates(cuts, step), -table.deviates(-cuts, step)], axis=-1)
        return rising(normal_critical(self._two_sided(sides)))


def _mixed(scores: Scores, weights: Array) -> Scores:
    """The one coding of each pair of scores that float[pair, 2] mixes from them."""
    values, loadings = (
        np.einsum("ij,ijk->ik", weights, array.reshape(len(weights), 2, array.shape[1]))
        for array in (scores.tests.values, scores.loadings)
    )
    tests = CodedTests(np.ascontiguousarray(scores.tests.markers[::2]), values)
    return Scores(scores.genotypes, tests, loadings, np.ones(len(weights)), weights)
