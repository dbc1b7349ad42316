"""How often a test of a quantitative trait rejects when its residuals are permuted.

That depends on the marker only through its genotype counts, so markers with nearly the same counts share a table.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from alphaloc.compiled.arithmetic import NEVER
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.numeric.arrays import Array
from alphaloc.tails.permutation_kernels import saddlepoint_tails, subset_sums

_EXACT_UP_TO = 8  # With so few copies of the rarer allele, the sum of their residuals is too lumpy for a saddlepoint.
_SADDLE_BIN = 0.2  # Residuals this close, in standard deviations, count as one value in the saddlepoint.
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
        places, bin_of, copies = np.unique(np.rint((residuals - far) / width), return_inverse=True, return_counts=True)
        means = np.bincount(bin_of, residuals) / copies
        means /= np.sqrt(copies @ means**2 / len(residuals))
        return cls((places - places[0]).astype(np.int64), copies.astype(float), means, width, far + places[0] * width)


def marker_classes(counts: Array, samples: int, ratio: float) -> tuple[list[Counts], Array]:
    """The distinct counts among float[test, 3], once rounded to powers of `ratio`, and each test's place among them."""
    powers = np.rint(np.log(np.maximum(counts, 1)) / np.log(ratio))
    largest = counts.argmax(axis=1)[:, None] == np.arange(3)
    few = np.where(largest, 0, counts).sum(axis=1, keepdims=True) < _EXACT_UP_TO + 0.5
    rounded = np.rint(np.where(few | (counts < 1), counts, ratio**powers)).astype(np.int64)
    rounded[largest] = samples - np.where(largest, 0, rounded).sum(axis=1)
    keys, place = np.unique(rounded[:, 1] * (samples + 1) + rounded[:, 2], return_inverse=True)
    ones, twos = (part.tolist() for part in np.divmod(keys, samples + 1))
    return [(samples - one - two, one, two) for one, two in zip(ones, twos, strict=True)], place


@lru_cache(maxsize=256)
def _critical_scores(samples: int) -> tuple[Array, Array]:
    """Those of the t test at SMOOTH_LOG_LEVELS, and halfway between them."""
    table, scale = quantile_table(samples - 1, False), np.sqrt(samples / (samples - 1))
    return critical_values(table, SMOOTH_LOG_LEVELS) * scale, critical_values(table, _BETWEEN_LEVELS) * scale


def _is_lumpy(counts: Counts) -> bool:
    return counts[1] + 2 * counts[2] <= _EXACT_UP_TO and counts[0] > 0


class PermutedResiduals:
    """Each table is float[level, 2]: the log chances, upward and downward, at SMOOTH_LOG_LEVELS of the t test."""

    def __init__(self, residuals: Array, tolerance: float = 0.0) -> None:
        """A marker whose tail is the t tail within the relative `tolerance` gets that tail."""
        self.n, self.tolerance = len(residuals), tolerance
        self.residuals = (residuals - residuals.mean()) / residuals.std()
        self.critical, self._between = _critical_scores(self.n)
        self._tails: dict[tuple[Counts, bool], Array] = {}
        self._exact: dict[Counts, Array] = {}
        self._lock = threading.Lock()

    @cached_property
    def _saddle(self) -> _Binned:
        return _Binned.of(self.residuals, _SADDLE_BIN)

    @cached_property
    def _cumulants(self) -> tuple[float, float]:
        squares = self.residuals * self.residuals
        return float(np.mean(squares * self.residuals)), float(np.mean(squares * squares) - 3)

    def has_t_tail(self, classes: Sequence[Counts]) -> Array:
        """bool[class], by Edgeworth's series. The score's cumulants are the residuals' times the marker's, over n.

        A permutation's fourth cumulant has a further term in the two skewnesses, which is smaller by n.
        """
        shares = np.array(classes, float).reshape(-1, 3) / self.n
        deviations = _ADDITIVE - (shares * _ADDITIVE).sum(axis=1, keepdims=True)
        second, third, fourth = ((shares * deviations**power).sum(axis=1) for power in (2, 3, 4))
        skewness, kurtosis = self._cumulants
        excess = _KURTOSIS_TERM * np.abs(kurtosis * (fourth / second**2 - 3))
        excess += _SKEWNESS_TERM * skewness**2 * third**2 / second**3
        # The series says nothing of a marker with so few carriers that its score ends short of the threshold.
        return (excess / self.n < self.tolerance) & (shares.max(axis=1) < 1 - 3 * _EXACT_UP_TO / self.n)

    def tails(self, classes: Sequence[Counts], paired: bool = False) -> Array:
        """float[class, level, 2]: exact for a marker with a few copies, or else a saddlepoint."""
        unknown = [counts for counts in classes if (counts, paired) not in self._tails]
        if unknown:
            tables = map(self.pair_table, unknown) if paired else self._tables(unknown)
            self._tails |= {(counts, paired): table for counts, table in zip(unknown, tables, strict=True)}
        return np.array([self._tails[counts, paired] for counts in classes], float).reshape(-1, *_NOMINAL.shape)

    def _log_upper(self, codes: Array, counts: Array, scores: Array) -> Array:
        order = np.argsort(counts, axis=1, kind="stable")[:, ::-1]
        codes, counts = (np.take_along_axis(values.astype(float), order, axis=1) for values in (codes, counts))
        return saddlepoint_tails(self._saddle.means, self._saddle.copies, codes, counts, scores)

    def _tables(self, classes: list[Counts]) -> list[Array]:
        tables, nominal = dict.fromkeys(classes, _NOMINAL), self.has_t_tail(classes)
        if lumpy := list(filter(_is_lumpy, classes)):
            with self._lock:
                self._exact = self._exact or self._exact_tables()
            tables |= {counts: self._exact[counts] for counts in lumpy}
        if smooth := [counts for counts, is_t in zip(classes, nominal, strict=True) if not (is_t or _is_lumpy(counts))]:
            codes = np.tile([_ADDITIVE, -_ADDITIVE], (len(smooth), 1))
            tails = self._log_upper(codes, np.repeat(smooth, 2, axis=0), self.critical)
            tables |= zip(smooth, tails.reshape(len(smooth), 2, -1).transpose(0, 2, 1).astype(np.float32), strict=True)
        return list(tables.values())

    def _exact_tables(self) -> dict[Counts, Array]:
        binned = _Binned.of(self.residuals, max(0.04, np.ptp(self.residuals) / 200))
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
