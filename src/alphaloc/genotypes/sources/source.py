"""What every format provides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.dosages.block import joined
from alphaloc.genotypes.operands import SampleSet
from alphaloc.io.fingerprint import digest
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import SampleTable
from alphaloc.numeric.arrays import Array


class GenotypeSource(Protocol):
    def read(self, markers: Array) -> GenotypeBlock:
        """These markers, whose indices rise. Safe to call from several threads."""


@dataclass(frozen=True)
class Fileset:
    """Samples, markers and their genotypes, in any format."""

    name: str
    samples: SampleTable  # its columns of values are traits
    markers: pl.DataFrame  # as `marker_frame` makes it
    genotypes: GenotypeSource
    fingerprints: dict[str, str]  # by file
    females: Array | None = None  # bool[sample], where the format records sex
    siblings: tuple[str, ...] = ()  # chromosomes of the similarly named filesets beside it
    dosages: bool = False  # or hard calls

    @property
    def marker_fingerprint(self) -> str:
        """Without the list of samples, whose traits may change."""
        of_markers = (
            value for name, value in self.fingerprints.items() if not name.endswith((".fam", ".psam", ".sample"))
        )
        return digest(*map(str.encode, of_markers))


@dataclass(frozen=True)
class Request:
    """What a format may need to know before it opens its files."""

    monitor: Monitor
    probabilities: bool = False  # whether a coding needs more than each sample's dosage
    chromosomes: str | None = None  # the value of --chr; other markers will probably not be read
    chr_set: int | None = None
    threads: int | None = None
    sample: str | None = None
    map: Path | Rows | None = None


def lacking_probabilities(where: object, cause: str) -> AlphalocError:
    return AlphalocError(
        f"{where}: {cause}, but a dominant, recessive or genotypic test needs the probabilities of three genotypes."
        " Use --model additive, or a BGEN, or a VCF with GP."
    )


@dataclass(frozen=True)
class Format:
    suffixes: tuple[str, ...]  # of the files that share a prefix; the first holds the genotypes
    open: Callable[[str, Request], Fileset]
    first_chromosome: Callable[[str], str] | None = None  # without opening the whole fileset


class SomeSamples:
    def __init__(self, source: GenotypeSource, chosen: SampleSet) -> None:
        self.source, self.chosen = source, chosen

    def read(self, markers: Array) -> GenotypeBlock:
        return self.source.read(markers).of_samples(self.chosen)


class Chain:
    """The markers of several filesets with the same samples, one after another."""

    def __init__(self, filesets: Sequence[Fileset], probabilities: bool) -> None:
        self.dosages, self.probabilities = any(fileset.dosages for fileset in filesets), probabilities
        self.sources = [fileset.genotypes for fileset in filesets]
        self.starts = np.cumsum([0, *(len(fileset.markers) for fileset in filesets)])

    def read(self, markers: Array) -> GenotypeBlock:
        owner = np.searchsorted(self.starts, markers, side="right") - 1
        owners = np.unique(owner).tolist() or [0]
        blocks = [self.sources[k].read(markers[owner == k] - self.starts[k]) for k in owners]
        return joined(blocks, self.dosages, self.probabilities)
