"""The tests of a quantitative trait: least squares, with attained levels from permuting its residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alphaloc.fwer.attained import AttainedLevels, TailTables
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arithmetic import NEVER
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, log_score_tail, normal_critical, unexplained_share
from alphaloc.scores.scores import Scores
from alphaloc.tails.fitted_share import FittedShare
from alphaloc.tails.permutation import CLASS_RATIO, Counts, PermutedResiduals, marker_classes, sensitivities
from alphaloc.tails.shapes import Shapes
from alphaloc.tails.stretched import stretched_levels
from alphaloc.tails.tail import KNOTS, Association, Sphere, Tail, rising, uncorrelated_pairs

_CLASS_RATIO_OF_P_VALUES = 1.04  # A p-value needs finer classes of markers than a threshold does.
# A tail this near to the t tail needs no table. Only the rarest markers come near the limit, so the sum errs far less.
_T_TAIL_WITHIN = 0.03


@dataclass(frozen=True)
class WiderFit:
    """A model that lets related samples differ in spread. It sets the levels that the tests attain, and no p-value."""

    residuals: Array  # float[n], which can be exchanged under that model
    leverages: Array
    score_deviations: Callable[[Scores], Array]  # float[score]: the scores' standard deviations under that model


@dataclass(frozen=True)
class LinearFit:
    """What the tests need of a null model."""

    residuals: Array  # float[n], with a mean square of 1
    leverages: Array  # float[n]
    rank: int
    weight_scale: float
    shapes: Callable[[Scores], Shapes]  # the same for all traits whose scores are in one `Scores`
    fitted_share: FittedShare | None = None  # of a mixed model
    wider: WiderFit | None = None


@dataclass(frozen=True)
class _Statistics:
    """Each is [test], over the test's own samples."""

    z: Array
    samples: Array
    dof: Array
    information: Array


@dataclass(frozen=True)
class _Classes:
    """The classes of a block's markers."""

    counts: list[Counts]
    sensitivity: Array  # float[2, class]
    of_test: Array  # int[test]
    flipped: Array  # bool[test]: whether its directions are the other way round

    @cached_property
    def greatest_sensitivity(self) -> list[float]:
        return self.sensitivity.max(axis=1, initial=0.0).tolist()


def _on_sphere(z: Array, sphere: tuple[Array | int, Array | int], other: Sphere) -> Array:
    """The scores with nearly the same t tails on another sphere. `sphere` has their samples and dof."""
    samples, dof = sphere
    log_left = np.log(unexplained_share(z * z, samples)) * (dof - 1) / (other.dof - 1)
    return np.sign(z) * np.sqrt(-other.samples * np.expm1(log_left))


def lone_scores(residuals: Array, leverages: Array, size: Sphere) -> Array:
    """The score that a marker would have if each sample were its lone carrier."""
    lone = residuals / np.sqrt(np.maximum(1 - leverages, 1e-6))
    return _on_sphere(lone, size, Sphere(size.samples, size.samples - 1))


def _permuted(fit: LinearFit | WiderFit, size: Sphere, tolerance: float) -> PermutedResiduals:
    lone = lone_scores(fit.residuals, fit.leverages, size)
    return PermutedResiduals(lone, lambda: lone, tolerance)


class LinearTail(Tail):
    """`p_value` is auto for t tails, saddlepoint for those of the permuted residuals, or normal."""

    def __init__(self, fit: LinearFit, present: Array, p_value: str) -> None:
        self.fit, self.present, self.p_value = fit, SampleSet(present), p_value
        self.size = Sphere(len(fit.residuals), len(fit.residuals) - fit.rank)
        self.sphere = None if p_value == "normal" else self.size
        self.needs_genotypes = p_value == "saddlepoint"
        self._class_ratio, tolerance = (
            (_CLASS_RATIO_OF_P_VALUES, 0.0) if p_value == "saddlepoint" else (CLASS_RATIO, _T_TAIL_WITHIN)
        )
        self._permuted = _permuted(fit, self.size, tolerance)
        self._wider_permuted = fit.wider and _permuted(fit.wider, self.size, 0.0)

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
        return _Statistics(z, samples, samples - called.rank, called.variance * self.fit.weight_scale / mean_square)

    def _stated_levels(self, counts: Counts, paired: bool) -> Array:
        """The log p-values that a marker gets where the t or F test gives SMOOTH_LOG_LEVELS, as far as they occur."""
        n = self.size.samples
        if self.p_value == "saddlepoint":
            tails = self._permuted.tails([counts], paired)[0]
            tails = tails[tails.max(axis=1) > NEVER / 2]
            return np.minimum.accumulate(np.minimum(np.logaddexp(*tails.T), 0.0))
        if self.p_value == "normal" and paired:
            return n / 2 * np.expm1(2 * SMOOTH_LOG_LEVELS / (self.size.dof - 2))
        if self.p_value == "normal":
            return log_normal_tail(_on_sphere(self._permuted.critical, (n, n - 1), self.size))
        return SMOOTH_LOG_LEVELS

    def _rows(self, counts: Counts, tails: Array, paired: bool) -> Array:
        """One of `TailTables`. Its rows stand at the t or F test's SMOOTH_LOG_LEVELS, as far as they go."""
        levels = self._stated_levels(counts, paired)
        rows = np.column_stack([levels, tails[: len(levels)]])
        if len(rows) < len(SMOOTH_LOG_LEVELS) and levels[-1] > -600:  # The score's support ends here.
            rows = np.vstack([rows, [levels[-1] - 1e-6, NEVER, NEVER]])
        return rows

    def _shapes(self, scores: Scores, paired: bool) -> Shapes:
        if not paired:
            return self.fit.shapes(scores)
        counts = scores.genotypes.counts(self.present).take(scores.tests.markers[::2])
        by_copies = counts.by_copies * (self.size.samples / counts.called)[:, None]
        return Shapes(by_copies, np.zeros(len(by_copies), bool))

    def _classes(self, scores: Scores, paired: bool) -> _Classes:
        if (key := ("classes", paired)) not in scores.shared:
            shapes = self._shapes(scores, paired)
            classes, of_test = marker_classes(shapes.counts, self.size.samples, self._class_ratio)
            scores.shared[key] = _Classes(classes, sensitivities(classes), of_test, shapes.flipped)
        return scores.shared[key]

    def _levels(self, scores: Scores, paired: bool) -> AttainedLevels:
        """Those of permuting the null model's residuals. Classes that have the t tail share one table."""
        classes = self._classes(scores, paired)
        all_t = not paired and self._permuted.have_t_tail(*classes.greatest_sensitivity)
        if all_t and "t tails" in scores.shared:
            return scores.shared["t tails"]
        is_t = np.ravel(self._permuted.have_t_tail(*classes.sensitivity)) & (not paired)
        first_t = np.flatnonzero(is_t)[:1].sum()
        tabled, table = np.unique(np.where(is_t, first_t, np.arange(len(is_t))), return_inverse=True)
        counts = [classes.counts[k] for k in tabled.tolist()]
        tails = self._permuted.tails(counts, paired)
        rows = [self._rows(of_class, tail, paired) for of_class, tail in zip(counts, tails, strict=True)]
        levels = AttainedLevels.of(TailTables.smooth(rows), table[classes.of_test], classes.flipped)
        return scores.shared.setdefault("t tails", levels) if all_t else levels

    def _attained(self, scores: Scores, paired: bool) -> AttainedLevels:
        if not self.fit.wider or not self._wider_permuted or not len(scores):
            return self._levels(scores, paired)
        deviations = self.fit.wider.score_deviations(scores)
        if paired:  # Far out, a pair's length is led by the more variable of its scores.
            deviations = np.sort(deviations.reshape(-1, 2), axis=1) @ [1 / 3, 2 / 3]
        classes = self._classes(scores, paired)
        stated = [self._stated_levels(counts, paired) for counts in classes.counts]
        tails = self._wider_permuted.tails(classes.counts, paired)
        return stretched_levels(stated, tails, classes.of_test, deviations, classes.flipped, self.size.dof)

    def _permuted_log_p(self, scores: Scores, log_p: Array, paired: bool) -> Array:
        """The permuted residuals' p-values, from the t or F test's, float[test, ...]."""
        levels, permuted_log_p = self._levels(scores, paired), np.empty_like(log_p)
        for k in range(len(levels.tables)):
            rows = levels.tables.rows[levels.tables.starts[k] : levels.tables.starts[k + 1]]
            stated, tests = rows[rows[:, 1:].max(axis=1) > NEVER / 2, 0], levels.table == k
            grid = SMOOTH_LOG_LEVELS[: len(stated)]
            permuted_log_p[tests] = np.interp(-log_p[tests], np.r_[0, -grid], np.r_[0, stated])
            if len(stated) == len(rows):  # A p-value past the table is still within the support.
                permuted_log_p[tests] = np.where(
                    log_p[tests] < grid[-1], log_p[tests] * stated[-1] / grid[-1], permuted_log_p[tests]
                )
        return permuted_log_p

    def test(self, scores: Scores, column: int) -> Association:
        statistics = self._statistics(scores, column)
        step = 1 / np.sqrt(statistics.information)
        error = step * np.sqrt(
            statistics.samples * unexplained_share(statistics.z**2, statistics.samples) / (statistics.dof - 1)
        )
        log_p = (
            log_score_tail(statistics.z, statistics.samples, statistics.dof)
            if self.sphere
            else log_normal_tail(statistics.z)
        )
        if self.p_value == "saddlepoint":
            log_p = self._permuted_log_p(scores, log_p, False)
        return Association(statistics.z * step, error, statistics.z, log_p)

    def test_pairs(self, scores: Scores, column: int) -> Association:
        statistics = self._statistics(scores, column)
        if not self.sphere:
            return Association.of_pairs(-(statistics.z[::2] ** 2 + statistics.z[1::2] ** 2) / 2)
        left = unexplained_share((uncorrelated_pairs(statistics.z, scores) ** 2).sum(axis=1), statistics.samples[::2])
        log_p = (statistics.dof[::2] - 2) / 2 * np.log(left)
        return Association.of_pairs(
            self._permuted_log_p(scores, log_p, True) if self.p_value == "saddlepoint" else log_p
        )

    def attained(self, scores: Scores) -> AttainedLevels:
        levels = self._attained(scores, False)
        return self.fit.fitted_share.allowed_for(levels, scores) if self.fit.fitted_share else levels

    def attained_pairs(self, scores: Scores) -> AttainedLevels:
        return self._attained(scores, True)

    def comparable_z(self, scores: Scores, column: int) -> Array:
        statistics = self._statistics(scores, column)
        return np.where(
            statistics.samples < self.size.samples,
            _on_sphere(statistics.z, (statistics.samples, statistics.dof), self.size),
            statistics.z,
        )

    def calibration(self, scores: Scores) -> Array | None:
        if self.p_value != "saddlepoint":
            return None
        log_p = np.tile(log_score_tail(KNOTS[1:], *self.size), (len(scores), 1))
        return rising(normal_critical(self._permuted_log_p(scores, log_p, False)))
