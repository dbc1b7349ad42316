"""The FWER of `run` over null traits on real LD, beside permutation's level and the power on planted signals."""

from dataclasses import dataclass, field, replace

import numpy as np
from commands import Report
from real_data import real_fileset
from scipy import optimize, special
from simulate import read_dosages

import alphaloc
from calibration import ALPHA, ROW_BOUNDS, Floats, Rate, error_rates, in_processes, report_mean

TRAITS, PLANTED, MARKERS, LEAST_MAF = 2000, 150, 1500, 0.005
LOWEST, HIGHEST = 0.04, 0.055


@dataclass(frozen=True)
class Design:
    name: str
    kind: str = "normal"
    covariates: int = 0  # the first has a strong effect
    mean: float = 0.5  # the share of cases, or the mean count
    effect: float = 0.25  # of a planted marker, for one standard deviation of it
    options: dict[str, object] = field(default_factory=dict)
    imputation_r2: float = 1.0  # about that of the dosages
    heritability: float | None = None  # with it, the samples are the related mice

    @property
    def bounds(self) -> tuple[float, float]:
        """Penalised quasi-likelihood is an approximation, and has the wider bounds of calibration/structure.py."""
        return (0.035, 0.065) if self.heritability is not None and self.kind == "binary" else (LOWEST, HIGHEST)

    @property
    def distribution(self) -> str:
        return {"binary": "binomial", "counts": "poisson", "overdispersed": "poisson"}.get(self.kind, "gaussian")


DESIGNS = [
    Design("Normal, 2 covariates", covariates=2),
    *(
        Design(f"{cases:.0%} cases{', 2 covariates' * bool(covariates)}", "binary", covariates, cases, effect)
        for cases, effect in ((0.5, 0.55), (0.1, 0.8), (0.02, 1.4))
        for covariates in (0, 2)
    ),
    Design("50% cases, 30 covariates", "binary", 30, effect=0.55),
    Design("Counts with mean 0.15", "counts", 0, 0.15, 0.5),
    Design("Counts with mean 2, 2 covariates", "counts", 2, 2, 0.16),
    Design("Overdispersed counts, 2 covariates", "overdispersed", 2, 2, 0.24),
    Design("Exponential", "exponential"),
    Design("Log-normal", "log-normal"),
    Design("Log-normal, 2 covariates", "log-normal", 2),
    Design("Log-normal, `--p-value t`", "log-normal", options={"p_value": "t"}),
    Design("Log-normal, `--p-value saddlepoint`", "log-normal", options={"p_value": "saddlepoint"}),
    Design("Log-normal, `--rank-normalize`", "log-normal", options={"rank_normalize": True}),
    Design("Spread differs by ancestry", "unequal", 1),
    Design("Recessive, normal", effect=0.4, options={"model": "recessive"}),
    Design("Recessive, 10% cases, 2 covariates", "binary", 2, 0.1, 1.0, {"model": "recessive"}),
    Design("Genotypic, exponential", "exponential", options={"model": "genotypic"}),
    Design("Genotypic, 10% cases, 2 covariates", "binary", 2, 0.1, 0.8, {"model": "genotypic"}),
]
DOSAGES = [
    Design("r² about 0.4, normal, 2 covariates", covariates=2, imputation_r2=0.4),
    Design("r² about 0.4, exponential", "exponential", imputation_r2=0.4),
    Design("r² about 0.4, 10% cases", "binary", 0, 0.1, 0.8, imputation_r2=0.4),
    Design("r² about 0.9, 10% cases, 2 covariates", "binary", 2, 0.1, 0.8, imputation_r2=0.9),
]
RELATED = [
    *(Design(f"Normal, h² = {share}", effect=0.3, heritability=share) for share in (0, 0.05, 0.3, 0.8)),
    Design("Exponential noise, h² = 0.3", "exponential", effect=0.3, heritability=0.3),
    *(Design(f"{cases:.0%} cases, h² = 0.5", "binary", 0, cases, 0.9, heritability=0.5) for cases in (0.3, 0.1)),
]
MICE = 500


def _imputed(calls: Floats, r2: float, rng: np.random.Generator) -> Floats:
    """Posterior means, given a noisy look at each genotype."""
    p = np.nanmean(calls, axis=0) / 2
    noise = np.sqrt(2 * p * (1 - p) * (1 - r2) / r2 + 0.05)
    seen = np.where(np.isnan(calls), rng.binomial(2, p, calls.shape), calls) + noise * rng.normal(size=calls.shape)
    priors = np.log([(1 - p) ** 2, 2 * p * (1 - p), p**2])
    chances = special.softmax(
        [prior - ((seen - copies) / noise) ** 2 / 2 for copies, prior in enumerate(priors)], axis=0
    )
    return np.minimum(chances[1] + 2 * chances[2], 2).round(3)


class Experiment:
    """Every trait goes through `alphaloc.run`: on neighbouring markers of HLC with their own missing calls, or on
    the first chromosomes of some mice, with the kinship of their whole genome.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.rng = design, np.random.default_rng(list(design.name.encode()))
        dosages = read_dosages(real_fileset("HLC"), slice(20_000, 60_000))
        self.kinship = None
        if design.heritability is not None:
            dosages = read_dosages(real_fileset("mouse_hs1940"))[:MICE]
            centred = dosages - dosages.mean(axis=0)
            self.kinship = centred @ centred.T * MICE / np.sum(centred**2)
            values, vectors = np.linalg.eigh(self.kinship)
            self.polygenic_root = vectors * np.sqrt(np.maximum(values, 0))
        minor = np.abs(np.abs(np.nanmean(dosages, axis=0) / 2 - 0.5) - 0.5)
        self.dosages = dosages[:, np.flatnonzero(minor >= LEAST_MAF)[:MARKERS]]
        if design.imputation_r2 < 1:
            self.dosages = _imputed(self.dosages, design.imputation_r2, self.rng)
        self.covariates = self.rng.normal(size=(len(dosages), design.covariates))
        if design.kind == "unequal":  # the third of the samples at one end of the first principal component
            centred = np.nan_to_num(dosages - np.nanmean(dosages, axis=0))
            leading = np.linalg.eigh(centred @ centred.T)[1][:, -1]
            leading *= np.sign(np.sum(leading**3))
            self.covariates[:, 0] = leading > np.quantile(leading, 2 / 3)
        self.options = alphaloc.Options(family=design.distribution, precision=0.04, threads=1, **design.options)

    def draw(self, signal: Floats | float = 0.0) -> Floats:
        design, rng, n = self.design, self.rng, len(self.dosages)
        predictor = signal + (self.covariates[:, 0] if design.covariates else np.zeros(n))
        if share := design.heritability:
            noise_variance = np.pi**2 / 3 if design.kind == "binary" else 1
            polygenic = self.polygenic_root @ rng.normal(size=n) * np.sqrt(noise_variance * share / (1 - share))
            predictor = predictor + polygenic + (signal * (1 / np.sqrt(1 - share) - 1))
        if design.kind == "binary":
            shift = optimize.brentq(lambda b: special.expit(b + predictor).mean() - design.mean, -20, 20)
            trait = (rng.random(n) < special.expit(shift + predictor)).astype(float)
            return trait if trait.sum() > design.covariates else self.draw(signal)  # fewer cannot be fitted
        if design.distribution == "poisson":
            rates = np.exp((predictor + signal) / 2)
            frailty = rng.gamma(2, 0.5, n) if design.kind == "overdispersed" else 1
            return rng.poisson(frailty * design.mean * rates / rates.mean()).astype(float)
        if design.kind == "unequal":
            return predictor + rng.normal(size=n) * (1 + self.covariates[:, 0]) / 1.2
        noise = {"normal": rng.normal, "exponential": rng.exponential, "log-normal": rng.lognormal}[design.kind](size=n)
        return predictor + noise / (2.16 if design.kind == "log-normal" else 1)

    def run(self, traits: Floats, options: alphaloc.Options) -> alphaloc.Result:
        return alphaloc.run(
            self.dosages,
            traits.T,
            self.covariates if self.design.covariates else None,
            kinship=self.kinship,
            options=options,
        )

    def error_rates(self) -> tuple[Rate, Rate]:
        return error_rates(self.run, np.array([self.draw() for _ in range(TRAITS)]), self.options)

    def levels(self) -> tuple[float, float | None]:
        """One trait's level over Bonferroni's: the default's, and that of 20,000 resamples where they are valid."""
        trait, covariates = self.draw(), self.covariates if self.design.covariates else None
        options = replace(self.options, precision=0.005)
        discrete = self.design.distribution != "gaussian"
        if options.test_df > 1 or (discrete and (covariates is not None or self.kinship is not None)):
            return self.run(trait, options).summary["ratio_to_bonferroni"][-1], None
        result = alphaloc.permute(
            self.dosages, trait, covariates, resamples=20_000, min_p=discrete, kinship=self.kinship, options=options
        )
        return tuple(result.summary["ratio_to_bonferroni"][-2:])

    def power(self) -> tuple[Rate, Rate]:
        """Bonferroni's and the default's, for one causal marker of frequency 0.2 or more, found at that marker."""
        markers = self.rng.choice(np.flatnonzero(np.abs(np.nanmean(self.dosages, axis=0) - 1) < 0.6), PLANTED)
        x = self.dosages[:, markers].T
        signals = self.design.effect * np.nan_to_num((x.T - np.nanmean(x, axis=1)) / np.nanstd(x, axis=1)).T
        result = self.run(np.array([self.draw(signal) for signal in signals]), self.options)
        causal = result.assoc[np.arange(PLANTED) * MARKERS + markers]
        strict = (causal["p_value"] <= ALPHA / result.summary["m"][0]).sum()
        return Rate(int(strict), PLANTED), Rate(int(causal["significant"].sum()), PLANTED)


@dataclass(frozen=True)
class Outcome:
    error_rates: tuple[Rate, Rate]
    levels: tuple[float, float | None]
    power: tuple[Rate, Rate]


def _measure(design: Design) -> Outcome:
    experiment = Experiment(design)
    return Outcome(experiment.error_rates(), experiment.levels(), experiment.power())


def report_designs(report: Report, title: str, designs: list[Design]) -> None:
    real_fileset("HLC")
    headings = (
        "FWER, Bonferroni",
        "FWER, default",
        "Level, default",
        "Level, permutation",
        "Power, Bonferroni → default",
    )
    report.table(f"{title}: {TRAITS:,} null traits and {PLANTED} planted signals a row", "Trait", *headings)
    quantitative = []
    for design, found in zip(designs, in_processes(_measure, designs), strict=True):
        (bonferroni, default), levels = found.error_rates, [f"{own:.3g}" if own else "" for own in found.levels]
        power = " → ".join(f"{own.share:.2f}" for own in found.power)
        passed = default.meets(*design.bounds)
        if design.distribution == "gaussian":
            passed = passed and default.within(*ROW_BOUNDS)
            quantitative.append(default)
        report.row(design.name, f"{bonferroni.share:.3f}", default, *levels, power, passed=passed)
    report_mean(report, "Mean of the quantitative rows", quantitative, 1, 3)


def fwer(report: Report) -> None:
    report_designs(report, "Unrelated samples", DESIGNS)


def dosages(report: Report) -> None:
    report_designs(report, "Dosages", DOSAGES)


def related(report: Report) -> None:
    report_designs(report, f"{MICE} related mice", RELATED)


def few_cases(report: Report) -> None:
    """Permutation's levels come from an independent prototype with exact p-values."""
    report.table("Level over Bonferroni's on EUR_subset", "Cases", "`attained`", "Permutation", "Ratio", "Bound")
    for share, expected in ((0.5, 2.11), (0.1, 2.70), (0.03, 3.65)):
        trait = np.arange(379) < round(379 * share)
        result = alphaloc.run(real_fileset("EUR_subset"), trait, options=alphaloc.Options(maf=0.01))
        found = result.summary["ratio_to_bonferroni"][-1]
        cells = (f"{share:.0%}", f"{found:.2f}", f"{expected:.2f}", f"{found / expected:.3f}", "within 10%")
        report.row(*cells, passed=abs(found / expected - 1) <= 0.1)
