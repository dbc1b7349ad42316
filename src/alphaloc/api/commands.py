"""The functions of the public API."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from alphaloc.api.inputs import Data, Labels, frame_rows, is_path, numbers, open_genotypes
from alphaloc.base.errors import UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import CIS_PRECISION, CisMapping, FilePath, Options, Resampling
from alphaloc.io.matrix import checked_matrix, read_matrix
from alphaloc.io.patterns import files_named
from alphaloc.io.result_files import open_result
from alphaloc.io.sumstats import read_sumstats
from alphaloc.jobs.adjust import adjust_from_run, adjust_with_study, adjust_without_ld
from alphaloc.jobs.matrix import matrix_draft
from alphaloc.jobs.permute import permute_study
from alphaloc.molecular.genes import load_genes
from alphaloc.molecular.steps import map_cis
from alphaloc.pipeline.steps import run_study, scan_study
from alphaloc.results.assemble import assemble
from alphaloc.results.result import Result
from alphaloc.study.study import StudyInputs

Names = Sequence[object] | None
_DEFAULTS = Options()
_NOT_FOR_CIS = (
    "pheno_name",
    "family",
    "p_value",
    "model",
    "joint_traits",
    "weights",
    "order",
    "method",
    "alpha",
    "pfilter",
    "df",
)


def _inputs(
    genotypes: Data,
    pheno: Data,
    covar: Data,
    kinship: Data,
    labels: Labels,
    options: Options,
    monitor: Monitor,
) -> StudyInputs:
    if kinship is not None and options.kinship is not None:
        raise UsageError("Give `kinship` once: as an argument, or in the options.")
    if is_path(kinship):
        kinship, options = None, replace(options, kinship=kinship)
    fileset, inputs = open_genotypes(genotypes, labels, options, monitor)
    names = (options.pheno_name, options.covar_name, options.categorical)
    covariates = inputs.table(covar, "covar", names)
    traits = covariates if pheno is covar else inputs.table(pheno, "pheno", names)
    return StudyInputs(fileset, traits, covariates, options, inputs.kinship(kinship))


def run(
    genotypes: Data,
    pheno: Data = None,
    covar: Data = None,
    *,
    kinship: Data = None,
    chromosomes: Names = None,
    sample_ids: Names | FilePath = None,
    markers: Data = None,
    options: Options = _DEFAULTS,
) -> Result:
    """Test every marker, and find the threshold, the adjusted p-values and the signals. Raises AlphalocError.

    `genotypes` is a PLINK prefix, the path of a file in any other format, or a samples × markers array or frame of
    0/1/2, -1/0/1 or dosages, NaN where missing. `sample_ids` may label its rows, and `chromosomes` its columns.
    `markers` names those columns, or is a map of name, chromosome and position: a path or a frame. A file with a table
    of numbers takes its map in the same way.
    `pheno` and `covar` are paths, data frames or arrays. A frame with IDs, in a column or as its index, is matched
    by them; anything else has a row for each sample, in the genotypes' order.
    `kinship` is "auto", a path, or a matrix.
    """
    monitor = Monitor()
    inputs = _inputs(genotypes, pheno, covar, kinship, Labels(chromosomes, sample_ids, markers), options, monitor)
    return run_study(inputs, monitor)


def permute(
    genotypes: Data,
    pheno: Data = None,
    covar: Data = None,
    *,
    resamples: int = Resampling.resamples,
    scheme: str = Resampling.scheme,
    step_down: bool = False,
    min_p: bool = False,
    kinship: Data = None,
    chromosomes: Names = None,
    sample_ids: Names | FilePath = None,
    markers: Data = None,
    options: Options = _DEFAULTS,
) -> Result:
    """As `run`, with the threshold from permutation or the bootstrap."""
    monitor, resampling = Monitor(), Resampling(scheme=scheme, resamples=resamples, step_down=step_down, min_p=min_p)
    if options.joint_traits or options.weights:
        raise UsageError("permute takes neither `joint_traits` nor `weights`. Use `run` for those.")
    inputs = _inputs(genotypes, pheno, covar, kinship, Labels(chromosomes, sample_ids, markers), options, monitor)
    return permute_study(inputs, resampling, monitor)


def cis(
    genotypes: Data,
    pheno: Data,
    covar: Data = None,
    *,
    window_kb: float = CisMapping.window_kb,
    groups: Data = None,
    independent: bool = False,
    fdr: float = CisMapping.fdr,
    precision: float = CIS_PRECISION,
    kinship: Data = None,
    sample_ids: Names | FilePath = None,
    markers: Data = None,
    options: Options = _DEFAULTS,
) -> Result:
    """Test each molecular trait against the markers near it. The result has `genes` and `pairs`.

    `pheno` is the path of a BED of traits, or a frame with its columns. `groups` is a path, or a frame of trait and
    group. The other inputs are as for `run`.
    """
    monitor, mapping = Monitor(), CisMapping(window_kb=window_kb, independent=independent, fdr=fdr)
    if unused := [name for name in _NOT_FOR_CIS if getattr(options, name) != getattr(_DEFAULTS, name)]:
        raise UsageError(f"cis takes no `{unused[0]}`. Leave it out of the options.")
    options = replace(options, precision=precision) if options.precision == _DEFAULTS.precision else options
    inputs = _inputs(genotypes, None, covar, kinship, Labels(None, sample_ids, markers), options, monitor)
    bed = Path(pheno) if is_path(pheno) else frame_rows(pheno, "pheno")
    grouping = None if groups is None else Path(groups) if is_path(groups) else frame_rows(groups, "groups")
    return map_cis(load_genes(inputs, bed, grouping, mapping, monitor), monitor)


def threshold(
    genotypes: Data = None,
    covar: Data = None,
    *,
    corr: Data = None,
    pheno: Data = None,
    kinship: Data = None,
    chromosomes: Names = None,
    sample_ids: Names | FilePath = None,
    markers: Data = None,
    options: Options = _DEFAULTS,
) -> Result:
    """The threshold alone: from genotypes as for `run`, or from a correlation matrix.

    `pheno` serves only to estimate the heritability that `kinship` needs.
    """
    monitor = Monitor()
    if genotypes is not None and corr is None:
        inputs = _inputs(genotypes, pheno, covar, kinship, Labels(chromosomes, sample_ids, markers), options, monitor)
        return assemble(scan_study(inputs.load(monitor, with_traits=False), "threshold", monitor), monitor)
    if corr is None or any(
        argument is not None for argument in (genotypes, covar, pheno, kinship, chromosomes, sample_ids, markers)
    ):
        raise UsageError("Give either `genotypes`, or `corr` alone.")
    matrix = read_matrix(Path(corr)) if is_path(corr) else checked_matrix(numbers(corr, "corr"), "corr")
    return assemble(matrix_draft(matrix, options, monitor), monitor)


def adjust(
    sumstats: Data,
    genotypes: FilePath | None = None,
    covar: Data = None,
    *,
    earlier: FilePath | None = None,
    pheno: Data = None,
    kinship: Data = None,
    p_column: str | None = None,
    id_column: str | None = None,
    sample_ids: FilePath | None = None,
    markers: Data = None,
    options: Options = _DEFAULTS,
) -> Result:
    """Adjust another tool's results: a path, a list of paths, or a data frame.

    The LD comes from `genotypes`, or from the prefix of an `earlier` run.
    """
    monitor, names = Monitor(), sumstats if isinstance(sumstats, list | tuple) else [sumstats]
    if genotypes is None and any(
        argument is not None for argument in (covar, pheno, kinship, options.kinship, options.condition)
    ):
        raise UsageError(
            "`covar`, `condition`, `pheno` and `kinship` describe the LD of `genotypes`, which is not given."
        )
    if options.pfilter is not None:
        raise UsageError("adjust keeps every row of its input. Leave out `pfilter`.")
    if genotypes is not None and earlier is not None:
        raise UsageError("Give `genotypes` or `earlier`, not both.")
    sources = [
        source
        for name in names
        for source in (files_named(os.fspath(name)) if is_path(name) else [frame_rows(name, "sumstats")])
    ]
    stats = read_sumstats(sources, p_column, id_column, monitor)

    def inputs(coded: Options) -> StudyInputs:
        return _inputs(genotypes, pheno, covar, kinship, Labels(None, sample_ids, markers), coded, monitor)

    if genotypes is not None:
        return assemble(adjust_with_study(stats, inputs, options, monitor), monitor)
    if earlier is not None:
        return assemble(adjust_from_run(stats, open_result(os.fspath(earlier)), options, monitor), monitor)
    return assemble(adjust_without_ld(stats, options, monitor), monitor)
