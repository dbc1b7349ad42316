"""What the selection of signals adds to a run."""

from pathlib import Path

import numpy as np
from commands import Report, read_table
from simulate import read_dosages, write_table

from benchmarks import OUT, compare, comparisons, run, study

SAMPLES, MARKERS = 50_000, 100_000


def _plant(prefix: Path, name: str, causes: np.ndarray, score: float) -> None:
    if not Path(f"{prefix}.{name}").exists():
        calls = read_dosages(prefix, causes)
        genetic = (calls - calls.mean(axis=0)) / calls.std(axis=0) @ np.full(len(causes), score / np.sqrt(SAMPLES))
        write_table(Path(f"{prefix}.{name}"), {"y": genetic + np.random.default_rng(2).normal(size=SAMPLES)})


def signals(report: Report) -> None:
    prefix = study(SAMPLES, MARKERS)
    _plant(prefix, "planted", np.arange(250, MARKERS, 500), 9)
    _plant(prefix, "crowded", np.arange(10, 4500, 15), 25)
    comparisons(report, f"Signals, at {SAMPLES:,} × {MARKERS:,}")
    null, planted = run(prefix), run(prefix, traits="planted")
    compare(
        report, f"200 planted, {len(read_table(OUT, 'signals'))} found", planted, "a null trait", null.seconds, 1.5, 1
    )
    crowded, hits = run(prefix, traits="crowded"), read_table(OUT, "loci")["n_significant"].sum()
    compare(report, f"300 on one chromosome, where {hits:,} markers pass", crowded, "a null trait", null.seconds, None)
