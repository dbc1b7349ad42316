"""Each trait's own samples, design and null model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError, UntestableTrait, UsageError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.io.fingerprint import digest
from alphaloc.io.sample_table import SampleTable, read_sample_table
from alphaloc.models.fitting import fit_null
from alphaloc.models.kinship import Kinship, KinshipError
from alphaloc.models.null_model import FitError, NullModel, Whitening
from alphaloc.models.related import RelatedWhitening
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import one_blas_thread
from alphaloc.record.structures import Accounting, Fingerprints, TraitRecord
from alphaloc.study.covariates import Covariate, Design, build_design
from alphaloc.study.matching import match_rows
from alphaloc.study.phenotypes import Phenotypes
from alphaloc.study.relatedness import KinshipSource, Relatedness
from alphaloc.study.retention import Retention
from alphaloc.study.separation import separated_samples
from alphaloc.study.traits import Trait, require_variation

NO_TRAIT = "NA"


@dataclass(frozen=True)
class Cohort:
    """`model` is None where only the tests' correlations are wanted. Those follow from `whitening`."""

    name: str
    present: Array
    design: Array
    model: NullModel | None
    whitening: Whitening
    record: TraitRecord
    without: "Callable[[str], Cohort] | None" = None  # fitted again with a chromosome left out of the kinship matrix
    level_model: NullModel | None = None  # a trait that is not tested, but whose spread sets the attained levels

    def without_trait(self, keep_levels: bool) -> "Cohort":
        """For `threshold` and `adjust`. Other tools share a linear mixed model's p-values, and so its levels."""
        leave_out, linear = self.without, self.model is not None and self.model.linear
        return replace(
            self,
            model=None,
            record=self.record.changed(
                distribution=None, case_value=None, cases=None, controls=None, corrected_for=None
            ),
            without=leave_out and (lambda key: leave_out(key).without_trait(keep_levels)),
            level_model=self.model if keep_levels and linear else None,
        )


def filter_samples(samples: SampleTable, options: Options, monitor: Monitor) -> Retention:
    retention = Retention(len(samples.iids))
    for name, path in (("keep", options.keep), ("remove", options.remove)):
        if path is not None:
            table = read_sample_table(Path(path), samples.spellings(), monitor)
            listed = match_rows(samples, table, monitor, required=name == "keep") >= 0
            retention.drop(name, listed if name == "remove" else ~listed)
    return retention


def listed_samples_kept(samples: SampleTable, phenotypes: Phenotypes, options: Options, monitor: Monitor) -> Retention:
    """Those that pass the filters, and have a row in each table."""
    retention = filter_samples(samples, options, monitor)
    for reason, absent in phenotypes.absent.items():
        retention.drop(reason, absent)
    return retention


def require_samples(retention: Retention, samples: SampleTable, name: str) -> None:
    if not retention.kept.any():
        reasons = listing(f"{reason} {count:,}" for reason, count in retention.dropped.items())
        raise UntestableTrait(f"{samples.path}: no sample is left for {name} ({reasons}). Check those inputs.")


def sample_fingerprints(
    samples: SampleTable, covariates: list[Covariate], present: Array, related: Relatedness | None
) -> Fingerprints:
    ids = compress(zip(samples.fids or [], samples.iids, strict=True), present.tolist())
    return Fingerprints(
        samples=digest("\n".join(map("\t".join, ids)).encode()),
        covariates=digest(*(covariate.values[present].tobytes() for covariate in covariates)),
        kinship=related.fingerprint if related else None,
    )


@contextmanager
def naming_kinship(source: KinshipSource | Relatedness | None) -> Iterator[None]:
    try:
        with one_blas_thread():
            yield
    except KinshipError as error:
        raise AlphalocError(f"{source and source.source}: not a usable kinship matrix: {error}.") from error


def _fitted(bare: Cohort, trait: Trait | None, kinship: Kinship | None, options: Options) -> Cohort:
    if trait is None:
        if kinship is None or options.heritability is None:
            return bare
        whitening = RelatedWhitening(kinship.spectrum, options.heritability, np.ones(len(bare.design)))
        return replace(bare, whitening=whitening, record=bare.record.changed(heritability=options.heritability))
    response = trait.values[bare.present]
    require_variation(trait, response)
    try:
        model = fit_null(trait.distribution, response, bare.design, options, kinship)
    except FitError as error:
        raise UntestableTrait(f"{trait.source}: cannot fit {trait.name}: {error}.") from error
    record = _with_trait(bare.record, trait, response, model)
    return replace(bare, model=model, whitening=model.whitening, record=record)


def _with_trait(record: TraitRecord, trait: Trait, response: Array, model: NullModel) -> TraitRecord:
    assert record.fingerprints is not None
    fingerprints = record.fingerprints.changed(trait=digest(response.tobytes()))
    record = record.changed(distribution=trait.distribution, fingerprints=fingerprints, **model.facts)
    record = record.changed(corrected_for=list(model.corrected_for) or None)
    if trait.distribution != "binomial":
        return record
    return record.changed(case_value=trait.case, cases=int(response.sum()), controls=int((1 - response).sum()))


@dataclass(frozen=True)
class _SampleGroup:
    """What traits with the same samples share."""

    design: Design
    fingerprints: Fingerprints
    related: Relatedness | None
    without: Callable[[str], Kinship] | None


class CohortBuilder:
    """Fits a study's traits, all at once or a batch at a time."""

    def __init__(
        self,
        samples: SampleTable,
        phenotypes: Phenotypes,
        kinship: KinshipSource | None,
        options: Options,
        monitor: Monitor,
    ) -> None:
        if options.rank_normalize and all(trait.distribution != "gaussian" for trait in phenotypes.traits):
            raise UsageError("--rank-normalize is for quantitative traits, and there is none. See --family.")
        self.samples, self.covariates, self.kinship, self.options = samples, phenotypes.covariates, kinship, options
        self._common = listed_samples_kept(samples, phenotypes, options, monitor)
        self._incomplete = phenotypes.lack_a_covariate
        self._groups: dict[bytes, _SampleGroup] = {}

    def forget(self) -> None:
        """All but the latest samples' kinship matrix, which the next batch may well need too."""
        self._groups = dict(list(self._groups.items())[-1:])
        for group in self._groups.values():
            if group.related:
                group.related.kinship.forget_whitenings()

    def _group(self, present: Array, monitor: Monitor) -> _SampleGroup:
        if (key := present.tobytes()) not in self._groups:
            design = build_design(self.covariates, present, monitor)
            related = self.kinship.of(present, monitor) if self.kinship else None
            without = lru_cache(1)(related.without) if related and related.without else None
            fingerprints = sample_fingerprints(self.samples, self.covariates, present, related)
            self._groups[key] = _SampleGroup(design, fingerprints, related, without)
        return self._groups[key]

    def cohort(self, trait: Trait | None, monitor: Monitor) -> Cohort:
        retention, name = self._common.copy(), trait.name if trait else NO_TRAIT
        if trait:
            retention.drop("missing_trait", np.isnan(trait.values))
        retention.drop("missing_covariate", self._incomplete)
        if trait and retention.kept.any():
            retention.drop("uniform_category", separated_samples(trait, self.covariates, retention.kept, monitor))
        require_samples(retention, self.samples, name)
        present, options, source = retention.kept, self.options, self.kinship
        with naming_kinship(source):
            group, accounting = self._group(present, monitor), Accounting.of(len(present), retention.dropped)
            record = TraitRecord(name, accounting, group.design.names, fingerprints=group.fingerprints)
            bare = Cohort(name, present, group.design.matrix, None, SampleWeights.equal(accounting.analysed), record)
            whole = _fitted(bare, trait, group.related.kinship if group.related else None, options)
        for note in whole.model.notes() if whole.model else []:
            monitor.note(f"{name} {note}")
        doubts = whole.model.warnings() if whole.model else []
        for doubt in doubts:
            monitor.warn(f"{name} {doubt}", doubt=True)
        if (kinship_without := group.without) is None:
            return whole
        if options.p_value == "auto" and whole.model and whole.model.linear and not whole.model.corrected_for:
            options = replace(options, p_value="t")  # No chromosome is corrected unless the run says so.

        def fitted_without(chromosome: str) -> Cohort:
            with naming_kinship(source):
                refit = _fitted(bare, trait, kinship_without(chromosome), options)
            for doubt in refit.model.warnings() if refit.model else []:
                if doubt not in doubts:
                    monitor.warn(f"With chromosome {chromosome} left out, {name} {doubt}", doubt=True)
            return refit

        return replace(whole, without=fitted_without)
