"""A source that counts the other allele at some markers."""

from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.sources.source import GenotypeSource
from alphaloc.numeric.arrays import Array


class Flipped:
    def __init__(self, source: GenotypeSource, flipped: Array) -> None:
        self.source, self.flipped = source, flipped

    def read(self, markers: Array) -> GenotypeBlock:
        return self.source.read(markers).flipped(self.flipped[markers])
