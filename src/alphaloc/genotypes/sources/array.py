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


def unnamed_alleles(places: pl.DataFrame) -> pl.DataFrame:
    """The markers of a table of numbers, which does not say what it counts."""
    unknown = pl.repeat("NA", len(places), eager=True)
    return marker_frame(places["chromosome"], places["position"].to_numpy(), unknown, unknown, places["rsid"])


def array_fileset(
    values: Array, chromosomes: list[str] | None, probabilities: bool = False, places: pl.DataFrame | None = None
) -> Fileset:
    """A samples × markers array as a fileset whose IDs count from 1. `places` has rsid, chromosome or position."""
    values = values + 1 if np.any(values < -0.5) else values
    if values.ndim != 2 or not values.size or np.any((values < 0) | (values > 2)):
        raise AlphalocError(
            "genotypes: expected a samples × markers array of 0, 1, 2 and NaN, or of dosages from 0 to 2; or the same"
            " from -1 to 1."
        )
    (n, m), genotypes = values.shape, ArrayGenotypes(values)
    for name, labels in (("chromosomes", chromosomes), ("markers", places)):
        if labels is not None and len(labels) != m:
            raise AlphalocError(f"{name}: {len(labels):,} labels for {m:,} markers. Give one for each.")
    if probabilities and genotypes.dosages:
        raise lacking_probabilities("genotypes", "the array holds dosages")
    ids, numbers = [str(i + 1) for i in range(n)], pl.int_range(1, m + 1, eager=True)
    numbered = pl.DataFrame(
        {"rsid": numbers.cast(pl.String), "chromosome": chromosomes or ["1"] * m, "position": numbers}
    )
    markers = unnamed_alleles(numbered if places is None else numbered.with_columns(places))
    samples, fingerprints = (
        replace(listed_samples(ids, Path("genotypes")), fids=ids),
        {"genotypes": digest(values.tobytes())},
    )
    return Fileset("genotypes", samples, markers, genotypes, fingerprints, dosages=genotypes.dosages)
