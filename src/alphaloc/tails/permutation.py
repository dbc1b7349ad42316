"""How often a test of a quantitative trait rejects when its residuals are permuted.

That depends on the marker only through its genotype counts, so markers with nearly the same counts share a table.
"""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from alphaloc.compiled.arithmetic import NEVER
from alphaloc.fwer.curve import SMOOTH_LOG_LEVELS
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.numeric.arrays import Array
from alphaloc.tails.permutation_kernels import saddlepoint_curve, subset_sums

_EXACT_UP_TO = 8  # With so few copies of the rarer allele, the sum of their residuals is too lumpy for a saddlepoint.
_SADDLE_BIN = 0.2  # Residuals this close, in standard deviations, count as one value in the saddlepoint.
_ADDITIVE = np.arange(3.0)
_DIRECTIONS = 16  # The tail of a 2-df test is averaged over this many directions.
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


def _log_upper(curve: Array, z: Array) -> Array:
    """From a `saddlepoint_curve`. Its end is within a little of the support's, unless the tail has underflowed."""
    deviates = np.interp(z, *curve.T)
    return np.where(z > 1.01 * curve[-1, 0], NEVER, special.log_ndtr(-deviates))


class PermutedResiduals:
    """Each table is float[level, 2]: the log chances, upward and downward, at SMOOTH_LOG_LEVELS of the t test."""

    def __init__(self, residuals: Array, ratio: float) -> None:
        """Counts are rounded to powers of `ratio`."""
        self.n, self.ratio = len(residuals), ratio
        self.residuals = (residuals - residuals.mean()) / residuals.std()
        self._tails: dict[tuple[Counts, bool], Array] = {}
        self._exact: dict[Counts, Array] = {}
        self._lock = threading.Lock()

    @cached_property
    def _saddle(self) -> _Binned:
        return _Binned.of(self.residuals, _SADDLE_BIN)

    def tails(self, counts: Counts, paired: bool) -> Array:
        if (counts, paired) not in self._tails:
            self._tails[counts, paired] = self.pair_table(counts) if paired else self.table(counts)
        return self._tails[counts, paired]

    def _critical(self, log_levels: Array) -> Array:
        dof = self.n - 1
        return critical_values(quantile_table(dof, False), log_levels) * np.sqrt(self.n / dof)

    @cached_property
    def critical(self) -> Array:
        return self._critical(SMOOTH_LOG_LEVELS)

    def classes(self, counts: Array) -> tuple[list[Counts], Array]:
        """The distinct rounded counts among float[test, 3], and each test's place among them."""
        powers = np.rint(np.log(np.maximum(counts, 1)) / np.log(self.ratio))
        rounded = np.where(counts < _EXACT_UP_TO + 0.5, np.rint(counts), np.rint(self.ratio**powers)).astype(np.int64)
        largest = counts.argmax(axis=1)[:, None] == np.arange(3)
        rounded[largest] = self.n - np.where(largest, 0, rounded).sum(axis=1)
        keys, place = np.unique(rounded[:, 1] * (self.n + 1) + rounded[:, 2], return_inverse=True)
        ones, twos = (part.tolist() for part in np.divmod(keys, self.n + 1))
        return [(self.n - one - two, one, two) for one, two in zip(ones, twos, strict=True)], place

    def _curve(self, codes: Array, counts: Counts) -> Array:
        order = np.argsort(counts)[::-1]
        return saddlepoint_curve(self._saddle.means, self._saddle.copies, codes[order], np.array(counts, float)[order])

    def _exact_tables(self) -> dict[Counts, Array]:
        binned = _Binned.of(self.residuals, max(0.04, np.ptp(self.residuals) / 200))
        ways, tables = subset_sums(binned.places, binned.copies, _EXACT_UP_TO), {}
        between = self._critical((SMOOTH_LOG_LEVELS[1:] + SMOOTH_LOG_LEVELS[:-1]) / 2)
        for twos in range(_EXACT_UP_TO // 2 + 1):
            for ones in range(twos == 0, min(_EXACT_UP_TO - 2 * twos, self.n - twos - 1) + 1):
                chances, copies = ways[ones, twos] / ways[ones, twos].sum(), ones + 2 * twos
                length = np.sqrt(ones + 4 * twos - copies**2 / self.n)
                z = (copies * binned.origin + binned.width * np.arange(len(chances))) / length
                sides = [
                    self._stepped(sizes + binned.width / 2 / length, side_chances, between)
                    for sizes, side_chances in ((z, chances), (-z[::-1], chances[::-1]))
                ]
                tables[self.n - ones - twos, ones, twos] = np.column_stack(sides).astype(np.float32)
        return tables

    def _stepped(self, sizes: Array, chances: Array, between: Array) -> Array:
        """Log tails at the levels. Where a step falls between two, the stricter one keeps the other's tail."""
        tails = np.r_[np.cumsum(chances[::-1])[::-1], 0.0]
        at, middle = tails[np.searchsorted(sizes, self.critical)], tails[np.searchsorted(sizes, between)]
        late = (middle > 1.2 * np.sqrt(at[1:] * at[:-1])) | (at[1:] == 0)
        at[1:] = np.where(late, at[:-1], at[1:])
        return np.where(at > 0, np.log(np.maximum(at, 1e-300)), NEVER)

    def table(self, counts: Counts) -> Array:
        """float[level, 2] for a marker with these genotype counts: exact for a few copies, or else a saddlepoint."""
        if counts[1] + 2 * counts[2] <= _EXACT_UP_TO and counts[0]:
            with self._lock:
                self._exact = self._exact or self._exact_tables()
            return self._exact[counts].astype(float)
        return np.column_stack([_log_upper(self._curve(sign * _ADDITIVE, counts), self.critical) for sign in (1, -1)])

    def pair_table(self, counts: Counts) -> Array:
        """For the F test. A normal pair passes a length r with chance exp(-r² / 2); average that over directions."""
        shares = np.array(counts) / self.n
        codings = np.linalg.qr(np.sqrt(shares)[:, None] * np.vander(_ADDITIVE, increasing=True))[0][:, 1:]
        angles = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ codings.T / np.sqrt(shares)
        radius = np.sqrt(-self.n * np.expm1(2 * SMOOTH_LOG_LEVELS / max(self.n - 3, 1)))
        log_tails = np.array([_log_upper(self._curve(codes, counts), radius) for codes in directions])
        # Under normal residuals this must give back the level, which fixes the factor from a tail to a density.
        one_df = np.log(0.5 * np.maximum(special.betaincc(0.5, (self.n - 2) / 2, radius**2 / self.n), 1e-320))
        factor = np.interp(-log_tails, -one_df, SMOOTH_LOG_LEVELS - one_df)
        total = special.logsumexp(log_tails + factor, axis=0) - np.log(2 * _DIRECTIONS)
        return np.minimum(np.column_stack([total, total]), np.log(0.5))
