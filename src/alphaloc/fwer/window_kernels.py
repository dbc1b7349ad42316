"""Conditional draws along a chromosome, each of which serves every window that holds its anchor.

Statistics are correlations with a trait, so they lie on the unit sphere. Given that the anchor j of trait a is t,
marker k of that trait is r t + (Z_ak − r Z_aj) √((1 − t²) / (1 − Z_aj²)), for a null draw Z and their correlation r.
Another trait b has ρ_ab times that, plus the part of its null draw that trait a does not explain.
"""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel, summing_kernel
from alphaloc.compiled.simd import bits_equal, trailing_zeros
from alphaloc.fwer.rare_event import quantile
from alphaloc.numeric.arithmetic import vector_exp, vector_log
from alphaloc.numeric.arrays import Array

_COPY = 1 - 2e-5  # The rounded vectors of a marker's copies correlate at least this strongly.
_WORD = 64
_LIVE = np.dtype([("test", np.int32), ("along", np.float32), ("across", np.float32), ("rest", np.float32)])


@inlined
def _flag_reachable(
    ld: Array,
    own: Array,
    other: Array,
    rho: float,
    t: float,
    at_anchor: float,
    scale: float,
    limit: float,
    flags: Array,
) -> None:
    """Mark the tests that may reject at this level or a stricter one. The loop has no branch, so it vectorises."""
    pull, spread = np.float32(abs(rho) * t), np.float32(abs(rho) * scale)
    anchor, shared, least = np.float32(at_anchor), np.float32(rho), np.float32(limit * 0.9999)
    for k in range(len(ld)):
        flags[k] = abs(ld[k]) * pull + abs(own[k] - ld[k] * anchor) * spread + abs(other[k] - shared * own[k]) >= least


@inlined
def _count_within(tests: Array, count: int, first: int, last: int) -> int:
    inside = 0
    for k in range(count):
        inside += (tests[k] >= first) & (tests[k] < last)
    return inside


@kernel
def add_window_scores(
    ld: Array,
    start: int,
    anchors: Array,
    draws: Array,
    traits: Array,
    excess: Array,
    null: Array,
    between: Array,
    table: Array,
    log_levels: Array,
    windows: Array,
    repeats: Array,
    sums: Array,
) -> None:
    """Add 1 / S to float[anchor, window, level], where S counts the window's tests that reject.

    `ld` is float32[anchor, test from `start` on]. `draws`, `traits` and `excess` are [anchor, repeat], and `null` is
    float32[trait, draw, test]. `windows` is int[window, 3]: the first test, the stop, and the first level that is
    wanted. `repeats` is int[anchor, window], and `table` holds the sphere's critical values by depth.
    """
    width = ld.shape[1]
    flags, live = np.zeros(width + _WORD, np.uint8), np.empty(len(between) * width, _LIVE)
    rejecting = np.empty(len(live), np.int32)
    for a in range(len(anchors)):
        for repeat in range(repeats[a].max()):
            served = np.flatnonzero(repeats[a] > repeat)
            first, last, top = windows[served, 0].min(), windows[served, 1].max(), windows[served, 2].min()
            trait, r = traits[a, repeat], ld[a, first - start : last - start]
            own, at_anchor = null[trait, draws[a, repeat], first:last], null[trait, draws[a, repeat], anchors[a]]
            count = 0
            for level in range(top, len(log_levels)):
                limit, t = quantile(table, log_levels[level]), quantile(table, log_levels[level] - excess[a, repeat])
                scale = math.sqrt(max(1 - t * t, 0.0) / max(1 - at_anchor * at_anchor, 1e-12))
                for other in range(len(between) if level == top else 0):
                    rho, z = between[trait, other], null[other, draws[a, repeat], first:last]
                    _flag_reachable(r, own, z, rho, t, at_anchor, scale, limit, flags)
                    flags[len(r) : len(r) + _WORD] = 0
                    for word in range(0, len(r), _WORD):
                        marked = bits_equal(flags, word, np.uint8(1))
                        while marked:
                            k, marked = word + int(np.int64(trailing_zeros(marked))), marked & (marked - np.uint64(1))
                            test, copy = live[count], abs(rho * r[k]) >= _COPY
                            test.test, test.along = first + k, 1.00001 if copy else rho * r[k]
                            test.across = 0.0 if copy else rho * (own[k] - r[k] * at_anchor)
                            test.rest = 0.0 if copy else z[k] - rho * own[k]
                            count += 1
                kept = rejections = 0
                for k in range(count):
                    pull, noise, rest = live[k].along * t, live[k].across * scale, live[k].rest
                    rejecting[rejections], live[kept] = live[k].test, live[k]
                    rejections += abs(pull + noise + rest) >= limit
                    kept += abs(pull) + abs(noise) + abs(rest) >= limit
                count, lowest, highest = kept, last, first
                for k in range(rejections):
                    lowest, highest = min(lowest, rejecting[k]), max(highest, rejecting[k])
                for window in served:
                    inside = rejections
                    if lowest < windows[window, 0] or highest >= windows[window, 1]:
                        inside = _count_within(rejecting, rejections, windows[window, 0], windows[window, 1])
                    sums[a, window, level] += 1 / max(inside, 1)


@kernel
def add_in_order(scores: Array, repeats: Array, rarity: Array, level: int, sums: Array, by_rarity: Array) -> None:
    """Add the anchors' mean scores one by one, so that a window's digits do not depend on how they were batched.

    `sums` is float[window, level]. `by_rarity` is float[window, class, 2]: the sum at one level, and the anchors.
    """
    for a in range(len(scores)):
        for window in range(len(sums)):
            if repeats[a, window]:
                for k in range(sums.shape[1]):
                    sums[window, k] += scores[a, window, k] / repeats[a, window]
                by_rarity[window, rarity[a], 0] += scores[a, window, level] / repeats[a, window]
                by_rarity[window, rarity[a], 1] += 1


@summing_kernel
def summed_hazards(log_tails: Array, tests: Array, depths: Array, shares: Array) -> Array:
    """Σ tests × share × −log(1 − q) by level, for each kind's chance q. `shares` stand at the `depths` √(−log q)."""
    levels = log_tails.shape[1]
    hazards, depth, alone = np.zeros(levels), np.empty(levels), np.empty(levels)
    for kind in range(len(tests)):
        for level in range(levels):
            chance = min(vector_exp(log_tails[kind, level, 0]) + vector_exp(log_tails[kind, level, 1]), 1 - 1e-9)
            depth[level] = math.sqrt(-vector_log(chance))
            alone[level] = chance * (1 + chance / 2) if chance < 1e-4 else -vector_log(1 - chance)
        knot = 0
        for level in range(levels):
            while knot < len(depths) - 2 and depths[knot + 1] < depth[level]:
                knot += 1
            past = min(max((depth[level] - depths[knot]) / (depths[knot + 1] - depths[knot]), 0.0), 1.0)
            hazards[level] += tests[kind] * alone[level] * (shares[knot] + past * (shares[knot + 1] - shares[knot]))
    return hazards
