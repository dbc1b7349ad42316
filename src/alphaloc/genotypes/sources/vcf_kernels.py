"""The samples' fields of VCF and BCF records, as dosage codes.

A record is first read into `calls`, int16[sample, 1 + copy], which holds the ploidy and then each allele, or -1;
and into `reals`, float32[2, sample, 1 + value], which holds for DS and GP the number of values and then each.
"""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.genotypes.dosages.codes import ALL, MISSING
from alphaloc.numeric.arithmetic import genotype_copies, genotype_count
from alphaloc.numeric.arrays import Array

DS, GP, GT = range(3)
FINE, WRONG_COLUMNS, UNREADABLE, NO_SUCH_ALLELE, WRONG_DOSAGE, WRONG_COUNT, NO_PROBABILITIES = range(7)
MAX_PLOIDY = 31
_TAB, _NEWLINE, _RETURN, _COLON, _COMMA, _POINT, _SLASH, _BAR, _MINUS, _PLUS, _ZERO = b"\t\n\r:,./|-+0"
_TENTHS = 10.0 ** -np.arange(19)


@inlined
def _real(text: Array, at: int) -> tuple[float, int]:
    """A number and its end. A lone point is NaN, and anything else infinite."""
    start, digits, decimals, whole = at, 0, -1, 0
    at += text[at] == _MINUS or text[at] == _PLUS
    while True:
        digit = int(text[at]) - _ZERO
        if 0 <= digit <= 9:
            if digits < 18:
                whole, digits, decimals = 10 * whole + digit, digits + 1, decimals + (decimals >= 0)
        elif text[at] == _POINT and decimals < 0:
            decimals = 0
        else:
            break
        at += 1
    value = whole * _TENTHS[max(decimals, 0)] if digits else np.nan if decimals == 0 else np.inf
    if digits and text[at] | 32 == ord("e"):
        sign, exponent = -1 if text[at + 1] == _MINUS else 1, 0
        at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        while _ZERO <= text[at] <= _ZERO + 9:
            exponent, at = min(10 * exponent + text[at] - _ZERO, 999), at + 1
        value *= math.pow(10.0, sign * exponent)
    return -value if text[start] == _MINUS else value, at


@kernel
def _read_text(text: Array, at: int, places: Array, calls: Array, reals: Array) -> int:
    """`places` has the place of DS, GP and GT in FORMAT, or -1. The line ends in a newline."""
    at_ds, at_gp, at_gt = places[DS], places[GP], places[GT]
    for i in range(len(calls)):
        calls[i, 0], reals[DS, i, 0], reals[GP, i, 0], place = 0, 0, 0, 0
        while True:
            if place == at_gt:
                at += text[at] == _SLASH or text[at] == _BAR
                for copy in range(1, calls.shape[1] + 1):
                    if copy == calls.shape[1]:
                        return WRONG_COUNT
                    allele, start = 0, at
                    while _ZERO <= text[at] <= _ZERO + 9:
                        allele, at = min(10 * allele + text[at] - _ZERO, 9999), at + 1
                    if at == start:
                        if text[at] != _POINT:
                            return WRONG_COLUMNS if text[at] == _NEWLINE else UNREADABLE
                        allele, at = -1, at + 1
                    calls[i, 0], calls[i, copy] = copy, allele
                    if text[at] != _SLASH and text[at] != _BAR:
                        break
                    at += 1
            elif place in (at_ds, at_gp):
                field, known = DS if place == at_ds else GP, True
                for count in range(1, reals.shape[2] + 1):
                    value, at = _real(text, at)
                    if math.isinf(value) or count == reals.shape[2]:
                        return UNREADABLE if math.isinf(value) else WRONG_COUNT
                    known = known and not math.isnan(value)
                    reals[field, i, 0], reals[field, i, count] = count * known, value
                    if text[at] != _COMMA:
                        break
                    at += 1
            else:
                while text[at] != _COLON and text[at] != _TAB and text[at] != _NEWLINE:
                    at += 1
            if text[at] != _COLON:
                break
            at, place = at + 1, place + 1
        if i < len(calls) - 1 and text[at] != _TAB:
            return WRONG_COLUMNS if text[at] == _NEWLINE or text[at] == _RETURN else UNREADABLE
        at += i < len(calls) - 1
    while text[at] == _TAB or text[at] == _RETURN:
        at += 1
    return FINE if text[at] == _NEWLINE else WRONG_COLUMNS


@kernel
def _read_binary(data: Array, places: Array, calls: Array, reals: Array) -> int:
    """`places` is int[3, 3]: for DS, GP and GT, the start, the values for each sample, and the bytes of one."""
    n, (start, width, size) = len(calls), places[GT]
    if width >= calls.shape[1] or max(places[DS, 1], places[GP, 1]) >= reals.shape[2]:
        return WRONG_COUNT
    for i in range(n):
        calls[i, 0] = 0
        for copy in range(width):
            at = start + (i * width + copy) * size
            value = np.int64(np.int8(data[at + size - 1]))
            value = value if size == 1 else value << 8 | data[at]
            if value < 0:  # A negative value ends a call that is shorter than the widest.
                break
            calls[i, 0], calls[i, copy + 1] = copy + 1, (value >> 1) - 1
    for field in (DS, GP):
        start, width, _ = places[field]
        values = data[start : start + 4 * n * width].copy().view(np.float32)
        for i in range(n):
            count = 0
            while count < width and not math.isnan(values[i * width + count]):
                reals[field, i, count + 1] = values[i * width + count]
                count += 1
            reals[field, i, 0] = count
    return FINE


@kernel
def _from_probabilities(chances: Array, copies_of: Array) -> tuple[float, float]:
    """The dosage and the chance of one copy; NaN where all are 0. Values above 1 are Phred-scaled, as in VCF 4.2."""
    total = dosage = one = largest = 0.0
    for k in range(len(copies_of)):
        largest = max(largest, chances[k + 1])
    for k in range(len(copies_of)):
        chance = math.pow(10.0, -chances[k + 1] / 10) if largest > 1.001 else chances[k + 1]
        total, dosage, one = total + chance, dosage + chance * copies_of[k], one + chance * (copies_of[k] == 1)
    return dosage / total, one / total


@kernel
def _encode(calls: Array, reals: Array, alts: int, allele: int, codes: Array, heterozygous: Array) -> tuple[int, int]:
    """One allele's codes, and its chance of one copy unless that array is empty. Returns the fault and the ploidy.

    Each sample gives DS, or else GP, or else GT; but GP comes first where probabilities are wanted.
    """
    most, haploid_scale, wanted = 2, 2.0, len(heterozygous) > 0
    for i in range(len(calls)):
        most = max(most, calls[i, 0])
        if calls[i, 0] == 1 and calls[i, 1] >= 0 and reals[DS, i, 0] and reals[DS, i, allele] > 1.01:
            haploid_scale = 1.0  # The file's writer has doubled the haploids' dosages already.
    copies_of, listed, scale = np.zeros(0, np.int64), 0, ALL / most
    for i in range(len(calls)):
        ploidy, dosage, one = calls[i, 0], np.nan, 0.0
        if reals[GP, i, 0] and (wanted or not reals[DS, i, 0]):
            ploidy = 1 if reals[GP, i, 0] == alts + 1 else max(ploidy, 2)
            if ploidy != listed:
                copies_of, listed = genotype_copies(ploidy, alts + 1, allele), ploidy
            if reals[GP, i, 0] != len(copies_of):
                return WRONG_COUNT, most
            dosage, one = _from_probabilities(reals[GP, i], copies_of)
            dosage, one = (2 * dosage, 0.0) if ploidy == 1 else (dosage, one)
        elif reals[DS, i, 0]:
            if reals[DS, i, 0] != alts:
                return WRONG_COUNT, most
            dosage = reals[DS, i, allele] * (haploid_scale if ploidy == 1 and calls[i, 1] >= 0 else 1.0)
            if wanted and dosage != math.floor(dosage):
                return NO_PROBABILITIES, most
            one = 1.0 * (dosage == 1)
        elif ploidy:
            copies, lowest, highest = 0, 0, 0
            for copy in range(1, ploidy + 1):
                called_allele = calls[i, copy]
                copies, lowest, highest = (
                    copies + (called_allele == allele),
                    min(lowest, called_allele),
                    max(highest, called_allele),
                )
            if highest > alts:
                return NO_SUCH_ALLELE, most
            dosage = np.nan if lowest < 0 else copies * (2.0 if ploidy == 1 else 1.0)
            one = 1.0 * (dosage == 1)
        if dosage < -0.01 or dosage > most + 0.01:
            return WRONG_DOSAGE, most
        codes[i] = MISSING if math.isnan(dosage) else min(max(int(dosage * scale + 0.5), 0), ALL)
        if wanted:
            heterozygous[i] = MISSING if math.isnan(dosage) else int(one * ALL + 0.5)
    return NO_PROBABILITIES if wanted and most > 2 else FINE, most


@kernel
def decode_records(
    data: Array,
    starts: Array,
    places: Array,
    alts: Array,
    samples: int,
    codes: Array,
    heterozygous: Array,
    ploidy: Array,
) -> tuple[int, int]:
    """Fill in a row for each ALT of each record. Returns the first fault and its record.

    Text has the `starts` of its samples' columns, and places[record, :, 0]. A BCF has no starts.
    """
    widest = max(genotype_count(2, alts.max() + 1), min(genotype_count(8, alts.max() + 1), 64))
    calls, reals = np.empty((samples, 4 + 1), np.int16), np.empty((2, samples, 1 + 3), np.float32)
    row, wide = 0, False
    for record in range(len(alts)):
        while True:
            if len(starts):
                fault = _read_text(data, starts[record], places[record, :, 0], calls, reals)
            else:
                fault = _read_binary(data, places[record], calls, reals)
            if fault != WRONG_COUNT or wide:
                break
            # Narrow arrays stay in cache, and nearly always suffice.
            calls, wide = np.empty((samples, 1 + MAX_PLOIDY), np.int16), True
            reals = np.empty((2, samples, 1 + widest), np.float32)
        for allele in range(1, alts[record] + 1):
            if not fault:
                one_copy = heterozygous[row] if len(heterozygous) else codes[row, :0]
                fault, ploidy[row] = _encode(calls, reals, alts[record], allele, codes[row], one_copy)
            row += 1
        if fault:
            return fault, record
    return FINE, 0
