"""What a VCF record counts: each sample's ploidy and dosage, from whichever of its fields it has.

A sample gives DS, or else HDS, or else GP, or else GT. GP comes first where genotype probabilities are wanted.
"""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.genotypes.ploidy import MAX_PLOIDY, ploidy_of_probabilities, share_code
from alphaloc.genotypes.sources.vcf_kernels import (
    ALLELES,
    DP,
    DS,
    FINE,
    GP,
    GT,
    HDS,
    NO_READS,
    PLOIDY,
    WRONG_COUNT,
    plain_binary_calls,
    plain_text_calls,
    read_binary,
    read_text,
)
from alphaloc.numeric.arithmetic import genotype_copies, genotype_count
from alphaloc.numeric.arrays import Array

NO_SUCH_ALLELE, WRONG_DOSAGE, UNKNOWN_PLOIDY, NEGATIVE_CHANCE, NO_PROBABILITIES, HAPLOIDS_ARE_DOUBLED = range(4, 10)
_ROUNDING = 0.011  # Values written to two decimals may pass their limits by this much.


@inlined
def _known_values(values: Array, i: int) -> int:
    """How many a sample has, up to its last that is not missing."""
    count = int(values[i, 0])
    while count and math.isnan(values[i, count]):
        count -= 1
    return count


@kernel
def _from_probabilities(chances: Array, copies_of: Array) -> tuple[float, float]:
    """The dosage and the chance of one copy. Values above 1 are Phred-scaled, as in VCF 4.2.

    Missing values count 0 if the others sum to 1. The dosage is NaN if they do not, and -1 for a negative chance.
    """
    total = dosage = one = largest = 0.0
    partial = False
    for k in range(len(copies_of)):
        if chances[k + 1] < -_ROUNDING:
            return -1.0, 0.0
        partial, largest = (
            partial or math.isnan(chances[k + 1]),
            chances[k + 1] if chances[k + 1] > largest else largest,
        )
    for k in range(len(copies_of)):
        if not math.isnan(chances[k + 1]):
            chance = math.pow(10.0, -chances[k + 1] / 10) if largest > 1.001 else max(chances[k + 1], 0.0)
            total, dosage, one = total + chance, dosage + chance * copies_of[k], one + chance * (copies_of[k] == 1)
    return (np.nan, 0.0) if partial and abs(total - 1) > 2 * _ROUNDING else (dosage / total, one / total)


@kernel
def _lone_point_is_haploid(calls: Array) -> bool:
    """A GT of one point may be a haploid's or anyone's. It is the first if the record spells out other ploidies."""
    for i in range(len(calls)):  # noqa: SIM110
        if calls[i, PLOIDY] and (calls[i, PLOIDY] == 1) == (calls[i, ALLELES] >= 0):
            return True
    return False


@kernel
def _encode(
    calls: Array,
    reals: Array,
    alts: int,
    allele: int,
    doubled: bool,
    codes: Array,
    heterozygous: Array,
    ploidies: Array,
) -> tuple[int, int]:
    """One allele's codes and ploidies, and its chance of one copy unless that array is empty.

    With `doubled`, the file's haploid dosages run from 0 to 2. Returns the fault, and the calls that have no reads.
    """
    wanted, point_is_haploid, unread = len(heterozygous) > 0, _lone_point_is_haploid(calls), 0
    copies_of, listed, by_chances, dosages, haplotypes, chances = (
        np.zeros(0, np.int64),
        0,
        0,
        reals[DS],
        reals[HDS],
        reals[GP],
    )
    for i in range(len(calls)):
        # Ploidy comes from GT, or else from the number of values in GP or HDS. It is 0 until it is known.
        lone_point = calls[i, PLOIDY] == 1 and calls[i, ALLELES] < 0
        ploidy, dosage, one = 0 if lone_point else calls[i, PLOIDY], np.nan, np.nan
        strands = _known_values(haplotypes, i) if alts == 1 else 0
        has_chances = alts > 0 and _known_values(chances, i) > 0
        if has_chances and chances[i, 0] != listed:
            listed, by_chances = int(chances[i, 0]), ploidy_of_probabilities(int(chances[i, 0]), alts + 1)
            copies_of = genotype_copies(max(by_chances, 1), alts + 1, allele)
        if alts and _known_values(dosages, i) and dosages[i, 0] != alts:
            return WRONG_COUNT, 0
        has_dosage = dosages[i, 0] >= allele and not math.isnan(dosages[i, allele])

        if has_chances and (wanted or not (has_dosage or strands)):
            # Some writers give a haploid a diploid's three chances, or the other way round.
            if not by_chances or (ploidy and ploidy != by_chances and (alts > 1 or max(ploidy, by_chances) > 2)):
                return WRONG_COUNT, 0
            dosage, one = _from_probabilities(chances[i], copies_of)
            if dosage < 0:
                return NEGATIVE_CHANCE, 0
            if not math.isnan(dosage):
                dosage, ploidy = dosage * (ploidy or by_chances) / by_chances, ploidy or by_chances
        if math.isnan(dosage) and has_dosage:
            dosage, one, ploidy = dosages[i, allele], np.nan, ploidy or by_chances * has_chances or strands
            if not ploidy and dosage > 2 + _ROUNDING:
                return UNKNOWN_PLOIDY, 0
            ploidy = ploidy or (1 if lone_point and point_is_haploid and (doubled or dosage <= 1 + _ROUNDING) else 2)
            if ploidy == 1 and not doubled and dosage > 1 + _ROUNDING:
                return HAPLOIDS_ARE_DOUBLED, 0
            dosage /= 1 + (ploidy == 1 and doubled)
        elif math.isnan(dosage) and strands >= max(ploidy, 1):
            ploidy = ploidy or strands
            dosage, one = haplotypes[i, 1 : strands + 1].sum() * ploidy / strands, np.nan
        if math.isnan(dosage) and calls[i, PLOIDY] and not lone_point:
            copies, lowest = 0, 0
            for copy in range(ALLELES, ALLELES + calls[i, PLOIDY]):
                copies, lowest = copies + (calls[i, copy] == allele), min(lowest, calls[i, copy])
                if calls[i, copy] > max(alts, 1):
                    return NO_SUCH_ALLELE, 0
            unread += lowest == 0 and calls[i, NO_READS]
            dosage, one, ploidy = np.nan if lowest < 0 or calls[i, NO_READS] else copies, np.nan, calls[i, PLOIDY]

        if dosage < -_ROUNDING or dosage > ploidy + _ROUNDING * ploidy:
            return WRONG_DOSAGE, 0
        codes[i], ploidies[i] = share_code(dosage, ploidy), 0 if math.isnan(dosage) else ploidy
        if wanted:
            if not math.isnan(dosage) and (ploidy > 2 or (math.isnan(one) and dosage != math.floor(dosage))):
                return NO_PROBABILITIES, 0
            one = 1.0 * (dosage == 1) if math.isnan(one) else one
            heterozygous[i] = share_code(np.nan if math.isnan(dosage) else one * (ploidy == 2), 1)
    return FINE, unread


@kernel
def read_plain_calls(data: Array, starts: Array, places: Array, alts: Array, codes: Array, samples: int) -> bool:
    """Fill in a row for each record, if every one has only diploid calls of two alleles."""
    for record in range(len(alts)):
        at, fields = starts[record] if len(starts) else places[record, GT, 0], places[record]
        if alts[record] > 1 or fields[GT, 1] != 2 or fields[GT, 2] != 1 or fields[:GT, 1].any() or fields[DP, 1]:
            return False
        row = codes[record, :samples]
        if not (plain_text_calls(data, at, row) if len(starts) else plain_binary_calls(data, at, row)):
            return False
    return True


@kernel
def decode_records(
    data: Array,
    starts: Array,
    places: Array,
    alts: Array,
    doubled: bool,
    codes: Array,
    heterozygous: Array,
    ploidies: Array,
) -> tuple[int, int, int]:
    """Fill in a row for each ALT of each record, or one if it has none.

    Returns the first fault, its record, and the calls that have no reads. Text has the `starts` of its samples'
    columns, and places[record, :, 0]. A BCF has no starts.
    """
    samples, alleles = ploidies.shape[1], max(alts.max(), 1) + 1
    widest = max(genotype_count(2, alleles), min(genotype_count(16, alleles), 128))
    calls, reals = np.empty((samples, ALLELES + 4), np.int16), np.empty((3, samples, 1 + 3), np.float32)
    row, wide, unread = 0, False, 0
    for record in range(len(alts)):
        while True:
            if len(starts):
                fault = read_text(data, starts[record], places[record, :, 0], calls, reals)
            else:
                fault = read_binary(data, places[record], calls, reals)
            if fault != WRONG_COUNT or wide:
                break
            # Narrow arrays stay in cache, and nearly always suffice.
            calls, wide = np.empty((samples, ALLELES + MAX_PLOIDY), np.int16), True
            reals = np.empty((3, samples, 1 + widest), np.float32)
        for allele in range(1, max(alts[record], 1) + 1):
            if not fault:
                one_copy = heterozygous[row] if len(heterozygous) else codes[row, :0]
                fault, count = _encode(calls, reals, alts[record], allele, doubled, codes[row], one_copy, ploidies[row])
                unread += count * (allele == 1)
            row += 1
        if fault:
            return fault, record, unread
    return FINE, 0, unread
