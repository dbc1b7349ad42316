"""What fitting h² to the trait does to a mixed model's tests.

A trait that by chance follows a marker is given more heritability, which takes some of that signal away. To first
order the statistic is then divided by a variance that it is itself part of. Such a statistic lies on a sphere, and
has lighter tails than a normal one. With M the derivative of log V in h², and w the test's unit vector, the sphere has
tr(M²) / (wᵀ M w)² dimensions. Where the noise's variance is fitted too, M is centred over the residuals' space.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.fwer.attained import AttainedLevels, TailTables
from alphaloc.genotypes.operands import ThinMatrix
from alphaloc.numeric.arithmetic import NEVER
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail, normal_critical
from alphaloc.scores.scores import Scores

# The kinship's largest directions are counted. A marker is taken as random in the rest, which is the strict side.
DIRECTIONS = 64
_STEP, _STEPS = 0.002, 15  # The inverse of the dimensions is rounded to these steps, so that tests share their tables.
_DEPTH_STEP = 0.02  # Gains are tabulated by √(−log p), out to where every one has reached its limit.
_DEPTHS = np.arange(0, 9, _DEPTH_STEP)
_USUAL_DEVIATE = 4.5  # Thresholds lie near this normal deviate.
_MOST_GAIN = np.log(2.5)  # Beyond this gain in the level, the first-order argument is not to be trusted.


@cache
def _gains() -> Array:
    """float[step, depth]: the log of the nominal level that a statistic on the sphere passes with a chance, over it."""
    log_levels, dimensions = -(_DEPTHS**2), 1 / (_STEP * np.arange(1, _STEPS + 1)[:, None])
    squares = -dimensions * np.expm1(-(normal_critical(log_levels) ** 2) / (dimensions - 1.5))
    return np.pad(np.clip(log_normal_tail(np.sqrt(squares)) - log_levels, 0, _MOST_GAIN), ((1, 0), (0, 0)))


@kernel
def _moved_rows(rows: Array, starts: Array, source: Array, step: Array, gains: Array) -> Array:
    """Those of the `source` tables, each with the levels of its step's sphere."""
    moved, at = np.empty(((starts[source + 1] - starts[source]).sum(), 3)), 0
    for table in range(len(source)):
        gain = gains[step[table]]
        for row in range(starts[source[table]], starts[source[table] + 1]):
            place = min(math.sqrt(max(-rows[row, 0], 0.0)) / _DEPTH_STEP, len(gain) - 1.001)
            below = int(place)
            moved[at, 0] = rows[row, 0] + (gain[below] + (place - below) * (gain[below + 1] - gain[below])) * (
                rows[row, 0] > NEVER / 8
            )
            moved[at, 1], moved[at, 2], at = rows[row, 1], rows[row, 2], at + 1
    return moved


@dataclass(frozen=True)
class FittedShare:
    columns: ThinMatrix  # a marker times these is its whitened, projected vector times each direction
    excess: Array  # float[direction]: how far M there exceeds its mean elsewhere, over the root of tr(M²)
    elsewhere: float  # M's mean in the other directions, over the same root

    @classmethod
    def of(
        cls, slopes: Array, rotated_basis: Array, leading: Array, columns: Callable[[], ThinMatrix], centred: bool
    ) -> "FittedShare | None":
        """None if no test could feel it. In the kinship's eigenvectors, `slopes` is M before centring, float[n], and
        `rotated_basis` the whitened covariates' orthonormal basis, float[d, n]. `leading` picks the directions.
        """
        dof, free = len(slopes) - len(rotated_basis), 1 - np.sum(rotated_basis**2, axis=0)
        slopes = slopes - centred * (slopes @ free) / dof
        information = slopes**2 @ (2 * free - 1) + np.sum((rotated_basis * slopes @ rotated_basis.T) ** 2)
        slopes = slopes / np.sqrt(max(information, 1e-6))
        elsewhere = (slopes @ free - slopes[leading] @ free[leading]) / (dof - free[leading].sum())
        if not np.any(slopes**2 > _STEP / 2):
            return None
        return cls(columns(), slopes[leading] - elsewhere, float(elsewhere))

    def inverse_dimensions(self, scores: Scores) -> Array:
        """float[test]."""
        along = scores.genotypes.project(scores.tests, self.columns).columns ** 2 / scores.variance[:, None]
        return np.maximum(self.elsewhere + along @ self.excess, 0.0) ** 2

    def allowed_for(self, levels: AttainedLevels, scores: Scores, skewness: Array | float = 0.0) -> AttainedLevels:
        """From the levels that the tests would attain if h² were known.

        A skewed score must be larger to reach a level, and the fit takes away in proportion to its square.
        """
        stretch = 1 + np.abs(skewness) * (_USUAL_DEVIATE**2 - 1) / (6 * _USUAL_DEVIATE)  # This is Cornish and Fisher's.
        steps = np.minimum(np.rint(self.inverse_dimensions(scores) * stretch**2 / _STEP), _STEPS).astype(np.int64)
        if not steps.any():
            return levels
        keys, table = np.unique(levels.table * (_STEPS + 1) + steps, return_inverse=True)
        source, step = np.divmod(keys, _STEPS + 1)
        known = levels.tables
        starts = np.concatenate([[0], np.cumsum(np.diff(known.starts)[source])])
        tables = TailTables(
            _moved_rows(known.rows, known.starts, source, step, _gains()), starts, known.stepped[source]
        )
        return replace(levels, tables=tables, table=table)
