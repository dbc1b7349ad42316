"""A frame as the text of a TSV. Numbers have seven significant digits at most, and NA stands for a missing value.

The rows are spelt by a kernel, as a table of many traits has gigabytes of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.compiled.simd import VECTOR_BITS, load, store, store_word, trailing_zeros
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map

_ROWS_AT_ONCE = 2**16  # This many rows are one thread's work, and take a few megabytes.
_NUMBER, _WHOLE, _TEXT = range(3)
_VECTOR_BYTES = VECTOR_BITS // 8
_WIDEST_NUMBER, _NO_WHOLE = 24, np.iinfo(np.int64).min
_TAB, _NEWLINE, _MINUS, _ZERO = b"\t\n-0"
# A number is plain from 10⁻⁵ up to 10¹⁶, and has an exponent outside that range.
_LEAST_PLAIN, _MOST_PLAIN = -5, 15
# A number below 10,000 has its four letters in one word, the first in the lowest byte.
_DIGITS = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
_FOUR_DIGITS, _ENDING_ZEROS = (
    (_DIGITS + _ZERO) @ 256 ** np.arange(4),
    (_DIGITS[:, ::-1].cumsum(axis=1) == 0).sum(axis=1),
)
_ZEROS, _POINT_AND_ZEROS = (int.from_bytes(word, "little") for word in (b"00000000", b".0000000"))
_DECADES_BELOW = 310
_ROUNDS_TO_NEXT = np.array([float(f"9.9999995e{k}") for k in range(-_DECADES_BELOW, 309)])
_HALF_POWERS = np.array([float(f"1e{k}") for k in range(-170, 171)])


@inlined
def _eight_letters(value: int) -> int:
    """Those of a whole number below 10⁸, with its leading zeros."""
    first, last = np.uint32(value) // np.uint32(10_000), np.uint32(value) % np.uint32(10_000)
    return _FOUR_DIGITS[first] | _FOUR_DIGITS[last] << 32


@inlined
def _put_whole(text: Array, at: int, value: int) -> int:
    store_word(text, at, _MINUS)
    at, rest, unit = at + (value < 0), abs(value), 1
    while rest // 10**8 >= unit:
        unit *= 10**8
    leading = rest // unit if unit > 1 else rest
    letters = _eight_letters(leading)
    zeros = int(np.int64(trailing_zeros(np.uint64(letters ^ _ZEROS | 1 << 56))) >> 3)
    store_word(text, at, letters >> 8 * zeros)
    at += 8 - zeros
    while unit > 1:
        rest, unit = rest % unit, unit // 10**8
        store_word(text, at, _eight_letters(rest // unit))
        at += 8
    return at


@inlined
def _put_number(text: Array, at: int, value: float) -> int:
    """For a finite value. Sizes and signs are random, so the usual cases take no branch."""
    store_word(text, at, _MINUS)
    at, size = at + (value < 0), abs(value)
    binary_exponent = int(np.float64(size).view(np.int64) >> 52) - 1023
    # The decade is guessed from the binary exponent, as 78913 / 2¹⁸ is log₁₀ 2. It may be one too low.
    decade = binary_exponent * 78913 >> 18 if size > 2.3e-308 else -308 * (size > 0)
    decade += size >= _ROUNDS_TO_NEXT[np.uint32(decade + _DECADES_BELOW)]
    # The power of ten comes in two halves, since a double cannot hold the whole of the largest.
    half = (6 - decade) >> 1
    scaled = size * _HALF_POWERS[np.uint32(170 + half)] * _HALF_POWERS[np.uint32(176 - decade - half)]
    digits = np.uint32(min(scaled + 0.5, 9_999_999.0))  # A tie just under a power of ten must not gain a digit.
    first, last = digits // np.uint32(10_000), digits % np.uint32(10_000)
    letters = _FOUR_DIGITS[first] >> 8 | _FOUR_DIGITS[last] << 24
    shown = 7 - (_ENDING_ZEROS[last] + (last == 0) * _ENDING_ZEROS[first])
    plain = _LEAST_PLAIN <= decade <= _MOST_PLAIN
    whole = decade + 1 if plain else 1  # These digits stand before the point.
    point, zeros, before = at + max(whole, 1), max(-whole, 0), max(whole, 0)
    store_word(text, at, letters if before else _ZEROS)
    if whole < 7:
        store_word(text, point, _POINT_AND_ZEROS)
        store_word(text, point + 1 + zeros, letters >> 8 * before)
    else:
        store_word(text, at + 7, _ZEROS)
        store_word(text, at + 15, _ZEROS)
        store_word(text, point, _POINT_AND_ZEROS)
    if plain:
        return point + 1 + zeros + max(shown - before, 1)
    at += shown + (shown > 1)
    text[at] = ord("e")
    return _put_whole(text, at + 1, decade)


@kernel
def _spell_rows(
    layout: Array, numbers: Array, wholes: Array, words: Array, edges: Array, letters: Array, text: Array
) -> int:
    """`layout` is int[column, 2]: its kind, and its row in that kind's array.

    Word k is letters[edges[k] : edges[k + 1]]. Returns the length of the text.
    """
    at = 0
    for row in range(numbers.shape[1]):
        for column in range(len(layout)):
            kind, place, word = layout[column, 0], np.uint32(layout[column, 1]), -1
            if kind == _TEXT:
                word = words[place, row]
            elif kind == _NUMBER and math.isfinite(numbers[place, row]):
                at = _put_number(text, at, numbers[place, row])
            elif kind == _NUMBER:
                word = 0 if math.isnan(numbers[place, row]) else 1 + (numbers[place, row] < 0)
            elif wholes[place, row] != _NO_WHOLE:
                at = _put_whole(text, at, wholes[place, row])
            else:
                word = 0
            if word >= 0:
                start, stop = edges[np.uint32(word)], edges[np.uint32(word + 1)]
                store(text, at, load(letters, start))
                for k in range(_VECTOR_BYTES, stop - start, _VECTOR_BYTES):
                    store(text, at + k, load(letters, start + k))
                at += stop - start
            store_word(text, at, _TAB)
            at += 1
        text[at - 1] = _NEWLINE
    return at


@kernel
def _letters_in(words: Array, edges: Array) -> int:
    total = 0
    for word in words.reshape(-1):
        total += edges[np.uint32(word + 1)] - edges[np.uint32(word)]
    return total


def _quoted(cells: pl.Series) -> pl.Series:
    """Only a cell with a quote mark is quoted: bare, it would swallow the rows after it in R and pandas."""
    marked = cells.str.contains('"', literal=True)
    return (
        ('"' + cells.str.replace_all('"', '""', literal=True) + '"').zip_with(marked, cells) if marked.any() else cells
    )


def _vocabulary(column: pl.Series) -> tuple[pl.Series, Array]:
    """Some words, and each row's place among them; or the one place that all rows have."""
    if column.dtype != pl.Categorical:
        return column.cast(pl.String), np.arange(len(column))
    physical = column.to_physical()
    if physical.null_count() in (0, len(column)) and physical.min() == physical.max():
        return column.head(1).cast(pl.String), np.zeros(1, np.intp)
    codes = physical.to_numpy()
    codes = np.fmax(codes + 1, 0).astype(np.intp) if physical.has_nulls() else codes.astype(np.intp)
    row_with_code = np.full(codes.max() + 1, -1)
    row_with_code[codes] = np.arange(len(codes))
    used = row_with_code >= 0
    return column.gather(row_with_code[used]).cast(pl.String), (np.cumsum(used) - 1)[codes]


def _rows_text(frame: pl.DataFrame) -> Array:
    kinds = [_NUMBER if dtype.is_float() else _WHOLE if dtype.is_integer() else _TEXT for dtype in frame.dtypes]
    layout = np.array([(kind, kinds[:k].count(kind)) for k, kind in enumerate(kinds)])
    numbers = np.empty((kinds.count(_NUMBER), len(frame)))
    wholes, words = (np.empty((kinds.count(kind), len(frame)), np.int64) for kind in (_WHOLE, _TEXT))
    vocabularies, count = [pl.Series(["NA", "inf", "-inf"])], 3
    for column, (kind, place) in zip(frame, layout.tolist(), strict=True):
        if kind == _NUMBER:
            numbers[place] = column.to_numpy()
        elif kind == _WHOLE:
            wholes[place] = (column.cast(pl.Int64).fill_null(_NO_WHOLE) if column.has_nulls() else column).to_numpy()
        else:
            vocabulary, places = _vocabulary(column)
            vocabularies.append(vocabulary)
            words[place], count = count + places, count + len(vocabulary)
    spelt = pl.concat(vocabularies).fill_null("NA")
    if b'"' in (letters := spelt.str.join("")[0].encode()):
        spelt = _quoted(spelt)
        letters = spelt.str.join("")[0].encode()
    edges = np.r_[0, spelt.str.len_bytes().cast(pl.Int64).cum_sum().to_numpy()]
    most_for_a_row = _WIDEST_NUMBER * (len(kinds) - len(words)) + len(words)
    # The kernel moves whole vectors, so both arrays have one to spare.
    text = np.empty(_letters_in(words, edges) + len(frame) * most_for_a_row + _VECTOR_BYTES, np.uint8)
    letters += bytes(_VECTOR_BYTES)
    length = _spell_rows(layout, numbers, wholes, words, edges, np.frombuffer(letters, np.uint8), text)
    return text[:length]


@dataclass(frozen=True)
class SpeltRows:
    """A frame's rows as text, for a thread or process that has time to make it."""

    like: pl.DataFrame  # without rows
    pieces: list[Array]  # uint8

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "SpeltRows":
        return cls(frame.clear(), list(rows_text(frame, 1)))


def header_text(frame: pl.DataFrame) -> bytes:
    return ("\t".join(_quoted(pl.Series(frame.columns))) + "\n").encode()


def rows_text(frame: pl.DataFrame, threads: int | None) -> Iterator[Array]:
    return ordered_map(_rows_text, frame.iter_slices(_ROWS_AT_ONCE), threads if len(frame) > _ROWS_AT_ONCE else 1)
