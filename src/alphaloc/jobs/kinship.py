"""`kinship`: the matrix of `--kinship auto`, written once for many jobs."""

from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.kinship_files import write_kinship
from alphaloc.study.cohort import filter_samples
from alphaloc.study.markers import select_markers
from alphaloc.study.relatedness import ComputedKinship


def make_kinship(fileset: Fileset, prefix: str, options: Options, monitor: Monitor) -> list[Path]:
    samples = fileset.samples
    present = filter_samples(samples, options, monitor).kept
    if present.sum() < 2:
        raise AlphalocError(f"{samples.path}: fewer than two samples are left. Check --keep and --remove.")
    matrix = ComputedKinship(fileset, select_markers(fileset, options, monitor), options).whole(present, monitor)
    matrix *= len(matrix) / np.trace(matrix, dtype=np.float64)
    fids, iids = (np.array(ids, object)[present].tolist() for ids in (samples.fids, samples.iids))
    return write_kinship(prefix, matrix, fids, iids)
