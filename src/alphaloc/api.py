"""The Python API: the `run` and `threshold` commands, from files or arrays."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError, UsageError
from alphaloc.genotypes.sources.array import array_fileset
from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.matrix import checked_matrix, read_matrix
from alphaloc.jobs.matrix import matrix_draft
from alphaloc.jobs.run import scan_study
from alphaloc.monitor import Monitor
from alphaloc.options import FilePath, Options
from alphaloc.results.assemble import assemble
from alphaloc.results.result import Result
from alphaloc.study.phenotypes import Source
from alphaloc.study.study import load_study

Data = FilePath | ArrayLike
_DEFAULTS = Options()


def _numbers(data: Data, name: str) -> Array:
    try:
        return np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise AlphalocError(f"{name}: expected a path, or an array of numbers with NaN for missing ones.") from error


def _source(data: Data | None, name: str) -> Source:
    return None if data is None else Path(data) if isinstance(data, str | os.PathLike) else _numbers(data, name)


def _fileset(genotypes: Data, chromosomes: Sequence[object] | None) -> Fileset:
    if not isinstance(genotypes, str | os.PathLike):
        labels = None if chromosomes is None else [str(label) for label in chromosomes]
        return array_fileset(_numbers(genotypes, "genotypes"), labels)
    if chromosomes is not None:
        raise UsageError("`chromosomes` labels the columns of an array. A fileset has its own.")
    return open_fileset(FilesetName(os.fspath(genotypes)), _DEFAULTS, Monitor())


def run(
    genotypes: Data,
    pheno: Data | None = None,
    covar: Data | None = None,
    *,
    chromosomes: Sequence[object] | None = None,
    options: Options = _DEFAULTS,
) -> Result:
    """Score tests, the local significance level and adjusted p-values.

    `genotypes` is a PLINK prefix, or a samples × markers array of 0, 1, 2 and NaN, whose markers
    are on one chromosome unless `chromosomes` labels them. `pheno` and `covar` are tables' paths,
    or arrays with a row for each sample in the genotypes' order. Raises AlphalocError.
    """
    monitor = Monitor()
    study = load_study(
        _fileset(genotypes, chromosomes), _source(pheno, "pheno"), _source(covar, "covar"), options, monitor
    )
    return assemble(scan_study(study, "run", monitor).draft, monitor)


def threshold(
    genotypes: Data | None = None,
    covar: Data | None = None,
    *,
    corr: Data | None = None,
    chromosomes: Sequence[object] | None = None,
    options: Options = _DEFAULTS,
) -> Result:
    """The local significance level without a trait: from genotypes as for `run`, or from a correlation matrix."""
    monitor = Monitor()
    if genotypes is not None and corr is None:
        fileset = _fileset(genotypes, chromosomes)
        study = load_study(fileset, None, _source(covar, "covar"), options, monitor, with_traits=False)
        return assemble(scan_study(study, "threshold", monitor).draft, monitor)
    source = _source(corr, "corr")
    if source is None or genotypes is not None or covar is not None or chromosomes is not None:
        raise UsageError("Give either `genotypes`, or `corr` alone.")
    matrix = read_matrix(source) if isinstance(source, Path) else checked_matrix(source, "corr")
    return assemble(matrix_draft(matrix, options, monitor), monitor)
