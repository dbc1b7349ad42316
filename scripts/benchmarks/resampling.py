"""`permute` beside PLINK 1.9."""

import time

import numpy as np
from commands import ALPHALOC, Cost, Report, measure
from threadpoolctl import threadpool_limits

from benchmarks import THREADS, compare, comparisons, inputs, study


def sgemm_rate() -> float:
    a, b, product = np.random.default_rng(1).random((3, 4096, 4096), np.float32)
    times = []
    with threadpool_limits(THREADS):
        for _ in range(8):
            start = time.perf_counter()
            np.matmul(a, b, out=product)
            times.append(time.perf_counter() - start)
    return 2 * 4096**3 / min(times)


def permute(report: Report) -> None:
    n, m, resamples = 2802, 123_497, 10_000
    prefix = study(n, m)
    comparisons(report, "10,000 resamples at 2,802 × 123,497")

    def ours(traits: str, covariates: bool) -> Cost:
        return measure(*ALPHALOC, "permute", *inputs(prefix, traits, covariates), "--resamples", resamples)

    def plink(traits: str, covariates: bool, *test: object) -> float:
        return measure("plink1.9", *inputs(prefix, traits, covariates), *test).seconds

    gappy = study(n, m, 0.035)
    peer = measure("plink1.9", *inputs(gappy, covariates=False), "--assoc", f"mperm={resamples}").seconds
    cost = measure(*ALPHALOC, "permute", *inputs(gappy, covariates=False), "--resamples", resamples)
    compare(report, "No covariates, 3.5% missing", cost, "`--assoc mperm`", peer, 1 / 6)
    plain, adjusted = ours("pheno", False), ours("pheno", True)
    compare(
        report, "No covariates", plain, "`--assoc mperm`", plink("pheno", False, "--assoc", f"mperm={resamples}"), 1 / 6
    )
    sliced = [plink("pheno", True, "--chr", 1, "--linear", "hide-covar", f"mperm={count}") for count in (20, 220)]
    projected = (sliced[1] - sliced[0]) / 200 * resamples * 22
    compare(
        report,
        "10 covariates",
        adjusted,
        "`--linear mperm`, scaled up from 200 on 1/22 of the markers",
        projected,
        1 / 300,
    )
    trend = plink("binary", False, "--model", "trend", f"mperm={resamples}")
    compare(report, "Binary trait", ours("binary", False), "`--model trend mperm`", trend, 1)
    report.table("The engine against sgemm", "Whole command, as a dense product", "sgemm, 4096³", "Share", "Bound")
    rate, peak = 2 * n * m * resamples / adjusted.seconds, sgemm_rate()
    report.row(
        f"{rate / 1e9:.0f} GFLOP/s",
        f"{peak / 1e9:.0f} GFLOP/s",
        f"{rate / peak:.0%}",
        "≥ 70%",
        passed=rate >= 0.7 * peak,
    )
