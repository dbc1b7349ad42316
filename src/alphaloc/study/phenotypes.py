"""Traits and covariates from tables, the .fam or arrays."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError, UsageError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options, split_list
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import SampleTable, by_sample, sample_table
from alphaloc.io.values import is_missing
from alphaloc.io.workbooks import read_table_or_workbook
from alphaloc.numeric.arrays import Array
from alphaloc.study.columns import Column, caution_of, coded_numbers, select_columns
from alphaloc.study.covariates import Covariate, read_covariate
from alphaloc.study.matching import match_rows
from alphaloc.study.sentinels import find_sentinels
from alphaloc.study.traits import Trait, read_trait, typed_trait

Source = Path | Rows | Array | None  # A program's data frame comes as rows.


@dataclass(frozen=True)
class Phenotypes:
    traits: list[Trait]
    covariates: list[Covariate]
    absent: dict[str, Array]  # reason to bool[sample]: who has no row in each table
    unreadable: dict[str, str] = field(default_factory=dict)  # traits among several, each with its reason

    @property
    def lack_a_covariate(self) -> Array:
        return np.logical_or.reduce(
            [np.isnan(covariate.values) for covariate in self.covariates if not covariate.imputed], axis=0
        )


def _with_values(column: Column) -> Column:
    if is_missing(column.cells.head(100)).all() and column.missing().all():
        raise AlphalocError(f"{column.table.path}: column {column.name} has no value. Fill it in or leave it out.")
    return column


@dataclass(frozen=True)
class _Matched:
    table: SampleTable
    rows: Array
    options: Options
    replicates: Array | None = None

    def select(self, request: str, stem: str) -> list[int]:
        return select_columns(request, self.table.names(stem), self.table.path)

    def others(self, taken: list[int]) -> list[int]:
        return [k for k in range(len(self.table.columns)) if k not in taken]

    def columns(self, chosen: list[int], stem: str, required: bool = True) -> list[Column]:
        names, cells = self.table.names(stem), self.table.cells(chosen)
        columns = [
            Column(names[k], self.table, column, self.rows, self.options, self.replicates)
            for k, column in zip(chosen, cells, strict=True)
        ]
        return list(map(_with_values, columns)) if required else columns


def _open(source: Source, samples: SampleTable, options: Options, monitor: Monitor) -> _Matched | None:
    if not isinstance(source, Path | Rows):
        return None
    rows = source if isinstance(source, Rows) else read_table_or_workbook(source, monitor)
    known = samples.spellings()
    table = sample_table(by_sample(rows, known), known, monitor)
    if not options.average_replicates:
        table.refuse_repeats(", or give --average-replicates")
    elif (first := table.replicates()) is not None:
        monitor.note(f"{table.path}: averaged {len(first):,} rows into {len(np.unique(first)):,} samples.")
    matched = match_rows(samples, table, monitor)
    if not table.columns:
        raise AlphalocError(f"{table.path}: there are IDs but no values. Add a column after the FID and IID.")
    return _Matched(table, matched, options, table.replicates())


def _array_columns(
    values: Array, stem: str, request: str | None, samples: int, options: Options, monitor: Monitor
) -> list[tuple[str, Array]]:
    if values.ndim not in (1, 2) or len(values) != samples or np.any(np.abs(values) > 1e100):
        raise AlphalocError(f"{stem.lower()}: expected {samples:,} rows of finite numbers or NaN, one for each sample.")
    columns = values.reshape(samples, -1).T
    if options.input_missing_phenotype is not None:
        columns = np.where(np.isin(columns, coded_numbers(options)), np.nan, columns)
    names = [f"{stem}{k + 1}" for k in range(len(columns))]
    chosen = range(len(names)) if request in (None, "all") else select_columns(request or "", names, stem.lower())
    for k in chosen:
        if (sentinels := find_sentinels(columns[k])) and sentinels.certain:
            monitor.warn(f"{caution_of(sentinels, columns[k], names[k])} It is analysed as a value.")
    return [(names[k], columns[k]) for k in chosen]


def _choose_traits(source: _Matched, request: str | None, covariates: list[int]) -> list[int]:
    names, free = source.table.names("PHENO"), source.others(covariates)
    if request is not None and (request != "all" or "all" in names):
        return source.select(request, "PHENO")
    if not free or (request is None and len(free) > 1):
        raise AlphalocError(
            f"{source.table.path}: say which trait to test with --pheno-name. Choose from {listing(names, 40)}, or all."
        )
    return free


def _fileset_traits(samples: SampleTable, options: Options, monitor: Monitor) -> list[Trait]:
    """Those of the fileset's list of samples: the first, unless others are named."""
    source, request, names = (
        _Matched(samples, np.arange(len(samples.iids)), options),
        options.pheno_name,
        samples.names("PHENO"),
    )
    try:
        chosen = (
            source.others([])[: None if request else 1]
            if request in (None, "all")
            else source.select(request or "", "PHENO")
        )
    except AlphalocError as error:
        available = f" {samples.path} itself has {listing(names, 40)}." if names else ""
        raise UsageError(f"--pheno-name needs --pheno, the table that holds that column.{available}") from error
    traits = [read_trait(column, monitor) for column in source.columns(chosen, "PHENO", required=False)]
    filled = [trait for trait in traits if np.nan_to_num(trait.values).any()]
    if not filled or (len(filled) < len(traits) and request != "all"):
        needs = "which takes --heritability instead" if options.kinship else "which needs none"
        raise AlphalocError(
            f"{samples.path}: it holds no trait. Give one with --pheno, or use `alphaloc threshold`, {needs}."
        )
    if request is None and len(names) > 1:
        monitor.note(f"{samples.path}: {names[0]} is the first of {len(names)} traits. --pheno-name picks others.")
    return filled


def _table_covariates(source: _Matched, chosen: list[int], options: Options, monitor: Monitor) -> list[Covariate]:
    categorical = source.select(options.categorical, "COVAR") if options.categorical else []
    if not set(categorical) <= set(chosen):
        raise UsageError("--categorical names a column that is not a covariate. Add it to --covar-name.")
    columns = zip(chosen, source.columns(chosen, "COVAR"), strict=True)
    return [
        read_covariate(column, k in categorical or column.name in source.table.categories, monitor)
        for k, column in columns
    ]


def load_phenotypes(
    samples: SampleTable, pheno: Source, covar: Source, with_traits: bool, options: Options, monitor: Monitor
) -> Phenotypes:
    n = len(samples.iids)
    if not isinstance(covar, Path | Rows) and (options.categorical or (covar is None and options.covar_name)):
        raise UsageError("--covar-name and --categorical need --covar, the table that holds those columns.")
    trait_table = _open(pheno, samples, options, monitor)
    # One file is read once, which a pipe needs, and its traits are not their own covariates.
    shared = isinstance(pheno, Path) and isinstance(covar, Path) and covar.exists() and pheno.samefile(covar)
    shared = shared or (isinstance(pheno, Rows) and pheno is covar)
    covar_table = trait_table if shared else _open(covar, samples, options, monitor)
    named = covar_table.select(options.covar_name, "COVAR") if covar_table and options.covar_name else []

    traits, taken, unreadable = [], [], {}
    if trait_table:
        chosen = _choose_traits(trait_table, options.pheno_name, named if shared else [])
        for column in trait_table.columns(chosen, "PHENO", required=False):
            try:
                traits.append(read_trait(_with_values(column), monitor))
            except AlphalocError as error:
                unreadable[column.name] = str(error)
        taken = chosen if shared else []
    elif isinstance(pheno, np.ndarray):
        columns = _array_columns(pheno, "PHENO", options.pheno_name, n, options, monitor)
        traits = [typed_trait(name, "pheno", values, options.family, monitor) for name, values in columns]
    elif with_traits:
        traits = _fileset_traits(samples, options, monitor)

    if unreadable and (not traits or options.case):
        raise AlphalocError(next(iter(unreadable.values())))
    covariates = []
    if covar_table:
        covariates = _table_covariates(covar_table, named or covar_table.others(taken), options, monitor)
    elif isinstance(covar, np.ndarray):
        columns = _array_columns(covar, "COVAR", options.covar_name, n, options, monitor)
        covariates = [Covariate(*column) for column in columns]
    if unused := set(split_list((options.case or "").lower())) - {trait.case for trait in traits}:
        raise UsageError(
            f"--case {listing(sorted(unused))}: no trait has two values of which that is one. Check its spelling."
        )
    tables = {"not_in_pheno": trait_table, "not_in_covar": covar_table}
    return Phenotypes(
        traits, covariates, {reason: table.rows < 0 for reason, table in tables.items() if table}, unreadable
    )
