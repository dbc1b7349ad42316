"""Structured samples for simulations: a panel of rice lines, some mice, and sibships."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from real_data import real_fileset
from simulate import read_dosages

import alphaloc
from calibration import Floats

# The rice diversity panel (Zhao et al. 2011) is in no package. PANELS names a folder with rice.bed and rice.tsv.
RICE = Path(os.environ["PANELS"]) / "rice" if os.environ.get("PANELS") else None


@dataclass(frozen=True)
class Panel:
    dosages: Floats  # samples × markers
    chromosomes: list[str]
    real_values: Floats | None = None  # of a trait that was measured on these samples, sorted

    @cached_property
    def kinship(self) -> Floats:
        centred = np.nan_to_num(self.dosages - np.nanmean(self.dosages, axis=0))
        return centred @ centred.T * len(centred) / np.sum(centred**2)

    def polygenic(self, heritability: float, count: int, rng: np.random.Generator) -> Floats:
        """float[trait, sample], normal with a variance near 1."""
        values, vectors = np.linalg.eigh(self.kinship)
        spreads = np.sqrt(heritability * np.maximum(values, 0) + 1 - heritability)
        return rng.normal(size=(count, len(values))) * spreads @ vectors.T

    def effects(self, causes: NDArray[np.int64], heritability: float, z: float) -> Floats:
        """float[cause, sample]: each marker's effect, of the size that gives it this mean z in a mixed model."""
        calls = np.nan_to_num(self.dosages - np.nanmean(self.dosages, axis=0)).T[causes]
        covariance = heritability * self.kinship + (1 - heritability) * np.eye(len(self.kinship))
        return z * calls / np.sqrt(np.einsum("ij,ji->i", calls, np.linalg.solve(covariance, calls.T)))[:, None]

    def run(self, traits: Floats, options: alphaloc.Options) -> alphaloc.Result:
        return alphaloc.run(self.dosages, traits.T, kinship=self.kinship, chromosomes=self.chromosomes, options=options)


def _common(dosages: Floats, prefix: Path, step: int) -> tuple[Floats, list[str]]:
    labels = np.array([line.split()[0] for line in Path(f"{prefix}.bim").read_text().splitlines()])
    kept = np.flatnonzero(np.abs(np.nanmean(dosages, axis=0) - 1) <= 0.9)[::step]
    return dosages[:, kept], labels[kept].tolist()


def rice(trait: str, step: int = 25) -> Panel:
    """The lines that have this trait, at one common marker in `step`."""
    table = pl.read_csv(f"{RICE}.tsv", separator="\t", null_values="NA", infer_schema=False).drop_nulls(trait)
    values = dict(zip(table["IID"], table[trait].cast(pl.Float64), strict=True))
    lines = [line.split()[1] for line in Path(f"{RICE}.fam").read_text().splitlines()]
    measured = np.sort([values[line] for line in lines if line in values])
    return Panel(*_common(read_dosages(RICE)[[line in values for line in lines]], RICE, step), measured)


def mice() -> Panel:
    prefix = real_fileset("mouse_hs1940")
    return Panel(*_common(read_dosages(prefix)[:400], prefix, 10))


def sibships(size: int, samples: int = 400, markers: int = 1200) -> Panel:
    """Each parent passes on one of two haplotypes, and switches between them every hundred markers."""
    rng = np.random.default_rng(size)
    founders = rng.random((samples // size, 4, markers)) < rng.uniform(0.1, 0.5, markers)
    family, dosages = np.arange(samples)[:, None] // size, np.zeros((samples, markers))
    for parent in (0, 2):
        which = (np.cumsum(rng.random(dosages.shape) < 0.01, axis=1) + rng.integers(2, size=(samples, 1))) % 2
        dosages += founders[family, parent + which, np.arange(markers)]
    return Panel(dosages, [str(1 + 4 * marker // markers) for marker in range(markers)])
