"""Everything that a command needs before it reads a genotype."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from alphaloc.arrays import Array
from alphaloc.errors import UsageError
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.fingerprint import ends_digest
from alphaloc.monitor import Monitor
from alphaloc.options import Options
from alphaloc.scores.coding import Coding
from alphaloc.study.cohort import Cohort, build_cohorts
from alphaloc.study.markers import Markers, select_markers
from alphaloc.study.phenotypes import Source, load_phenotypes

DEFAULT_MIN_CARRIERS = 20


@dataclass(frozen=True)
class Study:
    fileset: Fileset
    markers: Markers
    cohorts: list[Cohort]
    options: Options
    inputs: dict[str, str]  # each file's fingerprint

    @property
    def coding(self) -> Coding:
        options, carriers = self.options, self.options.min_carriers
        if carriers is None:  # one model that was asked for by name is tested wherever it can be
            carriers = DEFAULT_MIN_CARRIERS if len(options.models) > 1 or options.test_df > 1 else 0
        return Coding(options.models, options.maf, options.mac, options.geno, carriers)


def load_study(
    fileset: Fileset,
    pheno: Source,
    covar: Source,
    options: Options,
    monitor: Monitor,
    *,
    with_traits: bool = True,
    only: Array | None = None,
) -> Study:
    if options.df != 1:
        raise UsageError("--df describes the tests behind a --corr matrix. For genotypes, use --model genotypic.")
    markers = select_markers(fileset, options, monitor, only)
    phenotypes = load_phenotypes(fileset.samples, pheno, covar, with_traits, options, monitor)
    cohorts = build_cohorts(fileset.samples, phenotypes, options, monitor)
    files = (pheno, covar, options.keep, options.remove, options.extract, options.exclude)
    inputs = {str(path): ends_digest(Path(path)) for path in files if isinstance(path, str | PathLike)}
    return Study(fileset, markers, cohorts, options, fileset.fingerprints | inputs)
