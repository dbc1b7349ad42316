"""The samples' fields of VCF and BCF records, read into arrays that the two formats share.

`calls` is int16[sample, 2 + copy]: whether the depth is 0, the ploidy, and then each allele, or -1.
`reals` is float32[field, sample, 1 + value]: for DS, HDS and GP, the number of values and then each, NaN if missing.
"""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.genotypes.dosages.codes import ALL, MISSING
from alphaloc.genotypes.sources.text_kernels import NEWLINE, POINT, TAB, ZERO, read_number
from alphaloc.numeric.arrays import Array

DS, HDS, GP, GT, DP = range(5)
NO_READS, PLOIDY, ALLELES = range(3)
FINE, WRONG_COLUMNS, UNREADABLE, WRONG_COUNT = range(4)
_RETURN, _COLON, _COMMA, _SLASH, _BAR = b"\r:,/|"
_END_OF_FLOATS = 0x7F800002  # In a BCF these bits pad a vector that is shorter than the widest.


@inlined
def _ends_field(byte: int) -> bool:
    return byte in (_COLON, TAB, NEWLINE, _RETURN)


@kernel
def read_text(text: Array, at: int, places: Array, calls: Array, reals: Array) -> int:
    """`places` has the place of each field in FORMAT, or -1. The line ends in a newline."""
    at_ds, at_hds, at_gp, at_gt, at_dp = places[DS], places[HDS], places[GP], places[GT], places[DP]
    for i in range(len(calls)):
        calls[i, NO_READS], calls[i, PLOIDY], place = 0, 0, 0
        reals[DS, i, 0] = reals[HDS, i, 0] = reals[GP, i, 0] = 0
        while True:
            if place == at_gt:
                at += text[at] == _SLASH or text[at] == _BAR
                for copy in range(ALLELES, calls.shape[1] + 1):
                    if copy == calls.shape[1]:
                        return WRONG_COUNT
                    allele, start = 0, at
                    while ZERO <= text[at] <= ZERO + 9:
                        allele, at = min(10 * allele + text[at] - ZERO, 9999), at + 1
                    if at == start:
                        if text[at] != POINT:
                            return WRONG_COLUMNS if text[at] == NEWLINE else UNREADABLE
                        allele, at = -1, at + 1
                    calls[i, PLOIDY], calls[i, copy] = copy - ALLELES + 1, allele
                    if text[at] != _SLASH and text[at] != _BAR:
                        break
                    at += 1
            elif place in (at_ds, at_hds, at_gp):
                field = DS if place == at_ds else GP if place == at_gp else HDS
                for count in range(1, reals.shape[2] + 1):
                    value, at = read_number(text, at, POINT)
                    if math.isinf(value) or count == reals.shape[2]:
                        return UNREADABLE if math.isinf(value) else WRONG_COUNT
                    reals[field, i, 0], reals[field, i, count] = count, value
                    if text[at] != _COMMA:
                        break
                    at += 1
            else:
                calls[i, NO_READS] |= place == at_dp and text[at] == ZERO and _ends_field(text[at + 1])
                while text[at] != _COLON and text[at] != TAB and text[at] != NEWLINE:
                    at += 1
            if text[at] != _COLON:
                break
            at, place = at + 1, place + 1
        if i < len(calls) - 1 and text[at] != TAB:
            return WRONG_COLUMNS if text[at] == NEWLINE or text[at] == _RETURN else UNREADABLE
        at += i < len(calls) - 1
    while text[at] == TAB or text[at] == _RETURN:
        at += 1
    return FINE if text[at] == NEWLINE else WRONG_COLUMNS


@inlined
def _integer(data: Array, at: int, size: int) -> int:
    value = np.int64(np.int8(data[at + size - 1]))
    for k in range(size - 2, -1, -1):
        value = value << 8 | data[at + k]
    return int(value)


@kernel
def read_binary(data: Array, places: Array, calls: Array, reals: Array) -> int:
    """`places` is int[field, 3]: its start, the values for each sample, and the bytes of one."""
    n, (start, width, size), (depths, depth_width, depth_size) = len(calls), places[GT], places[DP]
    if width + ALLELES > calls.shape[1] or places[:GT, 1].max() >= reals.shape[2]:
        return WRONG_COUNT
    for i in range(n):
        calls[i, NO_READS] = depth_width == 1 and _integer(data, depths + i * depth_size, depth_size) == 0
        calls[i, PLOIDY] = 0
        for copy in range(width):
            value = _integer(data, start + (i * width + copy) * size, size)
            if value < 0:  # A negative value ends a call that is shorter than the widest.
                break
            calls[i, PLOIDY], calls[i, ALLELES + copy] = copy + 1, (value >> 1) - 1
    for field in range(GT):
        start, width, _ = places[field]
        values = data[start : start + 4 * n * width].copy().view(np.float32)
        bits = values.view(np.uint32)
        for i in range(n):
            count = 0
            while count < width and bits[i * width + count] != _END_OF_FLOATS:
                reals[field, i, count + 1] = values[i * width + count]
                count += 1
            reals[field, i, 0] = count
    return FINE


@kernel
def plain_text_calls(text: Array, at: int, codes: Array) -> bool:
    """The usual record, quickly: GT alone, with diploid calls of the alleles 0 and 1. False for any other."""
    if at + 4 * len(codes) > len(text) or text[at + 4 * len(codes) - 1] != NEWLINE:
        return False
    cells, unusual = text[at : at + 4 * len(codes)].view(np.uint32), np.uint32(0)
    for i in range(len(codes)):
        first, mark, second = np.uint8(cells[i]), np.uint8(cells[i] >> 8), np.uint8(cells[i] >> 16)
        known = ((first | 1) == ZERO + 1) & ((second | 1) == ZERO + 1)
        usual = (known | ((first == POINT) & (second == POINT))) & ((mark == _SLASH) | (mark == _BAR))
        unusual = np.uint32(unusual + ((not usual) | (np.uint8(cells[i] >> 24) != TAB) & (i < len(codes) - 1)))
        codes[i] = np.uint16((first & 1) + (second & 1)) * np.uint16(ALL // 2) if known else np.uint16(MISSING)
    return bool(unusual == 0)


@kernel
def plain_binary_calls(data: Array, at: int, codes: Array) -> bool:
    """Likewise, from two bytes for each sample."""
    cells, unusual = data[at : at + 2 * len(codes)].view(np.uint16), np.uint16(0)
    for i in range(len(codes)):
        first, second = np.uint16(cells[i] >> 1 & 127), np.uint16(cells[i] >> 9)
        unusual = np.uint16(unusual | (max(first, second) > 2))
        codes[i] = np.uint16(first + second - 2) * np.uint16(ALL // 2) if min(first, second) else np.uint16(MISSING)
    return bool(unusual == 0)
