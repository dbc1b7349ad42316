"""The distribution of a marker's score when the residuals are dealt to the samples at random.

The residuals come as distinct `values`, of which there are `copies` each.
"""

import math

import numpy as np

from alphaloc.compiled.jit import kernel, summing_kernel
from alphaloc.numeric.arithmetic import NEVER, corrected_root, log_upper_normal, vector_exp, vector_log
from alphaloc.numeric.arrays import Array

_MOST_POINTS = 120  # This many points reach the deepest deviate at the steps that are asked for below.
_DEEPEST = 39.0  # A p-value underflows beyond this deviate.


@summing_kernel
def saddlepoint_curve(values: Array, copies: Array, codes: Array, counts: Array) -> Array:
    """float[point, 2]: rising scores, and the normal deviates of their upper tails, by the double saddlepoint.

    Genotype g has the value codes[g] and counts[g] samples. There are three; only the last may be empty.
    """
    n = counts[0] + counts[1] + counts[2]
    shares, (none, one, two) = counts / n, (np.empty(len(values)), np.empty(len(values)), np.empty(len(values)))
    share0, share1, share2 = shares[0], shares[1], shares[2]
    mean = shares[0] * codes[0] + shares[1] * codes[1] + shares[2] * codes[2]
    x0, x1, x2 = codes[0] - mean, codes[1] - mean, codes[2] - mean
    variance = (shares[0] * x0 * x0 + shares[1] * x1 * x1 + shares[2] * x2 * x2) * n
    empty = 0.0 if counts[2] else 1.0  # A 1 on the diagonal stands in for an empty genotype.
    null = (
        n * shares[1] * (1 - shares[1]) * (n * shares[2] * (1 - shares[2]) + empty) - (n * shares[1] * shares[2]) ** 2
    )
    curve = np.zeros((_MOST_POINTS, 2))
    t, b1, b2, points = 0.0, 0.0, 0.0, 1
    gain = (
        0.1 / math.sqrt(variance) / max(1.0, max(-values[0], values[-1]) * max(abs(x1), abs(x2)) / math.sqrt(variance))
    )
    slope1 = slope2 = 0.0
    for _ in range(_MOST_POINTS - 1):
        t, b1, b2 = t + gain, b1 + gain * slope1, b2 + gain * slope2
        offset = 0.0
        for k in range(len(values)):
            u0, u1 = t * values[k] * x0, t * values[k] * x1 + b1
            u2 = u0 if empty else t * values[k] * x2 + b2
            top = max(u0, u1, u2)
            none[k], one[k] = share0 * vector_exp(u0 - top), share1 * vector_exp(u1 - top)
            two[k] = share2 * vector_exp(u2 - top)
            offset += copies[k] * top
        e1 = e2 = 1.0
        score = h11 = h12 = h22 = ht1 = ht2 = htt = determinant = 0.0
        converged = False
        for _ in range(60):
            score = g1 = g2 = h11 = h12 = ht1 = ht2 = htt = 0.0
            h22 = empty
            for k in range(len(values)):
                inverse = 1 / (none[k] + one[k] * e1 + two[k] * e2)
                p0, p1, p2 = none[k] * inverse, one[k] * e1 * inverse, two[k] * e2 * inverse
                x, m, r = p0 * x0 + p1 * x1 + p2 * x2, copies[k], values[k]
                score, g1, g2 = score + m * r * x, g1 + m * p1, g2 + m * p2
                h11, h12, h22 = h11 + m * p1 * (p0 + p2), h12 - m * p1 * p2, h22 + m * p2 * (p0 + p1)
                ht1, ht2 = ht1 + m * r * p1 * (x1 - x), ht2 + m * r * p2 * (x2 - x)
                htt += m * r * r * (p0 * (x0 - x) ** 2 + p1 * (x1 - x) ** 2 + p2 * (x2 - x) ** 2)
            determinant = h11 * h22 - h12 * h12
            if not determinant > 1e-200:
                break
            g1, g2 = counts[1] - g1, counts[2] - g2
            d1, d2 = (h22 * g1 - h12 * g2) / determinant, (h11 * g2 - h12 * g1) / determinant
            converged = d1 * g1 + d2 * g2 < 1e-6
            if converged:
                break
            longest = max(abs(d1), abs(d2), 1.5) / 1.5
            e1, e2 = e1 * math.exp(d1 / longest), e2 * math.exp(d2 / longest)
        if not converged:
            break
        b1, b2, value = b1 + math.log(e1), b2 + math.log(e2), offset
        for k in range(len(values)):
            value += copies[k] * vector_log(none[k] + one[k] * e1 + two[k] * e2)
        slope1, slope2 = -(h22 * ht1 - h12 * ht2) / determinant, -(h11 * ht2 - h12 * ht1) / determinant
        conditional = htt + slope1 * ht1 + slope2 * ht2
        root = math.sqrt(max(2 * (t * score + b1 * counts[1] + b2 * counts[2] - value), 0.0))
        # Near the end of the support the correction breaks down.
        if not t * t * conditional > 0.02 * min(root * root, 25.0):
            break
        deviate = corrected_root(root, t * math.sqrt(conditional * determinant / null))
        curve[points, 0], curve[points, 1] = score / math.sqrt(variance), max(deviate, curve[points - 1, 1])
        points += 1
        if deviate > _DEEPEST:
            break
        # The root grows at t K'' / root; ask it to grow by 0.4, or further out by a share.
        gain = min(max(0.4, 0.3 * (root - 5)) * root / (t * conditional), 0.6 * t + 0.1 / math.sqrt(variance))
    return curve[:points]


@kernel
def saddlepoint_tails(values: Array, copies: Array, codes: Array, counts: Array, scores: Array) -> Array:
    """float[coding, score]: the log chances of passing some rising scores. `codes` and `counts` are float[coding, 3].

    A curve ends within a little of the support's end, unless the tail has underflowed.
    """
    tails = np.full((len(codes), len(scores)), NEVER)
    for coding in range(len(codes)):
        curve, point = saddlepoint_curve(values, copies, codes[coding], counts[coding]), 0
        # The log of Mills's ratio is nearly straight, so it is interpolated too, which spares a call for each score.
        mills = np.array([log_upper_normal(deviate) + deviate * deviate / 2 for deviate in curve[:, 1]])
        for k in range(len(scores)):
            while point < len(curve) - 1 and curve[point + 1, 0] < scores[k]:
                point += 1
            deviate, ratio = curve[point, 1], mills[point]
            if point < len(curve) - 1:
                share = (scores[k] - curve[point, 0]) / (curve[point + 1, 0] - curve[point, 0])
                deviate += share * (curve[point + 1, 1] - deviate)
                ratio += share * (mills[point + 1] - ratio)
            elif scores[k] > 1.01 * curve[point, 0]:
                break
            tails[coding, k] = ratio - deviate * deviate / 2
    return tails


@summing_kernel
def subset_sums(places: Array, copies: Array, most: int) -> Array:
    """float[singles, doubles, sum]: in how many ways so many residuals, some counted twice, reach each sum.

    `places` are the residuals as rising whole numbers from 0. Singles and twice the doubles go up to `most`.
    """
    ways = np.zeros((most + 1, most // 2 + 1, most * places[-1] + 1))
    ways[0, 0, 0], reached = 1.0, 0
    for k in range(len(places)):
        for singles in range(most, -1, -1):
            for doubles in range((most - singles) // 2, -1, -1):
                target, choices = ways[singles, doubles], 1.0
                for ones in range(min(singles, int(copies[k])) + 1):
                    both = choices
                    for twos in range(min(doubles, int(copies[k]) - ones) + 1):
                        if ones + twos:
                            length = (singles - ones + 2 * (doubles - twos)) * reached + 1
                            source, shifted = (
                                ways[singles - ones, doubles - twos],
                                target[(ones + 2 * twos) * places[k] :],
                            )
                            for i in range(length):
                                shifted[i] += both * source[i]
                        both *= (copies[k] - ones - twos) / (twos + 1)
                    choices *= (copies[k] - ones) / (ones + 1)
        reached = places[k]
    return ways
