"""The tests of a quantitative trait: least squares, with p-values and attained levels from permuting its residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alphaloc.fwer.attained import AttainedLevels, TailTables
from alphaloc.fwer.correlations import Correlations, VectorCorrelations
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, log_score_tail, normal_critical, unexplained_share
from alphaloc.numeric.parallel import even_spans
from alphaloc.scores.scores import Scores
from alphaloc.scores.wider import WiderTests
from alphaloc.tails.fitted_share import FittedShare
from alphaloc.tails.outlier import Outlier
from alphaloc.tails.own_tails import own_log_p, own_tables
from alphaloc.tails.permutation import CLASS_RATIO, MarkerClasses, PermutedResiduals, class_keys
from alphaloc.tails.shapes import CELLS_AT_ONCE, Shapes, Vectors
from alphaloc.tails.stretched import stretched_levels
from alphaloc.tails.tail import KNOTS, Association, Sphere, Tail, rising, uncorrelated_pairs

# A p-value needs finer classes of markers than a threshold does. Genotypic tests and whitened markers vary in two
# ways, and would have too many classes at the finest ratio.
_FINEST_CLASS_RATIO, _FINE_CLASS_RATIO = 1.04, 1.1
# A tail this near to the t tail needs no table. Only the rarest markers come near the limit, so the sum errs far less.
_T_TAIL_WITHIN = 0.03
_CHECKED_BELOW = 0.02  # An outlier moves no larger p-value by much.


@dataclass(frozen=True)
class Errors:
    """The residuals that can be exchanged between samples. Their distribution gives the tests their tails."""

    residuals: Array  # float[n], with a mean square of 1
    leverages: Array  # float[n]
    outlier: Outlier | None = None  # where the markers' classes do not allow for it well enough
    lack_signals: bool = False  # whether some strong signals were taken out of them, though the scores still have those


@dataclass(frozen=True)
class WiderFit:
    """A model that lets related samples differ in variance."""

    tests: WiderTests
    deviations: Callable[[Scores], Array]  # float[score]: the standard deviations of the uncorrected scores


@dataclass(frozen=True)
class LinearFit:
    """What the tests need of a null model."""

    errors: Errors
    rank: int
    weight_scale: float
    shapes: Callable[[Scores], Shapes]  # the same for all traits whose scores are in one `Scores`
    vectors: Vectors
    related: bool = False
    fitted_share: FittedShare | None = None  # of a mixed model
    wider: WiderFit | None = None
    most_log_gain: float = np.inf  # of a corrected p-value over the t test's


@dataclass(frozen=True)
class _Statistics:
    """Each is [test], over the test's own samples."""

    z: Array
    samples: Array
    dof: Array
    information: Array
    mean_square: Array | float = 1.0  # of the residuals, over that of all the samples

    @property
    def z_for_permutation(self) -> Array:
        """The permuted residuals are those of all the samples, so their tails expect any outlier to be in the residual
        variance. A marker that lacks the outlier's call must not gain by that.
        """
        return self.z * np.sqrt(np.minimum(self.mean_square, 1.0))


def _on_sphere(z: Array, sphere: tuple[Array | int, Array | int], other: Sphere) -> Array:
    """The scores with nearly the same t tails on another sphere. `sphere` has their samples and dof."""
    samples, dof = sphere
    log_left = np.log(unexplained_share(z * z, samples)) * (dof - 1) / (other.dof - 1)
    return np.sign(z) * np.sqrt(-other.samples * np.expm1(log_left))


def lone_scores(residuals: Array, leverages: Array, size: Sphere) -> Array:
    """The score that a marker would have if each sample were its lone carrier."""
    lone = residuals / np.sqrt(np.maximum(1 - leverages, 1e-6))
    return _on_sphere(lone, size, Sphere(size.samples, size.samples - 1))


def _permuted(errors: Errors, size: Sphere, tolerance: float) -> PermutedResiduals:
    lone = lone_scores(errors.residuals, errors.leverages, size)
    return PermutedResiduals(lone, lambda: lone, tolerance)


def _own_log_p(
    t_log_p: Array, classes: MarkerClasses, permuted: PermutedResiduals, errors: Errors, paired: bool
) -> Array:
    """From the t or F test's log p-values, float[..., test]."""
    tails, table, tabled = permuted.distinct_tails(classes, paired)
    own = own_log_p(t_log_p, table, tails, classes.is_lumpy[tabled] & (not paired))
    if errors.lack_signals:  # To an unlinked marker a signal is noise, which fills up a tail that is lighter than t.
        own = np.maximum(own, t_log_p)
    return own


def corrected_log_p(vectors: Array, errors: Errors, size: Sphere, observed: Array | None = None) -> Array:
    """For a few tests, whose scores are their `vectors`, float[test, n], times the errors or other `observed` ones."""
    units = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-150)
    z = units @ (errors.residuals if observed is None else observed)
    t_log_p = log_score_tail(z, *size)
    keys = class_keys(Shapes.of_vectors(units, size.samples).counts, size.samples, _FINEST_CLASS_RATIO)
    classes, permuted = MarkerClasses.of(keys, size.samples), _permuted(errors, size, _T_TAIL_WITHIN)
    own = _own_log_p(t_log_p, classes, permuted, errors, False)
    if errors.outlier:
        own = np.maximum(own, errors.outlier.log_p_floor(units, z))
    return np.where(permuted.keep_t_tail(classes), t_log_p, own)


def _f_log_p(pairs: Array, samples: Array, dof: Array) -> Array:
    """From two uncorrelated scores, float[test, 2]."""
    return (dof - 2) / 2 * np.log(unexplained_share((pairs**2).sum(axis=1), samples))


class LinearTail(Tail):
    """`p_value` is t or normal; saddlepoint for each marker's own tail; or auto for that where it is not the t tail.

    A marker's own tail is that of its score over its own standard deviation, when the errors are permuted.
    """

    def __init__(self, fit: LinearFit, present: Array, p_value: str) -> None:
        self.fit, self.present, self.p_value = fit, SampleSet(present), p_value
        self.size = Sphere(len(fit.errors.residuals), len(fit.errors.residuals) - fit.rank)
        self.sphere = None if p_value == "normal" else self.size
        self.is_corrected = p_value in ("auto", "saddlepoint")
        self.needs_genotypes = self.is_corrected and (fit.related or fit.errors.outlier is not None)

    @cached_property
    def _permuted(self) -> PermutedResiduals:
        return _permuted(self.fit.errors, self.size, 0.0 if self.p_value == "saddlepoint" else _T_TAIL_WITHIN)

    def _statistics(self, scores: Scores, column: int) -> _Statistics:
        """Over each test's called samples, the residual mean square is (n − lost) / samples, which rescales z."""
        (n, dof), called, every = self.size, scores.called, np.broadcast_to(1, len(scores))
        if called is None or self.p_value == "normal":
            return _Statistics(scores.z[:, column], n * every, dof * every, scores.variance * self.fit.weight_scale)
        samples = n - called.missing
        mean_square = (n - called.lost[:, column]) / samples
        varies = mean_square > 1e-10
        mean_square = np.where(varies, mean_square, 1.0)
        z = np.where(varies, called.z[:, column], 0.0) / np.sqrt(mean_square)
        information = called.variance * self.fit.weight_scale / mean_square
        return _Statistics(z, samples, samples - called.rank, information, mean_square)

    def _shapes(self, scores: Scores, paired: bool) -> Shapes:
        if paired:
            counts = scores.genotypes.counts(self.present).take(scores.tests.markers[::2])
            by_copies = counts.by_copies * (self.size.samples / counts.called)[:, None]
            return Shapes(by_copies, np.zeros(len(by_copies), bool))
        return self.fit.shapes(scores)

    def _classes(self, scores: Scores, paired: bool) -> MarkerClasses:
        fine = _FINE_CLASS_RATIO if paired or self.fit.related else _FINEST_CLASS_RATIO
        ratio = fine if self.is_corrected else CLASS_RATIO
        if (key := ("classes", paired, ratio, self.fit.wider and self.fit.wider.tests)) not in scores.shared:
            if scores.classes is not None:
                return MarkerClasses.of(scores.classes, self.size.samples)
            shapes = self._shapes(scores, paired)
            keys = class_keys(shapes.counts, self.size.samples, ratio)
            scores.shared[key] = MarkerClasses.of(keys, self.size.samples, shapes.flipped)
        return scores.shared[key]

    def for_later(self, scores: Scores) -> Scores:
        if not self.is_corrected or scores.classes is not None:
            return scores
        classes = self._classes(scores, False)
        return replace(scores, classes=classes.keys[classes.of_test])

    def _corrected(self, scores: Scores, t_log_p: Array, for_permutation: Array, paired: bool = False) -> Array:
        """From the t or F test's log p-values, float[..., test], and those of `z_for_permutation`."""
        classes = self._classes(scores, paired)
        own = _own_log_p(for_permutation, classes, self._permuted, self.fit.errors, paired)
        return own if paired else np.where(self._permuted.keep_t_tail(classes), t_log_p, own)

    def _above_floor(self, scores: Scores, z: Array, log_p: Array) -> Array:
        """With an outlier, the small p-values are checked against the tests' own weights."""
        if (outlier := self.fit.errors.outlier) is None:
            return log_p
        has_t_tail = self._permuted.keep_t_tail(self._classes(scores, False))
        small = np.flatnonzero((log_p < np.log(_CHECKED_BELOW)) & ~has_t_tail)
        for start, stop in even_spans(len(small), CELLS_AT_ONCE // self.size.samples + 1):
            tests = small[start:stop]
            units = self.fit.vectors(scores, tests)[:, self.present.chosen]
            log_p[tests] = np.maximum(log_p[tests], outlier.log_p_floor(units, z[tests]))
        return log_p

    def _stated_levels(self, paired: bool) -> Array:
        """The uncorrected log p-values that a marker gets where the t or F test gives SMOOTH_LOG_LEVELS."""
        n = self.size.samples
        if self.p_value != "normal":
            return SMOOTH_LOG_LEVELS
        if paired:
            return n / 2 * np.expm1(2 * SMOOTH_LOG_LEVELS / (self.size.dof - 2))
        return log_normal_tail(_on_sphere(self._permuted.critical, (n, n - 1), self.size))

    def _attained(self, scores: Scores, paired: bool) -> AttainedLevels:
        classes = self._classes(scores, paired)
        if self.fit.wider and not self.is_corrected and len(scores):
            deviations = self.fit.wider.deviations(scores)
            if paired:  # Far out, a pair's length is led by the more variable of its scores.
                deviations = np.sort(deviations.reshape(-1, 2), axis=1) @ [1 / 3, 2 / 3]
            tails, table, _ = self._permuted.distinct_tails(classes, paired)
            stated = self._stated_levels(paired)
            return stretched_levels(stated, tails, table, deviations, classes.flipped, self.size.dof)
        # Traits whose tests all have the t tail get one object, by which the sampler knows to serve them once.
        all_t = not paired and self._permuted.have_t_tail(*classes.greatest_sensitivity)
        if all_t and "t tails" in scores.shared:
            return scores.shared["t tails"]
        tails, table, tabled = self._permuted.distinct_tails(classes, paired)
        if self.is_corrected:
            # A whitened marker's weights reach further than its class's, unless it has only a few carriers.
            tables = own_tables(tails, has_end=classes.is_lumpy[tabled] | (not self.fit.related))
        else:
            tables = TailTables.at_levels(self._stated_levels(paired), tails)
        levels = AttainedLevels.of(tables, table, classes.flipped)
        return scores.shared.setdefault("t tails", levels) if all_t else levels

    def test(self, scores: Scores, column: int) -> Association:
        statistics = self._statistics(scores, column)
        step = 1 / np.sqrt(statistics.information)
        error = step * np.sqrt(
            statistics.samples * unexplained_share(statistics.z**2, statistics.samples) / (statistics.dof - 1)
        )
        log_p = nominal = log_score_tail(statistics.z, statistics.samples, statistics.dof)
        if self.p_value == "normal":
            log_p = log_normal_tail(statistics.z)
        elif self.is_corrected and len(scores):
            if self.fit.wider:
                z = self.fit.wider.tests.of(scores).scores.z[:, column]
                log_p = for_permutation = log_score_tail(z, *self.size)
            else:
                z = statistics.z_for_permutation
                for_permutation = log_score_tail(z, statistics.samples, statistics.dof)
            log_p = self._above_floor(scores, z, self._corrected(scores, log_p, for_permutation))
            log_p = np.maximum(log_p, nominal - self.fit.most_log_gain)
        return Association(statistics.z * step, error, statistics.z, log_p, nominal)

    def test_pairs(self, scores: Scores, column: int) -> Association:
        statistics = self._statistics(scores, column)
        z, samples, dof = statistics.z, statistics.samples[::2], statistics.dof[::2]
        correlation = scores.called.correlation if scores.called and self.sphere else None
        log_p = nominal = _f_log_p(uncorrelated_pairs(z, correlation), samples, dof)
        if self.p_value == "normal":
            log_p = -(z[::2] ** 2 + z[1::2] ** 2) / 2
        elif self.is_corrected and len(scores):
            z = statistics.z_for_permutation
            if self.fit.wider:
                wider = self.fit.wider.tests.of(scores)
                z, correlation = wider.scores.z[:, column], wider.correlation
            log_p = self._corrected(scores, log_p, _f_log_p(uncorrelated_pairs(z, correlation), samples, dof), True)
            log_p = np.maximum(log_p, nominal - self.fit.most_log_gain)
        return Association.of_pairs(log_p, nominal)

    def attained(self, scores: Scores) -> AttainedLevels:
        levels = self._attained(scores, False)
        return self.fit.fitted_share.allowed_for(levels, scores) if self.fit.fitted_share else levels

    def attained_pairs(self, scores: Scores) -> AttainedLevels:
        return self._attained(scores, True)

    def own_correlations(
        self, scores: Scores, tests: slice, sketch: int | None, dof: int | None
    ) -> Correlations | None:
        if not self.fit.wider:
            return None
        wider = self.fit.wider.tests
        return VectorCorrelations(wider.vectors(scores, tests, sketch), dof, None if sketch else wider.excluded)

    def comparable_z(self, scores: Scores, column: int) -> Array:
        statistics = self._statistics(scores, column)
        z = statistics.z_for_permutation if self.is_corrected else statistics.z
        lacks_calls = statistics.samples < self.size.samples
        return np.where(lacks_calls, _on_sphere(z, (statistics.samples, statistics.dof), self.size), z)

    def calibration(self, scores: Scores) -> Array:
        log_p = np.repeat(log_score_tail(KNOTS[1:], *self.size)[:, None], len(scores), axis=1)
        log_p = self._corrected(scores, log_p, log_p) if self.is_corrected else log_p
        return rising(np.ascontiguousarray(normal_critical(log_p).T))
