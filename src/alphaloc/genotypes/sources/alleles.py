"""Calls that name their two alleles. A call is one byte: each half numbers an allele from 1, and 0 is missing."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.compiled.jit import kernel
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.packed.planes import from_integers
from alphaloc.io.plink_tables import Variants
from alphaloc.numeric.arrays import Array

MOST_ALLELES = 15


@kernel
def _count_alleles(calls: Array) -> Array:
    counts = np.zeros((len(calls), 1 + MOST_ALLELES), np.int64)
    for record in range(len(calls)):
        for call in calls[record]:
            counts[record, call >> 4] += 1
            counts[record, call & 15] += 1
    return counts[:, 1:]


@dataclass(frozen=True)
class AlleleCalls:
    """As in a VCF, each allele but the first is a marker. A record with one allele or none is one marker."""

    calls: PackedCalls
    ref: list[str]
    alt: list[str]  # joined by commas

    @classmethod
    def of(cls, calls: Array, names: list[list[str]], stated: list[list[str]]) -> "AlleleCalls":
        """`calls` is uint8[record, sample], and `names` names each record's alleles. Those that occur stand in the
        `stated` order if that has them all, and otherwise the commonest comes first.
        """
        counts, ref, alt, records, counted = _count_alleles(calls), [], [], [], []
        commonest, occurring = np.argsort(-counts, axis=1, kind="stable"), np.count_nonzero(counts, axis=1).tolist()
        for record, (spelt, order) in enumerate(zip(names, stated, strict=True)):
            numbers = {spelt[k]: k + 1 for k in commonest[record, : occurring[record]].tolist()}
            first, *others = (order if set(numbers) <= set(order) else list(numbers)) or ["0"]
            others = [name for name in others if name in numbers] or others[:1] or ["0"]
            ref.append(first)
            alt.append(",".join(others))
            records += [record] * len(others)
            counted += [numbers.get(name, 255) for name in others]
        rows, allele = calls[records], np.array(counted, np.uint8)[:, None]
        copies = (rows >> 4 == allele).view(np.int8) + (rows & 15 == allele).view(np.int8) - (rows == 0).view(np.int8)
        return cls(PackedCalls(from_integers(copies, calls.shape[1]), calls.shape[1]), ref, alt)


def allele_markers(places: pl.DataFrame, ref: list[str], alt: list[str]) -> pl.DataFrame:
    position = places["position"].to_numpy()
    return Variants.of(places["chromosome"], position, places["rsid"], pl.Series(ref), pl.Series(alt)).markers
