"""A frame as the text of a TSV. Numbers have seven significant digits at most, and NA stands for a missing value.

The rows are spelt by a kernel, as a table of many traits has gigabytes of them.
"""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map

_ROWS_AT_ONCE = 2**15  # This many rows are one thread's work, and take a few megabytes.
_NUMBER, _WHOLE, _TEXT = range(3)
_WIDEST_NUMBER, _NO_WHOLE = 24, np.iinfo(np.int64).min
_TAB, _NEWLINE, _POINT, _MINUS, _ZERO = b"\t\n.-0"
# A number is plain from 10⁻⁵ up to 10¹⁶, and has an exponent outside that range.
_LEAST_PLAIN, _MOST_PLAIN = -5, 15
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
    plain = _LEAST_PLAIN <= decade <= _MOST_PLAIN
    before = decade + 1 if plain else 1  # These digits stand before the point.
    if before <= 0:
        for k in range(7):
            text[at + k] = _ZERO
        text[at + 1], at, before = _POINT, at + 1 - before, 0
    else:
        for k in range(7, before + 2):
            text[at + k] = _ZERO
        text[at + before] = _POINT
    rest = np.uint32(digits)
    for k in range(6, -1, -1):
        text[at + k + (k >= before)], rest = np.uint32(_ZERO) + rest % np.uint32(10), np.uint32(rest // np.uint32(10))
    end = at + max(8, before + 2)
    while text[end - 1] == _ZERO and (not plain or text[end - 2] != _POINT):
        end -= 1
    if not plain:
        end -= text[end - 1] == _POINT
        text[end] = ord("e")
        end = _put_whole(text, end + 1, decade)
    return end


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
                start, length = np.uint64(edges[word]), np.uint64(edges[word + 1] - edges[word])
                for k in range(length):
                    text[np.uint64(at) + k] = letters[start + k]
                at += edges[word + 1] - edges[word]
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
    words = column.unique()
    codes, known = ((each.to_physical().cast(pl.Int64).fill_null(-1) + 1).to_numpy() for each in (column, words))
    places = np.zeros(known.max() + 1, np.int64)
    places[known] = np.arange(len(known))
    return words.cast(pl.String), places[codes]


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
            wholes[place] = column.cast(pl.Int64).fill_null(_NO_WHOLE).to_numpy()
        else:
            vocabulary, places = _vocabulary(column)
            vocabularies.append(vocabulary)
            words[place], count = count + places, count + len(vocabulary)
    spelt = _quoted(pl.concat(vocabularies).fill_null("NA"))
    lengths, letters = spelt.str.len_bytes().to_numpy().astype(np.int64), spelt.str.join("")[0].encode()
    text = np.empty(
        int(lengths[words].sum()) + len(frame) * (_WIDEST_NUMBER * (len(kinds) - len(words)) + len(words)), np.uint8
    )
    length = _spell_rows(
        layout, numbers, wholes, words, np.r_[0, np.cumsum(lengths)], np.frombuffer(letters, np.uint8), text
    )
    return text[:length].data


def header_text(frame: pl.DataFrame) -> bytes:
    return ("\t".join(_quoted(pl.Series(frame.columns))) + "\n").encode()


def rows_text(frame: pl.DataFrame, threads: int | None) -> Iterator[memoryview]:
    slices = frame.iter_slices(_ROWS_AT_ONCE)
    return ordered_map(_rows_text, slices, threads) if len(frame) > _ROWS_AT_ONCE else map(_rows_text, slices)
