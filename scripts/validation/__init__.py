"""Checks of the commands on public data, and against outside tools."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from commands import BUILD, Report, measure, read_table
from numpy.typing import ArrayLike
from real_data import real_fileset

OUT, PEER = BUILD / "validate" / "ours", BUILD / "validate" / "peer"


def begin(report: Report, title: str) -> None:
    report.table(title, "Quantity", "Found", "Expected", "Relative difference", "Bound")


def check(report: Report, name: str, found: ArrayLike, expected: ArrayLike, bound: float) -> None:
    found, expected = np.atleast_1d(found), np.atleast_1d(expected)
    worst = np.max(np.abs(found / expected - 1))
    shown = (f"{found[0]:.7g}", f"{expected[0]:.7g}") if len(found) == 1 else (f"{len(found):,} values", "")
    report.row(name, *shown, f"{worst:.1e}", f"{bound:g}", passed=worst <= bound)


def summary(prefix: Path = OUT) -> dict[str, dict[str, float]]:
    return read_table(prefix, "summary").rows_by_key("method", named=True, unique=True)


def european_study(covariates: bool = True) -> list[object]:
    prefix = real_fileset("EUR_subset")
    covar = ["--covar", f"{prefix}.pheno2.covars", "--covar-name", "QCOV1,QCOV2,CAT_COV"] if covariates else []
    return ["--bfile", prefix, "--pheno", f"{prefix}.pheno2.covars", "--pheno-name", "PHENO", *covar]


def own_environment(name: str, *packages: str) -> Path:
    """For a tool that pins its own libraries. Returns its folder of programs."""
    folder = BUILD / name / "bin"
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder.parent], check=True)
    measure(folder / "python", "-m", "pip", "install", "-q", *packages)
    return folder
