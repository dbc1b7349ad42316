"""Everything that a command needs before it reads a genotype."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.operands import SampleSet
from alphaloc.genotypes.sources.chromosome_y import MalesOnY, females_lack
from alphaloc.genotypes.sources.held import in_memory
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.kinship_files import StoredKinship, kinship_path
from alphaloc.numeric.arrays import Array
from alphaloc.scan.block_plan import OnY
from alphaloc.scores.coding import Coding
from alphaloc.study.cohort import Cohort, CohortBuilder
from alphaloc.study.conditioning import marker_covariates
from alphaloc.study.markers import Markers, select_markers
from alphaloc.study.phenotypes import Phenotypes, Source, load_phenotypes
from alphaloc.study.relatedness import ComputedKinship, KinshipSource, kinship_source

# A non-additive test of fewer carriers has too little power to be worth its share of the error rate.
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
        if carriers is None:  # One model that was asked for by name is tested wherever it can be.
            carriers = DEFAULT_MIN_CARRIERS if len(options.models) > 1 or options.test_df > 1 else 0
        return replace(Coding.of_filters(options), models=options.models, min_carriers=carriers)


def _with_males_on_y(fileset: Fileset, markers: Markers, monitor: Monitor) -> Fileset:
    key = markers.karyotype.find("Y", markers.keys)
    if key is None or fileset.females is None or not fileset.females.any():
        return fileset
    on_y, females = markers.chromosome_of == markers.keys.index(key), SampleSet(fileset.females)
    if key != "Y" and not females_lack(fileset.genotypes, np.flatnonzero(on_y), females):
        return fileset
    if (on_y & markers.retention.kept).any():
        monitor.note(f"Chromosome Y is tested without the {females.size:,} females.")
    return replace(fileset, genotypes=MalesOnY(fileset.genotypes, on_y, females))


@dataclass(frozen=True)
class StudyInputs:
    fileset: Fileset
    pheno: Source
    covar: Source
    options: Options
    kinship: StoredKinship | None = None  # a program's own matrix; the options name any other

    @property
    def related(self) -> bool:
        return self.options.kinship is not None or self.kinship is not None

    def load(self, monitor: Monitor, with_traits: bool = True, only: Array | None = None) -> Study:
        """With every trait fitted at once. `only` is as for `select_markers`."""
        sources = self.checked_sources(monitor, with_traits, only)
        for reason in sources.phenotypes.unreadable.values():
            raise AlphalocError(reason)
        builder = sources.builder(monitor)
        cohorts = [builder.cohort(trait, monitor) for trait in sources.phenotypes.traits] or [
            builder.cohort(None, monitor)
        ]
        if not with_traits:
            cohorts = [cohort.without_trait(keep_levels=self.options.variance != "constant") for cohort in cohorts]
        return replace(sources.study, cohorts=cohorts)

    def checked_sources(self, monitor: Monitor, with_traits: bool = True, only: Array | None = None) -> "Sources":
        """Without traits, a mixed model still takes its heritability from one, unless the options give it."""
        pheno, options, related = self.pheno, self.options, self.related
        if options.df != 1:
            raise UsageError("--df describes the tests behind a --corr matrix. For genotypes, use --model genotypic.")
        if options.heritability is not None and (with_traits or pheno is not None or not related):
            raise UsageError("--heritability stands in for a trait: give it with --kinship, and without --pheno.")
        if pheno is not None and not with_traits and not related:
            raise UsageError("Here --pheno serves only to fit a mixed model. Give --kinship too, or leave it out.")
        if options.pfilter is not None and not with_traits:
            raise UsageError("--pfilter is for the p-values of run and permute. Leave it out.")
        if options.loco:
            monitor.note(
                "With --loco, many small effects along a chromosome show as signal. The threshold holds where a"
                " chromosome has no effect at all."
            )
        return self.sources(monitor, with_traits or (related and options.heritability is None), only)

    def sources(self, monitor: Monitor, with_traits: bool, only: Array | None = None) -> "Sources":
        options = self.options
        markers = select_markers(self.fileset, options, monitor, only)
        phenotypes = load_phenotypes(self.fileset.samples, self.pheno, self.covar, with_traits, options, monitor)
        fileset = _with_males_on_y(self.fileset, markers, monitor)
        phenotypes = replace(phenotypes, covariates=[*phenotypes.covariates, *marker_covariates(fileset, options)])
        kinship = kinship_source(fileset, markers, options, self.kinship, monitor)
        paths = (self.pheno, self.covar, *options.files)
        files = [kinship_path(Path(path)) for path in paths if isinstance(path, str | PathLike)]
        inputs = fileset.fingerprints | {str(path): ends_digest(path) for path in files}
        return Sources(Study(fileset, markers, [], options, inputs), phenotypes, kinship)


@dataclass(frozen=True)
class Sources:
    """A study as it was read, before any model is fitted."""

    study: Study  # without cohorts
    phenotypes: Phenotypes
    kinship: KinshipSource | None

    def builder(self, monitor: Monitor) -> CohortBuilder:
        return CohortBuilder(self.study.fileset.samples, self.phenotypes, self.kinship, self.study.options, monitor)

    def for_one_thread(self, markers: Array) -> "Sources":
        """With these markers' genotypes in memory, and no file open, so that it can be sent to another process."""
        fileset, options = in_memory(self.study.fileset, markers), replace(self.study.options, threads=1)
        kinship = self.kinship
        if isinstance(kinship, ComputedKinship):
            kinship = ComputedKinship(fileset, self.study.markers, options)
        return Sources(replace(self.study, fileset=fileset, options=options), self.phenotypes, kinship)
