"""Small studies, and plain float64 versions of the formulas to test against."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
from bed_reader import open_bed, to_bed
from scipy import optimize, stats

from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import shared_groups
from alphaloc.scores.coding import Coding

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "test_data" / "study"
PHENO, COVAR = STUDY.with_suffix(".pheno"), STUDY.with_suffix(".covar")
HEIGHT = ["--bfile", STUDY, "--pheno", PHENO, "--pheno-name", "height", "--covar", COVAR]


def study_dosages():
    return open_bed(STUDY.with_suffix(".bed"), iid_count=403, sid_count=900).read(dtype="float64")


def genotypes(rng, n, m, rho=0.8, missing=0.0, maf=(0.1, 0.5)):
    """Alleles cut from an AR(1) chain of normals."""
    latent = rng.normal(size=(m, 2, n))
    for j in range(1, m):
        latent[j] = rho * latent[j - 1] + np.sqrt(1 - rho**2) * latent[j]
    cuts = stats.norm.ppf(rng.uniform(*maf, m))[:, None, None]
    dosages = (latent < cuts).sum(axis=1).T.astype(float)
    dosages[rng.random((n, m)) < missing] = np.nan
    return dosages


def write_fileset(prefix, dosages, chromosomes=None, trait=None, **options):
    n, m = dosages.shape
    to_bed(Path(f"{prefix}.bed"), np.ascontiguousarray(dosages), **options)
    labels, values = chromosomes or ["1"] * m, [-9] * n if trait is None else trait
    Path(f"{prefix}.bim").write_text("".join(f"{labels[j]}\tm{j}\t0\t{100 * (j + 1)}\tA\tG\n" for j in range(m)))
    Path(f"{prefix}.fam").write_text("".join(f"f{i} s{i} 0 0 1 {values[i]}\n" for i in range(n)))
    return prefix


def table(prefix, name):
    return pl.read_csv(
        f"{prefix}.{name}.tsv", separator="\t", null_values="NA", quote_char=None, infer_schema_length=None, glob=False
    )


def imputed(dosages):
    return np.where(np.isnan(dosages), np.nanmean(dosages, axis=0), dosages)


def with_intercept(n, covariates=None):
    return np.ones((n, 1)) if covariates is None else np.column_stack([np.ones(n), covariates])


def score_covariance(x, design, weights):
    """Equation (2) of Halle et al., as written."""
    weighted = weights[:, None] * design
    return x.T @ (weights[:, None] * x) - x.T @ weighted @ np.linalg.solve(design.T @ weighted, weighted.T @ x)


def correlation(covariance):
    scale = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scale, scale)


def fitted(family, y, design):
    """The null model's mean and variances, by Newton's method."""
    if family == "gaussian":
        mean = design @ np.linalg.lstsq(design, y, rcond=None)[0]
        return mean, np.full(len(y), np.mean((y - mean) ** 2))
    beta = np.zeros(design.shape[1])
    for _ in range(60):
        mean = np.exp(design @ beta) if family == "poisson" else 1 / (1 + np.exp(-design @ beta))
        variance = mean if family == "poisson" else mean * (1 - mean)
        beta += np.linalg.solve(design.T @ (variance[:, None] * design), design.T @ (y - mean))
    return mean, variance


def plain_scores(family, y, x, design):
    mean, variance = fitted(family, y, design)
    covariance = score_covariance(x, design, variance)
    return x.T @ (y - mean) / np.sqrt(np.diag(covariance)), correlation(covariance)


def order2_fwer(p, neighbours, chains=1):
    """Equation (9), by Owen's T. `neighbours` holds the correlations within the chains."""
    from scipy.special import owens_t

    r, c = np.minimum(np.abs(neighbours), 1), stats.norm.isf(p / 2)
    a = np.sqrt((1 - r) / (1 + r)) + 1e-30
    alone = 4 * owens_t(c, a) + 4 * owens_t(c, 1 / a) - p
    return -np.expm1(chains * np.log1p(-p) + np.log1p(-alone / (1 - p)).sum())


def solve_level(fwer, alpha=0.05):
    return np.exp(optimize.brentq(lambda x: fwer(np.exp(x)) - alpha, -25, np.log(alpha) + 0.01, xtol=1e-12))


def autoregressive(size, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def symmetric(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


def symmetric_fwer(size, rho, p, one_sided=False):
    """The exact FWER under compound symmetry, as an integral over the shared factor."""
    c, u = stats.norm.isf(p if one_sided else p / 2), np.linspace(-45, 45, 90_001)
    beyond = stats.norm.sf((c - np.sqrt(rho) * u) / np.sqrt(1 - rho))
    beyond = np.minimum(beyond if one_sided else beyond + beyond[::-1], 1 - 1e-16)
    return np.sum(stats.norm.pdf(u) * -np.expm1(size * np.log1p(-beyond))) * (u[1] - u[0])


def block_of(dosages):
    return PackedCalls.of(dosages.T)


def scored(model, dosages, p_value="normal", models=("additive",)):
    """The product's scores of one trait, and its tail."""
    (group,) = shared_groups([np.ones(model.n, bool)], [model], p_value)
    return BlockTests(group, block_of(dosages), Coding(models)).scored[0].scores, group.traits[0].tail


def families(rng, count=30, size=8, m=600):
    """Sibships with recombination, their kinship matrix, and a heritable trait that also depends on age."""
    n, founders = count * size, 1.0 * (genotypes(rng, 4 * count, m, rho=0.9, maf=(0.15, 0.3)) > 0)
    dosages = np.zeros((n, m))
    for parent in (0, 2):
        strand = (np.cumsum(rng.random((n, m)) < 0.02, axis=1) + rng.integers(2, size=(n, 1))) % 2
        dosages += np.take_along_axis(founders, 4 * (np.arange(n) // size)[:, None] + parent + strand, axis=0)
    centred, age = dosages - dosages.mean(axis=0), rng.normal(size=n)
    kinship = centred @ centred.T * n / np.sum(centred**2)

    def null_traits(rng, traits, share):
        return rng.normal(size=(traits, n)) @ np.linalg.cholesky(share * kinship + (1 - share) * np.eye(n)).T

    y = (null_traits(rng, 1, 0.6)[0] + age / 3).round(4)
    return SimpleNamespace(n=n, dosages=dosages, kinship=kinship, age=age, y=y, null_traits=null_traits)


def write_vcf(path, cells, fields="GT", alt="A", chromosome="1"):
    """`cells` is text[marker, sample]."""
    kinds = {"GT": "1,Type=String", "DS": "A,Type=Float", "GP": "G,Type=Float", "DP": "1,Type=Integer"}
    kinds["HDS"] = ".,Type=Float"
    lines = [
        "##fileformat=VCFv4.3",
        f"##contig=<ID={chromosome}>",
        '##INFO=<ID=DP,Number=1,Type=Integer,Description="">',
    ]
    lines += [f'##FORMAT=<ID={name},Number={kind},Description="">' for name, kind in kinds.items()]
    lines.append(
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *(f"s{i}" for i in range(len(cells[0])))])
    )
    lines += [
        "\t".join([chromosome, str(100 * (j + 1)), f"m{j}", "G", alt, ".", ".", "DP=3", fields, *row])
        for j, row in enumerate(cells)
    ]
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)


def calls_as_text(dosages):
    return np.array(["0/0", "0|1", "1/1", "./."])[np.nan_to_num(dosages.T, nan=3).astype(int)]
