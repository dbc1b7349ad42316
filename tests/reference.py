"""alphaloc's statistics in plain float64 NumPy: slow, with n × n matrices, and sharing no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

CODINGS = {"additive": [0, 1, 2], "dominant": [0, 1, 1], "recessive": [0, 0, 1], "heterozygote": [0, 1, 0]}
BINARY = -1.0  # a discrete trait's variance is μ + a μ², and this `a` makes it binomial


@dataclass
class Null:
    """A fitted null model, as a linear model for `working` with this `covariance`."""

    working: np.ndarray
    covariance: np.ndarray
    design: np.ndarray
    mean: np.ndarray | None = None
    a: float = 0.0
    heritability: float = 0.0

    @property
    def projection(self):
        """P = V⁻¹ − V⁻¹X (XᵀV⁻¹X)⁻¹ XᵀV⁻¹."""
        weighted = np.linalg.solve(self.covariance, self.design)
        return np.linalg.inv(self.covariance) - weighted @ np.linalg.solve(self.design.T @ weighted, weighted.T)

    @property
    def log_determinants(self):
        information = self.design.T @ np.linalg.solve(self.covariance, self.design)
        return np.linalg.slogdet(self.covariance)[1] + np.linalg.slogdet(information)[1]

    @property
    def squares(self):
        return self.working @ self.projection @ self.working


def scaled_kinship(kinship):
    centring = np.eye(len(kinship)) - 1 / len(kinship)
    centred = centring @ kinship @ centring
    return centred * len(kinship) / np.trace(centred)


def least(function, highest):
    return optimize.minimize_scalar(function, bounds=(0, highest), method="bounded", options={"xatol": 1e-7}).x


def linear_null(y, design, kinship=None, spread=1.0):
    """REML for h², then σ² = RSS / n. `spread` is each sample's relative standard deviation."""
    (n, d), spreads = design.shape, np.outer(*[spread * np.ones(len(y))] * 2)

    def at(h2):
        related = 0 if kinship is None else h2 * scaled_kinship(kinship)
        return Null(y, (related + (1 - h2) * np.eye(n)) * spreads, design, heritability=h2)

    null = at(0 if kinship is None else least(lambda h2: (n - d) * np.log(at(h2).squares) + at(h2).log_determinants, 1))
    null.covariance = null.covariance * null.squares / n
    return null


def discrete_null(y, design, a, kinship=None, tau=0.0):
    """Iterated weighted least squares; with a kinship matrix, penalised quasi-likelihood at this τ."""
    genetic = 0 if kinship is None else tau * scaled_kinship(kinship)
    predictor = np.full(len(y), special.logit(y.mean()) if a == BINARY else np.log(y.mean()))
    for _ in range(40):
        mean = special.expit(predictor) if a == BINARY else np.exp(predictor)
        slope = mean * (1 - mean) if a == BINARY else mean
        noise = mean * (1 + a * mean) / slope**2
        null = Null(predictor + (y - mean) / slope, np.diag(noise) + genetic, design, mean, a)
        predictor = null.working - noise * (null.projection @ null.working)
    return null


def best_tau(null, kinship, tau):
    """The τ that the working response of a fit at `tau` favours by REML. At the solution the two are equal."""

    def deviance(trial):
        other = Null(null.working, null.covariance + (trial - tau) * scaled_kinship(kinship), null.design)
        return other.squares + other.log_determinants

    return least(deviance, 20)


def pearson_dispersion(y, null):
    return np.sum((y - null.mean) ** 2 / (null.mean * (1 + null.a * null.mean))) / (len(y) - null.design.shape[1])


def coded(probabilities, model):
    """float[sample, marker, column] from float[sample, marker, genotype]. A genotypic test has two columns."""
    names = ["additive", "heterozygote"] if model == "genotypic" else [model]
    return probabilities @ np.array([CODINGS[name] for name in names], float).T


def score_test(null, x):
    """For one test's columns, float[sample, column]: its scores, their covariance, and its chi-square."""
    projection = null.projection
    scores, covariance = x.T @ projection @ null.working, x.T @ projection @ x
    return scores, covariance, scores @ np.linalg.solve(covariance, scores)


def f_test(chi_square, df, design):
    n, dof = len(design), len(design) - design.shape[1] - df
    return stats.f.sf(chi_square / df / ((n - chi_square) / dof), df, dof)


def permutation_p(null, x, rng, resamples=20_000):
    """Freedman and Lane's, on the residuals that the symmetric root of V whitens."""
    values, vectors = np.linalg.eigh(null.covariance)
    whiten = vectors / np.sqrt(values) @ vectors.T
    basis = np.linalg.qr(whiten @ null.design)[0]
    project = np.eye(len(basis)) - basis @ basis.T
    residuals, directions = project @ whiten @ null.working, np.linalg.qr(project @ whiten @ x)[0]
    shuffled = rng.permuted(np.tile(residuals, (resamples, 1)), axis=1)
    explained = np.sum((shuffled @ directions) ** 2, axis=1) / np.sum(
        shuffled**2 - (shuffled @ basis @ basis.T) ** 2, 1
    )
    return np.mean(explained >= np.sum((residuals @ directions) ** 2) / (residuals @ residuals))


def saddlepoint(null, x, cut, step):
    """Skovgaard's r and r* for a score `cut` from its mean, given the covariates' scores."""
    mean, a = null.mean, null.a
    rows = np.column_stack([null.design, x]) / (1 + max(a, 0) * mean)[:, None]
    target, tilt = rows.T @ mean + np.r_[np.zeros(null.design.shape[1]), cut], np.zeros(rows.shape[1])
    for _ in range(200):
        grown = np.expm1(rows @ tilt)
        tilted = mean * (1 + grown) / (1 - a * mean * grown)
        information = rows.T * (tilted * (1 + a * tilted)) @ rows
        change = np.linalg.solve(information, target - rows.T @ tilted)
        tilt += change / max(1, 4 * np.abs(rows @ change).max())
    generating = np.sum(-np.log1p(-a * mean * grown) / a if a else mean * grown)
    root = np.sign(cut) * np.sqrt(2 * (tilt @ target - generating))
    at_null = rows[:, :-1].T * (mean * (1 + a * mean)) @ rows[:, :-1]
    wald = (2 * np.sinh(tilt[-1] * step / 2) / step if step else tilt[-1]) * np.sqrt(
        np.linalg.det(information) / np.linalg.det(at_null)
    )
    return root, root + np.log(wald / root) / root


def conditional_spread(null, x):
    """The standard deviation of a marker's score, were the means known."""
    mean, a = null.mean, null.a
    weights = mean * (1 + a * mean) / (1 + max(a, 0) * mean) ** 2
    return np.sqrt(score_test(Null(mean, np.diag(1 / weights), null.design), x[:, None])[1].item())


def saddlepoint_p(null, x, z, step, dispersion=1.0):
    """Two-sided: the observed tail, and the other from the first lattice point that lies as far out."""
    size, step = abs(z) * conditional_spread(null, x), step * np.mean(1 / (1 + max(null.a, 0) * null.mean))
    other = np.ceil(2 * size / step - 1e-6) * step - size if step else size
    cuts = np.sign(z) * np.array([size - step / 2, step / 2 - other])
    return sum(stats.norm.sf(abs(saddlepoint(null, x, cut, step)[1]) / np.sqrt(dispersion)) for cut in cuts)


def genotypic_p(null, x, dispersion=1.0):
    """The likelihood ratio of the one coding that points at the data, on two degrees of freedom."""
    scores, covariance, chi_square = score_test(null, x)
    pointed = x @ np.linalg.solve(covariance, scores)
    root = saddlepoint(null, pointed, np.sqrt(chi_square) * conditional_spread(null, pointed), 0)[0]
    return np.exp(-(root**2) / 2 / dispersion)


def correlations(null, x):
    """Of the tests float[sample, test]."""
    covariance = x.T @ null.projection @ x
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def simulated_fwer(null, x, level, rng, on_sphere, draws=40_000):
    """How often any of the tests float[sample, test, column] passes a level, for normal scores or a normal trait."""
    (n, d), df = null.design.shape, x.shape[2]
    values, vectors = np.linalg.eigh(null.projection)
    directions = np.linalg.qr(np.einsum("ik,ijc->jkc", (vectors * np.sqrt(np.abs(values)))[:, d:], x))[0]
    noise = rng.standard_normal((draws, n - d))
    largest = np.max(sum((noise @ directions[..., column].T) ** 2 for column in range(df)), axis=1)
    if on_sphere:
        return np.mean(f_test(n * largest / np.sum(noise**2, axis=1), df, null.design) <= level)
    return np.mean(stats.chi2.sf(largest, df) <= level)
