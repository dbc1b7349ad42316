"""Each trait's own samples, design and null model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError, UsageError, listing
from alphaloc.io.fingerprint import digest
from alphaloc.io.sample_table import SampleTable, read_sample_table
from alphaloc.models.fitting import fit_null
from alphaloc.models.null_model import FitError, NullModel
from alphaloc.monitor import Monitor
from alphaloc.options import Options
from alphaloc.parallel import one_blas_thread
from alphaloc.record.structures import Accounting, Fingerprints, TraitRecord
from alphaloc.study.covariates import Design, build_design
from alphaloc.study.matching import match_rows
from alphaloc.study.phenotypes import Phenotypes
from alphaloc.study.separation import separated_samples
from alphaloc.study.tally import Tally
from alphaloc.study.traits import Trait, require_variation

NO_TRAIT = "NA"


@dataclass(frozen=True)
class Cohort:
    """`model` is None where only the genotypes' correlations are wanted."""

    name: str
    present: Array
    design: Array
    model: NullModel | None
    record: TraitRecord


def _filter_samples(samples: SampleTable, options: Options, monitor: Monitor) -> Tally:
    tally = Tally(len(samples.iids))
    for name, path in (("keep", options.keep), ("remove", options.remove)):
        if path is not None:
            table = read_sample_table(Path(path), set(samples.iids), monitor)
            listed = match_rows(samples, table, monitor, required=name == "keep") >= 0
            tally.drop(name, listed if name == "remove" else ~listed)
    return tally


def _fit(trait: Trait, response: Array, design: Array, options: Options, monitor: Monitor) -> NullModel:
    require_variation(trait, response)
    try:
        model = fit_null(trait.distribution, response, design, options)
    except FitError as error:
        raise AlphalocError(f"{trait.source}: cannot fit {trait.name}: {error}.") from error
    for note in model.notes():
        monitor.note(f"{trait.name} {note}")
    for warning in model.warnings():
        monitor.warn(f"{trait.name} {warning}")
    return model


def _with_trait(record: TraitRecord, trait: Trait, response: Array, model: NullModel) -> TraitRecord:
    assert record.fingerprints is not None
    fingerprints = record.fingerprints.changed(trait=digest(response.tobytes()))
    record = record.changed(distribution=trait.distribution, fingerprints=fingerprints, **model.facts)
    if trait.distribution != "binomial":
        return record
    return record.changed(case_value=trait.case, cases=int(response.sum()), controls=int((1 - response).sum()))


def build_cohorts(samples: SampleTable, phenotypes: Phenotypes, options: Options, monitor: Monitor) -> list[Cohort]:
    traits, covariates = phenotypes.traits, phenotypes.covariates
    if options.rank_normalize and all(trait.distribution != "gaussian" for trait in traits):
        raise UsageError("--rank-normalize is for quantitative traits, and there is none. See --family.")
    common = _filter_samples(samples, options, monitor)
    for reason, absent in phenotypes.absent.items():
        common.drop(reason, absent)
    incomplete = np.logical_or.reduce([np.isnan(covariate.values) for covariate in covariates], axis=0)
    ids = np.array([f"{fid}\t{iid}" for fid, iid in zip(samples.fids or [], samples.iids, strict=True)], object)
    designs: dict[bytes, tuple[Design, Fingerprints]] = {}

    def cohort(trait: Trait | None) -> Cohort:
        tally, name = common.copy(), trait.name if trait else NO_TRAIT
        if trait:
            tally.drop("missing_trait", np.isnan(trait.values))
        tally.drop("missing_covariate", incomplete)
        if trait and tally.kept.any():
            tally.drop("uniform_category", separated_samples(trait, covariates, tally.kept, monitor))
        present = tally.kept
        if not present.any():
            reasons = listing(f"{reason} {count:,}" for reason, count in tally.dropped.items())
            raise AlphalocError(f"{samples.path}: no sample is left for {name} ({reasons}). Check those inputs.")
        if (key := present.tobytes()) not in designs:
            fingerprints = Fingerprints(
                samples=digest("\n".join(ids[present]).encode()),
                covariates=digest(*(covariate.values[present].tobytes() for covariate in covariates)),
            )
            designs[key] = (build_design(covariates, present, monitor), fingerprints)
        design, fingerprints = designs[key]
        record = TraitRecord(name, Accounting.of(len(present), tally.dropped), design.names, fingerprints=fingerprints)
        if trait is None:
            return Cohort(name, present, design.matrix, None, record)
        response = trait.values[present]
        model = _fit(trait, response, design.matrix, options, monitor)
        return Cohort(name, present, design.matrix, model, _with_trait(record, trait, response, model))

    with one_blas_thread():
        return [cohort(trait) for trait in traits] or [cohort(None)]
