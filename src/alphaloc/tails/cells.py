"""Skovgaard's double saddlepoint for a binary or count trait, on a marker's table of cells.

A cell holds the samples with one genotype and nearly one fitted mean μ; their variance is μ + a μ². The score is
T = Σ value × trait, given the trait's total over the called samples. Without covariates this is the whole
problem. With them it is a cheap stand-in, which gives the larger p-values and every test's attained levels.

`cells` is float[3, cell], with the rows below, and a test's summary is float[7].
"""

import math

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.numeric.arithmetic import NEVER, corrected_root, lattice_tilt, log_sum, log_upper_normal
from alphaloc.numeric.arrays import Array

_COUNT, _MEAN, _VALUE = range(3)
CENTRE, SPREAD, STEP, LOWEST, HIGHEST, WEIGHT_RATIO, SKEWNESS = range(7)
_FINEST = 50  # A lattice with more steps to a standard deviation is walked in longer strides.
_CLOSE = 1e-3  # After a Newton decrement this small, one more step settles the deviate to about 1e-4.
_DEEPEST = 7.5  # A table ends at this deviate, which lies beyond any genome-wide threshold.


@kernel
def _moments(cells: Array, size: int, a: float, t: float, b: float, sums: Array, with_value: bool) -> bool:
    """K(t, b) = −Σ count × log(1 − a μ (e^(t x + b) − 1)) / a over the cells, or its limit at a = 0.

    sums[:6] gets K, its two slopes and its three second derivatives. Returns False outside K's domain.
    """
    value = slope_t = slope_b = curve_tt = curve_tb = curve_bb = 0.0
    x, grown = np.inf, 0.0
    for c in range(size):
        if cells[_VALUE, c] != x:  # Cells of one value stand together, and share the exponential.
            x = cells[_VALUE, c]
            grown = math.exp(min(t * x + b, 300.0))
        count, mean = cells[_COUNT, c], cells[_MEAN, c]
        rest = 1 - a * mean * (grown - 1)
        if rest <= 0:
            return False
        tilted = mean * grown / rest
        variance = count * tilted * (1 + a * mean) / rest
        slope_t, slope_b = slope_t + count * tilted * x, slope_b + count * tilted
        curve_tt, curve_tb, curve_bb = curve_tt + variance * x * x, curve_tb + variance * x, curve_bb + variance
        if with_value:
            value += count * (-math.log(rest) / a if a else mean * (grown - 1))
    sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = value, slope_t, slope_b, curve_tt, curve_tb, curve_bb
    return True


@kernel
def _extreme(cells: Array, size: int, a: float, total: float, sign: float) -> float:
    """The furthest score in one direction: the trait's total goes to the furthest values first."""
    score, passed = 0.0, np.inf
    while total > 0:
        value, room = -np.inf, 0.0
        for c in range(size):
            x = sign * cells[_VALUE, c]
            if x < passed and x >= value:
                value, room = x, cells[_COUNT, c] + (room if x == value else 0.0)
        if not room:
            break
        taken = min(room, total) if a < 0 else total
        score, total, passed = score + taken * value, total - taken, value
    return sign * score


@kernel
def _step(counts: Array, values: Array, means: Array, a: float) -> float:
    """The lattice's spacing. Among inbred lines, a few heterozygotes seldom change the score's parity."""
    step, used, middle, last = np.inf, 0, len(values) // 2, len(values) - 1
    totals, middle_variance = np.zeros(len(values)), 0.0
    for k in range(len(values)):
        for stratum in range(len(counts)):
            totals[k] += counts[stratum, k]
    for stratum in range(len(counts)):
        middle_variance += counts[stratum, middle] * means[stratum] * (1 + a * means[stratum])
    for k in range(len(values)):
        used += totals[k] > 0
        for other in range(k):
            if totals[k] and totals[other] and abs(values[k] - values[other]) > 1e-9:
                step = min(step, abs(values[k] - values[other]))
    additive = used == 3 and totals[middle] > 0 and abs(values[0] + values[last] - 2 * values[middle]) < 1e-9
    inbred = middle_variance < 0.35 and 2 * totals[middle] <= min(totals[0], totals[last])
    return 2 * step if additive and inbred else step if step < np.inf else 0.0


@kernel
def _prepare(
    counts: Array, values: Array, means: Array, a: float, total: float, cells: Array, summary: Array, sums: Array
) -> int:
    """Fill in a test's cells, with the intercept refitted to its called samples. Returns their number, or 0 if
    the trait does not vary there.
    """
    size, samples, weight = 0, 0.0, 0.0
    for k in range(len(values)):
        for stratum in range(len(counts)):
            if counts[stratum, k] > 0:
                cells[_COUNT, size], cells[_MEAN, size] = counts[stratum, k], means[stratum]
                cells[_VALUE, size] = values[k]
                samples += counts[stratum, k]
                weight += counts[stratum, k] * means[stratum] * (1 + a * means[stratum])
                size += 1
    if total < 0.5 or (a < 0 and total > samples - 0.5):
        return 0
    shift, change = 0.0, 0.0
    for _ in range(100):
        if not _moments(cells, size, a, 0.0, shift + change, sums, False):
            change /= 2
            continue
        shift += change
        change = max(min((total - sums[2]) / sums[5], 1.0), -1.0)
        if abs(change) < 1e-12:
            break
    middle, grown = sums[4] / sums[5], math.exp(shift)
    third = 0.0
    for c in range(size):
        cells[_MEAN, c] *= grown / (1 - a * cells[_MEAN, c] * (grown - 1))
        cells[_VALUE, c] -= middle
        mean, x = cells[_MEAN, c], cells[_VALUE, c]
        third += cells[_COUNT, c] * mean * (1 + a * mean) * (1 + 2 * a * mean) * x * x * x
    summary[CENTRE] = sums[1] - middle * sums[2]
    summary[SPREAD] = math.sqrt(max(sums[3] - middle * sums[4], 1e-300))
    summary[SKEWNESS] = third / summary[SPREAD] / summary[SPREAD] / summary[SPREAD]
    summary[STEP] = _step(counts, values, means, a)
    summary[LOWEST], summary[HIGHEST] = _extreme(cells, size, a, total, -1.0), _extreme(cells, size, a, total, 1.0)
    summary[WEIGHT_RATIO] = sums[5] / weight
    sums[6], sums[7], sums[8] = 0.0, 0.0, sums[5]
    return size


@kernel
def _deviate(cells: Array, size: int, a: float, total: float, cut: float, step: float, sums: Array) -> float:
    """The r with P(T > cut) = Φ(-r). sums[6:8] holds the last saddlepoint, from which the search starts.

    With a negative `step`, the likelihood ratio's root, without Barndorff-Nielsen's correction.
    """
    t, b, dt, db, decrement = sums[6], sums[7], 0.0, 0.0, 1.0
    for _ in range(200):
        close = decrement < _CLOSE
        if not _moments(cells, size, a, t + dt, b + db, sums, close):
            dt, db = dt / 2, db / 2
            continue
        t, b = t + dt, b + db
        gap_t, gap_b = cut - sums[1], total - sums[2]
        determinant = max(sums[3] * sums[5] - sums[4] ** 2, 1e-12 * sums[3] * sums[5] + 1e-300)
        dt, db = (sums[5] * gap_t - sums[4] * gap_b) / determinant, (sums[3] * gap_b - sums[4] * gap_t) / determinant
        if close:
            sums[6], sums[7] = t, b
            root = math.copysign(math.sqrt(max(2 * (t * cut + b * total - sums[0]), 0.0)), t)
            wald = lattice_tilt(t, step) * math.sqrt(determinant / sums[8])
            return root if step < 0 else corrected_root(root, wald)
        decrement = dt * gap_t + db * gap_b
        longest = max(abs(dt * cells[_VALUE, 0] + db), abs(dt * cells[_VALUE, size - 1] + db)) / 2
        if longest > 1:
            dt, db = dt / longest, db / longest
    sums[6], sums[7] = 0.0, 0.0
    return 0.0  # A deviate of 0 is conservative.


@kernel
def summaries(counts: Array, values: Array, means: Array, a: float, totals: Array) -> Array:
    """float[test, 7], from a `Histogram`. The spread is 0 where the trait does not vary among the called."""
    summary_rows = np.zeros((len(counts), 7))
    cells, sums = np.empty((3, counts.shape[1] * counts.shape[2])), np.zeros(9)
    for j in range(len(counts)):
        _prepare(counts[j], values[j], means, a, totals[j], cells, summary_rows[j], sums)
    return summary_rows


@kernel
def far_deviates(
    counts: Array, values: Array, means: Array, a: float, totals: Array, cuts: Array, steps: Array
) -> Array:
    """float[test, cut]: how many deviates out each cut lies, on its own side; infinite beyond the support.

    `cuts` counts from the mean, and `steps`, float[test], is as for `_deviate`.
    """
    deviates = np.zeros(cuts.shape)
    cells, sums, summary = np.empty((3, counts.shape[1] * counts.shape[2])), np.zeros(9), np.zeros(7)
    for j in range(len(counts)):
        size = _prepare(counts[j], values[j], means, a, totals[j], cells, summary, sums)
        for k in range(cuts.shape[1] if size else 0):
            cut, margin = summary[CENTRE] + cuts[j, k], 1e-7 * summary[SPREAD]
            if cut > summary[HIGHEST] - margin or cut < summary[LOWEST] + margin:
                deviates[j, k] = math.copysign(np.inf, cuts[j, k])
            else:
                sums[6], sums[7] = 0.0, 0.0
                deviates[j, k] = _deviate(cells, size, a, totals[j], cut, steps[j], sums)
    return deviates


@kernel
def _walk(
    cells: Array,
    size: int,
    a: float,
    total: float,
    summary: Array,
    first: float,
    step: float,
    sums: Array,
    deviates: Array,
) -> int:
    """Fill in the outward deviates of the lattice points first, first + step, ...; `step` has the side's sign.

    Returns their number, negated if the support ends there. Far apart solutions are interpolated.
    """
    sign, edge = (1.0, summary[HIGHEST]) if step > 0 else (-1.0, summary[LOWEST])
    points = min(math.floor((edge - first) / step + 1e-6) + 1, len(deviates))
    exhausted = points < len(deviates)
    stride = max(int(0.7 * summary[SPREAD] / abs(step)), 1)
    sums[6], sums[7] = 0.0, 0.0
    point, previous = 0, -1
    while previous < points - 1:
        cut = first + (point - 0.5) * step
        inside = summary[LOWEST] < cut < summary[HIGHEST]
        deviate = sign * _deviate(cells, size, a, total, cut, abs(step), sums) if inside else -_DEEPEST
        deviates[point] = max(deviate, deviates[previous]) if point else deviate
        for between in range(previous + 1, point):
            share = (between - previous) / (point - previous)
            deviates[between] = deviates[previous] + share * (deviates[point] - deviates[previous])
        if deviates[point] > _DEEPEST and point < points - 1:
            return point + 1
        previous, point = point, min(point + max(stride, point // 8), points - 1)
    return -max(points, 0) if exhausted else points


@kernel
def lattice_tables(
    counts: Array,
    values: Array,
    means: Array,
    a: float,
    totals: Array,
    true_scale: float,
    stated_scale: float,
    normal: bool,
) -> tuple[Array, Array]:
    """The rows and starts of stepped `TailTables`: one for each test, with a row for each possible p-value.

    Deviates are times `true_scale` in truth, and times `stated_scale` in the p-values, unless those are `normal`.
    """
    cells, sums, summary = np.empty((3, counts.shape[1] * counts.shape[2])), np.zeros(9), np.zeros(7)
    upper, lower = np.empty(40 * _FINEST), np.empty(40 * _FINEST)
    rows, starts, row = np.empty((64 * len(counts) + 2 * len(upper) + 2, 3)), np.zeros(len(counts) + 1, np.int64), 0
    for j in range(len(counts)):
        if row + 2 * len(upper) + 2 > len(rows):
            rows = np.concatenate((rows, rows))
        size = _prepare(counts[j], values[j], means, a, totals[j], cells, summary, sums)
        centre, ups, downs, step, above = summary[CENTRE], 0, 0, 1.0, 0.0
        if size:
            step = max(summary[STEP], summary[SPREAD] / _FINEST)
            above = summary[LOWEST] + math.ceil((centre - summary[LOWEST]) / step) * step
            ups = _walk(cells, size, a, totals[j], summary, above, step, sums, upper)
            downs = _walk(cells, size, a, totals[j], summary, above - step, -step, sums, lower)
        up = down = 0
        true_up = true_down = stated_up = stated_down = NEVER
        new_up = new_down = True
        # Outward, until one side is past its table and the other has caught up.
        while up < abs(ups) or down < abs(downs):
            # A side that is past its table, but not its support, goes on at its last slope.
            if new_up:
                r = upper[up] if up < abs(ups) else upper[ups - 1] * (up + 1) / ups if ups > 0 else np.inf
                true_up = max(log_upper_normal(r * true_scale), NEVER)
                stated_up = true_up if stated_scale == true_scale else max(log_upper_normal(r * stated_scale), NEVER)
            if new_down:
                r = lower[down] if down < abs(downs) else lower[downs - 1] * (down + 1) / downs if downs > 0 else np.inf
                true_down = max(log_upper_normal(r * true_scale), NEVER)
                stated_down = true_down
                if stated_scale != true_scale:
                    stated_down = max(log_upper_normal(r * stated_scale), NEVER)
            far_up = above + up * step - centre if true_up > NEVER else np.inf
            far_down = centre - above + (down + 1) * step if true_down > NEVER else np.inf
            nearest = min(far_up, far_down)
            if nearest == np.inf:
                break
            if normal:
                level = math.log(2.0) + log_upper_normal(nearest / summary[SPREAD])
            else:
                level = log_sum(stated_up, stated_down)
            rows[row, 0] = max(min(level, rows[row - 1, 0] if row > starts[j] else 0.0), NEVER / 4)
            rows[row, 1], rows[row, 2] = true_up, true_down
            row += 1
            new_up, new_down = far_up < nearest + 1e-6 * step, far_down < nearest + 1e-6 * step
            up, down = up + new_up, down + new_down
            if row - starts[j] > 2 * len(upper) - 1:
                break
        if ups <= 0 and downs <= 0:
            rows[row, 0] = rows[row, 1] = rows[row, 2] = NEVER
            row += 1
        starts[j + 1] = row
    return rows[:row], starts
