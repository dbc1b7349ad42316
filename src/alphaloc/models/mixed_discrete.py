"""A binary or count trait of related samples, by penalised quasi-likelihood (Chen et al. 2016).

The linear predictor has a genetic part of covariance τ K. With weights w, the working response then has the
covariance diag(1 / w) + τ K, so each step is a linear mixed model.
"""

from dataclasses import dataclass, replace

import numpy as np

from alphaloc.models.discrete import LEAST_VARIANCE, DiscreteModel
from alphaloc.models.distributions import Distribution
from alphaloc.models.kinship import Kinship, Spectrum
from alphaloc.models.mixed import fitted_share
from alphaloc.models.null_model import FitError
from alphaloc.models.related import RelatedWhitening, RestrictedLikelihood
from alphaloc.numeric.arrays import Array
from alphaloc.tails.fitted_share import FittedShare

_LARGEST_TAU = 20.0  # Beyond this genetic variance, families are all but separated.
_SETTLED = 0.02  # No test would notice a smaller relative change in τ, or in the noise.
_MOST_ROUNDS = 40  # Most fits settle in five, and each round costs a decomposition.
_MOST_STEPS, _MOST_HALVINGS = 200, 12  # These bound the fit of the linear predictor at given variance components.


@dataclass(frozen=True, kw_only=True)
class DiscreteMixedModel(DiscreteModel):
    """Its `mean` includes each sample's predicted genetic part."""

    whitening: RelatedWhitening
    kinship: Kinship
    tau: float
    converged: bool = True

    @property
    def facts(self) -> dict[str, float]:
        """The heritability is on the scale of the linear predictor."""
        noise = np.pi**2 / 3 if self.distribution.binary else 1 / float(self.distribution.weights(self.mean).mean())
        return super().facts | {"heritability": round(float(self.tau / (self.tau + noise)), 6)}

    @property
    def dispersion(self) -> float:
        """The genetic parts draw the means towards the data, so that residuals are smaller than scores vary."""
        return max(super().dispersion, 1.0)

    @property
    def exchangeable_residuals(self) -> Array:
        return self.residuals * np.sqrt(self.n * self.dispersion / (self.residuals @ self.residuals))

    def _fitted_share(self, present: Array) -> FittedShare | None:
        noise_is_fitted = self.distribution.curvature > 0
        return None if self.tau >= _LARGEST_TAU else fitted_share(self, self.whitening, present, noise_is_fitted)

    def with_covariates(self, columns: Array) -> "DiscreteMixedModel":
        plain, zeros = replace(self, design=np.column_stack([self.design, columns])), np.zeros(self.n)
        start = _Fit(self.distribution, 0.0, self.distribution.predictor(zeros + self.response.mean()), zeros, zeros)
        fit = _refitted(plain, self.kinship, start, self.distribution, self.tau)
        return _with_mixed_fit(plain, _round(plain, self.kinship, fit, free_noise=False))

    def warnings(self) -> list[str]:
        unsettled = (
            f"has a mixed model that did not converge in {_MOST_ROUNDS} rounds, so its p-values may be wrong."
            " Use --family gaussian, with --rank-normalize for counts."
        )
        return [*super().warnings(), *[unsettled] * (not self.converged)]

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


@dataclass(frozen=True)
class _Fit:
    """The linear predictor at given variance components. Its genetic part is τ K `loadings`."""

    distribution: Distribution
    tau: float
    fixed: Array  # float[n]: the covariates' part
    genetic: Array  # float[n]
    loadings: Array  # float[n]

    @property
    def predictor(self) -> Array:
        return self.fixed + self.genetic

    def penalised_likelihood(self, response: Array) -> float:
        return self.distribution.log_likelihood(response, self.predictor) - float(self.genetic @ self.loadings) / 2

    def towards(self, other: "_Fit", length: float) -> "_Fit":
        pairs = ((self.fixed, other.fixed), (self.genetic, other.genetic), (self.loadings, other.loadings))
        return _Fit(self.distribution, self.tau, *(start + length * (end - start) for start, end in pairs))


def _refitted(model: DiscreteModel, kinship: Kinship, start: _Fit, distribution: Distribution, tau: float) -> _Fit:
    """Fisher scoring on the penalised likelihood. A step that lowers it is halved, or counts would oscillate."""
    kept = float(tau > 0)
    fit = _Fit(distribution, tau, start.fixed, start.genetic * kept, start.loadings * (start.tau / tau if tau else 0))
    for _ in range(_MOST_STEPS):
        roots, response = _working(model, distribution, fit.predictor)
        columns = model.design.T * roots
        *solved, solved_response = _solve(kinship, tau, roots, np.vstack([columns, response]))
        effects = np.linalg.solve(np.array(solved) @ columns.T, columns @ solved_response)
        loadings = roots * (solved_response - effects @ solved)
        goal = _Fit(distribution, tau, model.design @ effects, tau * kinship.times(loadings), loadings)
        change = np.abs(goal.predictor - fit.predictor)
        if np.max(change * roots) < 1e-4:
            return goal
        length, before = 1 / max(change.max() / 2, 1), fit.penalised_likelihood(model.response)
        for _ in range(_MOST_HALVINGS):
            if fit.towards(goal, length).penalised_likelihood(model.response) >= before - 1e-7 * abs(before):
                break
            length /= 2
        # Fisher's information is not the observed one, so even a step that gains can overshoot the peak.
        fit = max(
            (fit.towards(goal, length), fit.towards(goal, length / 2)),
            key=lambda trial: trial.penalised_likelihood(model.response),
        )
    raise FitError("the mixed model did not converge. Drop covariates, or use --family gaussian")


@dataclass(frozen=True)
class _Round:
    """A fit's working model, and how far REML on that would move the variance components."""

    fit: _Fit
    roots: Array  # float[n]: the root weights
    response: Array  # float[n]: the working response times them
    spectrum: Spectrum
    tau_gap: float
    noise: float  # the estimated variance of the weighted noise, which should be 1

    @property
    def misfit(self) -> float:
        return max(abs(self.tau_gap) / (self.fit.tau + 0.1), abs(self.noise - 1))

    @property
    def curvature_gap(self) -> float:
        """A count's working variance is 1 / μ + curvature."""
        return (self.noise - 1) * float(np.mean(self.roots**2) / np.mean(self.roots**4))


def _round(model: DiscreteModel, kinship: Kinship, fit: _Fit, free_noise: bool) -> _Round:
    roots, response = _working(model, fit.distribution, fit.predictor)
    scale = float(np.mean(roots**2))
    spectrum = kinship.weighted_spectrum(roots / np.sqrt(scale))
    likelihood = RestrictedLikelihood(spectrum, response, model.design * roots[:, None])
    share, noise = likelihood.best_share() if free_noise else 0.0, 1.0
    if free_noise and (fit.distribution.curvature > 0 or likelihood.noise(share) > 1):
        noise = likelihood.noise(share)
    else:
        share = likelihood.best_share(known_noise=True)
    tau = min(noise * share / (1 - share) / scale, _LARGEST_TAU)
    return _Round(fit, roots, response, spectrum, tau - fit.tau, noise)


def _settled_round(plain: DiscreteModel, kinship: Kinship, free_noise: bool) -> _Round:
    """Moves τ and the curvature until REML leaves them alone. A move that overshoots halves the next ones."""
    zeros = np.zeros(plain.n)
    unrelated = _Fit(plain.distribution, 0.0, plain.distribution.predictor(plain.mean), zeros, zeros)
    current = best = _round(plain, kinship, unrelated, free_noise)
    tau_stretch = curvature_stretch = 1.0
    for _ in range(_MOST_ROUNDS):
        if best.misfit < _SETTLED:
            break
        before, distribution = current, current.fit.distribution
        tau = float(np.clip(before.fit.tau + before.tau_gap * tau_stretch, 0, _LARGEST_TAU))
        if before.noise != 1:
            distribution = Distribution(max(distribution.curvature + before.curvature_gap * curvature_stretch, 0.0))
        current = _round(plain, kinship, _refitted(plain, kinship, before.fit, distribution, tau), free_noise)
        best = min(best, current, key=lambda candidate: candidate.misfit)
        tau_stretch = _next_stretch(tau_stretch, before.tau_gap, current.tau_gap)
        curvature_stretch = _next_stretch(curvature_stretch, before.curvature_gap, current.curvature_gap)
    return best


def _next_stretch(stretch: float, gap_before: float, gap: float) -> float:
    """The secant's multiple of the gap for the next move, changed by no more than a half or a doubling."""
    closed = 1 - gap / gap_before if gap_before else 1.0
    return min(stretch * float(np.clip(1 / closed if closed > 0 else 1.0, 0.5, 2.0)), 3.0)


def _with_mixed_fit(plain: DiscreteMixedModel, last: _Round) -> DiscreteMixedModel:
    roots, response, spectrum, design = last.roots, last.response, last.spectrum, plain.design
    distribution, tau, scale = last.fit.distribution, last.fit.tau, float(np.mean(roots**2))
    share = tau * scale / (1 + tau * scale)
    whitening = RelatedWhitening(spectrum, share, roots / np.sqrt(scale))
    basis = np.linalg.qr(whitening.apply(design.T).T)[0]
    whitened = spectrum.scaled(response, whitening.factors) * np.sqrt(1 - share)
    return replace(
        plain,
        whitening=whitening,
        weight_scale=scale * (1 - share),
        basis=basis,
        residuals=whitened - basis @ (basis.T @ whitened),
        distribution=distribution,
        mean=distribution.mean(last.fit.predictor),
    )


def fit_discrete_mixed(plain: DiscreteModel, kinship: Kinship, allow_overdispersion: bool) -> DiscreteMixedModel:
    """From the fit that takes the samples for unrelated. Counts get the curvature that leaves no excess noise."""
    last = _settled_round(plain, kinship, allow_overdispersion and not plain.distribution.binary)
    fields = vars(replace(plain, overdispersed=plain.overdispersed and not allow_overdispersion))
    mixed = DiscreteMixedModel(**fields, kinship=kinship, tau=last.fit.tau, converged=last.misfit < _SETTLED)
    return _with_mixed_fit(mixed, last)
