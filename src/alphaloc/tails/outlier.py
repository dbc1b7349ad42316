"""A floor under the p-values of a trait in which one sample holds much of the residual variance.

A marker's class stands for its weights by three values, and so lacks the few largest that whitening or covariates give
it. Nor does permutation move an outlier together with its echoes in the residuals of its relatives. Both matter when
a score is mostly the outlier times its weight.

An outlier in sample i lies along a unit vector dᵢ among the whitened residuals e, and has the size s = |dᵢᵀe|. A test
with the unit vector a then has the score s aᵀdᵢ, plus a term from the other residuals, which lie on a sphere of squared
radius n − s². Each of the n samples is as likely to be the outlier.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from alphaloc.numeric.arrays import Array

_LEAST_SHARE = 0.05  # A sample with a smaller share of the residual sum of squares cannot lead a score.
_HEAVIEST = 12  # A marker's class stands well for all of its lighter samples.
# An outlier with this share spoils the fit of h², so the model is wrong for the other samples. A corrected p-value
# that discounts the outlier would expose that, and so may be smaller than the t test's by no more than this factor.
SPOILING_SHARE, MOST_GAIN = 0.25, 2


def has_outlier(standardised: Array, share: float = _LEAST_SHARE) -> bool:
    return bool(np.max(standardised**2) > share * len(standardised))


@dataclass(frozen=True)
class Outlier:
    size: float
    along_samples: Callable[[Array], Array]  # the products of float[..., n] with each dᵢ

    @classmethod
    def among(cls, residuals: Array, along_samples: Callable[[Array], Array]) -> "Outlier | None":
        sizes = along_samples(residuals)
        return cls(float(np.abs(sizes).max()), along_samples) if has_outlier(sizes) else None

    def log_p_floor(self, units: Array, z: Array) -> Array:
        """float[test], for unit vectors float[test, n] with these scores."""
        n = units.shape[1]
        lighter = n - max(min(_HEAVIEST, n // 4), 1)
        weights = np.partition(np.abs(self.along_samples(units)), lighter, axis=1)[:, lighter:]
        lacking = np.abs(z)[:, None] - self.size * weights
        share = lacking**2 / np.maximum((1 - weights**2) * (n - self.size**2), 1e-12)
        deviates = np.sign(lacking) * np.sqrt(-(n - 2.5) * np.log1p(-np.minimum(share, 1 - 1e-15)))
        return special.logsumexp(special.log_ndtr(-deviates), axis=1) - np.log(n)
