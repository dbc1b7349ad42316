"""Genotypes in memory: two bit planes per marker, uint64[marker, 2, word], 64 samples a word.

A sample's code is its low bit plus twice its high bit, as in a .bed file. Spare bits are zero.
"""

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.compiled.simd import bits_equal, popcount, trailing_zeros
from alphaloc.genotypes.operands import WORD, pack_bits, word_count
from alphaloc.numeric.arrays import Array

TWO_COPIES, MISSING, ONE_COPY, NO_COPY = range(4)
CODE_OF_COPIES = np.array([NO_COPY, ONE_COPY, TWO_COPIES])


def from_calls(calls: Array) -> Array:
    """Planes of float[marker, sample], which holds 0, 1, 2 and NaN."""
    low, high = (calls != 2) & (calls != 1), (calls == 1) | (calls == 0)
    return pack_bits(np.stack([low, high], axis=1))


@kernel
def _pack_copies(copies: Array, samples: int, values: Array, planes: Array) -> None:
    """`values` are those that stand for 0, 1 and 2 copies."""
    whole = samples // WORD
    for marker in range(len(copies)):
        for word in range(whole):
            at = marker * copies.shape[1] + WORD * word
            one = bits_equal(copies, at, values[1])
            planes[marker, 0, word] = ~(one | bits_equal(copies, at, values[2]))
            planes[marker, 1, word] = one | bits_equal(copies, at, values[0])
        for i in range(WORD * whole, samples):
            value, bit = copies[marker, i], np.uint64(i % WORD)
            planes[marker, 0, whole] |= np.uint64(value != values[1] and value != values[2]) << bit
            planes[marker, 1, whole] |= np.uint64(value == values[1] or value == values[0]) << bit


def from_integers(copies: Array, samples: int, one_copy: int = 1) -> Array:
    """Planes of int[marker, sample or more], in which anything but 0, `one_copy` and twice that is missing."""
    planes = np.zeros((len(copies), 2, word_count(samples)), np.uint64)
    _pack_copies(np.ascontiguousarray(copies), samples, np.array([0, one_copy, 2 * one_copy], copies.dtype), planes)
    return planes


def to_codes(planes: Array, samples: int) -> Array:
    """uint8[marker, sample]."""
    bits = np.unpackbits(planes.view(np.uint8), axis=-1, count=samples, bitorder="little")
    return bits[:, 0] + 2 * bits[:, 1]


@kernel
def _even_bits(word: np.uint64) -> np.uint64:
    word &= np.uint64(0x5555555555555555)
    word = (word | word >> np.uint64(1)) & np.uint64(0x3333333333333333)
    word = (word | word >> np.uint64(2)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    word = (word | word >> np.uint64(4)) & np.uint64(0x00FF00FF00FF00FF)
    word = (word | word >> np.uint64(8)) & np.uint64(0x0000FFFF0000FFFF)
    return word | word >> np.uint64(16)


@kernel
def split_codes(packed: Array, samples: int, planes: Array) -> None:
    """Fill `planes` from rows of two-bit codes, uint8[marker, byte]."""
    words = planes.shape[2]
    row = np.zeros(2 * words, np.uint64)
    row_bytes = row.view(np.uint8)
    halves = planes.view(np.uint32)
    last = ~np.uint64(0) >> np.uint64(WORD * words - samples)
    for marker in range(len(packed)):
        source, low, high = packed[marker], halves[marker, 0], halves[marker, 1]
        for i in range(len(source)):
            row_bytes[i] = source[i]
        for i in range(2 * words):
            low[i] = _even_bits(row[i])
            high[i] = _even_bits(row[i] >> np.uint64(1))
        planes[marker, 0, words - 1] &= last
        planes[marker, 1, words - 1] &= last


@kernel
def count_codes(planes: Array, present: Array, samples: int) -> Array:
    """int[marker, code] over the `samples` whose bits are set in `present`."""
    counts = np.empty((len(planes), 4), np.int64)
    for marker in range(len(planes)):
        low, high = planes[marker, 0], planes[marker, 1]
        lows = highs = both = 0
        for i in range(len(present)):
            lows += popcount(low[i] & present[i])
            highs += popcount(high[i] & present[i])
            both += popcount(low[i] & high[i] & present[i])
        counts[marker, TWO_COPIES] = samples - lows - highs + both
        counts[marker, MISSING] = lows - both
        counts[marker, ONE_COPY] = highs - both
        counts[marker, NO_COPY] = both
    return counts


@kernel
def list_missing(planes: Array, rows: Array, present: Array, starts: Array, samples: Array) -> None:
    """Fill in the `samples` of `MissingCalls`, among those whose bits are set in `present`."""
    for k in range(len(rows)):
        at = starts[k]
        for word in range(len(present) if starts[k + 1] > at else 0):
            pending = planes[rows[k], 0, word] & ~planes[rows[k], 1, word] & present[word]
            while pending:
                samples[at] = WORD * word + np.int64(trailing_zeros(pending))
                pending &= pending - np.uint64(1)
                at += 1


@kernel
def move_runs(planes: Array, runs: Array, subset: Array) -> None:
    """Copy a `SampleSet`'s runs of samples into zeroed planes."""
    for marker in range(len(planes)):
        for k in range(len(runs)):
            source, shift, mask = runs[k, 0], runs[k, 1], runs[k, 2]
            target, place = runs[k, 3], runs[k, 4]
            subset[marker, 0, target] |= (planes[marker, 0, source] >> shift & mask) << place
            subset[marker, 1, target] |= (planes[marker, 1, source] >> shift & mask) << place


@kernel
def decode_samples(by_word: Array, tables: Array, samples: Array, weights: Array, values: Array) -> None:
    """Fill float32[sample, test] from uint32[word, plane, test] and float32[code, test]."""
    zero, one, two, three = tables[0], tables[1], tables[2], tables[3]
    for i in range(len(samples)):
        word, bit = samples[i] // 32, np.uint32(1 << samples[i] % 32)
        for j in range(values.shape[1]):
            a, b, c, d = zero[j], one[j], two[j], three[j]
            odd, upper = np.uint32(by_word[word, 0, j] & bit) != 0, np.uint32(by_word[word, 1, j] & bit) != 0
            values[i, j] = weights[i] * ((d if odd else c) if upper else (b if odd else a))
