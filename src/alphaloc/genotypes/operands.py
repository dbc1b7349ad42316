"""What a block is multiplied by, laid out once in the way that the kernels read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from alphaloc.arrays import LINE, Array, aligned, aligned_zeros

WORD = 64  # samples are padded to a multiple of this
TILE = 256  # samples: a tile of a dozen columns and a few decoded tests fit the first-level cache
COLUMN_GROUP = 3
WRAPS_AT_ONCE = 32  # of a fold, summed in 16 bits
SKETCH_WIDTH = 4096
# Two folds of coprime widths: with one, any two singletons that met in a sum would look like duplicates.
_SKETCH_FOLDS = (32 * 65, 32 * 63)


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
    """A few columns, float[column, sample], and the weights float[sample] that multiply each test."""

    def __init__(self, weights: Array, columns: Array) -> None:
        self.width, self._columns = len(columns), columns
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
    def totals(self) -> Array:
        return self.weighted_rows.sum(axis=0)[: self.width]


class WideMatrix:
    """Many columns in float32, zero until they are filled."""

    def __init__(self, columns: int, samples: int) -> None:
        self.width, self.samples, per_line = columns, samples, LINE // 4
        self.rows = aligned_zeros((WORD * word_count(samples), -(-columns // per_line) * per_line), np.float32)
        self.flags: Array | None = None  # uint64[column, word]
        self.gap = 0.0

    def fill(self, first: int, columns: Array) -> None:
        """Set columns float[column, sample]."""
        self.rows[: self.samples, first : first + len(columns)] = columns.T

    def notice_two_values(self) -> None:
        """A permuted binary trait is `gap` higher where `flags` is set, so bits can be counted."""
        values = self.rows[: self.samples, : self.width]
        low, high = values[:, 0].min(), values[:, 0].max()
        if all(
            np.all(np.minimum(own - low, high - own) ** 2 < 1e-12 * (high - low) ** 2) for own in (values[:, 0], values)
        ):
            self.flags, self.gap = pack_bits((low + high) / 2 < values.T), float(high - low)


@dataclass(frozen=True)
class Folding:
    """How test vectors are made: fold k, of one or two, adds sample i's value times factors[k, i] into
    place i mod widths[k]. The covariates' basis is folded alike.
    """

    factors: Array  # float32[fold, padded sample]
    widths: Array  # int[fold]
    basis: Array  # float32[d, sum(widths)]
    width: int  # of a vector, without padding
    others: Any  # sparse float32[sum(widths), sample]: the same fold of some samples whose values come decoded

    @cached_property
    def whole_factors(self) -> tuple[list[Array], Array]:
        """For each fold, its factors rounded to int16[place // 32, wrap, 32]; and their sums, float32[sum(widths)].

        The rounding is far below a sketch's own error. The sums, like the factors, are in units of `unit`.
        """
        folds = [
            _padded(np.rint(own / self.unit), width).reshape(-1, width)
            for own, width in zip(self.factors, self.widths, strict=True)
        ]
        tiled = [aligned(own.reshape(len(own), -1, 32).transpose(1, 0, 2).astype(np.int16)) for own in folds]
        return tiled, np.concatenate([own.sum(axis=0) for own in folds]).astype(np.float32)

    @cached_property
    def unit(self) -> float:
        return max(float(np.abs(self.factors).max()), 1e-30) / (2**15 // WRAPS_AT_ONCE - 1)

    def fold_others(self, values: Array) -> Array:
        """From float32[sample, test] to float32[test, sum(widths)]."""
        return (self.others @ values).T

    @classmethod
    def _signed(
        cls, weights: Array, basis: Array, signs: Array, widths: Sequence[int], width: int, others: Array | None
    ) -> "Folding":
        folds = [
            _padded(_padded(basis) * sign, own).reshape(len(basis), -1, own).sum(axis=1)
            for sign, own in zip(signs, widths, strict=True)
        ]
        factors, matrix = (signs * _padded(weights)).astype(np.float32), None
        if others is not None:
            from scipy import sparse

            rows = np.concatenate([start + others % own for start, own in zip((0, widths[0]), widths, strict=False)])
            places = (rows, np.tile(np.arange(len(others)), len(widths)))
            matrix = sparse.csc_array((signs[:, others].ravel(), places), (sum(widths), len(others)), np.float32)
        return cls(aligned(factors), np.array(widths), aligned(np.hstack(folds).astype(np.float32)), width, matrix)

    @classmethod
    def exact(cls, weights: Array, basis: Array, others: Array | None = None) -> "Folding":
        """One fold as wide as the samples. `basis` is float[d, sample]."""
        padded = WORD * word_count(len(weights))
        return cls._signed(weights, basis, np.ones((1, padded)), [padded], len(weights), others)

    @classmethod
    def sketch(cls, weights: Array, basis: Array, others: Array | None = None) -> "Folding":
        """A CountSketch. Its signs are fixed, so that every part of a scattered run has the same."""
        signs = np.random.default_rng(SKETCH_WIDTH).choice([-1.0, 1.0], (2, WORD * word_count(len(weights))))
        return cls._signed(weights, basis, signs, _SKETCH_FOLDS, SKETCH_WIDTH, others)
