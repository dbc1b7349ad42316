"""What a block is multiplied by, laid out once in the way that the kernels read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from alphaloc.arrays import Array

WORD = 64  # samples are padded to a multiple of this
TILE = 256  # samples: a tile of a dozen columns and a few decoded tests fit the first-level cache
COLUMN_GROUP = 3
STRIP = 128  # columns: eight sums hide the latency of adding, and a word's rows fit the first-level cache
SKETCH_WIDTH = 4096
# Two folds of coprime widths: with one, any two singletons that met in a sum would look like duplicates.
_SKETCH_FOLDS = (16 * 129, 16 * 127)


def word_count(samples: int) -> int:
    return -(-samples // WORD)


def pack_bits(flags: Array) -> Array:
    """bool[..., sample] as uint64[..., word]."""
    packed = np.zeros((*flags.shape[:-1], 8 * word_count(flags.shape[-1])), np.uint8)
    packed[..., : -(-flags.shape[-1] // 8)] = np.packbits(flags, axis=-1, bitorder="little")
    return packed.view(np.uint64)


def _padded(values: Array, multiple: int = WORD) -> Array:
    return np.pad(values, [*[(0, 0)] * (values.ndim - 1), (0, -values.shape[-1] % multiple)])


def aligned(values: Array) -> Array:
    """A copy that starts on a cache line: a vector that straddles two costs two loads."""
    spare = np.empty(values.nbytes + 64, np.uint8)
    skip = -spare.ctypes.data % 64
    copy = spare[skip : skip + values.nbytes].view(values.dtype).reshape(values.shape)
    copy[:] = values
    return copy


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
    def runs(self) -> Array:
        """uint64[run, 5]: for each run of neighbours, its word and shift, its mask, and its new word and shift."""
        source, target = np.flatnonzero(self.chosen), np.arange(self.size)
        starts = np.flatnonzero((np.diff(source, prepend=-2) > 1) | (source % WORD == 0) | (target % WORD == 0))
        lengths = np.diff(starts, append=self.size)
        masks = ~np.uint64(0) >> (WORD - lengths).astype(np.uint64)
        columns = [*np.divmod(source[starts], WORD), masks, *np.divmod(starts, WORD)]
        return np.column_stack([column.astype(np.uint64) for column in columns])


class ThinMatrix:
    """A few columns, float[column, sample], and the weights float[sample] that multiply each test."""

    def __init__(self, weights: Array, columns: Array) -> None:
        self.width = len(columns)
        self.weights = aligned(_padded(weights))
        padded = np.pad(_padded(columns, TILE), ((0, -self.width % COLUMN_GROUP), (0, 0)))
        self.tiles = aligned(padded.reshape(len(padded), -1, TILE).transpose(1, 0, 2))  # [tile, column, TILE]


class WideMatrix:
    """Many columns in float32, zero until they are filled."""

    def __init__(self, columns: int, samples: int) -> None:
        self.width, self.samples = columns, samples
        shape = (-(-columns // STRIP), WORD * word_count(samples), STRIP)
        self.strips = aligned(np.broadcast_to(np.float32(0), shape))

    def fill(self, first: int, columns: Array) -> None:
        """Set columns float[column, sample], which must lie in one strip."""
        strip, start = divmod(first, STRIP)
        self.strips[strip, : self.samples, start : start + len(columns)] = columns.T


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
