"""Everything that a command needs before it reads a genotype."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from alphaloc.arrays import Array
from alphaloc.errors import UsageError
from alphaloc.genotypes.operands import SampleSet
from alphaloc.genotypes.sources.chromosome_y import MalesOnY, females_lack
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.chromosomes import spelling_in
from alphaloc.io.fingerprint import ends_digest
from alphaloc.monitor import Monitor
from alphaloc.options import Options
from alphaloc.scan.block_tests import OnY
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

    def on_y(self, markers: Array) -> OnY | None:
        source = self.fileset.genotypes
        if not isinstance(source, MalesOnY) or not source.on_y[markers].any():
            return None
        return OnY(source.on_y[markers], source.females.chosen)

    @property
    def coding(self) -> Coding:
        options, carriers = self.options, self.options.min_carriers
        if carriers is None:  # one model that was asked for by name is tested wherever it can be
            carriers = DEFAULT_MIN_CARRIERS if len(options.models) > 1 or options.test_df > 1 else 0
        return Coding(options.models, options.maf, options.mac, options.geno, carriers)


def _with_males_on_y(fileset: Fileset, markers: Markers, monitor: Monitor) -> Fileset:
    key = spelling_in("Y", markers.keys)
    if key is None or fileset.females is None or not fileset.females.any():
        return fileset
    on_y, females = markers.chromosome_of == markers.keys.index(key), SampleSet(fileset.females)
    if key != "Y" and not females_lack(fileset.genotypes, np.flatnonzero(on_y), females):
        return fileset
    if (on_y & markers.tally.kept).any():
        monitor.note(f"Chromosome Y is tested without the {females.size:,} females.")
    return replace(fileset, genotypes=MalesOnY(fileset.genotypes, on_y, females))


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
    files = (pheno, covar, options.keep, options.remove, options.extract, options.exclude, options.weights)
    inputs = {str(path): ends_digest(Path(path)) for path in files if isinstance(path, str | PathLike)}
    fileset = _with_males_on_y(fileset, markers, monitor)
    return Study(fileset, markers, cohorts, options, fileset.fingerprints | inputs)
