"""A binary or count trait of related samples, by penalised quasi-likelihood (Chen et al. 2016).

The linear predictor has a genetic part of covariance τ K. With weights w, the working response then has the
covariance diag(1 / w) + τ K, so each step is a linear mixed model.
"""

from dataclasses import dataclass, replace

import numpy as np

from alphaloc.models.discrete import LEAST_VARIANCE, DiscreteModel
from alphaloc.models.distributions import Distribution
from alphaloc.models.kinship import Kinship
from alphaloc.models.null_model import FitError
from alphaloc.models.related import RelatedWhitening, RestrictedLikelihood
from alphaloc.numeric.arrays import Array

_LARGEST_TAU = 20.0  # Beyond this genetic variance, families are all but separated.
_SETTLED = 0.02  # No test would notice a smaller relative change in τ, or in the noise.


@dataclass(frozen=True, kw_only=True)
class DiscreteMixedModel(DiscreteModel):
    """Its `mean` includes each sample's predicted genetic part."""

    whitening: RelatedWhitening
    tau: float

    @property
    def facts(self) -> dict[str, float]:
        """The heritability is on the scale of the linear predictor."""
        noise = np.pi**2 / 3 if self.distribution.binary else 1 / self.weight_scale
        return super().facts | {"heritability": round(float(self.tau / (self.tau + noise)), 6)}

    @property
    def dispersion(self) -> float:
        """The genetic parts draw the means towards the data, so that residuals are smaller than scores vary."""
        return max(super().dispersion, 1.0)

    @property
    def exchangeable_residuals(self) -> Array:
        return self.residuals * np.sqrt(self.n * self.dispersion / (self.residuals @ self.residuals))

    def simulate(self, rng: np.random.Generator, count: int) -> Array:
        """New genetic parts and new outcomes, whitened by the observed fit."""
        whitening, deviations = self.whitening, self.distribution.draw(self.mean, rng, count) - self.mean
        noise = whitening.spectrum.scaled(
            self.standardised(deviations), whitening.factors * np.sqrt(1 - whitening.share)
        )
        spreads = whitening.factors * np.sqrt(whitening.share * whitening.spectrum.values)
        return self.project_out(noise + whitening.spectrum.scaled(rng.standard_normal(noise.shape), spreads))


def _solve(kinship: Kinship, tau: float, roots: Array, right: Array) -> Array:
    """(I + τ diag(roots) K diag(roots))⁻¹ times each of float[row, n], by conjugate gradients."""
    solution, left, direction = np.zeros_like(right), right.copy(), right.copy()
    first = sizes = np.sum(left**2, axis=1, keepdims=True) + 1e-300
    for _ in range(500):
        image = direction + tau * roots * kinship.times(direction * roots)
        length = sizes / (np.sum(direction * image, axis=1, keepdims=True) + 1e-300)
        solution, left = solution + length * direction, left - length * image
        before, sizes = sizes, np.sum(left**2, axis=1, keepdims=True) + 1e-300
        if np.all(sizes < 1e-13 * first + 1e-290):
            break
        direction = left + sizes / before * direction
    return solution


def _working(model: DiscreteModel, distribution: Distribution, predictor: Array) -> tuple[Array, Array]:
    """The root weights, and the working response times them."""
    mean = distribution.mean(predictor)
    roots = np.sqrt(distribution.weights(mean) + LEAST_VARIANCE)
    return roots, roots * predictor + distribution.scores(model.response, mean) / roots


def _predictor(model: DiscreteModel, distribution: Distribution, kinship: Kinship, tau: float, start: Array) -> Array:
    predictor = start
    for _ in range(100):
        roots, response = _working(model, distribution, predictor)
        columns = model.design.T * roots
        *solved, solved_response = _solve(kinship, tau, roots, np.vstack([columns, response]))
        effects = np.linalg.solve(np.array(solved) @ columns.T, columns @ solved_response)
        change = model.design @ effects + tau * kinship.times(roots * (solved_response - effects @ solved)) - predictor
        predictor = predictor + change / max(np.abs(change).max() / 2, 1)
        if np.abs(change * roots).max() < 1e-4:
            return predictor
    raise FitError("the mixed model did not converge. Drop covariates, or use --family gaussian")


def fit_discrete_mixed(plain: DiscreteModel, kinship: Kinship, allow_overdispersion: bool) -> DiscreteMixedModel:
    """From the fit that takes the samples for unrelated. Counts get the curvature that leaves no excess noise."""
    distribution, tau, design = plain.distribution, 0.0, plain.design
    predictor, free_noise = distribution.predictor(plain.mean), allow_overdispersion and not distribution.binary
    previous: tuple[float, float] | None = None
    for rounds_left in reversed(range(12)):
        roots, response = _working(plain, distribution, predictor)
        scale = float(np.mean(roots**2))
        spectrum = kinship.weighted_spectrum(roots / np.sqrt(scale))
        likelihood = RestrictedLikelihood(spectrum, response, design * roots[:, None])
        share, noise = likelihood.best_share(), 1.0
        if free_noise and (distribution.curvature > 0 or likelihood.noise(share) > 1):
            noise = likelihood.noise(share)
        else:
            share = likelihood.best_share(known_noise=True)
        gap = min(noise * share / (1 - share) / scale, _LARGEST_TAU) - tau
        if not rounds_left or max(abs(gap) / (tau + 0.1), abs(noise - 1)) < _SETTLED:
            break
        # Each round costs a decomposition, so a secant step is worth its line.
        stretch = (tau - previous[0]) / (previous[1] - gap) if previous and previous[1] != gap else 1.0
        previous, tau = (tau, gap), float(np.clip(tau + gap * np.clip(stretch, 0.5, 3), 0, _LARGEST_TAU))
        if noise != 1:
            distribution = Distribution(
                max(distribution.curvature + (noise - 1) * scale / float(np.mean(roots**4)), 0.0)
            )
        predictor = _predictor(plain, distribution, kinship, tau, predictor)
    share = tau * scale / (1 + tau * scale)
    whitening = RelatedWhitening(spectrum, share, roots / np.sqrt(scale))
    basis = np.linalg.qr(whitening.apply(design.T).T)[0]
    whitened = spectrum.scaled(response, whitening.factors) * np.sqrt(1 - share)
    fitted = replace(
        plain,
        whitening=whitening,
        weight_scale=scale * (1 - share),
        basis=basis,
        residuals=whitened - basis @ (basis.T @ whitened),
        distribution=distribution,
        mean=distribution.mean(predictor),
        overdispersed=plain.overdispersed and not allow_overdispersion,
    )
    return DiscreteMixedModel(**vars(fitted), tau=tau)
