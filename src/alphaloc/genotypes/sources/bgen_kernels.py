"""The probabilities of one BGEN record, in layout 2, as dosage codes."""

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.genotypes.dosages.codes import ALL, MISSING
from alphaloc.genotypes.ploidy import share_code
from alphaloc.numeric.arithmetic import genotype_copies, genotype_count
from alphaloc.numeric.arrays import Array

_NO_CALL = 0x80  # This bit of a sample's byte marks a missing call. The lower bits hold its ploidy.


@kernel
def diploid_dosages(flags: Array, pairs: Array, top: int, codes: Array) -> None:
    """The usual record, quickly: two alleles, unphased, in whole bytes."""
    scale = np.float32(ALL / 2 / top)
    for i in range(len(flags)):
        copies = np.float32(2 * top) - np.float32(2) * np.float32(pairs[2 * i]) - np.float32(pairs[2 * i + 1])
        codes[i] = MISSING if flags[i] & _NO_CALL else np.int32(max(copies, np.float32(0)) * scale + np.float32(0.5))


@kernel
def _probability(data: Array, index: int, bits: int) -> float:
    at, word = index * bits, np.int64(0)
    for k in range((at % 8 + bits + 7) // 8):
        word |= np.int64(data[at // 8 + k]) << 8 * k
    return float(word >> at % 8 & (1 << bits) - 1) / ((1 << bits) - 1)


@kernel
def any_dosages(
    flags: Array,
    data: Array,
    phased: bool,
    bits: int,
    alleles: int,
    allele: int,
    codes: Array,
    heterozygous: Array,
    ploidies: Array,
) -> bool:
    """Fill in one allele's codes and the samples' ploidies, and the chance of one copy unless that array is empty.

    Returns whether the record is whole.
    """
    index = 0
    copies_of, listed = np.zeros(0, np.int64), -1
    for i in range(len(flags)):
        ploidy = flags[i] & 63
        stored = ploidy * (alleles - 1) if phased else genotype_count(ploidy, alleles) - 1
        if stored < 0 or (index + stored) * bits > 8 * len(data):
            return False
        dosage, none, one = 0.0, 1.0, 0.0
        if phased:
            for _ in range(ploidy):
                chance = 1.0
                if allele < alleles - 1:
                    chance = _probability(data, index + allele, bits)
                for k in range(alleles - 1 if allele == alleles - 1 else 0):
                    chance -= _probability(data, index + k, bits)
                dosage, none, one = dosage + chance, none * (1 - chance), one * (1 - chance) + none * chance
                index += alleles - 1
        else:
            if ploidy != listed:
                copies_of, listed = genotype_copies(ploidy, alleles, allele), ploidy
            left = 1.0
            for k in range(stored + 1):
                chance = _probability(data, index + k, bits) if k < stored else left
                dosage, one, left = dosage + chance * copies_of[k], one + chance * (copies_of[k] == 1), left - chance
            index += stored
        called = ploidy > 0 and not flags[i] & _NO_CALL
        codes[i], ploidies[i] = share_code(dosage if called else np.nan, ploidy), ploidy * called
        if len(heterozygous):
            heterozygous[i] = share_code(one * (ploidy > 1) if called else np.nan, 1)
    return (index * bits + 7) // 8 == len(data)
