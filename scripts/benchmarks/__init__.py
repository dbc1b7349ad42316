"""Simulated studies with LD, and the timing of whole commands on them."""

from pathlib import Path

import numpy as np
from commands import ALPHALOC, BUILD, Cost, Report, measure
from simulate import write_fileset, write_table

DATA = BUILD / "bench"
OUT = DATA / "out"
THREADS = 2
TRAITS = 20


def study(samples: int, markers: int, missing: float = 0.0, chromosomes: int = 22) -> Path:
    """A fileset with 10 covariates and its traits, made once."""
    prefix = DATA / f"{samples}x{markers}-{missing}-{chromosomes}"
    if not Path(f"{prefix}.covar").exists():
        write_fileset(prefix, samples, markers, chromosomes, missing)
        rng = np.random.default_rng(1)
        covariates = rng.normal(size=(10, samples))
        values = 0.15 * covariates.sum(axis=0) + rng.normal(size=(TRAITS, samples))
        gaps = np.where(rng.random(values.shape) < 0.05, np.nan, values)
        for suffix, traits in {"pheno": values[:1], "many": values, "gaps": gaps}.items():
            write_table(Path(f"{prefix}.{suffix}"), {f"y{k}": trait for k, trait in enumerate(traits)})
        write_table(Path(f"{prefix}.binary"), {"y": 1 + (values[0] > 0.6)})
        write_table(Path(f"{prefix}.skewed"), {"y": values[0] + 2 * rng.lognormal(size=samples)})
        write_table(Path(f"{prefix}.covar"), {f"c{k}": column for k, column in enumerate(covariates)})
    return prefix


def inputs(prefix: Path, traits: str = "pheno", covariates: bool = True) -> list[object]:
    covar = ["--covar", f"{prefix}.covar"] if covariates else []
    return ["--bfile", prefix, "--pheno", f"{prefix}.{traits}", *covar, "--threads", THREADS, "--out", OUT]


def best(*command: object, env: dict[str, str] | None = None) -> Cost:
    """The fastest of three runs; one is enough for a command that takes over 12 s."""
    costs = [measure(*command, env=env)]
    costs += [measure(*command, env=env) for _ in range(2 if costs[0].seconds < 12 else 0)]
    return Cost(min(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs))


def run(prefix: Path, *options: object, traits: str = "pheno") -> Cost:
    return best(*ALPHALOC, "run", *inputs(prefix, traits), *options)


def compare(
    report: Report, work: str, ours: Cost, peer: str, seconds: float, limit: float | None, gigabytes: float = np.inf
) -> None:
    ratio = ours.seconds / seconds
    bound = "" if limit is None else f"≤ {limit:.3g}" + f", {gigabytes:g} GB" * (gigabytes < np.inf)
    cells = (work, f"{ours.seconds:.2f} s, {ours.gigabytes:.2f} GB", peer, f"{seconds:.2f} s", f"{ratio:.3g}", bound)
    report.row(*cells, passed=None if limit is None else ratio <= limit and ours.gigabytes <= gigabytes)


def comparisons(report: Report, title: str) -> None:
    report.table(title, "Work", "alphaloc", "Against", "Its time", "Ratio", "Bound")
