"""The genes in and beside a locus."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.intervals import FORMATS, Intervals, intervals_of, read_annotation

_NEAR = 1_000_000  # A locus without a gene is named after the nearest one within this distance.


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
        keys, gene_keys = set(map(chromosome_key, labels)), set(intervals.chromosomes)
        karyotype = Karyotype.of(keys, chr_set, gene_keys)
        if keys and not any(karyotype.find(karyotype.carrier(key), gene_keys) for key in keys):
            raise AlphalocError(
                f"{path}: its chromosomes ({listing(sorted(gene_keys), 3)}) are none of the results'"
                f" ({listing(labels, 3)}). Name them alike. {FORMATS}"
            )
        return cls(intervals, karyotype)

    def within(self, label: str, start: int, end: int, lead: int) -> list[Gene]:
        """The nearest to the lead marker first. A gene that is listed several times spans all its parts."""
        listed, genes = self.intervals, dict[str, Gene]()
        key = self.karyotype.find(self.karyotype.carrier(chromosome_key(label)), set(listed.chromosomes))
        for k in np.flatnonzero((listed.last >= start) & (listed.first <= end)).tolist():
            if listed.chromosomes[k] == key:
                gene = genes.get(listed.names[k], Gene(listed.names[k], listed.first[k], listed.last[k]))
                genes[gene.name] = Gene(gene.name, min(gene.first, listed.first[k]), max(gene.last, listed.last[k]))
        return sorted(genes.values(), key=lambda gene: gene.distance(lead))

    def describe(self, label: str, start: int, end: int, lead: int) -> str:
        if inside := self.within(label, start, end, lead):
            return listing((gene.name for gene in inside), 3)
        near = self.within(label, start - _NEAR, end + _NEAR, lead)
        return f"{near[0].name} ({near[0].distance(lead) / 1000:,.0f} kb away)" if near else ""
