"""How often a test of a quantitative trait rejects when its residuals are permuted.

That depends on the marker only through its genotype counts, so markers with nearly the same counts share a table.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.numeric.arithmetic import NEVER
from alphaloc.numeric.arrays import Array
from alphaloc.tails.permutation_kernels import saddlepoint_tails, subset_sums

CLASS_RATIO = 1.15  # Markers whose genotype counts agree within this factor share a table.
_EXACT_UP_TO = 8  # With so few copies of the rarer allele, the sum of their residuals is too lumpy for a saddlepoint.
_SADDLE_BIN = 0.2  # Residuals this close, in standard deviations, count as one value in the saddlepoint.
_KURTOSIS_STEP = 0.2  # Within this step in its logarithm, a typical marker stands for the others within 2% or so.
_ADDITIVE = np.arange(3.0)
_DIRECTIONS = 16  # The tail of a 2-df test is averaged over this many directions.
# These are the Hermite polynomials of degrees 4 and 6 at z = 5, near which thresholds lie, over 4! and 2 × 3!².
_KURTOSIS_TERM, _SKEWNESS_TERM = 478 / 24, 7360 / 72
_NOMINAL = np.column_stack([SMOOTH_LOG_LEVELS - np.log(2)] * 2)
_BETWEEN_LEVELS = (SMOOTH_LOG_LEVELS[1:] + SMOOTH_LOG_LEVELS[:-1]) / 2

Counts = tuple[int, int, int]  # These count the samples with the values 0, 1 and 2.


@dataclass(frozen=True)
class _Binned:
    """Residuals in bins of equal width."""

    places: Array  # rising int[bin], from 0
    copies: Array  # float[bin]
    means: Array  # float[bin], spread out again to the residuals' own variance
    width: float
    origin: float

    @classmethod
    def of(cls, residuals: Array, width: float) -> "_Binned":
        # Counting from the far end puts the value that matters most in the middle of its bin.
        far = residuals[np.abs(residuals).argmax()]
        steps = np.rint((residuals - far) / width).astype(np.int64)
        copies, sums = np.bincount(steps - (lowest := steps.min())), np.bincount(steps - lowest, residuals)
        places = np.flatnonzero(copies)
        copies, means = copies[places].astype(float), sums[places] / copies[places]
        return cls(places, copies, means / np.sqrt(copies @ means**2 / len(residuals)), width, far + lowest * width)


def shape_of(values: Array) -> tuple[float, float]:
    """Their skewness and excess kurtosis."""
    centred = values - values.sum() / len(values)
    squares = centred * centred
    variance = squares.sum() / len(values)
    third, fourth = (squares * centred).sum() / len(values), (squares * squares).sum() / len(values)
    return float(third / variance**1.5), float(fourth / variance**2 - 3)


def looks_normal(residuals: Array) -> bool:
    """Jarque and Bera's test, at a level that a well-behaved trait all but never fails."""
    skew, kurtosis = shape_of(residuals)
    return bool(len(residuals) * (skew**2 / 6 + kurtosis**2 / 24) < 25)


def _rounded_counts(counts: Array, samples: int, ratio: float) -> Array:
    """The odds of not having the commonest value become a power of `ratio`, and the root of the higher other value's
    share among those samples is rounded about as finely. A few such samples are counted exactly.
    """
    tests, commonest, step = np.arange(len(counts)), counts.argmax(axis=1), np.log(ratio)
    lower, higher = np.where(commonest == 0, 1, 0), np.where(commonest == 2, 1, 2)
    others = np.maximum(counts[tests, lower] + counts[tests, higher], 1e-9)
    odds = np.exp(step * np.rint(np.log(others / np.maximum(samples - others, 1)) / step))
    few, parts = others < _EXACT_UP_TO + 0.5, np.rint(1.6 / step)
    share = np.where(
        few, counts[tests, higher] / others, (np.rint(np.sqrt(counts[tests, higher] / others) * parts) / parts) ** 2
    )
    others = np.rint(np.where(few, others, samples * odds / (1 + odds))).clip(1, samples - 1)
    rounded = np.empty(counts.shape, np.int64)
    rounded[tests, commonest], rounded[tests, higher] = samples - others, np.rint(share * others)
    rounded[tests, lower] = others - rounded[tests, higher]
    return rounded


def class_keys(counts: Array, samples: int, ratio: float = CLASS_RATIO) -> Array:
    """int[test]: one number for each set of counts among float[test, 3], once they are rounded."""
    rounded = _rounded_counts(counts, samples, ratio)
    return rounded[:, 1] * (samples + 1) + rounded[:, 2]


@dataclass(frozen=True)
class MarkerClasses:
    keys: Array  # int[class]
    counts: list[Counts]  # by class
    of_test: Array  # int[test]
    flipped: Array | None  # bool[test]: whether its directions are the other way round

    @classmethod
    def of(cls, key_of_test: Array, samples: int, flipped: Array | None = None) -> "MarkerClasses":
        keys, of_test = np.unique(key_of_test, return_inverse=True)
        ones, twos = (part.tolist() for part in np.divmod(keys, samples + 1))
        counts = [(samples - one - two, one, two) for one, two in zip(ones, twos, strict=True)]
        return cls(keys, counts, of_test, flipped)

    @cached_property
    def sensitivity(self) -> Array:
        return sensitivities(self.counts)

    @cached_property
    def greatest_sensitivity(self) -> Array:
        return self.sensitivity.max(axis=1, initial=0.0)

    @cached_property
    def is_lumpy(self) -> Array:
        """bool[class]: whether it has so few copies that its tail is counted exactly."""
        return np.array(list(map(_is_lumpy, self.counts)), bool)


@lru_cache(maxsize=256)
def _critical_scores(samples: int) -> tuple[Array, Array]:
    """Those of the t test at SMOOTH_LOG_LEVELS, and halfway between them."""
    table, scale = quantile_table(samples - 1, False), np.sqrt(samples / (samples - 1))
    return critical_values(table, SMOOTH_LOG_LEVELS) * scale, critical_values(table, _BETWEEN_LEVELS) * scale


def _marker_shape(counts: Counts) -> tuple[float, float]:
    """Its skewness and its kurtosis."""
    n, mean = sum(counts), (counts[1] + 2 * counts[2]) / sum(counts)
    second, third, fourth = (
        sum(count * (k - mean) ** power for k, count in enumerate(counts)) / n for power in (2, 3, 4)
    )
    return third / second**1.5, fourth / second**2


@lru_cache(maxsize=2**16)
def _sensitivity(counts: Counts) -> tuple[float, float]:
    """How far a marker's tail moves with the residuals' squared skewness, and with their kurtosis.

    That is Edgeworth's series, as the score's cumulants are the residuals' times the marker's, over n. It says
    nothing of a marker with so few carriers that its score may end short of the threshold.
    """
    n = sum(counts)
    if n - max(counts) <= 3 * _EXACT_UP_TO:
        return 1e30, 1e30
    skewness, kurtosis = _marker_shape(counts)
    return _SKEWNESS_TERM * skewness**2 / n, _KURTOSIS_TERM * abs(kurtosis - 3) / n


def sensitivities(classes: Sequence[Counts]) -> Array:
    """float[2, class]."""
    return np.array(list(map(_sensitivity, classes))).reshape(-1, 2).T


def _is_lumpy(counts: Counts) -> bool:
    return counts[1] + 2 * counts[2] <= _EXACT_UP_TO and counts[0] > 0


class KurtosisBins:
    """Where a table for each class would cost too much, classes of nearly the same kurtosis share one."""

    def __init__(self, classes: list[Counts]) -> None:
        self.classes, self._log_kurtosis = classes, np.log([_marker_shape(counts)[1] for counts in classes])
        steps = np.where(
            list(map(_is_lumpy, classes)), -1 - np.arange(len(classes)), self._log_kurtosis // _KURTOSIS_STEP
        )
        self._bin = np.unique(steps, return_inverse=True)[1]

    def typical(self, class_of_test: Array, weights: Array) -> dict[Counts, float]:
        """The weight of the tests in each bin, under the class that lies nearest to their mean."""
        tests, by_class = (np.bincount(class_of_test, each, len(self.classes)) for each in (None, weights))
        sizes, totals = np.bincount(self._bin, tests), np.bincount(self._bin, by_class).tolist()
        means = np.bincount(self._bin, tests * self._log_kurtosis) / np.maximum(sizes, 1)
        order = np.lexsort((np.abs(self._log_kurtosis - means[self._bin]).round(9), tests == 0, self._bin))
        nearest = order[np.searchsorted(self._bin[order], np.arange(len(sizes)))].tolist()
        return dict(sorted((self.classes[k], total) for k, total in zip(nearest, totals, strict=True) if total))


def _standardised(values: Array) -> Array:
    centred = values - values.sum() / len(values)
    return centred / np.sqrt(centred @ centred / len(values))


class PermutedResiduals:
    """Each table is float[level, 2]: the log chances, upward and downward, at SMOOTH_LOG_LEVELS of the t test."""

    def __init__(self, residuals: Array, lone: Callable[[], Array], tolerance: float = 0.0) -> None:
        """`lone` gives the residuals as markers with a few carriers see them. A marker whose tail is the t tail within
        the relative `tolerance` gets that tail.
        """
        self.n, self.tolerance, self._lone = len(residuals), tolerance, lone
        self.residuals, (self._skewness, self._kurtosis) = _standardised(residuals), shape_of(residuals)
        self.critical, self._between = _critical_scores(self.n)
        self._tails: dict[tuple[Counts, bool], Array] = {}
        self._exact: dict[Counts, Array] = {}
        self._lock = threading.Lock()

    @cached_property
    def _saddle(self) -> tuple[Array, Array]:
        """The binned residuals and their copies. Empty bins fill the last vector, as a short one is slow."""
        binned = _Binned.of(self.residuals, _SADDLE_BIN)
        spare = -len(binned.means) % 8
        return np.r_[binned.means, [binned.means[-1]] * spare], np.r_[binned.copies, np.zeros(spare)]

    def have_t_tail(self, by_skewness: Array, by_kurtosis: Array) -> Array:
        """From the `sensitivities` of some classes, or of one."""
        return by_skewness * (self._skewness**2 + 1e-20) + by_kurtosis * abs(self._kurtosis) < self.tolerance

    def keep_t_tail(self, classes: MarkerClasses) -> Array:
        """bool[test]."""
        return self.have_t_tail(*classes.sensitivity)[classes.of_test]

    def tails(self, classes: Sequence[Counts], paired: bool = False) -> Array:
        """float[class, level, 2]: exact for a marker with a few copies, or else a saddlepoint."""
        unknown = [counts for counts in classes if (counts, paired) not in self._tails]
        if unknown:
            tables = map(self.pair_table, unknown) if paired else self._tables(unknown)
            self._tails |= {(counts, paired): table for counts, table in zip(unknown, tables, strict=True)}
        return np.array([self._tails[counts, paired] for counts in classes], float).reshape(-1, *_NOMINAL.shape)

    def distinct_tails(self, classes: MarkerClasses, paired: bool = False) -> tuple[Array, Array, Array]:
        """The tails float[table, level, 2], each test's table, and each table's class.

        The classes that have the t tail share the first one's table.
        """
        tabled = np.arange(len(classes.counts))
        if not paired and (is_t := self.have_t_tail(*classes.sensitivity)).any():
            tabled[is_t] = is_t.argmax()
        tabled, table = np.unique(tabled, return_inverse=True)
        return self.tails([classes.counts[k] for k in tabled.tolist()], paired), table[classes.of_test], tabled

    def _log_upper(self, codes: Array, counts: Array, scores: Array) -> Array:
        order = np.argsort(counts, axis=1, kind="stable")[:, ::-1]
        codes, counts = (np.take_along_axis(values.astype(float), order, axis=1) for values in (codes, counts))
        return saddlepoint_tails(*self._saddle, codes, counts, scores)

    def _tables(self, classes: list[Counts]) -> list[Array]:
        tables = dict.fromkeys(classes, _NOMINAL)
        if lumpy := list(filter(_is_lumpy, classes)):
            with self._lock:
                self._exact = self._exact or self._exact_tables()
            tables |= {counts: self._exact[counts] for counts in lumpy}
        is_t = self.have_t_tail(*sensitivities(classes)).tolist()
        if smooth := [counts for counts, t in zip(classes, is_t, strict=True) if not (t or _is_lumpy(counts))]:
            codes = np.tile([_ADDITIVE, -_ADDITIVE], (len(smooth), 1))
            tails = self._log_upper(codes, np.repeat(smooth, 2, axis=0), self.critical)
            tables |= zip(smooth, tails.reshape(len(smooth), 2, -1).transpose(0, 2, 1).astype(np.float32), strict=True)
        return list(tables.values())

    def _exact_tables(self) -> dict[Counts, Array]:
        lone = _standardised(self._lone())
        binned = _Binned.of(lone, max(0.04, np.ptp(lone) / 200))
        ways, tables = subset_sums(binned.places, binned.copies, _EXACT_UP_TO), {}
        for twos in range(_EXACT_UP_TO // 2 + 1):
            for ones in range(twos == 0, min(_EXACT_UP_TO - 2 * twos, self.n - twos - 1) + 1):
                chances, copies = ways[ones, twos] / ways[ones, twos].sum(), ones + 2 * twos
                length = np.sqrt(ones + 4 * twos - copies**2 / self.n)
                z = (copies * binned.origin + binned.width * np.arange(len(chances))) / length
                sides = [
                    self._stepped(sizes + binned.width / 2 / length, side_chances)
                    for sizes, side_chances in ((z, chances), (-z[::-1], chances[::-1]))
                ]
                tables[self.n - ones - twos, ones, twos] = np.column_stack(sides).astype(np.float32)
        return tables

    def _stepped(self, sizes: Array, chances: Array) -> Array:
        """Log tails at the levels. Where a step falls between two, the stricter one keeps the other's tail."""
        tails = np.r_[np.cumsum(chances[::-1])[::-1], 0.0]
        at, middle = tails[np.searchsorted(sizes, self.critical)], tails[np.searchsorted(sizes, self._between)]
        late = (middle > 1.2 * np.sqrt(at[1:] * at[:-1])) | (at[1:] == 0)
        at[1:] = np.where(late, at[:-1], at[1:])
        return np.where(at > 0, np.log(np.maximum(at, 1e-300)), NEVER)

    def pair_table(self, counts: Counts) -> Array:
        """For the F test. A normal pair passes a length r with chance exp(-r² / 2); average that over directions."""
        shares = np.array(counts) / self.n
        codings = np.linalg.qr(np.sqrt(shares)[:, None] * np.vander(_ADDITIVE, increasing=True))[0][:, 1:]
        angles = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ codings.T / np.sqrt(shares)
        radius = np.sqrt(-self.n * np.expm1(2 * SMOOTH_LOG_LEVELS / max(self.n - 3, 1)))
        log_tails = self._log_upper(directions, np.tile(counts, (_DIRECTIONS, 1)), radius)
        # Under normal residuals this must give back the level, which fixes the factor from a tail to a density.
        one_df = np.log(0.5 * np.maximum(special.betaincc(0.5, (self.n - 2) / 2, radius**2 / self.n), 1e-320))
        factor = np.interp(-log_tails, -one_df, SMOOTH_LOG_LEVELS - one_df)
        total = special.logsumexp(log_tails + factor, axis=0) - np.log(2 * _DIRECTIONS)
        return np.minimum(np.column_stack([total, total]), np.log(0.5))
