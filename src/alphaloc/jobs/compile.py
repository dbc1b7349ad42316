"""Filling the cache of kernels, by small runs of every kind."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.monitor import Monitor
from alphaloc.base.options import CisMapping, Options, Resampling
from alphaloc.genotypes.sources.array import array_fileset
from alphaloc.genotypes.sources.warm_up import compile_readers
from alphaloc.io.rows import parse_rows
from alphaloc.io.table_text import rows_text
from alphaloc.jobs.permute import permute_study
from alphaloc.molecular.genes import load_genes
from alphaloc.molecular.steps import map_cis
from alphaloc.pipeline.steps import run_study
from alphaloc.study.study import StudyInputs


def compile_kernels(monitor: Monitor) -> None:
    rng, options = np.random.default_rng(1), Options(precision=0.2, threads=1)
    studies = []
    for samples, markers, scale in ((200, 620, 1.0), (4200, 420, 1.0), (200, 40, 0.9)):
        calls = rng.binomial(2, np.geomspace(0.5, 0.01, markers), (samples, markers)) * scale
        calls[0, ::2] = np.nan
        quantity = rng.exponential(size=samples) + 2 * calls[:, 1]
        quantity[1] = np.nan
        traits = np.column_stack([quantity, np.nan_to_num(quantity) > 3.5])
        studies.append(StudyInputs(array_fileset(calls, None), traits, rng.normal(size=samples), options))
    small = studies[0]
    for other in (replace(options, kinship="auto"), replace(options, model="genotypic")):
        studies.append(replace(small, options=other))
    monitor.start("Compiling", len(studies) + 2)
    for inputs in studies:
        run_study(inputs, Monitor())
        monitor.advance(1)
    resampling = Resampling(resamples=20, step_down=True, min_p=True)
    permute_study(replace(small, covar=None), resampling, Monitor())
    monitor.advance(1)
    genes = pl.DataFrame(
        {"#chr": "1", "start": [9], "end": [10], "gene": "g"}
        | {str(i + 1): rng.exponential(size=1) for i in range(200)}
    )
    rows = parse_rows(genes.write_csv(separator="\t").encode(), Path("genes"))
    result = map_cis(load_genes(small, rows, None, CisMapping(independent=True), Monitor()), Monitor())
    list(rows_text(result.genes, 1))
    compile_readers()
