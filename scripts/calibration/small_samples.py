"""The error rate of `full` with t tails, resolved more finely than whole runs can."""

import math

import numpy as np
from commands import Report
from real_data import real_fileset
from scipy import special
from simulate import read_dosages

import alphaloc


def small_samples(report: Report) -> None:
    """Plain NumPy draws far more Gaussian traits than the other sections, to resolve an excess of 0.001."""
    traits, rng, prefix = 400_000, np.random.default_rng(1), real_fileset("EUR_subset")
    report.table(f"`full` with t tails, over {traits:,} Gaussian traits", "Samples", "FWER", "Standard error", "Bound")
    for n in (379, 100):
        dosages = read_dosages(prefix)[:n]
        trait = np.r_[rng.normal(size=n), np.full(379 - n, np.nan)]
        level = alphaloc.run(prefix, trait, options=alphaloc.Options(order="full", precision=0.001)).alpha_loc
        x = dosages[:, dosages.std(axis=0) > 0]
        x = ((x - x.mean(axis=0)) / x.std(axis=0) / math.sqrt(n)).astype(np.float32)
        critical, hits = math.sqrt(special.betainccinv(0.5, (n - 2) / 2, level)), 0
        for _ in range(traits // 1000):
            y = rng.standard_normal((1000, n), np.float32)
            y -= y.mean(axis=1, keepdims=True)
            products = y @ x
            hits += int(
                np.sum(np.maximum(products.max(axis=1), -products.min(axis=1)) >= critical * np.linalg.norm(y, axis=1))
            )
        rate = hits / traits
        report.row(n, f"{rate:.4f}", f"{math.sqrt(rate * (1 - rate) / traits):.4f}", "≤ 0.051", passed=rate <= 0.051)
