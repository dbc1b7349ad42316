"""A small fileset's genotypes in memory, where another process can be given them."""

from dataclasses import dataclass, replace

import numpy as np

from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.sources.chromosome_y import MalesOnY
from alphaloc.genotypes.sources.source import Fileset, GenotypeSource
from alphaloc.numeric.arrays import Array

_READ_GENOTYPES = 2**23  # A reader may need several bytes for each genotype before it packs them.


@dataclass(frozen=True)
class HeldGenotypes:
    markers: Array  # rising indices in the fileset
    genotypes: GenotypeBlock

    def read(self, markers: Array) -> GenotypeBlock:
        return self.genotypes.take(np.searchsorted(self.markers, markers))


def _held(source: GenotypeSource, markers: Array, at_once: int) -> GenotypeSource:
    if isinstance(source, MalesOnY):
        return MalesOnY(_held(source.source, markers, at_once), source.on_y, source.females)
    first, *others = map(source.read, np.array_split(markers, len(markers) // at_once + 1))
    return HeldGenotypes(markers, first.followed_by(others))


def in_memory(fileset: Fileset, markers: Array) -> Fileset:
    """No other markers can be read from it."""
    at_once = max(1, _READ_GENOTYPES // len(fileset.samples.iids))
    return replace(fileset, genotypes=_held(fileset.genotypes, markers, at_once))
