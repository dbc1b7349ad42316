"""`cis` beside QTLtools, and on ten times the work."""

from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl
from commands import ALPHALOC, Cost, Report
from qtltools import permutation_pass
from real_data import expression_study
from simulate import read_dosages, write_fileset, write_table

from benchmarks import DATA, OUT, THREADS, best, compare, comparisons

SAMPLES, COVARIATES, CHROMOSOMES = 500, 50, 22
# The simulated markers lie 3 kb apart. This window holds 2,000 of them, as 1,000 kb does of a human 3 million.
WINDOW_KB = 3000


def _cis(*options: object) -> Cost:
    return best(*ALPHALOC, "cis", *options, "--threads", THREADS, "--out", OUT)


def _ten_times(source: Path) -> Path:
    """Each real gene at ten nearby places, with a little noise of its own. They keep their effects and their skew."""
    genes, rng, copies = pl.read_csv(source, separator="\t"), np.random.default_rng(1), []
    values = genes[:, 6:].to_numpy()
    for k in range(10):
        noisy = values + 0.05 * values.std(axis=1, keepdims=True) * rng.normal(size=values.shape)
        places = genes[:, :6].with_columns(pl.col("start", "end") + 5000 * k, pl.col("gene") + f"_{k}")
        copies.append(places.hstack(pl.DataFrame(noisy, genes.columns[6:])))
    pl.concat(copies).write_csv(DATA / "ten_times.bed", separator="\t", float_precision=6)
    return DATA / "ten_times.bed"


def _simulated(genes: int, markers: int) -> list[object]:
    """Every other gene has an effect at its own place."""
    prefix = DATA / f"expression{genes}"
    if not Path(f"{prefix}.covar").exists():
        write_fileset(prefix, SAMPLES, markers, CHROMOSOMES)
        rng = np.random.default_rng(1)
        at, covariates = np.sort(rng.choice(markers, genes, replace=False)), rng.normal(size=(COVARIATES, SAMPLES))
        values = rng.normal(size=(genes, SAMPLES)) + 0.5 * (np.arange(genes) % 2)[:, None] * read_dosages(prefix, at).T
        bim = pl.read_csv(f"{prefix}.bim", separator="\t", has_header=False)[at]
        places = {"#chr": bim[:, 0], "start": bim[:, 3] - 1, "end": bim[:, 3], "gene": "gene_" + bim[:, 1]}
        table = pl.DataFrame(places | {f"I{i + 1}": column for i, column in enumerate(values.T)})
        table.write_csv(f"{prefix}.traits", separator="\t", float_precision=5)
        write_table(Path(f"{prefix}.covar"), {f"c{k}": column for k, column in enumerate(covariates)})
    return ["--bfile", prefix, "--pheno", f"{prefix}.traits", "--covar", f"{prefix}.covar", "--window-kb", WINDOW_KB]


def cis(report: Report) -> None:
    files = expression_study()
    comparisons(report, "`cis`")
    real = _cis(*chain(*files.items()))
    compare(
        report, "608 real genes, from their VCF", real, "`QTLtools cis --permute 1000`", permutation_pass().seconds, 0.1
    )
    more = _cis(*chain(*(files | {"--pheno": _ten_times(files["--pheno"])}).items()))
    compare(report, "Ten times the genes", more, "the 608", real.seconds, 3)
    large, small = _cis(*_simulated(20_000, 3_000_000)), _cis(*_simulated(2000, 300_000))
    compare(report, "20,000 genes, 3 million markers, 500 samples", large, "a tenth of both", small.seconds, 11, 2)
