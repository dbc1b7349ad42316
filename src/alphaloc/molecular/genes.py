"""The genes of an expression study: their traits, their samples and their null models."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import CisMapping, Options
from alphaloc.genotypes.operands import SampleSet
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.fingerprint import digest, ends_digest
from alphaloc.io.rows import Rows
from alphaloc.io.trait_beds import TraitBed, parse_trait_bed, read_groups
from alphaloc.io.workbooks import read_table_or_workbook
from alphaloc.models.fitting import fit_null
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import fit_linear, normal_scores
from alphaloc.models.null_model import NullModel
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array
from alphaloc.record.structures import Accounting, CisRecord, TraitRecord
from alphaloc.study.cohort import NO_TRAIT, listed_samples_kept, naming_kinship, require_samples, sample_fingerprints
from alphaloc.study.columns import coded_numbers, missing_codes
from alphaloc.study.covariates import Covariate, build_design
from alphaloc.study.matching import match_rows
from alphaloc.study.relatedness import Relatedness
from alphaloc.study.study import Study, StudyInputs


@dataclass(frozen=True)
class Gene:
    """A trait, or a group of traits that are corrected together. Its window lies around all of them."""

    traits: list[int]  # rows of the BED
    group: str | None
    key: str | None  # of its chromosome in the fileset, if that has it
    start: int
    end: int


class GeneSamples:
    """What traits with the same samples share."""

    def __init__(self, present: Array, covariates: list[Covariate], monitor: Monitor) -> None:
        self.present, self.design = SampleSet(present), build_design(covariates, present, monitor)
        self.whitening, self.basis = SampleWeights.equal(self.present.size), np.linalg.qr(self.design.matrix)[0]

    @cached_property
    def leverages(self) -> Array:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    def fit(self, values: Array, options: Options, kinship: Kinship | None) -> NullModel:
        """`values` is float[sample of the fileset]. Raises FitError."""
        response, design = values[self.present.chosen], self.design.matrix
        if has_own_weights(options, kinship is not None):
            return fit_null("gaussian", response, design, options, kinship)
        model = fit_linear(response, design, self.whitening, self.basis)
        return fit_linear(normal_scores(model), design, self.whitening, self.basis) if options.rank_normalize else model


def has_own_weights(options: Options, related: bool) -> bool:
    """Otherwise the tests are those of ordinary least squares, as the field has them, and genes share their LD."""
    return related or options.variance == "covariates"


@dataclass(frozen=True)
class CisStudy:
    study: Study  # without cohorts
    traits: TraitBed  # its values are by the fileset's samples, and NaN for those that are not analysed
    genes: list[Gene]
    covariates: list[Covariate]
    samples: GeneSamples  # of a trait that lacks no value
    related: Relatedness | None
    samples_record: TraitRecord
    record: CisRecord


def _genes(traits: TraitBed, groups: dict[str, str], study: Study, monitor: Monitor) -> list[Gene]:
    keys = {label: chromosome_key(label) for label in traits.chromosomes}
    known = {*study.markers.keys, *study.fileset.siblings}
    karyotype = Karyotype.of(known, study.options.chr_set, set(keys.values()))
    in_fileset = {label: karyotype.find(key, known) for label, key in keys.items()}
    if not any(in_fileset.values()):
        raise AlphalocError(
            f"{traits.samples.path}: its chromosomes ({listing(keys, 3)}) are none of those of {study.fileset.name}"
            f" ({listing(study.markers.labels, 3)}). Name them alike."
        )
    if absent := [label for label, key in in_fileset.items() if key is None]:
        monitor.note(f"{traits.samples.path}: the genotypes lack its chromosome {listing(absent)}.")
    members: dict[str | int, list[int]] = {}
    for row, name in enumerate(traits.names):
        members.setdefault(groups.get(name, row), []).append(row)
    genes = []
    for group, rows in members.items():
        if len({keys[traits.chromosomes[row]] for row in rows}) > 1:
            raise AlphalocError(f"--groups: the traits of {listing([group])} lie on several chromosomes. Split it.")
        start, end = int(traits.starts[rows].min()), int(traits.ends[rows].max())
        genes.append(
            Gene(rows, group if isinstance(group, str) else None, in_fileset[traits.chromosomes[rows[0]]], start, end)
        )
    if groups and len(groups) < len(traits.names):
        monitor.warn(f"--groups lacks {len(traits.names) - len(groups):,} traits, which each stand alone.")
    return genes


def _aligned(traits: TraitBed, columns: Array, options: Options, monitor: Monitor) -> Array:
    """float[trait, sample of the fileset], from each sample's column in the BED, or -1."""
    values = traits.values[:, np.maximum(columns, 0)]
    values[:, columns < 0] = np.nan
    if (coded := np.isin(values, coded_numbers(options))).any():
        values[coded] = np.nan
        if options.input_missing_phenotype is None:
            monitor.warn(
                f"{traits.samples.path}: {coded.sum():,} values of -9 are taken as missing. If they are real, give"
                " --input-missing-phenotype NA."
            )
    return values


def load_genes(
    inputs: StudyInputs, bed: Path | Rows, grouping: Path | Rows | None, mapping: CisMapping, monitor: Monitor
) -> CisStudy:
    """The traits are those of `bed`, and not of the `inputs`."""
    samples, options = inputs.fileset.samples, inputs.options
    rows = read_table_or_workbook(bed, monitor) if isinstance(bed, Path) else bed
    traits = parse_trait_bed(rows, samples.spellings(), missing_codes(options))
    groups, columns = read_groups(grouping, traits) if grouping else {}, match_rows(samples, traits.samples, monitor)
    sources = replace(inputs, pheno=None).sources(monitor, with_traits=False)
    covariates, values = sources.phenotypes.covariates, _aligned(traits, columns, options, monitor)
    genes = _genes(traits, groups, sources.study, monitor)

    retention = listed_samples_kept(samples, sources.phenotypes, options, monitor)
    retention.drop("not_in_pheno", columns < 0)
    retention.drop("missing_covariate", sources.phenotypes.lack_a_covariate)
    require_samples(retention, samples, str(rows.path))
    values[:, ~retention.kept] = np.nan
    with naming_kinship(sources.kinship):
        complete = GeneSamples(retention.kept, covariates, monitor)
        related = sources.kinship.of(retention.kept, monitor) if sources.kinship else None
        if related:
            related.kinship.spectrum  # noqa: B018  (An unusable matrix is refused here, under its file's name.)
    fingerprints = sample_fingerprints(samples, covariates, retention.kept, related)
    files = {str(path): ends_digest(path) for path in (bed, grouping) if isinstance(path, Path)}
    return CisStudy(
        study=replace(sources.study, inputs=sources.study.inputs | files),
        traits=replace(traits, values=values),
        genes=genes,
        covariates=covariates,
        samples=complete,
        related=related,
        samples_record=TraitRecord(
            NO_TRAIT, Accounting.of(len(columns), retention.dropped), complete.design.names, fingerprints=fingerprints
        ),
        record=CisRecord(
            mapping,
            names=digest("\n".join(traits.names).encode()),
            values=digest(np.ascontiguousarray(values).data.cast("B")),
            groups=digest(repr(sorted(groups.items())).encode()) if groups else None,
        ),
    )
