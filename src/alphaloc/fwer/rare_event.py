"""Null statistics drawn given that one test, the anchor, rejects.

With Z a null draw, r the anchor's correlations and t a draw from beyond the critical value,
Z + r (t - Z_anchor) has that distribution. On a sphere, the part of Z across the anchor is also
rescaled to keep the length. One exponential variate gives t at every level, so curves are smooth.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from alphaloc.compiled.jit import kernel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_t_tail, normal_critical

DEPTH_STEP = 0.005  # Critical values are tabulated by depth, √(−2 log p), in which they are nearly linear.
_DEPTHS = np.arange(0, 42, DEPTH_STEP)  # A depth of 42 lies beyond the smallest p-value that float64 holds.
DUPLICATE = 1 - 1e-6  # Correlations in float32 cannot tell a larger value from 1.


@cache
def quantile_table(dof: int | None, one_sided: bool) -> Array:
    """Critical values by depth, for a normal or for sqrt(dof) times a coordinate on the unit sphere."""
    if one_sided:
        return -special.ndtri_exp(np.minimum(-(_DEPTHS**2) / 2, -1e-9))
    if dof is None:
        return normal_critical(-(_DEPTHS**2) / 2)
    log_odds = np.minimum(np.linspace(0, 62, 25000) ** 2 / dof, 600)
    depths = np.sqrt(-2 * log_t_tail(np.sqrt((dof - 1) * np.expm1(log_odds)), dof - 1))
    return np.interp(_DEPTHS, depths, np.sqrt(-dof * np.expm1(-log_odds)))


@kernel
def quantile(table: Array, log_p: float) -> float:
    position = min(math.sqrt(-2 * log_p) / DEPTH_STEP, len(table) - 1.001)
    below = int(position)
    return table[below] + (position - below) * (table[below + 1] - table[below])


def critical_values(table: Array, log_p: Array) -> Array:
    """The critical value of each level in `log_p`, from a `quantile_table`."""
    return np.interp(np.sqrt(-2 * log_p), _DEPTHS, table)


@kernel
def anchor_scores(
    correlations: Array,
    row: Array,
    anchor: Array,
    null: Array,
    lengths: Array,
    draw: Array,
    excess: Array,
    table: Array,
    log_p: Array,
    dof: float,
    window: int,
    one_sided: bool,
) -> Array:
    """The mean over each anchor's draws of 1 / (number of tests that reject), float[anchor, level].

    With `window` > 0 the score is instead whether none of that many forerunners rejects. Anchor a
    is test anchor[a], has correlations[row[a]], and takes null[draw[a, k]] with excess[a, k].
    Levels fall. `dof` is 0 for normal statistics.
    """
    tests, repeats = null.shape[1], draw.shape[1]
    scores = np.zeros((len(anchor), len(log_p)))
    critical = np.empty(len(log_p))
    for level in range(len(log_p)):
        critical[level] = quantile(table, log_p[level])
    along, across = np.empty(tests, np.float32), np.empty(tests, np.float32)
    for a in range(len(anchor)):
        j, r = anchor[a], correlations[row[a]]
        start, stop = (max(0, j - window), j) if window else (0, tests)
        for repeat in range(repeats):
            z = null[draw[a, repeat]]
            stretch = math.sqrt(dof / max(lengths[draw[a, repeat]] - z[j] * z[j], 1e-12)) if dof else 1.0
            copies = live = 0
            for level in range(len(log_p)):
                c, t = critical[level], quantile(table, log_p[level] - excess[a, repeat])
                scale = stretch * math.sqrt(max(1 - t * t / dof, 0.0)) if dof else 1.0
                if level == 0:
                    for k in range(start, stop):
                        residual = z[k] - r[k] * z[j]
                        if abs(r[k] * t) + abs(residual) * scale >= c or abs(r[k]) >= DUPLICATE:
                            if k == j or (r[k] if one_sided else abs(r[k])) >= DUPLICATE:
                                copies += 1
                            else:
                                along[live], across[live] = r[k], residual
                                live += 1
                # A test that cannot reach this level cannot reach a stricter one: drop it.
                rejections, kept = copies, 0
                for k in range(live):
                    pull, noise = along[k] * t, across[k] * scale
                    rejections += (pull + noise if one_sided else abs(pull + noise)) >= c
                    along[kept], across[kept] = along[k], across[k]
                    kept += abs(pull) + abs(noise) >= c
                live = kept
                score = (1.0 if rejections == 0 else 0.0) if window else 1 / max(rejections, 1)
                scores[a, level] += score / repeats
    return scores
