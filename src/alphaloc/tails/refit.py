"""A binary or count trait refitted with one marker, over the samples that have a call.

`rows` is float[d + 1, sample]: the covariates, and then the marker. Each sample's linear predictor is the null
model's plus rows times the coefficients. `samples` is float[3, sample], with the rows below; a sample without a
call has a weight of 0. The trait's variance is μ + a μ².
"""

import math

import numpy as np

from alphaloc.compiled.jit import kernel, summing_kernel
from alphaloc.numeric.arithmetic import (
    backward,
    corrected_root,
    factorise,
    forward,
    lattice_tilt,
    row_product,
    vector_exp,
    vector_log,
)
from alphaloc.numeric.arrays import Array

TRAIT, MEAN, WEIGHT = range(3)
_PREDICTOR, _SCORE, _INFORMATION, _LEVERAGE, _CHANGE = range(5)
_COEFFICIENT, _MAXIMUM, _LOG_DETERMINANT, _FIRST_STEP = range(4)
_TILE = 256  # This many samples of all the rows stay in the first-level cache.
_RIDGE = 1e-8  # A tiny ridge keeps a fit finite where the called samples are separated.
_LONGEST_STEP = 4.0  # A Newton step that moves a linear predictor further than this can overshoot.


@summing_kernel
def _combine(rows: Array, coefficients: Array, size: int, out: Array) -> float:
    """Fill `out` with the first rows times the coefficients, and return its largest size."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(size):
        for i in range(len(out)):
            out[i] += coefficients[k] * rows[k, i]
    largest = 0.0
    for i in range(len(out)):
        largest = max(largest, abs(out[i]))
    return largest


@summing_kernel
def _information(rows: Array, size: int, weights: Array, factor: Array) -> float:
    """Cholesky's factor of the weighted cross product. Returns the log determinant."""
    scaled = np.empty((1, _TILE))
    for a in range(size):
        for b in range(size):
            factor[a, b] = _RIDGE * (a == b)
    for start in range(0, len(weights), _TILE):
        count = min(_TILE, len(weights) - start)
        tile_weights = weights[start : start + count]
        for a in range(size):
            row = rows[a, start : start + count]
            for i in range(count):
                scaled[0, i] = row[i] * tile_weights[i]
            for b in range(a + 1):
                other, total = rows[b, start : start + count], 0.0
                for i in range(count):
                    total += scaled[0, i] * other[i]
                factor[a, b] += total
    factorise(factor, size, 0.0)
    log_determinant = 0.0
    for a in range(size):
        log_determinant += 2 * math.log(factor[a, a])
    return log_determinant


@kernel
def _newton(rows: Array, size: int, work: Array, factor: Array, change: Array, shift: float) -> float:
    """Set change[0] to Newton's step, the last score being less `shift`. Returns Newton's decrement."""
    for k in range(size):
        change[0, k] = row_product(rows, k, work, _SCORE, work.shape[1]) - (shift if k == size - 1 else 0.0)
    forward(factor, size, change, 0)
    decrement = row_product(change, 0, change, 0, size)
    backward(factor, size, change, 0)
    return decrement


@summing_kernel
def _tilt(samples: Array, a: float, work: Array, length: float, with_value: bool) -> float:
    """Each sample's score and information a step of `length` along the change, and the log likelihood ratio.

    The tilt of a negative binomial is weighted as its score is. Returns NaN outside the domain.
    """
    trait, means, weights = samples[TRAIT], samples[MEAN], samples[WEIGHT]
    predictor, change, score, information = work[_PREDICTOR], work[_CHANGE], work[_SCORE], work[_INFORMATION]
    value, outside = 0.0, 0
    for i in range(len(trait)):
        weight, mean = weights[i], means[i]
        u = min(weight * (predictor[i] + length * change[i]), 300.0)
        grown = vector_exp(u)
        rest = 1 - a * mean * (grown - 1)
        outside += rest <= 0
        tilted = mean * grown / rest
        score[i], information[i] = weight * (trait[i] - tilted), weight * weight * tilted * (1 + a * mean) / rest
        if with_value:
            value += u * trait[i] - (-vector_log(max(rest, 1e-300)) / a if a else mean * (grown - 1))
    return np.nan if outside else value


@kernel
def _maximise(
    rows: Array, size: int, samples: Array, a: float, shift: float, work: Array, optimum: Array, enough: float
) -> None:
    """Maximise the likelihood as if the last score were less by `shift`, from the predictor in `work` plus its change.

    `optimum` is float[4]. It gets the last coefficient, the maximum and the log determinant, and gives the first step.
    Stops once the likelihood passes `enough`, as it soon does beyond the support.
    """
    factor, change = np.empty((size, size)), np.zeros((1, size))
    length, decrement, change[0, size - 1] = 1.0, 1.0, optimum[_FIRST_STEP]
    for iteration in range(100):
        check = decrement < 1e-3 or iteration > 5
        value = _tilt(samples, a, work, length, check)
        if math.isnan(value):
            length /= 2
            continue
        optimum[_COEFFICIENT] += length * change[0, size - 1]
        for i in range(work.shape[1]):
            work[_PREDICTOR, i] += length * work[_CHANGE, i]
        optimum[_LOG_DETERMINANT] = _information(rows, size, work[_INFORMATION], factor)
        decrement = _newton(rows, size, work, factor, change, shift)
        optimum[_MAXIMUM] = value - shift * optimum[_COEFFICIENT] + decrement / 2
        if check and (decrement < 1e-8 or optimum[_MAXIMUM] - decrement / 2 > enough):
            return
        largest = _combine(rows, change[0], size, work[_CHANGE])
        length = min(1.0, _LONGEST_STEP / (largest + 1e-300))
    optimum[_MAXIMUM] -= decrement / 2


@kernel
def conditional_deviates(rows: Array, samples: Array, a: float, step: float, start: float) -> tuple[float, float]:
    """The double saddlepoint's outward deviates of the observed score, and of the first lattice point as far out
    on the other side. With a negative `step`, only the likelihood ratio's root.

    `start` is a guess at the marker's coefficient.
    """
    d, work, optimum = len(rows) - 1, np.zeros((5, rows.shape[1])), np.zeros(4)
    _maximise(rows, d, samples, a, 0.0, work, optimum, np.inf)
    null_value, null_determinant, null_predictor = optimum[_MAXIMUM], optimum[_LOG_DETERMINANT], work[_PREDICTOR].copy()
    score = row_product(rows, d, work, _SCORE, rows.shape[1])
    sign, size, half = math.copysign(1.0, score), abs(score), max(step, 0.0) / 2
    other = math.ceil(2 * size / step - 1e-6) * step - size if step > 0 else size
    deviates = np.full(2, np.inf)
    if size <= half + 1e-9:
        return 0.0, 0.0
    for side in range(1 if step < 0 else 2):
        cut = sign * (size - half) if side == 0 else -sign * (other - half)
        optimum[_COEFFICIENT], optimum[_FIRST_STEP] = 0.0, math.copysign(start, cut)
        for i in range(rows.shape[1]):
            work[_PREDICTOR, i], work[_CHANGE, i] = null_predictor[i], optimum[_FIRST_STEP] * rows[d, i]
        enough = null_value + deviates[0] ** 2 / 2 + 14
        _maximise(rows, d + 1, samples, a, score - cut, work, optimum, enough)
        root = math.sqrt(max(2 * (optimum[_MAXIMUM] - null_value), 0.0))
        if optimum[_MAXIMUM] <= enough:
            wald = lattice_tilt(abs(optimum[_COEFFICIENT]), max(step, 0.0)) * math.exp(
                (optimum[_LOG_DETERMINANT] - null_determinant) / 2
            )
            deviates[side] = root if step < 0 else corrected_root(root, wald)
    return deviates[0], deviates[1]


@summing_kernel
def _leverages(rows: Array, factor: Array, work: Array) -> None:
    """Fill in each sample's leverage w xᵀ (XᵀWX)⁻¹ x, from the Cholesky `factor` of XᵀWX, float[d + 1, d + 1]."""
    solved = np.empty((len(rows), _TILE))
    for start in range(0, rows.shape[1], _TILE):
        count = min(_TILE, rows.shape[1] - start)
        leverage, information = work[_LEVERAGE, start : start + count], work[_INFORMATION, start : start + count]
        for i in range(count):
            leverage[i] = 0.0
        for k in range(len(rows)):
            row, solved_row = rows[k, start : start + count], solved[k]
            for i in range(count):
                solved_row[i] = row[i]
            for earlier in range(k):
                other, coefficient = solved[earlier], factor[k, earlier]
                for i in range(count):
                    solved_row[i] -= coefficient * other[i]
            inverse = 1 / factor[k, k]
            for i in range(count):
                solved_row[i] *= inverse
                leverage[i] += solved_row[i] * solved_row[i] * information[i]


@kernel
def _derivatives(samples: Array, a: float, work: Array) -> None:
    """Each sample's score and information at the predictor. The change gets what Firth's penalty adds per leverage."""
    trait, means, weights = samples[TRAIT], samples[MEAN], samples[WEIGHT]
    predictor, penalty, score, information = work[_PREDICTOR], work[_CHANGE], work[_SCORE], work[_INFORMATION]
    for i in range(len(trait)):
        score[i] = means[i] * vector_exp(min(predictor[i], 300.0))
    for i in range(len(trait)):
        grown, called = score[i], 1.0 if weights[i] > 0 else 0.0
        if a < 0:
            inverse = 1 / (1 - means[i] + grown)
            information[i] = called * grown * (1 - means[i]) * inverse * inverse
            score[i], penalty[i] = called * (trait[i] - grown * inverse), 0.5 - grown * inverse
        else:
            inverse = called / (1 + a * grown)
            information[i], score[i], penalty[i] = grown * inverse, (trait[i] - grown) * inverse, 0.5


@kernel
def effect(rows: Array, samples: Array, a: float, start: float, firth: bool) -> tuple[float, float]:
    """The marker's coefficient and standard error, by maximum likelihood or with Firth's penalty; NaN if that fails."""
    size, n = rows.shape
    work, factor, change = np.zeros((5, n)), np.empty((size, size)), np.zeros((1, size))
    beta = start
    for i in range(n):
        work[_PREDICTOR, i] = start * rows[size - 1, i]
    for _ in range(200):
        _derivatives(samples, a, work)
        _information(rows, size, work[_INFORMATION], factor)
        if firth:
            _leverages(rows, factor, work)
            for i in range(n):
                work[_SCORE, i] += work[_LEVERAGE, i] * work[_CHANGE, i]
        decrement = _newton(rows, size, work, factor, change, 0.0)
        largest = _combine(rows, change[0], size, work[_CHANGE])
        # The penalty makes the likelihood steeper, as if each sample counted 1 + its leverage times.
        steepness = 1.0
        for i in range(n):
            steepness += work[_LEVERAGE, i] * work[_INFORMATION, i] * work[_CHANGE, i] ** 2 / (decrement + 1e-300)
        length = min(1 / steepness, _LONGEST_STEP / 2 / (largest + 1e-300))
        beta += length * change[0, size - 1]
        if decrement < 1e-8:
            if firth and a < 0:
                for i in range(n):
                    work[_INFORMATION, i] *= 1 + work[_LEVERAGE, i]
                _information(rows, size, work[_INFORMATION], factor)
            return beta, 1 / factor[size - 1, size - 1]
        for i in range(n):
            work[_PREDICTOR, i] += length * work[_CHANGE, i]
    return np.nan, np.nan
