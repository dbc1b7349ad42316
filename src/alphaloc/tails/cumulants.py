"""Saddlepoint tails of S = Σ g_i (Y_i - μ_i), for independent Y_i with variance μ + a μ².

That covers the binomial (a = -1), the Poisson (a = 0) and the negative binomial. Samples with a
large g enter the cumulant generating function K exactly; the bulk enters through its cumulants.
"""

import math

import numpy as np

from alphaloc.arrays import Array
from alphaloc.jit import kernel, summing_kernel

ORDERS = 8
_NORMAL_BULK = 0.02  # non-carriers with under this share of the variance are taken as normal


def sample_cumulants(mean: Array, a: float) -> Array:
    """float[ORDERS, sample]. Row 0 is how far from 0 the series is trusted; row r is κ_(r+1) / (r+1)!."""
    radius = np.minimum(np.log1p(1 / np.maximum(a * mean, 1e-9)), 3.0)
    rows, cumulant = [0.25 * radius], np.polynomial.Polynomial([0, 1])
    for order in range(2, ORDERS + 1):
        cumulant = cumulant.deriv() * np.polynomial.Polynomial([0, 1, a])
        rows.append(cumulant(mean) / math.factorial(order))
    return np.array(rows)


@kernel
def _generating(t: float, g: Array, mean: Array, bulk: Array, a: float) -> tuple[float, float, float]:
    """K(t), K'(t) and K''(t); infinite past the end of K's domain."""
    value = slope = curve = 0.0
    power = 1.0
    for order in range(2, ORDERS + 1):
        term = bulk[order - 1] * power
        value += term * t * t
        slope += term * t * order
        curve += term * order * (order - 1)
        power *= t
    for i in range(len(g)):
        u, mu = t * g[i], mean[i]
        if a < 0 and u > 0:
            rest = mu + (1 - mu) * math.exp(-u)
            tilted, part = mu / rest, u + math.log(rest)
        else:
            grown = math.exp(min(u, 300.0))
            rest = 1 - a * mu * (grown - 1)
            if rest <= 0:
                return np.inf, np.inf, np.inf
            tilted, part = mu * grown / rest, -math.log(rest) / a if a else mu * (grown - 1)
        value += part - u * mu
        slope += g[i] * (tilted - mu)
        curve += g[i] * g[i] * tilted * (1 + a * tilted)
    return value, slope, curve


@kernel
def _log_upper_normal(z: float) -> float:
    if z < 30:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    return -z * z / 2 - math.log(z * math.sqrt(2 * math.pi)) + math.log1p(-1 / z**2 + 3 / z**4)


@kernel
def _log_tail(
    s: float,
    sign: float,
    step: float,
    variance: float,
    g: Array,
    mean: Array,
    bulk: Array,
    a: float,
    reach: float,
    enough: float,
) -> float:
    """log P(sign S >= s) on a lattice of spacing `step`, or NaN if the saddlepoint is past `reach`.

    Stops at Chernoff's bound once that is below `enough`, as it soon is beyond the support.
    """
    goal = s - step / 2
    if goal < 0.02 * math.sqrt(variance):
        # The formula is 0 / 0 at the mean, and a tail that starts below it is no longer a tail.
        return _log_upper_normal(goal / math.sqrt(variance))
    t, low, high, bound = min(goal / variance, reach, 2 / step if step else np.inf), 0.0, np.inf, 0.0
    for _ in range(200):
        value, slope, curve = _generating(sign * t, g, mean, bulk, a)
        slope *= sign
        if math.isfinite(value):
            bound = min(bound, value - t * s)
            if bound < enough:
                break
            if abs(slope - goal) < 1e-7 * math.sqrt(curve):
                w = math.sqrt(max(2 * (t * goal - value), 1e-300))
                v = (2 * math.sinh(min(t * step / 2, 300.0)) / step if step else t) * math.sqrt(curve)
                return min(_log_upper_normal(w + math.log(v / w) / w), bound)
        if math.isfinite(value) and slope < goal:
            if t >= reach:
                return np.nan
            low = t
        else:
            high = t
        newton = t - (slope - goal) / curve
        t = min(newton, 3 * t, reach) if low < newton < high else min((low + high) / 2, 3 * t, reach)
    return bound


@summing_kernel
def _split_dense(
    g: Array, mean: Array, cumulants: Array, reach: float, large: Array, large_mean: Array, bulk: Array
) -> int:
    """Sum the cumulants of samples whose series holds out to `reach`; list the others."""
    k2 = k3 = k4 = k5 = k6 = k7 = k8 = 0.0
    count = 0
    for i in range(len(g)):
        outside = abs(g[i]) * reach > cumulants[0, i]
        count += outside
        x = 0.0 if outside else g[i]
        x2 = x * x
        x4 = x2 * x2
        k2, k3, k4 = k2 + cumulants[1, i] * x2, k3 + cumulants[2, i] * x2 * x, k4 + cumulants[3, i] * x4
        k5, k6 = k5 + cumulants[4, i] * x4 * x, k6 + cumulants[5, i] * x4 * x2
        k7, k8 = k7 + cumulants[6, i] * x4 * x2 * x, k8 + cumulants[7, i] * x4 * x4
    bulk[1], bulk[2], bulk[3], bulk[4], bulk[5], bulk[6], bulk[7] = k2, k3, k4, k5, k6, k7, k8
    listed = 0
    for i in range(len(g) if count else 0):
        large[listed], large_mean[listed] = g[i], mean[i]
        listed += abs(g[i]) * reach > cumulants[0, i]
    return listed


@summing_kernel
def _dense_weights(x: Array, loadings: Array, basis: Array, scale: Array, g: Array) -> None:
    g[:] = x
    for k in range(len(basis)):
        loading, row = loadings[k], basis[k]
        for i in range(len(g)):
            g[i] -= loading * row[i]
    for i in range(len(g)):
        g[i] *= scale[i]


@kernel
def _list_carriers(
    values: Array,
    carriers: Array,
    loadings: Array,
    basis: Array,
    scale: Array,
    mean: Array,
    large: Array,
    large_mean: Array,
) -> int:
    """List g for the samples off the commoner homozygote, or return -1 if they are many."""
    if carriers.sum() > 64 + -(-len(mean) // 64) * 4:
        return -1
    count = 0
    for i in range(len(mean)):
        if carriers[i] and scale[i]:
            x = values[i]
            for k in range(len(basis)):
                x -= loadings[k] * basis[k, i]
            large[count], large_mean[count] = x * scale[i], mean[i]
            count += 1
    return count


@kernel
def marker_tails(
    values: Array,
    carriers: Array,
    loadings: Array,
    variances: Array,
    cuts: Array,
    step: float,
    basis: Array,
    scale: Array,
    mean: Array,
    cumulants: Array,
    a: float,
    deepest: float,
) -> Array:
    """Log tails float[test, cut, 2] for g = scale * (values - loadings @ basis).

    cuts[test, cut] is a signed score and the size of its counterpart in the other tail. A test's
    later cuts are left NaN once both tails are below `deepest`.
    """
    tails = np.full(cuts.shape, np.nan)
    g, bulk = np.empty(len(mean)), np.zeros(ORDERS)
    large, large_mean = np.empty(len(mean) + 1), np.empty(len(mean) + 1)
    for j in range(len(values)):
        variance = variances[j]
        count = _list_carriers(values[j], carriers[j], loadings[j], basis, scale, mean, large, large_mean)
        rest = variance
        for i in range(count):
            rest -= large[i] ** 2 * large_mean[i] * (1 + a * large_mean[i])
        if rest < _NORMAL_BULK * variance:
            reach = np.inf
            bulk[:] = 0.0
            bulk[1] = max(rest, 0.0) / 2
        else:
            _dense_weights(values[j], loadings[j], basis, scale, g)
            reach = min(1.3 * abs(cuts[j, 0, 0]) / variance, 4.0) + 1e-9
            count = _split_dense(g, mean, cumulants, reach, large, large_mean, bulk)
        for cut in range(cuts.shape[1]):
            sign, enough = (1.0 if cuts[j, cut, 0] >= 0 else -1.0, -np.inf if deepest == -np.inf else 2 * deepest)
            for side in range(2):
                while True:
                    tail = _log_tail(
                        abs(cuts[j, cut, side]),
                        sign,
                        step,
                        variance,
                        large[:count],
                        large_mean[:count],
                        bulk,
                        a,
                        reach,
                        enough,
                    )
                    if not math.isnan(tail) or reach == np.inf:
                        break
                    reach *= 2
                    count = _split_dense(g, mean, cumulants, reach, large, large_mean, bulk)
                tails[j, cut, side] = tail
                sign, enough = -sign, max(enough, tail - 16)
            if max(tails[j, cut, 0], tails[j, cut, 1]) < deepest:
                break
    return tails
