"""Write the simulated studies in test_data/ and the package's demo."""

import gzip
from pathlib import Path

import numpy as np
from simulate import read_dosages, write_fileset, write_table

ROOT = Path(__file__).parents[1]


def write_study(prefix: Path, samples: int, markers: int, signals: list[int], with_extra_traits: bool) -> None:
    write_fileset(prefix, samples, markers, chromosomes=3, missing=0.01, least_maf=0.02)
    rng = np.random.default_rng(7)
    causal = read_dosages(prefix)[:, signals]
    genetic = np.nan_to_num((causal - np.nanmean(causal, axis=0)) / np.nanstd(causal, axis=0)).sum(axis=1)
    age, site = rng.uniform(20, 70, samples).round(), rng.choice(["north", "south", "west"], samples)
    pc1 = rng.normal(size=samples)
    background = 0.02 * (age - 45) + 0.3 * (site == "south") + 0.2 * pc1
    noise = rng.normal(size=(2, samples))
    traits = {"height": 170 + 7 * (0.32 * genetic + background + noise[0])}
    traits["height"][rng.choice(samples, 6, replace=False)] = np.nan
    if with_extra_traits:
        traits["weight"] = 70 + 9 * (background + 0.7 * noise[0] + 0.7 * noise[1])
        traits["disease"] = 1 + (0.4 * genetic + background + rng.logistic(size=samples) > 1.2)
        traits["visits"] = rng.poisson(np.exp(0.7 + 0.5 * background))
    write_table(Path(f"{prefix}.pheno"), traits)
    write_table(Path(f"{prefix}.covar"), {"age": age.astype(int), "site": site, "PC1": pc1})


def write_vcf(prefix: Path) -> None:
    """The same study as a gzipped VCF."""
    calls = np.array(["0/0", "0/1", "1/1", "./."])[np.nan_to_num(read_dosages(prefix), nan=3).astype(int).T]
    ids = [line.split()[1] for line in Path(f"{prefix}.fam").read_text().splitlines()]
    lines = ["##fileformat=VCFv4.2", "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *ids])]
    for marker, own in zip(Path(f"{prefix}.bim").read_text().splitlines(), calls, strict=True):
        chromosome, name, _, position, alt, ref = marker.split()
        lines.append("\t".join([chromosome, position, name, ref, alt, ".", ".", ".", "GT", *own]))
    Path(f"{prefix}.vcf.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))


if __name__ == "__main__":
    write_study(ROOT / "test_data" / "study", 403, 900, [120, 455, 781], with_extra_traits=True)
    write_vcf(ROOT / "test_data" / "study")
    write_study(ROOT / "src" / "alphaloc" / "demo_data" / "demo", 500, 3000, [420, 1500, 2610], False)
