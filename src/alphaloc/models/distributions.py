"""The distributions of binary and count traits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from alphaloc.numeric.arrays import Array


@dataclass(frozen=True)
class Distribution:
    """Its variance is μ + curvature μ²: -1 for the binomial, 0 for Poisson's, above 0 for the negative binomial."""

    curvature: float

    @property
    def binary(self) -> bool:
        return self.curvature < 0

    def mean(self, predictor: Array) -> Array:
        return special.expit(predictor) if self.binary else np.exp(predictor)

    def predictor(self, mean: Array) -> Array:
        mean = np.clip(mean, 1e-15, 1 - 1e-15 if self.binary else None)
        return np.log(mean / (1 - mean) if self.binary else mean)

    def variance(self, mean: Array) -> Array:
        return mean * (1 + self.curvature * mean)

    def weights(self, mean: Array) -> Array:
        return self.variance(mean) if self.binary else mean / (1 + self.curvature * mean)

    def scores(self, response: Array, mean: Array) -> Array:
        """The log link is not canonical for the negative binomial, so its score reweights the samples."""
        return (response - mean) / (1 + max(self.curvature, 0.0) * mean)

    def log_likelihood(self, response: Array, predictor: Array) -> float:
        """Up to terms that do not depend on the linear predictor."""
        a = self.curvature
        if self.binary:
            return float(np.sum(response * predictor - np.logaddexp(0, predictor)))
        losses = (response + 1 / a) * np.logaddexp(0, predictor + np.log(a)) if a else np.exp(predictor)
        return float(np.sum(response * predictor - losses))

    def draw(self, mean: Array, rng: np.random.Generator, count: int) -> Array:
        """float[count, sample]."""
        shape, a = (count, len(mean)), self.curvature
        if self.binary:
            return (rng.random(shape) < mean).astype(float)
        return rng.poisson(mean * (rng.gamma(1 / a, a, shape) if a > 0 else 1.0), shape).astype(float)


BINOMIAL, POISSON = Distribution(-1.0), Distribution(0.0)
