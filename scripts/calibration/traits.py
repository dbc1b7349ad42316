"""The FWER of `run` over null traits on real LD, and the power that it gains."""

import math
from dataclasses import dataclass

import numpy as np
from commands import Report
from numpy.typing import NDArray
from real_data import real_fileset
from scipy import optimize, special
from simulate import read_dosages

import alphaloc
from alphaloc.distributions import log_normal_tail
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.models.fitting import fit_null
from alphaloc.models.null_model import FitError
from alphaloc.parallel import one_blas_thread
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import shared_groups
from alphaloc.scores.coding import Coding
from calibration import ALPHA, Rate, in_processes

TRAITS = 2000
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Design:
    name: str
    kind: str = "gaussian"
    covariate: str = ""  # "strong", or "genetic" for one that is correlated with the genotypes
    cases: float = 0.5
    samples: int = 379
    maf: float = 0.0
    model: str = "additive"

    @property
    def family(self) -> str:
        return {"overdispersed": "poisson", "log-normal": "gaussian"}.get(self.kind, self.kind)


DESIGNS = [
    Design("Gaussian"),
    Design("Gaussian, strong covariate", covariate="strong"),
    Design("Gaussian, covariate correlated with genotype", covariate="genetic"),
    *(
        Design(f"{cases:.0%} cases{', covariate' * bool(covariate)}", "binomial", covariate, cases)
        for cases in (0.5, 0.25, 0.1, 0.02)
        for covariate in ("", "strong")
    ),
    Design("Poisson, covariate", "poisson", "strong"),
    Design("Overdispersed counts, covariate", "overdispersed", "strong"),
    Design("Log-normal, `--rank-normalize`", "log-normal"),
    Design("Gaussian, 200 samples, MAF ≥ 0.005", samples=200, maf=0.005),
    Design("10% cases, covariate, 200 samples, MAF ≥ 0.005", "binomial", "strong", 0.1, 200, 0.005),
    Design("Genotypic, Gaussian, covariate", covariate="strong", model="genotypic"),
    Design("Genotypic, 25% cases, covariate", "binomial", "strong", 0.25, model="genotypic"),
]


def draw_trait(design: Design, predictor: Floats, rng: np.random.Generator) -> Floats:
    if design.kind == "binomial":
        shift = optimize.brentq(lambda b: special.expit(b + predictor).mean() - design.cases, -20, 20)
        return (rng.random(len(predictor)) < special.expit(shift + predictor)).astype(float)
    if design.family == "poisson":
        frailty = rng.gamma(2, 0.5, len(predictor)) if design.kind == "overdispersed" else 1
        return rng.poisson(frailty * np.exp(0.5 + 0.5 * predictor)).astype(float)
    values = predictor + rng.normal(size=len(predictor))
    return np.exp(values) if design.kind == "log-normal" else values


class Experiment:
    """Each trait goes through the product's null model, kernel and tails.

    Thresholds barely depend on the trait, so one whole run gives them. A trait whose smallest
    p-value comes within 4% of one gets a whole run of its own.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.rng = design, np.random.default_rng(list(design.name.encode()))
        prefix = real_fileset("EUR_subset")
        self.dosages = read_dosages(prefix)[: design.samples]
        self.chromosomes = [line.split()[0] for line in prefix.with_suffix(".bim").read_text().splitlines()]
        self.planes, n = PackedCalls.of(self.dosages.T), design.samples
        covariate = self.rng.normal(size=n)
        if design.covariate == "genetic":
            centred = self.dosages - self.dosages.mean(axis=0)
            leading = np.linalg.eigh(centred @ centred.T)[1][:, -1]
            covariate = leading * math.sqrt(n) + centred[:, ::10_000].sum(axis=1)
        self.covariate = (covariate - covariate.mean()) / covariate.std() * bool(design.covariate)
        self.matrix = np.column_stack([np.ones(n), self.covariate][: 1 + bool(design.covariate)])
        self.coding = Coding((design.model,), design.maf, min_carriers=20 * (design.model == "genotypic"))

    def levels(self, trait: Floats) -> Floats:
        """Bonferroni's, order 2's and the default's."""
        design = self.design
        options = alphaloc.Options(
            family=design.family,
            rank_normalize=design.kind == "log-normal",
            maf=design.maf,
            model=design.model,
            threads=1,
        )
        covar = self.covariate if design.covariate else None
        summary = alphaloc.run(self.dosages, trait, covar, chromosomes=self.chromosomes, options=options).summary
        return summary["alpha_loc"].to_numpy()[[0, 2, 3]]

    def smallest_p(self, trait: Floats, normal: bool, markers: slice = slice(None)) -> float:
        ranked = self.design.kind == "log-normal" and not normal
        options = alphaloc.Options(p_value="normal" if normal else "auto", rank_normalize=ranked)
        model = fit_null(self.design.family, trait, self.matrix, options)
        group = shared_groups([np.ones(len(trait), bool)], [model], options.p_value)[0]
        scores = BlockTests(group, self.planes.take(markers), self.coding).scored[0].scores
        tester = group.traits[0].tail
        width = 1 + self.coding.paired
        sizes = np.linalg.norm(scores.z.reshape(-1, width), axis=1)
        self.normal_p = math.exp(-(sizes.max() ** 2) / 2 if width == 2 else log_normal_tail(sizes.max()))
        # No calibrated p-value near a threshold comes from a score under 3.
        large = scores.take(np.repeat(sizes >= min(3, sizes.max()), width))
        return math.exp((tester.test_pairs if width == 2 else tester.test)(large, large.z[:, 0]).log_p.min())

    def error_rates(self) -> list[Rate]:
        hits, done, common = np.zeros(4, int), 0, None
        while done < TRAITS:
            trait = draw_trait(self.design, self.covariate, self.rng)
            try:
                p = self.smallest_p(trait, normal=False)
            except FitError:  # the product refuses such a trait
                continue
            if self.design.kind in ("overdispersed", "log-normal"):
                self.smallest_p(trait, normal=True)
            common = self.levels(trait) if common is None else common
            levels = self.levels(trait) if np.any(np.abs(p / common[1:] - 1) < 0.04) else common
            hits += [*(p <= levels), self.normal_p <= levels[1]]
            done += 1
        return [Rate(int(count), TRAITS) for count in hits]

    def power(self) -> list[Rate]:
        """One causal marker of frequency 0.1 or more for each trait, found at that marker."""
        common = np.flatnonzero(np.abs(self.dosages.mean(axis=0) - 1) < 0.8)
        levels, hits = self.levels(draw_trait(self.design, self.covariate, self.rng)), np.zeros(3, int)
        effect = {"gaussian": 0.26, "binomial": 0.68, "poisson": 0.38}[self.design.kind]
        for marker in self.rng.choice(common, TRAITS):
            x = self.dosages[:, marker]
            trait = draw_trait(self.design, self.covariate + effect * (x - x.mean()) / x.std(), self.rng)
            hits += self.smallest_p(trait, False, slice(marker, marker + 1)) <= levels
        return [Rate(int(count), TRAITS) for count in hits]


def _error_rates(design: Design) -> list[Rate]:
    with one_blas_thread():
        return Experiment(design).error_rates()


def _power(design: Design) -> list[Rate]:
    with one_blas_thread():
        return Experiment(design).power()


def fwer(report: Report) -> None:
    real_fileset("EUR_subset")
    report.table(f"FWER over {TRAITS:,} null traits", "Trait", "Bonferroni", "Order 2", "Default", "Order 2, normal p")
    for design, rates in zip(DESIGNS, in_processes(_error_rates, DESIGNS), strict=True):
        sharp = design.kind != "gaussian" or design.model == "genotypic" or not rates[2].below(0.045)
        report.row(design.name, *rates, passed=sharp and not any(rate.above(ALPHA) for rate in rates[:3]))


def power(report: Report) -> None:
    real_fileset("EUR_subset")
    designs = [DESIGNS[k] for k in (1, 6, 11)]
    report.table(f"Power over {TRAITS:,} planted signals", "Trait", "Bonferroni", "Order 2", "`full`", "Gain")
    for design, rates in zip(designs, in_processes(_power, designs), strict=True):
        gain = (rates[2].hits - rates[0].hits) / TRAITS
        report.row(design.name, *rates, f"{100 * gain:+.1f} points", passed=gain > 0)


def small_samples(report: Report) -> None:
    """Plain NumPy draws far more Gaussian traits than the rows above, to resolve an excess of 0.001."""
    traits, rng, prefix = 400_000, np.random.default_rng(1), real_fileset("EUR_subset")
    report.table(f"`full` with t tails, over {traits:,} Gaussian traits", "Samples", "FWER", "Standard error", "Bound")
    for n in (379, 100):
        dosages = read_dosages(prefix)[:n]
        trait = np.r_[rng.normal(size=n), np.full(379 - n, np.nan)]
        level = alphaloc.run(prefix, trait, options=alphaloc.Options(precision=0.001)).alpha_loc
        x = dosages[:, dosages.std(axis=0) > 0]
        x = ((x - x.mean(axis=0)) / x.std(axis=0) / math.sqrt(n)).astype(np.float32)
        critical, hits = math.sqrt(special.betainccinv(0.5, (n - 2) / 2, level)), 0
        for _ in range(traits // 1000):
            y = rng.standard_normal((1000, n), np.float32)
            y -= y.mean(axis=1, keepdims=True)
            products = y @ x
            hits += int(
                np.sum(np.maximum(products.max(axis=1), -products.min(axis=1)) >= critical * np.linalg.norm(y, axis=1))
            )
        rate = hits / traits
        report.row(n, f"{rate:.4f}", f"{math.sqrt(rate * (1 - rate) / traits):.4f}", "≤ 0.051", passed=rate <= 0.051)
