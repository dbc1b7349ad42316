"""Ploidy, which belongs to a sample at a marker. Every format's dosages are put on one scale here.

A sample counts its allele's share of its own copies, so 1, 1/1 and 1/1/1/1 are one homozygote. That share is tested
on the scale of the marker's highest ploidy, or of 2 if that is more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.genotypes.dosages.codes import ALL, MISSING
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arithmetic import genotype_count
from alphaloc.numeric.arrays import Array

MAX_PLOIDY = 31


@inlined
def share_code(copies: float, ploidy: int) -> int:
    """The code of a dosage from 0 to the ploidy, or of NaN."""
    return MISSING if math.isnan(copies) else int(min(max(copies / ploidy, 0.0), 1.0) * ALL + 0.5)


@kernel
def ploidy_of_probabilities(count: int, alleles: int) -> int:
    """The ploidy that has so many genotypes, or 0 if none has."""
    for ploidy in range(1, MAX_PLOIDY + 1):
        if genotype_count(ploidy, alleles) >= count:
            return ploidy if genotype_count(ploidy, alleles) == count else 0
    return 0


@kernel
def _fill_and_compare(rows: Array, scale: Array, starts_anew: Array) -> None:
    """Give a sample without a value its ploidy at the marker before, so that neighbours seldom differ."""
    for j in range(len(rows)):
        row, before, highest, differs = rows[j], rows[max(j - 1, 0)], np.uint8(2), j == 0
        for i in range(len(row)):
            highest = max(highest, row[i])
        for i in range(len(row)):
            row[i] = row[i] if row[i] else before[i] if j else highest
            differs |= row[i] != before[i]
        scale[j], starts_anew[j] = highest, differs


@dataclass(frozen=True)
class Ploidy:
    """Of a block's samples at its markers."""

    patterns: Array  # uint8[pattern, sample]
    pattern: Array  # int[marker]
    scale: Array  # int[marker]: the copies that a homozygote counts

    @classmethod
    def diploid(cls, markers: int, samples: int) -> "Ploidy":
        return cls(np.full((1, samples), 2, np.uint8), np.zeros(markers, np.int64), np.full(markers, 2))

    @classmethod
    def of(cls, rows: Array) -> "Ploidy":
        """From uint8[marker, sample], with 0 for a sample that has no value. Those are filled in."""
        scale, starts_anew = np.empty(len(rows), np.int64), np.empty(len(rows), bool)
        _fill_and_compare(rows, scale, starts_anew)
        return cls(rows[starts_anew], np.cumsum(starts_anew) - 1, scale)

    @classmethod
    def by_sex(cls, keys: Sequence[str], code_of_marker: Array, males: Array) -> "Ploidy":
        """For a format that stores no ploidy. As in PLINK, males have one X, and Y and MT are haploid."""
        patterns = np.array([np.full(len(males), 2), 2 - males, np.ones(len(males))], np.uint8)
        by_key = np.array([{"X": 1, "Y": 2, "MT": 2}.get(key, 0) for key in keys])
        return cls(patterns, by_key[code_of_marker], np.full(len(code_of_marker), 2))

    @classmethod
    def joined(cls, parts: Sequence["Ploidy"]) -> "Ploidy":
        offsets = np.cumsum([0, *(len(part.patterns) for part in parts)])
        pattern = np.concatenate([part.pattern + offset for part, offset in zip(parts, offsets, strict=False)])
        return cls(np.concatenate([part.patterns for part in parts]), pattern, np.concatenate([p.scale for p in parts]))

    def take(self, markers: Array | slice) -> "Ploidy":
        return Ploidy(self.patterns, self.pattern[markers], self.scale[markers])

    def of_samples(self, chosen: SampleSet) -> "Ploidy":
        return Ploidy(self.patterns[:, chosen.chosen], self.pattern, self.scale)

    @property
    def is_mixed(self) -> bool:
        """Whether polyploids stand beside samples of another ploidy."""
        return bool(np.any((self.patterns.max(axis=1) > 2) & (np.ptp(self.patterns, axis=1) > 0)))

    def mean_inverse(self, codes: Array, chosen: SampleSet) -> Array:
        """float[marker]: the mean of 1 / ploidy over the chosen samples that have a value."""
        mixed = self.patterns.min(axis=1) < self.patterns.max(axis=1)
        means = 1 / self.patterns[self.pattern, 0]
        for pattern in np.intersect1d(np.flatnonzero(mixed), self.pattern).tolist() if mixed.any() else []:
            markers, ploidies = self.pattern == pattern, self.patterns[pattern]
            called = (codes[markers, : len(ploidies)] != MISSING) & chosen.chosen
            counts = {ploidy: np.count_nonzero(called[:, ploidies == ploidy], axis=1) for ploidy in np.unique(ploidies)}
            means[markers] = sum(count / ploidy for ploidy, count in counts.items()) / np.maximum(called.sum(axis=1), 1)
        return means
