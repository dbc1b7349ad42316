"""Simulated studies with real-looking LD, for the test data and the benchmarks.

Samples are mosaics of a coalescent panel of founder haplotypes, so any size is quick to make.
"""

from functools import cache
from itertools import pairwise
from pathlib import Path

import msprime
import numba
import numpy as np
import polars as pl
from bed_reader import open_bed
from numpy.typing import NDArray

FOUNDERS = 256
_SWITCH_RATE = 0.004  # for each haplotype and marker
_BED_CODE = np.array([3, 2, 0], np.uint8)


@cache
def founder_panel(least_maf: float) -> NDArray[np.uint8]:
    """Minor alleles as uint8[site, founder], thinned to the density of a genotyping array."""
    trees = msprime.sim_ancestry(
        FOUNDERS // 2, population_size=10_000, sequence_length=3e7, recombination_rate=1e-8, random_seed=1
    )
    trees = msprime.sim_mutations(trees, rate=2.5e-9, model=msprime.BinaryMutationModel(), random_seed=2)
    panel = trees.genotype_matrix().astype(np.uint8)
    panel ^= (panel.mean(axis=1, keepdims=True) > 0.5).astype(np.uint8)
    return panel[panel.mean(axis=1) >= least_maf]


@numba.njit
def _packed_mosaics(
    panel: NDArray[np.uint8],
    sites: NDArray[np.int64],
    copying: NDArray[np.uint8],
    missing: float,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    n = len(copying) // 2
    packed = np.empty((len(sites), (n + 3) // 4), np.uint8)
    codes = np.zeros(4 * packed.shape[1], np.uint8)
    for j, site in enumerate(sites):
        for _ in range(rng.poisson(2 * n * _SWITCH_RATE)):
            copying[int(rng.random() * 2 * n)] = int(rng.random() * FOUNDERS)
        alleles = panel[site]
        for i in range(n):
            codes[i] = _BED_CODE[alleles[copying[2 * i]] + alleles[copying[2 * i + 1]]]
        for _ in range(rng.poisson(-n * np.log1p(-missing))):
            codes[int(rng.random() * n)] = 1
        for k in range(packed.shape[1]):
            packed[j, k] = codes[4 * k] | codes[4 * k + 1] << 2 | codes[4 * k + 2] << 4 | codes[4 * k + 3] << 6
    return packed


def write_fileset(
    prefix: Path,
    samples: int,
    markers: int,
    chromosomes: int = 22,
    missing: float = 0.0,
    least_maf: float = 0.03,
    seed: int = 1,
) -> None:
    rng, panel = np.random.default_rng(seed), founder_panel(least_maf)
    chromosome = np.arange(markers) * chromosomes // markers
    edges = np.searchsorted(chromosome, np.arange(chromosomes + 1))
    step = max(1, 2**26 // samples)
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with Path(f"{prefix}.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for first, last in pairwise(edges.tolist()):
            copying = rng.integers(FOUNDERS, size=2 * samples).astype(np.uint8)
            for start in range(first, last, step):
                sites = np.arange(start, min(start + step, last)) % len(panel)
                bed.write(_packed_mosaics(panel, sites, copying, missing, rng).tobytes())
    label = (pl.col("number") + 1).cast(pl.String)
    pl.DataFrame({"number": chromosome, "at": (np.arange(markers) - edges[chromosome] + 1) * 3000}).select(
        chromosome=label if chromosomes < 100 else "scaffold_" + label,
        rsid="snp" + pl.int_range(1, markers + 1).cast(pl.String),
        cm=0,
        at="at",
        effect=pl.lit("A"),
        other=pl.lit("G"),
    ).write_csv(f"{prefix}.bim", separator="\t", include_header=False)
    Path(f"{prefix}.fam").write_text("".join(f"F{i} I{i} 0 0 {1 + i % 2} -9\n" for i in range(1, samples + 1)))


def write_table(path: Path, columns: dict[str, NDArray[np.generic]]) -> None:
    """A table for the samples of `write_fileset`."""
    ids = range(1, len(next(iter(columns.values()))) + 1)
    frame = pl.DataFrame({"FID": [f"F{i}" for i in ids], "IID": [f"I{i}" for i in ids], **columns})
    frame.fill_nan(None).write_csv(path, separator="\t", null_value="NA", float_precision=5)


def read_dosages(prefix: Path, markers: slice | NDArray[np.intp] = slice(None)) -> NDArray[np.float64]:
    """samples × markers, by bed-reader."""
    n, m = (len(Path(f"{prefix}.{suffix}").read_bytes().splitlines()) for suffix in ("fam", "bim"))
    return open_bed(Path(f"{prefix}.bed"), iid_count=n, sid_count=m).read(np.s_[:, markers], dtype="float64")
