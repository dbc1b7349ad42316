"""What the validation, calibration and benchmark scripts share: running commands, and reporting."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

ROOT = Path(__file__).parents[1]
BUILD = Path(os.environ.get("ALPHALOC_BUILD", ROOT / "build")).resolve()
ALPHALOC = [sys.executable, "-m", "alphaloc"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float


def measure(*command: object, env: dict[str, str] | None = None) -> Cost:
    """Run a command to its end. PLINK is at its fastest with one OpenBLAS thread."""
    with tempfile.NamedTemporaryFile("r") as peak:
        # GNU time reports the command's own peak; a direct child would inherit this process's.
        words = ["/usr/bin/time", "-f", "%M", "-o", peak.name, *map(str, command)]
        start = time.perf_counter()
        done = subprocess.run(
            words, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (env or {})
        )
        seconds = time.perf_counter() - start
        if done.returncode:
            sys.exit(f"Failed: {' '.join(words[5:])}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return Cost(seconds, int(peak.read()) * 1024 / 1e9)


def alphaloc(*arguments: object) -> Cost:
    return measure(*ALPHALOC, *arguments)


def rscript(code: str) -> list[float]:
    """The numbers that some R code prints."""
    done = subprocess.run(["Rscript", "-e", f"options(digits = 15); {code}"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"R failed:\n{done.stderr}")
    return [float(word) for word in done.stdout.split()]


def read_table(prefix: Path, name: str) -> pl.DataFrame:
    return pl.read_csv(f"{prefix}.{name}.tsv", separator="\t", null_values="NA", infer_schema_length=None)


class Report:
    """Markdown tables, printed as they grow. A row that misses its bound fails the script."""

    def __init__(self) -> None:
        self.failures = 0

    def table(self, title: str, *headings: str) -> None:
        print(f"\n### {title}\n\n| {' | '.join(headings)} | Verdict |\n|{'---|' * (len(headings) + 1)}", flush=True)

    def row(self, *cells: object, passed: bool | None) -> None:
        """`passed` is None for a row that has no bound."""
        self.failures += passed is not None and not passed
        verdict = "" if passed is None else "pass" if passed else "FAIL"
        print(f"| {' | '.join(map(str, cells))} | {verdict} |", flush=True)

    def finish(self) -> None:
        print(f"\n{self.failures} rows missed their bounds." if self.failures else "\nEvery bound was met.")
        sys.exit(bool(self.failures))


def run_sections(sections: dict[str, Callable[[Report], None]]) -> None:
    """Run the sections named on the command line, or all of them."""
    unknown = set(sys.argv[1:]) - set(sections)
    if unknown:
        sys.exit(f"No section {', '.join(unknown)}. Choose from: {', '.join(sections)}")
    report = Report()
    for name in sys.argv[1:] or sections:
        sections[name](report)
    report.finish()
