"""What a block is multiplied by, laid out once in the way that the kernels read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from alphaloc.numeric.arrays import LINE, Array, aligned, aligned_zeros

WORD = 64  # Samples are padded to whole words of this many.
TILE = 256  # With this many samples, a dozen columns and a few decoded tests fit the first-level cache.
COLUMN_GROUP = 3  # Three columns by four tests fill the vector registers.
SKETCH_WIDTH = 4096  # A sketch of this many sums adds noise of 1/64 to a correlation. Fewer samples need no sketch.
ROUGH_WIDTH = 2048  # Sampling can use a narrower sketch, since noise in the small correlations hardly moves it.
NARROW_WIDTH = 1024  # That noise matters still less in one of many blocks, as each seldom holds a rejection.


def word_count(samples: int) -> int:
    return -(-samples // WORD)


def pack_bits(flags: Array) -> Array:
    """bool[..., sample] as uint64[..., word]."""
    packed = np.zeros((*flags.shape[:-1], 8 * word_count(flags.shape[-1])), np.uint8)
    packed[..., : -(-flags.shape[-1] // 8)] = np.packbits(flags, axis=-1, bitorder="little")
    return packed.view(np.uint64)


def _padded(values: Array, multiple: int = WORD) -> Array:
    return np.pad(values, [*[(0, 0)] * (values.ndim - 1), (0, -values.shape[-1] % multiple)])


class SampleSet:
    """Some of a block's samples, marked by bool[sample]."""

    def __init__(self, chosen: Array) -> None:
        self.chosen = chosen
        self.size = int(np.count_nonzero(chosen))
        self.is_everyone = self.size == len(chosen)

    @cached_property
    def mask(self) -> Array:
        return pack_bits(self.chosen)

    @cached_property
    def key(self) -> bytes:
        return self.mask.tobytes()

    @cached_property
    def runs(self) -> Array:
        """uint64[run, 5]: for each run of neighbours, its word and shift, its mask, and its new word and shift."""
        source, target = np.flatnonzero(self.chosen), np.arange(self.size)
        starts = np.flatnonzero((np.diff(source, prepend=-2) > 1) | (source % WORD == 0) | (target % WORD == 0))
        lengths = np.diff(starts, append=self.size)
        masks = ~np.uint64(0) >> (WORD - lengths).astype(np.uint64)
        columns = [*np.divmod(source[starts], WORD), masks, *np.divmod(starts, WORD)]
        return np.column_stack([column.astype(np.uint64) for column in columns])


@lru_cache(maxsize=64)
def everyone(samples: int) -> SampleSet:
    return SampleSet(np.ones(samples, bool))


def by_rows(columns: Array, dtype: type) -> Array:
    """[padded sample, column], the columns padded to whole cache lines."""
    rows = _padded(_padded(columns).T, LINE // np.dtype(dtype).itemsize)
    return aligned(np.ascontiguousarray(rows, dtype))


class ThinMatrix:
    """A few columns, float[column, sample], and the weights float[sample] that multiply each test.

    The first `covariates` columns span the covariates. Each of the others is one trait's residuals.
    """

    def __init__(self, weights: Array, columns: Array, covariates: int = 0) -> None:
        self.width, self._columns, self.covariates = len(columns), columns, covariates
        self.weights = aligned(_padded(weights))
        self.unweighted = bool(np.all(weights == 1))

    @cached_property
    def tiles(self) -> Array:
        """float[tile, column, TILE]."""
        padded = np.pad(_padded(self._columns, TILE), ((0, -self.width % COLUMN_GROUP), (0, 0)))
        return aligned(padded.reshape(len(padded), padded.shape[1] // TILE, TILE).transpose(1, 0, 2))

    @cached_property
    def weighted_rows(self) -> Array:
        return by_rows(self._columns * self.weights[: self._columns.shape[1]], np.float64)

    @cached_property
    def single_rows(self) -> Array:
        return by_rows(self.weighted_rows[:, : self.width].T, np.float32)

    @cached_property
    def squared_lengths(self) -> Array:
        return np.maximum(np.einsum("ij,ij->i", self._columns, self._columns), 1e-300)

    @cached_property
    def totals(self) -> Array:
        return self.weighted_rows.sum(axis=0)[: self.width]


class WideMatrix:
    """Many columns in float32, zero until they are filled."""

    def __init__(self, columns: int, samples: int) -> None:
        self.width, self.samples, per_line = columns, samples, LINE // 4
        self.rows = aligned_zeros((WORD * word_count(samples), -(-columns // per_line) * per_line), np.float32)
        self.flags: Array | None = None  # uint8, as `by_rows` lays it out
        self.gap = 0.0

    def fill(self, first: int, columns: Array) -> None:
        """Set columns float[column, sample]."""
        self.rows[: self.samples, first : first + len(columns)] = columns.T

    def notice_two_values(self) -> None:
        """A permuted binary trait is `gap` higher where `flags` is 1, so a product needs only counts."""
        values = self.rows[: self.samples, : self.width]
        low, high = values[:, 0].min(), values[:, 0].max()
        if all(
            np.all(np.minimum(part - low, high - part) ** 2 < 1e-12 * (high - low) ** 2)
            for part in (values[:, 0], values)
        ):
            self.flags, self.gap = by_rows((low + high) / 2 < values.T, np.uint8), float(high - low)


@dataclass(frozen=True)
class SignedFold:
    """A fold whose factors are 0 or ±`weight`, as bits. It has an even number of wraps, each of whole vectors."""

    weight: float
    width: int
    used: Array  # uint8[wrap, byte]
    negative: Array  # likewise
    totals: Array  # float32[2, padded place]: the sum of the signs, and the number of negative ones

    @classmethod
    def of(cls, factors: Array, width: int) -> "SignedFold":
        signs = _padded(_padded(np.sign(factors), 2 * width).reshape(-1, width), 8 * LINE)
        used, negative = (aligned(pack_bits(flags).view(np.uint8)) for flags in (signs != 0, signs < 0))
        totals = np.array([signs.sum(axis=0), (signs < 0).sum(axis=0)], np.float32)
        return cls(float(np.abs(factors).max()), width, used, negative, totals)


@dataclass(frozen=True)
class Places:
    """Where a folding puts some samples, for a caller that has weighted their values itself."""

    of_sample: Array  # int[fold, sample]
    signs: Array  # float32[fold, sample]
    count: int


@dataclass(frozen=True)
class Folding:
    """How test vectors are made: fold k, of one or two, adds sample i's value times factors[k, i] into
    place i mod widths[k]. The covariates' basis is folded alike.
    """

    factors: Array  # float32[fold, padded sample]
    widths: Array  # int[fold]
    basis: Array  # float32[d, place]: the folds side by side, and some padding
    width: int  # of a vector, without padding
    signs: Array  # like `factors`, without the weights

    @cached_property
    def signed_folds(self) -> list[SignedFold] | None:
        """Those of a sketch in which the samples that count weigh alike."""
        sizes = np.abs(self.factors[0])
        if len(self.widths) == 1 or np.any((sizes > 0) & (sizes < sizes.max())):
            return None
        return list(map(SignedFold.of, self.factors, self.widths.tolist()))

    def places(self, samples: Array) -> Places:
        starts = np.cumsum(self.widths) - self.widths
        signs = np.ascontiguousarray(self.signs[:, samples])
        return Places(starts[:, None] + samples % self.widths[:, None], signs, self.basis.shape[1])

    @classmethod
    def _signed(cls, weights: Array, basis: Array, signs: Array, widths: Sequence[int], width: int) -> "Folding":
        folds = [
            _padded(_padded(basis) * sign, fold_width).reshape(len(basis), -1, fold_width).sum(axis=1)
            for sign, fold_width in zip(signs, widths, strict=True)
        ]
        factors, folded = (
            aligned(array.astype(np.float32)) for array in (signs * _padded(weights), _padded(np.hstack(folds)))
        )
        return cls(factors, np.array(widths), folded, width, signs.astype(np.float32))

    @classmethod
    def exact(cls, weights: Array, basis: Array) -> "Folding":
        """One fold as wide as the samples. `basis` is float[d, sample]."""
        padded = WORD * word_count(len(weights))
        return cls._signed(weights, basis, np.ones((1, padded)), [padded], len(weights))

    @classmethod
    def sketch(cls, weights: Array, basis: Array, width: int) -> "Folding":
        """A CountSketch. Its signs are fixed, so that every part of a scattered run has the same.

        It has two folds of unlike widths: with one, any two singletons that met in a sum would look like duplicates.
        """
        signs = np.random.default_rng(SKETCH_WIDTH).choice([-1.0, 1.0], (2, WORD * word_count(len(weights))))
        return cls._signed(weights, basis, signs, (width // 2, width // 2 - 16), width)


class Foldings(dict[int | None, Folding]):
    """One whitening's foldings, made when asked for: by a sketch's width, or None for the exact one."""

    def __init__(self, weights: Array, basis: Array) -> None:
        self.weights, self.basis = weights, basis

    def __missing__(self, width: int | None) -> Folding:
        if width is None:
            return self.setdefault(width, Folding.exact(self.weights, self.basis))
        return self.setdefault(width, Folding.sketch(self.weights, self.basis, width))
