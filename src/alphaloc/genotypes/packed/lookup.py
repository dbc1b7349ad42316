"""Markers times a matrix, by looking up bytes.

For eight samples, the 256 sums of their rows are tabulated once and shared by all of a block's markers. A marker is
three sets of samples: heterozygous, of the rarer homozygote, and missing. Each byte of a set adds one table row.
"""

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.compiled.simd import add, byte_at, fma, load, load_line, prefetch, splat, store, widen
from alphaloc.genotypes.operands import WORD
from alphaloc.genotypes.packed.planes import CODE_OF_COPIES, MISSING, ONE_COPY
from alphaloc.numeric.arrays import LINE, Array, aligned_zeros

_WORDS = 8  # This many words, with the tables and the sums, stay in the second-level cache.
_TESTS = 2048 + 512  # A usual block shares one set of tables.
_SLAB = 64  # Float32 sums run over this many words, and are then added in float64.
_COUNTED_TESTS, _COUNTED_SLAB = 1024, 1016  # These sizes keep the counts in cache, and within 16 bits.


def _sets(tables: Array, commoner: Array) -> tuple[Array, Array, Array]:
    """Each test's value at its commoner homozygote; the three sets' steps from it; and what turns a plane's bits
    so that the rarer homozygote has none.
    """
    base, rarer = (
        np.take_along_axis(tables, CODE_OF_COPIES[copies][:, None], axis=1) for copies in (commoner, 2 - commoner)
    )
    steps = np.column_stack([tables[:, ONE_COPY], rarer, tables[:, MISSING]]) - base
    return base[:, 0], steps, np.where(commoner == 2, ~np.uint64(0), np.uint64(0))


def lookup_product(planes: Array, markers: Array, tables: Array, commoner: Array, rows: Array) -> tuple[Array, Array]:
    """The product [test, column] of each test less its base, and those bases. `rows` is as `by_rows` makes it."""
    base, steps, turns = _sets(tables, commoner)
    lanes, steps = LINE // rows.itemsize, steps.astype(rows.dtype)
    groups, words = rows.shape[1] // lanes, planes.shape[2]
    products = np.zeros((len(markers), groups, lanes), rows.dtype if words <= _SLAB else np.float64)
    table = aligned_zeros((8, 256, lanes), rows.dtype)
    for start in range(0, len(markers) if groups else 0, _TESTS):
        batch = slice(start, start + _TESTS)
        sets = np.empty((_WORDS, len(markers[batch]), 3), np.uint64)
        for first in range(0, words, _SLAB):
            sums = aligned_zeros((groups, sets.shape[1], lanes), rows.dtype)
            _multiply(planes, first, markers[batch], turns[batch], steps[batch], rows, table, sets, sums)
            products[batch] += sums.transpose(1, 0, 2)
    return products.reshape(len(markers), rows.shape[1]), base


def flagged_sums(planes: Array, markers: Array, tables: Array, commoner: Array, flags: Array) -> Array:
    """float32[test, column]: each test's sum over the samples that a column flags. `flags` is `by_rows` of 0 and 1.

    Counts take a byte each, so that a lookup serves 64 columns; and they are exact, which keeps ties.
    """
    base, steps, turns = _sets(tables, commoner)
    sums = np.zeros((len(markers), flags.shape[1] // LINE, LINE), np.float32)
    table = aligned_zeros((8, 256, LINE), np.uint8)
    for start in range(0, len(markers), _COUNTED_TESTS):
        batch = slice(start, start + _COUNTED_TESTS)
        sets = np.empty((_WORDS, len(markers[batch]), 3), np.uint64)
        for first in range(0, planes.shape[2], _COUNTED_SLAB):
            counts = aligned_zeros((sums.shape[1], sets.shape[1], 3, LINE), np.uint16)
            _count(planes, first, markers[batch], turns[batch], flags, table, sets, counts)
            flagged = flags[WORD * first : WORD * (first + _COUNTED_SLAB)].sum(axis=0, dtype=np.uint16)
            _add_counted(counts, flagged.reshape(-1, LINE), base[batch], steps[batch], sums[batch])
    return sums.reshape(len(markers), flags.shape[1])


@inlined
def _gather_sets(planes: Array, markers: Array, turns: Array, first: int, count: int, sets: Array) -> None:
    """Fill uint64[word, test, set] for `count` words from `first` on."""
    words = planes.shape[2]
    for j in range(len(markers)):
        ahead = 2 * words * markers[min(j + 12, len(markers) - 1)] + first
        for at in (ahead, ahead + count - 1, ahead + words, ahead + words + count - 1):
            prefetch(planes, at)
        for w in range(count):
            low, high = planes[markers[j], 0, first + w], planes[markers[j], 1, first + w]
            sets[w, j, 0], sets[w, j, 2] = high & ~low, low & ~high
            sets[w, j, 1] = ~((low ^ turns[j]) | (high ^ turns[j]))


@inlined
def _tabulate(rows: Array, word: int, group: int, table: Array) -> None:
    lanes = table.shape[2]
    for sample in range(WORD):
        row = load(rows, (word * WORD + sample) * rows.shape[1] + group * lanes)
        start, half = sample // 8 * 256 * lanes, (1 << sample % 8) * lanes
        for at in range(start, start + half, lanes):
            store(table, at + half, add(load(table, at), row))


@inlined
def _looked_up(table: Array, sets: Array, at: int) -> object:
    """For the word that starts at that byte of `sets`. Two sums, so that neither waits for the other."""
    even, odd = load_line(table, byte_at(sets, at)), load_line(table, 256 + byte_at(sets, at + 1))
    for k in range(2, 8, 2):
        even = add(even, load_line(table, 256 * k + byte_at(sets, at + k)))
        odd = add(odd, load_line(table, 256 * k + 256 + byte_at(sets, at + k + 1)))
    return add(even, odd)


@kernel
def _multiply(
    planes: Array,
    slab: int,
    markers: Array,
    turns: Array,
    steps: Array,
    rows: Array,
    table: Array,
    sets: Array,
    sums: Array,
) -> None:
    (groups, tests, lanes), words = sums.shape, planes.shape[2]
    for first in range(slab, min(slab + _SLAB, words), _WORDS):
        count = min(_WORDS, words - first)
        _gather_sets(planes, markers, turns, first, count, sets)
        for group in range(groups):
            for w in range(count):
                _tabulate(rows, first + w, group, table)
                for j in range(tests):
                    first_byte, at = 24 * (w * tests + j), (group * tests + j) * lanes
                    total = fma(splat(steps[j, 0]), _looked_up(table, sets, first_byte), load(sums, at))
                    total = fma(splat(steps[j, 1]), _looked_up(table, sets, first_byte + 8), total)
                    if sets[w, j, 2]:
                        total = fma(splat(steps[j, 2]), _looked_up(table, sets, first_byte + 16), total)
                    store(sums, at, total)


@kernel
def _count(
    planes: Array, slab: int, markers: Array, turns: Array, flags: Array, table: Array, sets: Array, counts: Array
) -> None:
    """Fill uint16[group, test, set, lane]."""
    (groups, tests, _, _), words = counts.shape, planes.shape[2]
    for first in range(slab, min(slab + _COUNTED_SLAB, words), _WORDS):
        count = min(_WORDS, words - first)
        _gather_sets(planes, markers, turns, first, count, sets)
        for group in range(groups):
            for w in range(count):
                _tabulate(flags, first + w, group, table)
                for j in range(tests):
                    for k in range(3):
                        if k < 2 or sets[w, j, 2]:
                            at = (3 * (group * tests + j) + k) * LINE
                            left, right = widen(_looked_up(table, sets, 24 * (w * tests + j) + 8 * k), counts)
                            store(counts, at, add(load(counts, at), left))
                            store(counts, at + LINE // 2, add(load(counts, at + LINE // 2), right))


@kernel
def _add_counted(counts: Array, flagged: Array, base: Array, steps: Array, sums: Array) -> None:
    for group in range(len(counts)):
        for j in range(len(base)):
            set_counts, at_base, one, rarer, lost = counts[group, j], base[j], steps[j, 0], steps[j, 1], steps[j, 2]
            for k in range(LINE):
                sums[j, group, k] += (
                    at_base * flagged[group, k]
                    + one * set_counts[0, k]
                    + rarer * set_counts[1, k]
                    + lost * set_counts[2, k]
                )
