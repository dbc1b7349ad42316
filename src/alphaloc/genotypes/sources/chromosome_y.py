"""Chromosome Y, which females lack."""

import numpy as np

from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.operands import SampleSet
from alphaloc.genotypes.sources.source import GenotypeSource
from alphaloc.numeric.arrays import Array


def females_lack(source: GenotypeSource, markers: Array, females: SampleSet) -> bool:
    """Whether most of their calls are missing. That tells a human 24, which is Y, from a sheep's."""
    probed = np.unique(markers[np.linspace(0, len(markers) - 1, 50).astype(int)])
    return bool(source.read(probed).counts(females).missing.mean() > females.size / 2)


class MalesOnY:
    """A source in which females have no calls on Y: any that the file holds are errors."""

    def __init__(self, source: GenotypeSource, on_y: Array, females: SampleSet) -> None:
        self.source, self.on_y, self.females = source, on_y, females

    def read(self, markers: Array) -> GenotypeBlock:
        genotypes, on_y = self.source.read(markers), self.on_y[markers]
        return genotypes.blanked(on_y, self.females) if on_y.any() else genotypes
