"""The null GLM of a binary or count trait."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from alphaloc.models.distributions import POISSON, Distribution
from alphaloc.models.null_model import FitError, NullModel
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array
from alphaloc.tails.discrete import DiscreteFit, DiscreteTail
from alphaloc.tails.fitted_share import FittedShare
from alphaloc.tails.tail import Tail

LEAST_VARIANCE = 1e-15  # An extreme covariate value can round one sample's variance to 0.


@dataclass(frozen=True, kw_only=True)
class DiscreteModel(NullModel):
    """Its residuals are Pearson's."""

    distribution: Distribution
    mean: Array  # float[n]
    overdispersed: bool = False

    @property
    def linear(self) -> bool:
        return False

    @property
    def dispersion(self) -> float:
        return float(self.residuals @ self.residuals / self.dof)

    @property
    def facts(self) -> dict[str, float]:
        facts = {} if self.distribution.binary else {"negative_binomial_dispersion": self.distribution.curvature}
        return facts | {"overdispersed": True} if self._is_wrongly_poisson else facts

    @property
    def _is_wrongly_poisson(self) -> bool:
        return self.overdispersed and self.distribution == POISSON

    def _fitted_share(self, present: Array) -> FittedShare | None:
        return None

    def tail(self, p_value: str, present: Array) -> Tail:
        fit = DiscreteFit(
            response=self.response,
            mean=self.mean,
            curvature=self.distribution.curvature,
            covariates=np.linalg.solve(self.whitening.apply(self.design.T) @ self.basis, self.design.T),
            related=not self.whitening.independent,
            weight_scale=self.weight_scale,
            dispersion=1.0 if self.distribution.binary else self.dispersion,
            fitted_share=self._fitted_share(present),
        )
        return DiscreteTail(fit, present, normal=p_value == "normal")

    def standardised(self, deviations: Array) -> Array:
        return deviations * (1 / np.sqrt(self.distribution.variance(self.mean) + LEAST_VARIANCE))

    def simulate(self, rng: np.random.Generator, count: int) -> Array:
        """The refit gives the exact score. Its variance is the observed one times the change in the sum
        of the weights, which is exact without covariates and needs no work for each marker.
        """
        traits = self.distribution.draw(self.mean, rng, count)
        means = self._refitted_means(traits, self.design)
        scores, weights = self.distribution.scores(traits, means), self.distribution.weights(means)
        return scores / self.whitening.apply(np.ones(self.n)) / np.sqrt(weights.mean(axis=1, keepdims=True) + 1e-12)

    def with_covariates(self, columns: Array) -> "DiscreteModel":
        """A marker may well separate a few samples, which is no fault here."""
        design = np.column_stack([self.design, columns])
        mean = self._refitted_means(self.response[None], design, settled=1e-9)[0]
        return _model_with_mean(self.distribution, self.response, design, mean)

    def _refitted_means(self, traits: Array, design: Array, settled: float = 1e-5) -> Array:
        """Fisher scoring on all of float[trait, n] at once, from this fit, until Newton's decrement is `settled`."""
        distribution = self.distribution
        predictor = np.tile(distribution.predictor(self.mean), (len(traits), 1))
        ridge = 1e-8 * np.eye(design.shape[1])  # A resample may be separated though the data are not.
        for _ in range(25):
            mean = distribution.mean(predictor)
            scores, weights = distribution.scores(traits, mean), distribution.weights(mean)
            gradient = scores @ design
            step = np.linalg.solve(design.T * weights[:, None] @ design + ridge, gradient[..., None])[..., 0]
            if np.max(np.sum(step * gradient, axis=1)) < settled:
                break
            change = step @ design.T
            predictor += change / np.maximum(np.abs(change).max(axis=1, keepdims=True) / 3, 1)
        return mean

    def notes(self) -> list[str]:
        a = self.distribution.curvature
        if a <= 0:
            return []
        return [f"is overdispersed, so its null model is negative binomial, with variance μ + {a:.3g} μ²."]

    def warnings(self) -> list[str]:
        doubts = []
        if self._is_wrongly_poisson:
            doubts.append(
                f"is overdispersed (variance {self.dispersion:.2f} times Poisson's), so this result is"
                " NOT valid. Use --p-value auto, or --family gaussian with --rank-normalize."
            )
        if not self.distribution.binary and not self._counts_fit():
            doubts.append(
                "has counts far larger than its null model allows, so the FWER may exceed α."
                " Use --family gaussian with --rank-normalize."
            )
        return doubts

    def _counts_fit(self) -> bool:
        """Whether no count lies further out than its fitted distribution allows among n samples."""
        y, mean, a = self.response, self.mean, self.distribution.curvature
        upper = special.betainc(y, 1 / a, a * mean / (1 + a * mean)) if a > 0 else special.gammainc(y, mean)
        return bool(np.min(upper, where=y > 0, initial=1.0) * self.n > 1e-3)


def _glm_coefficients(distribution: Distribution, response: Array, design: Array) -> tuple[Array, bool]:
    """The maximum likelihood estimates, float[d], and whether the fit converged."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    family = families.Binomial() if distribution.binary else families.Poisson()
    if distribution.curvature > 0:
        family = families.NegativeBinomial(alpha=distribution.curvature)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # The caller's checks are stricter than the library's warnings.
        fit = GLM(response, design, family, hasconst=True).fit(tol=1e-10, rtol=1e-12, maxiter=60)
    return fit.params, fit.converged


def _fitted_mean(distribution: Distribution, response: Array, design: Array) -> Array:
    try:
        coefficients, converged = _glm_coefficients(distribution, response, design)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise FitError("the null model did not converge. Check for extreme covariate values") from error
    with np.errstate(all="ignore"):
        mean = distribution.mean(design @ coefficients)
        # Under separation some direction of the design keeps almost none of its weight.
        orthonormal = np.linalg.qr(design)[0]
        information = np.linalg.eigvalsh(orthonormal.T * np.nan_to_num(distribution.weights(mean)) @ orthonormal)
    if information[0] < 1e-7 * max(information[-1], 0.1):
        raise FitError(
            "separation: the covariates predict it perfectly for some samples. Drop or coarsen the covariate that does"
        )
    if not converged:
        raise FitError("the null model did not converge. Drop covariates, or check them for extreme values")
    return mean


def fit_discrete(distribution: Distribution, response: Array, design: Array) -> DiscreteModel:
    """The GLM with a logit or log link, for float[n] `response` and float[n, d] `design`.

    A marker is whitened by the root of the working weights, and the residuals are (y − μ) / √var(μ).
    """
    return _model_with_mean(distribution, response, design, _fitted_mean(distribution, response, design))


def _model_with_mean(distribution: Distribution, response: Array, design: Array, mean: Array) -> DiscreteModel:
    weights = distribution.weights(mean) + LEAST_VARIANCE
    # Exactly equal weights let traits without covariates share their LD.
    whitening = SampleWeights.equal(len(response)) if design.shape[1] == 1 else SampleWeights.of(weights)
    basis = np.linalg.qr(whitening.apply(design.T).T)[0]
    pearson = (response - mean) / np.sqrt(distribution.variance(mean) + LEAST_VARIANCE)
    return DiscreteModel(
        response=response,
        design=design,
        whitening=whitening,
        weight_scale=float(weights.mean()),
        basis=basis,
        residuals=pearson - basis @ (basis.T @ pearson),
        distribution=distribution,
        mean=mean,
    )


def fit_counts(response: Array, design: Array, allow_overdispersion: bool) -> DiscreteModel:
    """Poisson, or negative binomial when Pearson's statistic rejects it at the 1% level."""
    from scipy.optimize import brentq

    model = fit_discrete(POISSON, response, design)
    if (model.dispersion - 1) * model.dof < 2.33 * np.sqrt(np.sum(2 + 1 / np.maximum(model.mean, 0.1))):
        return model

    def excess(curvature: float) -> float:
        variance = Distribution(curvature).variance(model.mean)
        return float(np.sum((response - model.mean) ** 2 / variance) - model.dof)

    for _ in range(3 if allow_overdispersion else 0):
        if excess(0.0) <= 0 or excess(1e9) > 0:
            break
        model = fit_discrete(Distribution(brentq(excess, 0.0, 1e9, xtol=1e-14)), response, design)
    return replace(model, overdispersed=True)
