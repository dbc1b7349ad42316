"""The run's record. A field that is None does not apply, and is not written."""

from typing import Self

from msgspec import Struct, field, structs

from alphaloc.base.options import CisMapping, Resampling

StoredOptions = dict[str, str | bool | int | float | None]


class _Record(Struct, frozen=True, omit_defaults=True):
    def changed(self, **fields: object) -> Self:
        return structs.replace(self, **fields)


class Accounting(_Record, frozen=True):
    read: int
    dropped: dict[str, int]  # by reason
    analysed: int

    @classmethod
    def of(cls, read: int, dropped: dict[str, int]) -> "Accounting":
        dropped = {reason: count for reason, count in dropped.items() if count}
        return cls(read, dropped, read - sum(dropped.values()))


class Fingerprints(_Record, frozen=True):
    """Of values as they were read, so that they do not depend on the processor."""

    samples: str
    covariates: str
    trait: str | None = None
    kinship: str | None = None


class RowRun(_Record, frozen=True, array_like=True):
    """Neighbouring rows of the assoc table: what `combine` needs to restore the markers' order."""

    chromosome: str
    stretch: int  # which unbroken run of one chromosome in the fileset
    rows: int


class PlanRecord(_Record, frozen=True):
    """The choices that depended on the study's size."""

    blocks: int
    longest_block: int  # in markers, before the filters that need genotypes
    sketched: bool  # whether LD came from a sketch of the samples
    pooled_scaffolds: bool


class CredibleMember(_Record, frozen=True, array_like=True):
    rsid: str | None
    position: int | None
    probability: float


class SignalRecord(_Record, frozen=True, kw_only=True):
    rsid: str | None
    chromosome: str
    position: int | None
    effect_allele: str | None
    beta: float | None
    p_value: float
    beta_joint: float | None = None
    standard_error_joint: float | None = None
    p_joint: float | None = None
    log_p: float  # of `p_joint`, or else of `p_value`; it ranks signals whose p-values underflow
    credible: list[CredibleMember]
    reach: list[tuple[int, float]]  # the outermost positions that it explains, each from a log level up


class SelectedSignals(_Record, frozen=True):
    """One chromosome's signals, at the levels from the entry before down to this one's."""

    lowest_log_level: float
    signals: list[SignalRecord]
    unfinished: bool = False


class LdWithSignal(_Record, frozen=True):
    """For the report's regional plot: the markers in LD with one signal."""

    rsid: str | None
    position: int | None
    positions: list[int]
    r_squared: list[float]


class ChromosomeSignals(_Record, frozen=True):
    key: str
    by_level: list[SelectedSignals]
    ld: list[LdWithSignal]


class SignalsRecord(_Record, frozen=True):
    """A trait's signals at each level down to `lowest_level`, so that `combine` needs no genotypes."""

    lowest_level: float
    chromosomes: list[ChromosomeSignals]


class TraitRecord(_Record, frozen=True):
    name: str
    samples: Accounting | None = None
    covariates: list[str] | None = None
    distribution: str | None = field(default=None, name="family")
    case_value: str | None = None
    cases: int | None = None
    controls: int | None = None
    negative_binomial_dispersion: float | None = None
    overdispersed: bool | None = None  # set for counts that are tested as Poisson's, though they vary more
    spread_ratio: float | None = None  # with a variance model
    heritability: float | None = None  # with a kinship matrix
    corrected_for: list[str] | None = None  # what a quantitative trait's p-values allow for, beyond the t test
    fingerprints: Fingerprints | None = None
    markers: Accounting | None = None
    tests_with_too_few_carriers: int | None = None
    row_runs: list[RowRun] | None = None
    plan: PlanRecord | None = None
    signals: SignalsRecord | None = None
    inflation: float | None = field(default=None, name="lambda")


class FilesetRecord(_Record, frozen=True):
    name: str
    fingerprint: str
    marker_lists: dict[str, str]  # the fingerprints of --extract, --exclude and --weights
    markers: int
    chromosomes: list[str]  # those of a run without --chr
    siblings: list[str]
    analysed: list[str]

    @property
    def uncovered(self) -> list[str]:
        covered = set(self.analysed)
        return [key for key in self.siblings or self.chromosomes if key not in covered]


class SumstatsColumns(_Record, frozen=True):
    """The header's name for each."""

    p: str
    id: str | None
    chromosome: str | None
    position: str | None
    effect_allele: str | None = None
    beta: str | None = None
    odds_ratio: str | None = None
    standard_error: str | None = None
    logarithmic: bool = False  # whether `p` holds log10 p, with either sign


class SumstatsRecord(_Record, frozen=True):
    format: str
    columns: SumstatsColumns
    independent_tests: dict[str, int] | None = None  # by reason
    curve_from: str | None = None
    only_hits: bool = False


class CurvesRecord(_Record, frozen=True):
    m: int
    m_eff: dict[str, list[float]]  # by method, then level
    variance: dict[str, list[float]]
    pooled: dict[str, int] | None = None  # the tests of each small scaffold that shares these curves


class LdByDistance(_Record, frozen=True):
    sum: list[float]
    pairs: list[float]


class MaximaRecord(_Record, frozen=True):
    scheme: str
    largest: list[float]
    intervals: list[list[float]] | None
    sphere: tuple[int, int] | None


class AttainedRecord(_Record, frozen=True):
    hazard: dict[str, list[float]]  # by chromosome, then level
    variance: dict[str, list[float]]
    rejections: list[float]  # expected, over all the chromosomes, on the fine grid
    largest_weight: float
    tests_by_deviation: list[int] | None = None  # where an uneven spread moves the scores' standard deviations


class AcrossRecord(_Record, frozen=True):
    factor: list[float]
    variance: list[float]
    applied: bool


class FamilyRecord(_Record, frozen=True):
    name: str
    traits: list[str]
    chromosomes: dict[str, CurvesRecord]
    ld_by_distance: LdByDistance
    maxima: MaximaRecord | None = None
    pi0: float | None = None
    spread_level_ratio: float | None = None  # the level over the one that a constant spread would give
    attained: AttainedRecord | None = None
    across_chromosomes: AcrossRecord | None = None

    def without_curves(self) -> "FamilyRecord":
        """What an overview of many traits needs. It takes a thousandth of the room."""
        return self.changed(chromosomes={}, ld_by_distance=LdByDistance([], []), maxima=None, attained=None)


class LeadRecord(_Record, frozen=True):
    """A gene's best test."""

    rsid: str | None
    position: int
    effect_allele: str | None
    beta: float
    standard_error: float
    p_value: float
    p_act: float


class GeneRecord(_Record, frozen=True, kw_only=True):
    """A trait of `cis`, or a group under its best trait, before the genes are compared."""

    trait: str
    group: str | None = None
    chromosome: str
    start: int
    end: int
    n: int
    n_tests: int = 0
    note: str | None = None
    lead: LeadRecord | None = None
    log_levels: list[float] | None = None  # at which its curve gives each of a fixed grid of error rates
    signals: list[SelectedSignals] | None = None


class CisRecord(_Record, frozen=True):
    mapping: CisMapping
    names: str  # the fingerprint of the traits' names,
    values: str  # of their values,
    groups: str | None = None  # and of their groups
    pi0: float | None = None
    gene_level: float | None = None  # the adjusted p-value up to which a gene is significant
    genes: list[GeneRecord] | None = None  # kept where the run may be a part


class RunRecord(_Record, frozen=True, kw_only=True):
    revision: int | None = None  # of the statistics; after `combine`, the oldest of the parts'
    command: str
    job: str  # the work that was done; after `combine`, that of the parts
    inputs: dict[str, str]  # each file's fingerprint
    parts: list[str] | None = None
    filesets: list[FilesetRecord] | None = None
    traits: list[TraitRecord]
    skipped: dict[str, str] | None = None  # the traits that could not be analysed, each with its reason
    sumstats: SumstatsRecord | None = None
    resampling: Resampling | None = None
    one_sided: bool | None = None
    cis: CisRecord | None = None
    options: StoredOptions
    seed: int | None = None
    analytic_method: str | None = None
    uncovered_chromosomes: list[str] | None = None
    warnings: list[str] | None = None
    doubts: list[str] | None = None  # those of the warnings that put the result in doubt
    notes: list[str] | None = None
    input_warnings: list[str] | None = None  # those that still hold after `combine`
    curve_grid_z: list[float] | None = None
    families: list[FamilyRecord] | None = None
