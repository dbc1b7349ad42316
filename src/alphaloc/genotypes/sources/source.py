"""What every format provides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.io.fingerprint import digest
from alphaloc.io.sample_table import SampleTable


class GenotypeSource(Protocol):
    def read(self, markers: Array) -> GenotypeBlock:
        """These markers, whose indices rise. Safe to call from several threads."""


@dataclass(frozen=True)
class Fileset:
    """Samples, markers and their genotypes, in any format."""

    name: str
    samples: SampleTable  # its one column of values is the trait
    markers: pl.DataFrame  # as `marker_frame` makes it
    genotypes: GenotypeSource
    fingerprints: dict[str, str]  # by file
    females: Array | None = None  # bool[sample], where the format records sex
    siblings: tuple[str, ...] = ()  # chromosomes of the similarly named filesets beside it

    @property
    def marker_fingerprint(self) -> str:
        """Without the list of samples, whose traits may change."""
        own = (value for name, value in self.fingerprints.items() if not name.endswith((".fam", ".psam", ".sample")))
        return digest(*map(str.encode, own))


@dataclass(frozen=True)
class Format:
    suffixes: tuple[str, ...]  # of the files that share a prefix; the first holds the genotypes
    open: Callable[[str], Fileset]
    first_chromosome: Callable[[str], str]  # without opening the whole fileset


class Chain:
    """The markers of several filesets with the same samples, one after another."""

    def __init__(self, filesets: Sequence[Fileset]) -> None:
        self.sources = [fileset.genotypes for fileset in filesets]
        self.starts = np.cumsum([0, *(len(fileset.markers) for fileset in filesets)])

    def read(self, markers: Array) -> GenotypeBlock:
        owner = np.searchsorted(self.starts, markers, side="right") - 1
        owners = np.unique(owner).tolist() or [0]
        first, *rest = (self.sources[k].read(markers[owner == k] - self.starts[k]) for k in owners)
        return first.followed_by(rest)
