"""Credible sets and false second signals, for causes planted on the real LD of people and of mice."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from commands import Report
from real_data import real_fileset
from simulate import read_dosages

import alphaloc
from calibration import Rate, in_processes
from calibration.panels import Panel

CAUSES, SCORE = 1000, 7.0
_MOST_MARKERS = 2500


@dataclass(frozen=True)
class Design:
    name: str
    fileset: str
    chromosome: str
    heritability: float = 0.0
    binary: bool = False


DESIGNS = [
    Design("People", "EUR_subset", "22"),
    Design("Mice, with kinship", "mouse_hs1940", "1", 0.4),
    Design("People, a binary trait", "EUR_subset", "21", binary=True),
    Design("Mice", "mouse_hs1940", "2"),
]


def _measure(design: Design) -> tuple[Rate, Rate, float]:
    """The one chromosome is the whole family, so a false second signal has the whole of α to itself."""
    prefix, rng = real_fileset(design.fileset), np.random.default_rng(list(design.name.encode()))
    labels = np.array([line.split()[0] for line in Path(f"{prefix}.bim").read_text().splitlines()])
    genome = read_dosages(prefix)[:500]
    common = np.abs(np.nanmean(genome, axis=0) - 1) <= (0.6 if design.binary else 0.9)
    dosages = genome[:, common & (labels == design.chromosome)][:, :_MOST_MARKERS]
    panel, causes = Panel(genome, labels.tolist()), rng.integers(dosages.shape[1], size=CAUSES)
    calls = np.nan_to_num(dosages - np.nanmean(dosages, axis=0)).T[causes]
    covariance = design.heritability * panel.kinship + (1 - design.heritability) * np.eye(len(genome))
    effects = SCORE * np.einsum("ij,ji->i", calls, np.linalg.solve(covariance, calls.T))[:, None] ** -0.5 * calls
    traits = effects + panel.polygenic(design.heritability, CAUSES, rng)
    if design.binary:
        traits = 1.0 * (2.3 * effects + rng.logistic(size=traits.shape) > 0)
    kinship, options = panel.kinship if design.heritability else None, alphaloc.Options(precision=0.04, threads=1)
    result = alphaloc.run(dosages, traits.T, kinship=kinship, options=options)
    trait = pl.col("trait").str.strip_prefix("PHENO").cast(pl.Int64) - 1
    members = result.credible.filter(rank=1).select(trait, pl.col("base_pair_location") - 1).to_numpy()
    first, second = (result.signals.filter(rank=rank) for rank in (1, 2))
    covered = int(np.sum(causes[members[:, 0]] == members[:, 1]))
    return Rate(covered, len(first)), Rate(len(second), len(first)), first["credible_size"].median()


def signals(report: Report) -> None:
    title = f"{CAUSES:,} planted causes with a z of about {SCORE:g}"
    report.table(title, "Samples", "The 95% set holds the cause", "A false second signal", "Median size")
    for design, (covered, second, size) in zip(DESIGNS, in_processes(_measure, DESIGNS), strict=True):
        report.row(design.name, covered, second, f"{size:g}", passed=covered.share >= 0.93 and second.share <= 0.06)
