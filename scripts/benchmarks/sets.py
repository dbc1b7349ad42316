"""P_ACT beside mvtnorm, and many sets."""

import time

import numpy as np
from commands import ALPHALOC, Report, measure, read_table, rscript
from threadpoolctl import threadpool_limits

from alphaloc.fwer.correlations import MatrixCorrelations
from alphaloc.fwer.pact import p_act
from benchmarks import DATA, OUT, best, compare, comparisons, inputs, run, study


def autocorrelated(size: int, rho: float) -> np.ndarray:
    return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def pact(report: Report) -> None:
    """Both are timed in their own process, from the matrix to the answer. Errors are spreads over seeds."""
    report.table(
        "P_ACT at p = 1e-5, AR(1) with ρ = 0.7",
        "Tests",
        "alphaloc: time, s.e.",
        "pmvnorm: time, s.e.",
        "Speed-up at equal s.e.",
        "Bound",
    )
    for size in (200, 1000):
        *values, seconds = rscript(
            f"set.seed(1); k <- {size}; r <- 0.7^abs(outer(1:k, 1:k, '-')); z <- rep(qnorm(1 - 5e-6), k);"
            "t <- system.time(v <- replicate(20, 1 - mvtnorm::pmvnorm(-z, z, corr = r, abseps = 0)[1]));"
            "cat(v, t[['elapsed']] / 20)"
        )
        theirs, matrix = np.std(values, ddof=1) / np.mean(values), autocorrelated(size, 0.7)
        precision = theirs
        with threadpool_limits(1):
            p_act(MatrixCorrelations(matrix), 1e-5, precision, np.random.default_rng(0))
            start = time.perf_counter()
            found = [p_act(MatrixCorrelations(matrix), 1e-5, precision, np.random.default_rng(s))[0] for s in range(20)]
        own_seconds, error = (time.perf_counter() - start) / 20, np.std(found, ddof=1) / np.mean(found)
        # Whichever is behind catches up at its best rate: the lattice rule as 1 / time, sampling as 1 / √time.
        gain = seconds / own_seconds * (theirs / error if error < theirs else (theirs / error) ** 2)
        report.row(
            size,
            f"{own_seconds:.3f} s, {error:.2%}",
            f"{seconds:.2f} s, {theirs:.2%}",
            f"{gain:,.0f}",
            "≥ 50",
            passed=gain >= 50,
        )

    comparisons(report, "Sets and Hunter–Worsley")
    prefix, sets = study(2802, 400_000), DATA / "sets.txt"
    sets.write_text("".join(f"set{k // 20}\tsnp{k + 1}\n" for k in range(400_000)))
    cost = measure(*ALPHALOC, "sets", *inputs(prefix), "--sets", sets)
    assert len(read_table(OUT, "sets")) == 20_000
    compare(report, "20,000 sets of 20 markers, 2,802 samples", cost, "`run`", run(prefix).seconds, 20)
    np.save(DATA / "ar.npy", autocorrelated(10_000, 0.9))
    matrix_command = [*ALPHALOC, "threshold", "--corr", DATA / "ar.npy", "--out", OUT]
    tree, chain = best(*matrix_command, "--method", "hunter-worsley"), best(*matrix_command, "--order", 2)
    compare(report, "Hunter–Worsley, 10,000 tests", tree, "`--order 2`", chain.seconds, None)
