"""Genotypes that a Python program holds."""

from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.fingerprint import digest
from alphaloc.io.plink_tables import marker_frame
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import SampleTable


class ArrayGenotypes:
    def __init__(self, dosages: Array) -> None:
        self.dosages = dosages

    def read(self, markers: Array) -> PackedCalls:
        return PackedCalls.of(self.dosages[:, markers].T)


def array_fileset(dosages: Array, chromosomes: list[str] | None) -> Fileset:
    """A samples × markers array as a fileset whose IDs count from 1."""
    if dosages.ndim != 2 or not dosages.size or not np.all(np.isin(dosages, (0, 1, 2)) | np.isnan(dosages)):
        raise AlphalocError("genotypes: expected a samples × markers array of 0, 1, 2 and NaN.")
    n, m = dosages.shape
    if chromosomes is not None and len(chromosomes) != m:
        raise AlphalocError(f"chromosomes: {len(chromosomes):,} labels for {m:,} markers. Give one for each.")
    ids, positions, unknown = [str(i + 1) for i in range(n)], np.arange(1, m + 1), pl.Series(["NA"] * m)
    rows = Rows(Path("genotypes"), pl.Series(["NA"] * n), np.arange(1, n + 1), "\t")
    names = pl.Series(positions).cast(pl.String)
    markers = marker_frame(pl.Series(chromosomes or ["1"] * m), positions, unknown, unknown, names)
    fingerprints = {"genotypes": digest(dosages.tobytes())}
    return Fileset("genotypes", SampleTable(rows, ids, ids, [0], None), markers, ArrayGenotypes(dosages), fingerprints)
