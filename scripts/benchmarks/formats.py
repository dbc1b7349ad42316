"""Each format beside plink2 on the same file."""

import shutil
from pathlib import Path

import numpy as np
import pgenlib
from commands import ALPHALOC, Report, measure
from simulate import read_dosages

from benchmarks import DATA, best, compare, comparisons, inputs, study

SAMPLES, MARKERS = 20_000, 50_000


def _write_files(prefix: Path, calls: Path, imputed: Path) -> None:
    """A fifth of the genotypes are uncertain, and have three decimals. plink2 writes every file but the first."""
    measure("plink2", "--bfile", prefix, "--make-pgen", "--out", calls)
    rng = np.random.default_rng(1)
    with pgenlib.PgenWriter(bytes(Path(f"{imputed}.pgen")), SAMPLES, MARKERS, dosage_present=True) as writer:
        for start in range(0, MARKERS, 2000):
            values = read_dosages(prefix, slice(start, start + 2000)).T.astype(np.float32, order="C")
            doubt = np.maximum(rng.random(values.shape, np.float32) - 0.8, 0) * 2
            writer.append_dosages_batch((values + doubt * (values.mean(axis=1, keepdims=True) - values)).round(3))
    for suffix in ("pvar", "psam"):
        shutil.copy(f"{calls}.{suffix}", f"{imputed}.{suffix}")
    for export in ("bcf vcf-dosage=DS-force", "vcf bgz vcf-dosage=DS-force", "bgen-1.2 bits=8 ref-first"):
        measure("plink2", "--pfile", imputed, "--export", *export.split(), "--out", imputed)


def formats(report: Report) -> None:
    prefix, calls, imputed = study(SAMPLES, MARKERS), DATA / "calls", DATA / "imputed"
    if not Path(f"{imputed}.sample").exists():
        _write_files(prefix, calls, imputed)
    comparisons(report, f"Formats, at {SAMPLES:,} × {MARKERS:,}")
    bgen, from_vcf = ["--bgen", f"{imputed}.bgen"], ["dosage=DS", "--id-delim", "_"]
    for work, ours, theirs, limit in (
        ("PGEN calls", ["--pfile", calls], [], 1),
        ("PGEN dosages", ["--pfile", imputed], [], 2),
        ("BGEN", ["--sample", f"{imputed}.sample", *bgen], ["ref-first"], 2),
        ("BCF", ["--bcf", f"{imputed}.bcf"], from_vcf, 2),
        ("VCF, gzipped", ["--vcf", f"{imputed}.vcf.gz"], from_vcf, 2),
    ):
        common = inputs(prefix)[2:]
        peer = best("plink2", *ours, *theirs, *common, "--glm", "hide-covar")
        compare(report, work, best(*ALPHALOC, "run", *ours, *common), "`plink2 --glm`", peer.seconds, limit)
