"""The whitening of related samples, and the restricted likelihood of their variance components."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from alphaloc.models.kinship import Spectrum
from alphaloc.models.null_model import Whitening
from alphaloc.numeric.arrays import Array
from alphaloc.scores.related import Linkage, RelatedProjector
from alphaloc.tails.shapes import WeightedShapes

HIGHEST_SHARE = 0.999  # At an h² of 1, duplicate samples or a singular matrix would leave no variance.


@dataclass(frozen=True, eq=False)
class RelatedWhitening(Whitening):
    """V^-½ diag(roots), with V = share K + (1 - share) I.

    The symmetric root keeps each residual with its sample, so that an outlier stays one.
    """

    spectrum: Spectrum
    share: float
    roots: Array  # float[n]
    independent = False

    @cached_property
    def factors(self) -> Array:
        return (self.share * self.spectrum.values + 1 - self.share) ** -0.5

    @property
    def key(self) -> Hashable:
        return id(self)

    @cached_property
    def precisions(self) -> Array:
        return self.spectrum.diagonal(self.factors**2) * self.roots**2

    def apply(self, values: Array) -> Array:
        return self.spectrum.scaled(values * self.roots, self.factors)

    def adjoint(self, values: Array) -> Array:
        return self.spectrum.scaled(values, self.factors) * self.roots

    def projector(self, present: Array, basis: Array, residuals: Sequence[Array]) -> RelatedProjector:
        weights, linked = self.factors * self.roots, self.spectrum.linked
        weights[linked] = self.roots[linked]
        mixing = partial(self.spectrum.mixing, self.share, partial(self.spectrum.matrix, self.factors))
        return RelatedProjector(present, Linkage(weights, linked, mixing, self.adjoint), basis, residuals)

    def shapes(self, present: Array) -> WeightedShapes:
        return WeightedShapes(self.roots, present)


class RestrictedLikelihood:
    """Of a response whose covariance is a multiple of share K + (1 - share) I."""

    def __init__(self, spectrum: Spectrum, response: Array, design: Array) -> None:
        basis = np.linalg.qr(design)[0]
        self.values, self.dof = spectrum.values, len(design) - design.shape[1]
        self.rotated = spectrum.rotate(np.vstack([basis.T, response - basis @ (basis.T @ response)]))

    def _terms(self, share: float) -> tuple[float, float]:
        """yᵀ P y, and log |V| + log |Xᵀ V⁻¹ X|, where V = share K + (1 − share) I and P projects X out under V⁻¹."""
        variances = share * self.values + 1 - share
        pivots = np.diagonal(np.linalg.cholesky(self.rotated / variances @ self.rotated.T)) ** 2
        return float(pivots[-1]), float(np.log(variances).sum() + np.log(pivots[:-1]).sum())

    def noise(self, share: float) -> float:
        """The estimated variance of a sample's own part."""
        return self._terms(share)[0] / self.dof * (1 - share)

    def best_share(self, known_noise: bool = False) -> float:
        """With `known_noise`, a sample's own part has a variance of 1."""

        def deviance(share: float) -> float:
            squares, determinants = self._terms(share)
            if known_noise:
                return squares * (1 - share) + determinants - self.dof * np.log1p(-share)
            return self.dof * np.log(squares) + determinants

        return _least(deviance)


def _least(deviance: Callable[[float], float]) -> float:
    """A grid first, as the likelihood can have two peaks."""
    from scipy.optimize import minimize_scalar

    grid = np.r_[0, 0.02, np.linspace(0.1, 0.9, 9), 0.98, HIGHEST_SHARE]
    values = [deviance(share) for share in grid]
    best = int(np.argmin(values))
    bounds = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    optimum = minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    if min(optimum.fun, values[best]) > values[0] - 1e-6:  # The likelihood is flat, as when nobody is related.
        return 0.0
    return round(float(optimum.x if optimum.fun < values[best] else grid[best]), 7)
