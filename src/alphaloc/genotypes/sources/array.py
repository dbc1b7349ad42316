"""Genotypes that a Python program holds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.dosages.block import DosageBlock
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.sources.source import Fileset, lacking_probabilities
from alphaloc.io.fingerprint import digest
from alphaloc.io.plink_tables import marker_frame
from alphaloc.io.sample_table import listed_samples
from alphaloc.numeric.arrays import Array


class ArrayGenotypes:
    def __init__(self, values: Array) -> None:
        self.values = values
        self.dosages = not np.all(np.isin(values, (0, 1, 2)) | np.isnan(values))

    def read(self, markers: Array) -> GenotypeBlock:
        return (DosageBlock.of if self.dosages else PackedCalls.of)(self.values[:, markers].T)


def array_fileset(values: Array, chromosomes: list[str] | None, probabilities: bool = False) -> Fileset:
    """A samples × markers array as a fileset whose IDs count from 1."""
    if values.ndim != 2 or not values.size or np.any((values < 0) | (values > 2)):
        raise AlphalocError(
            "genotypes: expected a samples × markers array of 0, 1, 2 and NaN, or of dosages from 0 to 2."
        )
    (n, m), genotypes = values.shape, ArrayGenotypes(values)
    if chromosomes is not None and len(chromosomes) != m:
        raise AlphalocError(f"chromosomes: {len(chromosomes):,} labels for {m:,} markers. Give one for each.")
    if probabilities and genotypes.dosages:
        raise lacking_probabilities("genotypes", "the array holds dosages")
    ids, positions, unknown = [str(i + 1) for i in range(n)], np.arange(1, m + 1), pl.Series(["NA"] * m)
    names, samples = pl.Series(positions).cast(pl.String), replace(listed_samples(ids, Path("genotypes")), fids=ids)
    markers = marker_frame(pl.Series(chromosomes or ["1"] * m), positions, unknown, unknown, names)
    fingerprints = {"genotypes": digest(values.tobytes())}
    return Fileset("genotypes", samples, markers, genotypes, fingerprints, dosages=genotypes.dosages)
