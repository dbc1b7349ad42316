"""The default run."""

import shutil
from pathlib import Path

from commands import ALPHALOC, Report, measure

from benchmarks import DATA, OUT, best, compare, comparisons, inputs, run, study

_AVX2 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "", "OPENBLAS_CORETYPE": "Haswell"}


def scan(report: Report) -> None:
    big, gappy, small = study(50_000, 100_000), study(2802, 123_497, 0.035), study(2802, 123_497)
    comparisons(report, "The default run")
    costs = {}
    for work, prefix, traits, limit in (
        ("50,000 × 100,000", big, "pheno", 0.25),
        ("2,802 × 123,497, 3.5% missing", gappy, "pheno", None),
        ("the same, binary trait", gappy, "binary", None),
        ("2,802 × 123,497, none missing", small, "pheno", None),
    ):
        costs[prefix, traits] = ours = run(prefix, traits=traits)
        peer = best("plink2", *inputs(prefix, traits), "--glm", "hide-covar")
        compare(report, work, ours, "`plink2 --glm`", peer.seconds, limit)
        if prefix == big and "avx512f" in Path("/proc/cpuinfo").read_text():
            measure(*ALPHALOC, "run", *inputs(big), "--chr", 1, env=_AVX2)
            narrow = best(*ALPHALOC, "run", *inputs(big), env=_AVX2)
            compare(report, "the same, compiled for AVX2", narrow, "`plink2 --glm`", peer.seconds, limit)
    shutil.rmtree(DATA / "cache", ignore_errors=True)
    cold = measure(*ALPHALOC, "run", *inputs(small), env={"NUMBA_CACHE_DIR": str(DATA / "cache")})
    compare(report, "the same, nothing compiled yet", cold, "a later run", costs[small, "pheno"].seconds, None)
    for traits, name, limit in (("pheno", "Quantitative", 1.25), ("binary", "Binary", 2)):
        full = run(gappy, "--order", "full", traits=traits)
        compare(report, f"{name} trait, 3.5% missing", costs[gappy, traits], "`--order full`", full.seconds, limit)
    scaffolds, chromosomes = (run(study(1000, 200_000, 0.0, count)) for count in (20_000, 20))
    compare(report, "20,000 scaffolds of 10 markers", scaffolds, "20 chromosomes", chromosomes.seconds, 2)

    report.table("Memory and start-up", "Quantity", "Measured", "Bound")
    large, start = costs[big, "pheno"], best(*ALPHALOC, "--help").seconds
    report.row("Memory at 50,000 × 100,000", f"{large.gigabytes:.2f} GB", "< 1 GB", passed=large.gigabytes < 1)
    report.row("`demo`, nearly all start-up", f"{best(*ALPHALOC, 'demo', '--out', OUT).seconds:.2f} s", "", passed=None)
    report.row("`--help`", f"{start:.2f} s", "< 0.3 s", passed=start < 0.3)


def skewed(report: Report) -> None:
    comparisons(report, "Corrected p-values")
    for work, prefix, limit in (
        ("50,000 × 100,000", study(50_000, 100_000), 1.5),
        ("2,802 × 123,497", study(2802, 123_497), None),
    ):
        normal, corrected = run(prefix), run(prefix, traits="skewed")
        compare(report, f"A log-normal trait, {work}", corrected, "a normal trait", normal.seconds, limit)


def orders(report: Report) -> None:
    wide = study(840, 672_972)
    comparisons(report, "Orders")
    compare(
        report,
        "`--order 3`, 840 × 672,972",
        run(wide, "--order", 3),
        "`--order 2`",
        run(wide, "--order", 2).seconds,
        10,
    )


def scale(report: Report) -> None:
    comparisons(report, "Ten times the size")
    costs = {}
    for work, smaller, larger in (
        ("10 million markers, 200 samples", (200, 1_000_000), (200, 10_000_000)),
        ("500,000 samples, 20,480 markers", (50_000, 20_480, 0.0, 2), (500_000, 20_480, 0.0, 2)),
    ):
        costs[work] = run(study(*larger))
        compare(report, work, costs[work], "a tenth of that", run(study(*smaller)).seconds, 12)
    report.table("Memory and the report", "Work", "Measured", "Bound")
    for (work, cost), limit in zip(costs.items(), (4, 2), strict=False):
        report.row(work, f"{cost.gigabytes:.2f} GB", f"< {limit} GB", passed=cost.gigabytes < limit)
    measure(*ALPHALOC, "run", *inputs(study(200, 10_000_000)))
    for command in (["combine", OUT, "--out", DATA / "combined"], ["report", OUT]):
        cost = measure(*ALPHALOC, *command)
        shown = f"{cost.seconds:.1f} s, {cost.gigabytes:.2f} GB"
        report.row(f"`{command[0]}`, 10 million markers", shown, "< 4 GB", passed=cost.gigabytes < 4)
    size = Path(f"{OUT}.report.html").stat().st_size / 1e6
    report.row("That page", f"{size:.2f} MB", "< 5 MB", passed=size < 5)
