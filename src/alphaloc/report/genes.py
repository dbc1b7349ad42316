"""The genes in and beside a locus."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from alphaloc.errors import AlphalocError, listing
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.intervals import Intervals, intervals_of, read_annotation
from alphaloc.monitor import Monitor

_NEAR = 1_000_000


class Gene(NamedTuple):
    name: str
    first: int
    last: int

    def distance(self, position: int) -> int:
        return max(self.first - position, position - self.last, 0)


@dataclass(frozen=True)
class Genes:
    intervals: Intervals
    karyotype: Karyotype

    @classmethod
    def read(cls, path: Path, labels: list[str], chr_set: int | None) -> "Genes":
        """`labels` are the chromosomes of the tests."""
        intervals = intervals_of(read_annotation(path, pl.Series(dtype=pl.String)), Monitor())
        keys, own = set(map(chromosome_key, labels)), set(intervals.chromosomes)
        karyotype = Karyotype.of(keys, chr_set, own)
        if keys and not any(karyotype.find(key, own) for key in keys):
            raise AlphalocError(
                f"{path}: its chromosomes ({listing(sorted(own), 3)}) are none of the results' ({listing(labels, 3)})."
                " Name them alike."
            )
        return cls(intervals, karyotype)

    def within(self, label: str, start: int, end: int, lead: int) -> list[Gene]:
        """The nearest to the lead marker first. A gene that is listed several times spans all its parts."""
        own, genes = self.intervals, dict[str, Gene]()
        key = self.karyotype.find(chromosome_key(label), set(own.chromosomes))
        for k in np.flatnonzero((own.last >= start) & (own.first <= end)).tolist():
            if own.chromosomes[k] == key:
                gene = genes.get(own.names[k], Gene(own.names[k], own.first[k], own.last[k]))
                genes[gene.name] = Gene(gene.name, min(gene.first, own.first[k]), max(gene.last, own.last[k]))
        return sorted(genes.values(), key=lambda gene: gene.distance(lead))

    def describe(self, label: str, start: int, end: int, lead: int) -> str:
        if inside := self.within(label, start, end, lead):
            return listing((gene.name for gene in inside), 3)
        near = self.within(label, start - _NEAR, end + _NEAR, lead)
        return f"{near[0].name} ({near[0].distance(lead) / 1000:,.0f} kb away)" if near else ""
