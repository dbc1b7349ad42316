"""Cells of text as numbers or as letters. Each line ends in a newline, and its cells are joined by tabs."""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.io.values import MISSING_WORDS
from alphaloc.numeric.arrays import Array

TAB, NEWLINE, POINT, MINUS, PLUS, ZERO = b"\t\n.-+0"
NO_FAULT, WRONG_WIDTH = -1, -2  # Any other fault is the place of a cell that cannot be read.
_TENTHS = 10.0 ** -np.arange(19)
_MISSING_WORDS = np.array([int.from_bytes(word.encode()) for word in (*MISSING_WORDS, "n", "-", "?")])


@inlined
def read_number(text: Array, at: int, point: int) -> tuple[float, int]:
    """A number and its end. A lone point and nan are NaN, and anything else is infinite. `point` is a second mark."""
    start, digits, decimals, whole = at, 0, -1, 0
    at += text[at] == MINUS or text[at] == PLUS
    while True:
        digit = int(text[at]) - ZERO
        if 0 <= digit <= 9:
            if digits < 18:
                whole, digits, decimals = 10 * whole + digit, digits + 1, decimals + (decimals >= 0)
        elif (text[at] == POINT or text[at] == point) and decimals < 0:
            decimals = 0
        else:
            break
        at += 1
    value = whole * _TENTHS[max(decimals, 0)] if digits else np.nan if decimals == 0 else np.inf
    if digits and text[at] | 32 == ord("e"):
        sign, exponent = -1 if text[at + 1] == MINUS else 1, 0
        at += 1 + (text[at + 1] == MINUS or text[at + 1] == PLUS)
        while ZERO <= text[at] <= ZERO + 9:
            exponent, at = min(10 * exponent + text[at] - ZERO, 999), at + 1
        value *= math.pow(10.0, sign * exponent)
    elif not digits and text[at] | 32 == ord("n") and text[at + 1] | 32 == ord("a") and text[at + 2] | 32 == ord("n"):
        value, at = np.nan, at + 3
    return -value if text[start] == MINUS else value, at


@kernel
def cell_end(text: Array, at: int) -> int:
    while text[at] != TAB and text[at] != NEWLINE:
        at += 1
    return at


@kernel
def past_cells(text: Array, at: int, cells: int) -> int:
    """Where the next cell starts, or the line's newline."""
    for _ in range(cells):
        at = cell_end(text, at)
        at += text[at] == TAB
    return at


@kernel
def line_end(text: Array, at: int) -> int:
    """Past any empty cells, the next line's start; or WRONG_WIDTH if this one goes on."""
    while text[at] == TAB:
        at += 1
    return at + 1 if text[at] == NEWLINE else WRONG_WIDTH


@kernel
def _is_missing(text: Array, start: int, stop: int) -> bool:
    word = 0
    for at in range(start, min(stop, start + 7)):
        word = 256 * word + np.int64(text[at]) + 32 * (ord("A") <= text[at] <= ord("Z"))
    return bool(np.any(word == _MISSING_WORDS))


@kernel
def read_numbers(text: Array, skipped: int, values: Array) -> tuple[int, int]:
    """Fill float32[line, cell] from the cells after the first few. Returns the first fault, and its line."""
    at = 0
    for line in range(len(values)):
        at = past_cells(text, at, skipped) - 1
        for cell in range(values.shape[1]):
            if text[at] != TAB:
                return WRONG_WIDTH, line
            start = at + 1
            value, at = read_number(text, start, ord(","))
            if math.isinf(value) or (text[at] != TAB and text[at] != NEWLINE):
                value, at = np.nan, cell_end(text, start)
                if not _is_missing(text, start, at):
                    return cell, line
            values[line, cell] = value
        at = line_end(text, at)
        if at == WRONG_WIDTH:
            return WRONG_WIDTH, line
    return NO_FAULT, 0


@kernel
def read_letters(text: Array, skipped: int, meanings: Array, calls: Array) -> tuple[int, int]:
    """Likewise for uint8[line, cell], from cells such as A, AG or A/G. `meanings` is by the first and last byte."""
    at = 0
    for line in range(len(calls)):
        at = past_cells(text, at, skipped) - 1
        for cell in range(calls.shape[1]):
            if text[at] != TAB:
                return WRONG_WIDTH, line
            start, at = at + 1, cell_end(text, at + 1)
            length = at - start
            if length > 2 and not (length == 3 and (text[start + 1] == ord("/") or text[start + 1] == ord("|"))):
                meaning = 0 if _is_missing(text, start, at) else -1
            else:
                meaning = meanings[text[start], text[at - 1] * (length > 1)] if length else 0
            if meaning < 0:
                return cell, line
            calls[line, cell] = meaning
        at = line_end(text, at)
        if at == WRONG_WIDTH:
            return WRONG_WIDTH, line
    return NO_FAULT, 0
