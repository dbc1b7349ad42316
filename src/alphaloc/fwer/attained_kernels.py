"""`rare_event` for tests that each have limits of their own, in one direction or the other.

The scores are float[group, level, 2]: the sums of the draws' weights, and of their weights over the number
of tests that reject. Anchor a is test anchor[a] in direction side[a, k] (0 is upward), has correlations
rows[row[a]], takes null[draw[a, k]] with excess[a, k], and counts factor[a] times its chance of rejecting.
`log_tails` and `limits` are float[kind, level, 2], with falling levels.
"""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.fwer.rare_event import DEPTH_STEP, DUPLICATE
from alphaloc.numeric.arrays import Array

# A test far short of its limit is dropped for all stricter levels. Limits rise at different rates, so it must be
# short by this much, plus its correlation with the anchor. Dropping one wrongly would be conservative.
_SLACK = 0.15
_IMPOSSIBLE = -700.0  # A probability with a smaller logarithm is near the end of float64, and counts as 0.


@inlined
def _limit(table: Array, log_tail: float) -> float:
    """The size that a statistic passes, in one direction, with this chance. `table` is a `quantile_table`."""
    position = min(math.sqrt(-2 * min(log_tail + math.log(2.0), 0.0)) / DEPTH_STEP, len(table) - 1.001)
    below = int(position)
    return table[below] + (position - below) * (table[below + 1] - table[below])


@kernel
def gaussian_limits(log_tails: Array, table: Array) -> Array:
    """float32[kind, level, 2]: the limits that a null draw passes with the chances in `log_tails`, of that shape."""
    limits = np.empty_like(log_tails, np.float32)
    for kind in range(len(limits)):
        for level in range(limits.shape[1]):
            for side in range(2):
                log_tail = log_tails[kind, level, side]
                limits[kind, level, side] = np.inf if log_tail < _IMPOSSIBLE else _limit(table, log_tail)
    return limits


@kernel
def weighted_scores(
    rows: Array,
    row: Array,
    anchor: Array,
    side: Array,
    factor: Array,
    null: Array,
    lengths: Array,
    draw: Array,
    excess: Array,
    kind: Array,
    log_tails: Array,
    limits: Array,
    table: Array,
    dof: float,
    groups: int,
) -> Array:
    """`dof` is 0 for normal statistics."""
    tests, levels = null.shape[1], limits.shape[1]
    sums = np.zeros((groups, levels, 2))
    nearest = np.empty(tests, np.float32)
    for k in range(tests):
        nearest[k] = min(limits[kind[k], 0, 0], limits[kind[k], 0, 1]) - _SLACK
    along, across, kinds = np.empty(tests, np.float32), np.empty(tests, np.float32), np.empty(tests, np.int64)
    for a in range(len(anchor)):
        j, r, group = anchor[a], rows[row[a]], a * groups // len(anchor)
        for repeat in range(draw.shape[1]):
            z, live = null[draw[a, repeat]], 0
            stretch = math.sqrt(dof / max(lengths[draw[a, repeat]] - z[j] * z[j], 1e-12)) if dof else 1.0
            for level in range(levels):
                log_tail = log_tails[kind[j], level, side[a, repeat]]
                if log_tail < _IMPOSSIBLE:
                    break
                size = _limit(table, log_tail - excess[a, repeat])
                t = -size if side[a, repeat] else size
                scale = stretch * math.sqrt(max(1 - t * t / dof, 0.0)) if dof else 1.0
                if level == 0:
                    reach, spread, anchor_z = np.float32(size + 1), np.float32(scale), z[j]
                    for k in range(tests):
                        residual = z[k] - r[k] * anchor_z
                        if abs(r[k]) * reach + abs(residual) * spread >= nearest[k] and k != j:
                            # A duplicate with the anchor's limit must reject with it, whatever the rounding.
                            twin = abs(r[k]) >= DUPLICATE
                            along[live] = math.copysign(1.00001, r[k]) if twin else r[k]
                            across[live], kinds[live] = 0.0 if twin else residual, kind[k]
                            live += 1
                rejections, kept = 1, 0
                for k in range(live):
                    pull, noise = along[k] * t, across[k] * scale
                    upper, lower = limits[kinds[k], level, 0], limits[kinds[k], level, 1]
                    rejections += (pull + noise >= upper) | (pull + noise <= -lower)
                    within = abs(pull) + abs(noise) + abs(along[k]) + _SLACK >= min(upper, lower)
                    along[kept], across[kept], kinds[kept] = along[k], across[k], kinds[k]
                    kept += within
                live = kept
                weight = factor[a] * math.exp(log_tail)
                sums[group, level, 0] += weight
                sums[group, level, 1] += weight / rejections
    return sums


@kernel
def weighted_pair_scores(
    rows: Array,
    row: Array,
    anchor: Array,
    factor: Array,
    null: Array,
    draw: Array,
    excess: Array,
    kind: Array,
    log_tails: Array,
    groups: int,
) -> Array:
    """For tests that are two normal statistics each, and reject by the length of the pair.

    An anchor has two rows. It keeps the direction that it has in the null draw.
    """
    tests, levels = len(kind), log_tails.shape[1]
    sums = np.zeros((groups, levels, 2))
    along, across, kinds = np.empty((tests, 2)), np.empty((tests, 2)), np.empty(tests, np.int64)
    for a in range(len(anchor)):
        j, group = anchor[a], a * groups // len(anchor)
        first, second = rows[2 * row[a]], rows[2 * row[a] + 1]
        for repeat in range(draw.shape[1]):
            z = null[draw[a, repeat]]
            length, live = math.hypot(z[2 * j], z[2 * j + 1]) + 1e-30, 0
            for k in range(tests):
                for half in range(2):
                    i = 2 * k + half
                    along[live, half] = (first[i] * z[2 * j] + second[i] * z[2 * j + 1]) / length
                    across[live, half] = z[i] - along[live, half] * length
                kinds[live] = kind[k]
                live += k != j
            for level in range(levels):
                log_tail = log_tails[kind[j], level, 0] + math.log(2.0)
                if log_tail < _IMPOSSIBLE:
                    break
                radius = math.sqrt(-2 * min(log_tail - excess[a, repeat], 0.0))
                rejections, kept = 1, 0
                for k in range(live):
                    x, y = along[k, 0] * radius + across[k, 0], along[k, 1] * radius + across[k, 1]
                    limit = -2 * (log_tails[kinds[k], level, 0] + math.log(2.0))
                    rejections += x * x + y * y >= limit
                    pull = math.sqrt(along[k, 0] ** 2 + along[k, 1] ** 2) * (radius + 1)
                    if (pull + math.sqrt(across[k, 0] ** 2 + across[k, 1] ** 2) + _SLACK) ** 2 >= limit:
                        for half in range(2):
                            along[kept, half], across[kept, half] = along[k, half], across[k, half]
                        kinds[kept] = kinds[k]
                        kept += 1
                live = kept
                weight = factor[a] * math.exp(log_tail)
                sums[group, level, 0] += weight
                sums[group, level, 1] += weight / rejections
    return sums
