"""Mixed models."""

from pathlib import Path

import numpy as np
from commands import ALPHALOC, Report
from real_data import real_fileset
from simulate import write_table

from benchmarks import DATA, OUT, THREADS, best, compare, comparisons, run, study


def _sparse_kinship(prefix: Path, samples: int) -> Path:
    """Three samples in ten have a relative, as in a biobank: most in pairs, and some in fours.

    Also writes a trait with a heritability of 0.5.
    """
    rng, path = np.random.default_rng(1), DATA / f"{samples}.grm.sp"
    order = rng.permutation(samples)
    families = [*order[: samples // 5].reshape(-1, 2), *order[-samples // 10 :].reshape(-1, 4)]
    pairs = (f"{i}\t{j}\t0.5\n" for family in families for i in family for j in family if i > j)
    diagonal = rng.normal(1, 0.01, samples)  # as estimated from markers
    path.write_text("".join([*(f"{i}\t{i}\t{own:.6f}\n" for i, own in enumerate(diagonal)), *pairs]))
    path.with_suffix(".id").write_text("".join(f"F{i}\tI{i}\n" for i in range(1, samples + 1)))
    trait = rng.normal(size=samples)
    for family in families:
        trait[family] = 0.75**0.5 * trait[family] + 0.5 * rng.normal()
    write_table(Path(f"{prefix}.heritable"), {"y": trait})
    return path


def related(report: Report) -> None:
    mice, threads = real_fileset("mouse_hs1940"), {"OPENBLAS_NUM_THREADS": str(THREADS)}
    comparisons(report, "Mixed models")
    gemma = ["gemma", "-bfile", mice, "-outdir", DATA, "-o", "gemma"]
    peer = (
        best(*gemma, "-gk", env=threads).seconds
        + best(*gemma, "-k", DATA / "gemma.cXX.txt", "-lmm", env=threads).seconds
    )
    ours = best(
        *ALPHALOC, "run", "--bfile", mice, "--maf", 0.01, "--kinship", "auto", "--threads", THREADS, "--out", OUT
    )
    compare(report, "The mice, `--kinship auto`", ours, "GEMMA's `-gk` and `-lmm`", peer, 0.5)
    large = study(100_000, 50_000)
    sparse = run(large, "--kinship", _sparse_kinship(large, 100_000), traits="heritable")
    compare(report, "100,000 × 50,000, a sparse matrix", sparse, "no `--kinship`", run(large).seconds, 2)
    report.row("Its memory", f"{sparse.gigabytes:.2f} GB", "", "", "", "< 2 GB", passed=sparse.gigabytes < 2)


def dense(report: Report) -> None:
    cost = run(study(10_000, 100_000), "--kinship", "auto")
    report.table("A dense kinship matrix", "Work", "alphaloc", "Bound")
    shown = f"{cost.seconds:.0f} s, {cost.gigabytes:.2f} GB"
    report.row("10,000 × 100,000, `--kinship auto`", shown, "< 4 GB", passed=cost.gigabytes < 4)
