"""A methods paragraph for a paper, filled in with one run's facts."""

from alphaloc.base.errors import listing
from alphaloc.base.options import DEFAULT_BLOCK, Options
from alphaloc.record.formats import options_of
from alphaloc.record.structures import FamilyRecord, RunRecord, TraitRecord
from alphaloc.results.correction_sentences import reasons
from alphaloc.results.sentences import count, resampling_method
from alphaloc.results.tables import SummaryRow
from alphaloc.results.validity import APPROXIMATE
from alphaloc.scan.strong_signals import MOST_SAMPLES

_SIGNALS = (
    "We selected each chromosome's independent signals stepwise at that level (Yang et al. 2012), with 95% credible"
    " sets from likelihood ratios (Maller et al. 2012)."
)
_FIXED_METHODS = {
    "bonferroni": "Bonferroni's correction",
    "sidak": "Šidák's correction",
    "hunter-worsley": "the Hunter–Worsley bound over the maximum spanning tree of the tests' correlations",
}


def _model(trait: TraitRecord, options: Options, revision: int | None) -> str:
    assert trait.distribution and trait.markers and trait.samples
    name = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}[trait.distribution]
    name = "negative binomial" if trait.negative_binomial_dispersion else name
    tail = "exact F" if options.model == "genotypic" else "exact t"
    if options.p_value == "normal":
        tail = "normal"
    elif name != "linear":
        tail = "saddlepoint" if revision == 1 else "conditional saddlepoint"
    elif options.p_value == "saddlepoint" or trait.corrected_for:
        tail = "permutation saddlepoint"
    cases = f" ({trait.cases:,} cases)" if trait.cases is not None else ""
    ranked = " after rank normalisation of the residuals" if options.rank_normalize and name == "linear" else ""
    covariates = f"adjusted for {listing(trait.covariates, 15)}" if trait.covariates else "without covariates"
    covariates += ", with a log-linear model of the variance" if trait.spread_ratio else ""
    if trait.heritability is not None:
        fitting = "REML" if name == "linear" else "penalised quasi-likelihood"
        left_out = ", leaving out each chromosome in turn" if options.loco else ""
        name, ranked = f"{name} mixed", f"{ranked} (h² = {trait.heritability:.2f} by {fitting}{left_out})"
    return (
        f"We tested {count(trait.markers.analysed, 'marker')} for association with {trait.name} in"
        f" {trait.samples.analysed:,} samples{cases}, by score tests in a {name} model {covariates}{ranked},"
        f" with {options.model.replace(',', ', ')} coding and {tail} p-values."
    )


def _correction(trait: TraitRecord, options: Options) -> str:
    assert trait.samples is not None
    opening = "Each" if options.p_value == "saddlepoint" else f"Because {reasons(trait)}, each"
    divided = ""
    if trait.heritability is not None and options.variance != "constant":
        divided = " score was divided by its own standard deviation under a log-linear model of the variance, and its"
    left_out = ""
    if trait.samples.analysed <= MOST_SAMPLES:
        left_out = ", learnt for each chromosome without its strongest signals"
    return f"{opening} marker's{divided} p-value was taken from the residuals' permutation distribution{left_out}."


def _tests(traits: list[TraitRecord], row: SummaryRow, record: RunRecord) -> list[str]:
    options = options_of(record)
    if record.sumstats and traits[0].markers:
        adjusted = count(traits[0].markers.analysed, "p-value")
        return [f"We adjusted {adjusted} from {record.sumstats.format} output."]
    if record.job == "matrix":
        return [f"We considered {count(row.m, 'test')} with a given correlation matrix."]
    sentences = []
    for trait in (trait for trait in traits if trait.distribution):
        sentences.append(_model(trait, options, record.revision))
        if trait.corrected_for:
            sentences.append(_correction(trait, options))
    if not sentences and traits[0].samples:
        samples = count(traits[0].samples.analysed, "sample")
        sentences = [f"We took the correlations of {count(row.m, 'score test')} from {samples}."]
    imputed = record.revision == 1 or options.p_value == "normal" or not traits[0].distribution
    imputed = imputed or traits[0].heritability is not None
    limits = (
        (options.maf, 0, "minor allele frequency of at least"),
        (options.mac, 0, "minor allele count of at least"),
        (options.mach_r2_filter, 0, "MaCH r² of at least"),
        (options.geno, 1, "missing rate of at most"),
    )
    filters = [f"a {words} {value:g}" for value, default, words in limits if value != default]
    return [
        *sentences,
        *([f"Markers needed {' and '.join(filters)}."] if filters else []),
        "Missing calls took the marker's mean." if imputed else "Each test used the samples that had a call.",
    ]


def _method(row: SummaryRow, family: FamilyRecord, record: RunRecord) -> str:
    method = row.method
    if method == "maxt" and family.maxima and (how := record.resampling):
        kind = resampling_method(family, record)
        return f"Westfall and Young's {kind} over {how.resamples:,} resamples ({family.maxima.scheme} scheme)"
    if method in ("full", "attained", APPROXIMATE):
        options, blocks = options_of(record), " in blocks of neighbouring tests"
        if size := options.block_size or (DEFAULT_BLOCK if record.revision == 1 else None):
            blocks = f" in blocks of up to {size:,}"
        if record.job == "matrix" and not options.block_size:
            blocks = ""
        attained = ", at the level that each test attains" if method == "attained" else ""
        if family.spread_level_ratio:
            attained += ", allowing for a variance that differs between subpopulations"
        weighted = ", with a weight for each test" if options.weights else ""
        return f"importance sampling of the statistics' joint null distribution{blocks}{attained}{weighted}"
    return (
        _FIXED_METHODS.get(method) or f"the order {method.removeprefix('order')} approximation of Halle et al. (2020)"
    )


def cis_paragraph(genes: int, record: RunRecord, tool_version: str) -> str:
    assert record.cis is not None and record.traits[0].samples is not None
    options, mapping, samples = options_of(record), record.cis.mapping, record.traits[0]
    mixed = " mixed" * bool(samples.fingerprints and samples.fingerprints.kinship)
    ranked = ", after rank normalisation of the residuals" * options.rank_normalize
    family = "group of traits" if record.cis.groups else "trait"
    return (
        f"We tested each {family} ({genes:,} in all) against the markers within {mapping.window_kb:,g} kb, in up to"
        f" {record.traits[0].samples.analysed:,} samples, by a linear{mixed} model with"
        f" {count(len(samples.covariates or []), 'covariate')}{ranked}. We adjusted each best p-value for its window"
        f" (Conneely and Boehnke 2007) by importance sampling with alphaloc {tool_version}, and controlled the false"
        f" discovery rate at {mapping.fdr:g} with Storey's q-values (π₀ = {record.cis.pi0:.2f})."
        + " We selected independent signals stepwise at each threshold, with 95% credible sets."
        * mapping.independent
    )


def methods_paragraph(family: FamilyRecord, row: SummaryRow, record: RunRecord, tool_version: str) -> str:
    traits = [trait for trait in record.traits if trait.name in family.traits]
    details = []
    if round(row.m_eff) <= row.m:  # A larger one counts no tests, and only says that some p-values are too small.
        details.append(f"{row.m_eff:,.0f} effective tests")
    if row.alpha_loc_se:
        details.append(f"Monte Carlo standard error {row.alpha_loc_se:.2g}, seed {record.seed}")
    in_brackets = f" ({', '.join(details)})" if details else ""
    named = [trait for trait in traits if trait.inflation is not None and trait.distribution]
    return " ".join(
        [
            *_tests(traits, row, record),
            f"We controlled the familywise error rate at {row.alpha:g} over {count(row.m, 'test')} with alphaloc"
            f" {tool_version}, by {_method(row, family, record)}.",
            f"The local significance level was {row.alpha_loc:.3g}{in_brackets},"
            f" {row.ratio_to_bonferroni:.3g} times Bonferroni's.",
            *[_SIGNALS] * any(trait.signals and trait.signals.chromosomes for trait in traits),
            *(f"Genomic inflation λ for {trait.name} was {trait.inflation:.3f}." for trait in named),
        ]
    )
