"""A frame as the text of a TSV. Numbers have seven significant digits at most, and NA stands for a missing value.

The rows are spelt by a kernel, as a table of many traits has gigabytes of them.
"""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.compiled.simd import VECTOR_BITS, load, store, store_word
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map

_ROWS_AT_ONCE = 2**16  # This many rows are one thread's work, and take a few megabytes.
_NUMBER, _WHOLE, _TEXT = range(3)
_VECTOR_BYTES = VECTOR_BITS // 8
_WIDEST_NUMBER, _NO_WHOLE = 24, np.iinfo(np.int64).min
_TAB, _NEWLINE, _POINT, _MINUS, _ZERO = b"\t\n.-0"
# A number is plain from 10⁻⁵ up to 10¹⁶, and has an exponent outside that range.
_LEAST_PLAIN, _MOST_PLAIN = -5, 15
# A number below 10,000 has its four letters in one word, the first in the lowest byte.
_DIGITS = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
_FOUR_DIGITS, _ENDING_ZEROS = (
    (_DIGITS + _ZERO) @ 256 ** np.arange(4),
    (_DIGITS[:, ::-1].cumsum(axis=1) == 0).sum(axis=1),
)
_ZEROS = int.from_bytes(b"0" * 8)
_HALF_POWERS = np.array([float(f"1e{k}") for k in range(-170, 171)])


@inlined
def _put_whole(text: Array, at: int, value: int) -> int:
    if value < 0:
        text[at], at, value = _MINUS, at + 1, -value
    rest, end = np.uint64(value), at + 1
    while rest >= np.uint64(10):
        rest, end = rest // np.uint64(10), end + 1
    rest = np.uint64(value)
    for place in range(end - 1, at - 1, -1):
        text[place], rest = np.uint64(_ZERO) + rest % np.uint64(10), rest // np.uint64(10)
    return end


@inlined
def _seven_digits(size: float, decade: int) -> int:
    """The power of ten comes in two halves, since a double cannot hold the whole of the largest."""
    half = (6 - decade) >> 1
    return int(size * _HALF_POWERS[170 + half] * _HALF_POWERS[176 - decade - half] + 0.5)


@inlined
def _put_number(text: Array, at: int, value: float) -> int:
    """For a finite value."""
    text[at] = _MINUS
    at, size = at + (value < 0), abs(value)
    binary_exponent = int(np.float64(size).view(np.int64) >> 52) - 1023
    # The decade is guessed from the binary exponent, as 78913 / 2¹⁸ is log₁₀ 2. It may be one too low.
    decade = binary_exponent * 78913 >> 18 if size > 2.3e-308 else -308 * (size > 0)
    digits = _seven_digits(size, decade)
    if digits >= 10**7:
        decade += 1
        digits = _seven_digits(size, decade)
    first, last = np.uint32(digits) // np.uint32(10_000), np.uint32(digits) % np.uint32(10_000)
    letters = _FOUR_DIGITS[first] >> 8 | _FOUR_DIGITS[last] << 24
    shown = 7 - (_ENDING_ZEROS[last] + (last == 0) * _ENDING_ZEROS[first])
    plain = _LEAST_PLAIN <= decade <= _MOST_PLAIN
    whole = decade + 1 if plain else 1  # These digits stand before the point.
    if whole <= 0:
        store_word(text, at, _ZEROS)
        store_word(text, at + 2 - whole, letters)
        text[at + 1] = _POINT
        return at + 2 - whole + shown
    store_word(text, at, letters)
    if whole < 7:
        store_word(text, at + whole + 1, letters >> 8 * whole)
    else:
        store_word(text, at + 7, _ZEROS)
        store_word(text, at + 15, _ZEROS)
    text[at + whole] = _POINT
    if plain:
        return at + 1 + max(shown, whole + 1)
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
            kind, place, word = layout[column, 0], layout[column, 1], -1
            if kind == _NUMBER and math.isfinite(numbers[place, row]):
                at = _put_number(text, at, numbers[place, row])
            elif kind == _NUMBER:
                word = 0 if math.isnan(numbers[place, row]) else 1 + (numbers[place, row] < 0)
            elif kind == _WHOLE and wholes[place, row] != _NO_WHOLE:
                at = _put_whole(text, at, wholes[place, row])
            else:
                word = words[place, row] if kind == _TEXT else 0
            if word >= 0:
                start, length = edges[word], edges[word + 1] - edges[word]
                for k in range(0, length, _VECTOR_BYTES):
                    store(text, at + k, load(letters, start + k))
                at += length
            text[at], at = _TAB, at + 1
        text[at - 1] = _NEWLINE
    return at


def _quoted(cells: pl.Series) -> pl.Series:
    """Only a cell with a quote mark is quoted: bare, it would swallow the rows after it in R and pandas."""
    marked = cells.str.contains('"', literal=True)
    return (
        ('"' + cells.str.replace_all('"', '""', literal=True) + '"').zip_with(marked, cells) if marked.any() else cells
    )


def _vocabulary(column: pl.Series) -> tuple[pl.Series, Array]:
    """Some words, and each row's place among them."""
    if column.dtype != pl.Categorical:
        return column.cast(pl.String), np.arange(len(column))
    physical = column.to_physical()
    codes = physical.to_numpy()
    codes = np.fmax(codes + 1, 0).astype(np.intp) if physical.has_nulls() else codes.astype(np.intp)
    row_with_code = np.full(codes.max() + 1, -1)
    row_with_code[codes] = np.arange(len(codes))
    used = row_with_code >= 0
    return column.gather(row_with_code[used]).cast(pl.String), (np.cumsum(used) - 1)[codes]


def _rows_text(frame: pl.DataFrame) -> memoryview:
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
    spelt = _quoted(pl.concat(vocabularies).fill_null("NA"))
    lengths, letters = spelt.str.len_bytes().to_numpy().astype(np.int64), spelt.str.join("")[0].encode()
    most_for_a_row = _WIDEST_NUMBER * (len(kinds) - len(words)) + len(words)
    # The kernel moves whole vectors, so both arrays have one to spare.
    text = np.empty(int(lengths[words].sum()) + len(frame) * most_for_a_row + _VECTOR_BYTES, np.uint8)
    letters += bytes(_VECTOR_BYTES)
    length = _spell_rows(
        layout, numbers, wholes, words, np.r_[0, np.cumsum(lengths)], np.frombuffer(letters, np.uint8), text
    )
    return text[:length].data


def header_text(frame: pl.DataFrame) -> bytes:
    return ("\t".join(_quoted(pl.Series(frame.columns))) + "\n").encode()


def rows_text(frame: pl.DataFrame, threads: int | None) -> Iterator[memoryview]:
    slices = frame.iter_slices(_ROWS_AT_ONCE)
    return ordered_map(_rows_text, slices, threads) if len(frame) > _ROWS_AT_ONCE else map(_rows_text, slices)
