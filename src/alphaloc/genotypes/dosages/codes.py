"""Dosages in memory: uint16[marker, sample], padded with missing values to whole words of samples.

A code counts the effect allele's share of a sample's copies, from 0 to ALL.
"""

from collections.abc import Sequence

import numpy as np

from alphaloc.compiled.jit import kernel, summing_kernel
from alphaloc.compiled.simd import bits_equal, popcount, trailing_zeros
from alphaloc.genotypes.operands import WORD, SampleSet, word_count
from alphaloc.numeric.arrays import Array

ALL, MISSING = 32768, 65535  # These are the codes of a .pgen, which keep a dosage to four decimals.
# A histogram's bins are narrow where a rare allele's dosages lie. The middle one holds the heterozygotes.
_LOWER_EDGES = np.array([1, 4, 10, 19, 27]) / 64
BIN_EDGES = np.r_[0, _LOWER_EDGES, 1 - _LOWER_EDGES[::-1], 1]
_BIN_OF_CODE = np.searchsorted(BIN_EDGES[1:-1], (np.arange(256) + 0.5) / 128).astype(np.uint8)
_BIN_OF_CODE[-1] = 15
_COUNT_SHIFT = np.uint64(40)  # One word holds a bin's count above this bit, and the sum of its codes below it.
_MOSTLY_FRACTIONS = 32  # With more fractional dosages in a word, picking them out is slower than taking all 64.


def empty_codes(markers: int, samples: int) -> Array:
    codes = np.empty((markers, WORD * word_count(samples)), np.uint16)
    codes[:, samples:] = MISSING
    return codes


@kernel
def encode(dosages: Array, most: float, codes: Array) -> None:
    """Fill `codes` from float[marker, sample], in which NaN or a negative value is missing."""
    scale = np.float32(ALL / most)
    for j in range(len(dosages)):
        for i in range(dosages.shape[1]):
            value = np.float32(dosages[j, i])
            codes[j, i] = np.int32(value * scale + np.float32(0.5)) if value >= 0 else MISSING


@summing_kernel
def sum_codes(codes: Array, absent: Array) -> Array:
    """float[marker, 4]: the calls, and the sums of their codes, their squares and their excess over ALL / 2.

    `absent` is MISSING for the samples that do not count, and otherwise 0.
    """
    sums = np.zeros((len(codes), 4))
    for j in range(len(codes)):
        for start in range(0, len(absent), 4096):  # The samples are taken in stretches, so that 32 bits hold the sums.
            row, left_out = codes[j, start : start + 4096], absent[start : start + 4096]
            calls = total = excess = upper = lower = np.int32(0)
            for i in range(len(left_out)):
                code = np.int32(row[i] | left_out[i])
                calls = np.int32(calls + (code != MISSING))
                code = np.int32(code if code != MISSING else 0)
                square = np.int32(code * code)
                total, excess = np.int32(total + code), np.int32(excess + max(np.int32(code - ALL // 2), np.int32(0)))
                upper, lower = np.int32(upper + (square >> 16)), np.int32(lower + (square & 0xFFFF))
            sums[j, 0], sums[j, 1], sums[j, 3] = sums[j, 0] + calls, sums[j, 1] + total, sums[j, 3] + excess
            sums[j, 2] += upper * 65536.0 + lower
    return sums


@kernel
def list_missing(codes: Array, rows: Array, present: Array, starts: Array) -> Array:
    """The `samples` of `MissingCalls`, whose `starts` are known."""
    samples = np.empty(starts[-1] + 1, np.int32)
    for k in range(len(rows)):
        at = starts[k]
        for i in range(len(present) if starts[k + 1] > at else 0):
            samples[at] = i
            at += present[i] & (codes[rows[k], i] == MISSING)
    return samples[:-1]


@kernel
def _tally(codes: Array, rows: Array, members: Array, offsets: Array, bins: Array, tallies: Array) -> None:
    """Add each bin's count, shifted, and the sum of its codes. Whole dosages are counted a word at a time."""
    one, words = np.uint64(1) << _COUNT_SHIFT, members.shape[1]
    whole = np.empty((3, words), np.uint64)
    for k in range(len(rows)):
        row, row_sums = codes[rows[k]], tallies[k]
        for word in range(words):
            start, rest = np.uint64(WORD * word), ~np.uint64(0)
            for copies in range(3):
                whole[copies, word] = bits_equal(row, WORD * word, np.uint16(copies * ALL // 2))
                rest ^= whole[copies, word]
            if popcount(rest) > _MOSTLY_FRACTIONS:
                whole[0, word] = whole[1, word] = whole[2, word] = rest = np.uint64(0)
                for i in range(start, start + np.uint64(WORD)):
                    row_sums[offsets[i] + bins[row[i] >> np.uint16(8)]] += one + row[i]
            while rest:
                i, rest = start + trailing_zeros(rest), rest & (rest - np.uint64(1))
                row_sums[offsets[i] + bins[row[i] >> np.uint16(8)]] += one + row[i]
        for stratum in range(len(members)):
            for copies in range(3):
                count, code = 0, copies * ALL // 2
                for word in range(words):
                    count += popcount(whole[copies, word] & members[stratum, word])
                row_sums[64 * stratum + bins[code >> 8]] += np.uint64(count) * (one + np.uint64(code))


def bin_codes(codes: Array, rows: Array, strata: Sequence[SampleSet]) -> tuple[Array, Array]:
    """Counts float[row, stratum, bin], and mean codes float[row, bin]."""
    stratum = np.full(codes.shape[1], len(strata))
    for k, sample_set in enumerate(strata):
        stratum[np.flatnonzero(sample_set.chosen)] = k
    # Four tallies by turns, as each addition to one would wait for the last.
    offsets = (16 * (4 * stratum + np.arange(len(stratum)) % 4)).astype(np.uint16)
    tallies = np.zeros((len(rows), (len(strata) + 1) * 64), np.uint64)
    _tally(codes, rows, np.array([sample_set.mask for sample_set in strata]), offsets, _BIN_OF_CODE, tallies)
    tallies = tallies.reshape(len(rows), len(strata) + 1, 4, 16)[:, :-1, :, : len(BIN_EDGES) - 1].sum(axis=2)
    counts, sums = (part.astype(float) for part in np.divmod(tallies, np.uint64(1) << _COUNT_SHIFT))
    sizes, middles = counts.sum(axis=1), ALL * (BIN_EDGES[1:] + BIN_EDGES[:-1]) / 2
    return counts, np.where(sizes > 0, sums.sum(axis=1) / np.maximum(sizes, 1), middles)
