"""Results carry seven significant digits, and decisions are taken on the rounded values.

So the files agree with themselves, and `combine` reproduces a whole run from its parts' text.
"""

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.numeric.arrays import Array

DIGITS = 7
SMALLEST_P = 2.225074e-308  # This is the least normal double, so no reader parses a p-value as 0.
_POWERS = np.array([float(10**k) for k in range(23)])  # A double holds these powers of ten exactly.
_DECADES = np.array([float(f"1e{k}") for k in range(-16, 8)])


@kernel
def _round_ordinary(values: Array, result: Array) -> int:
    """Returns how many values are too large or small for an exact power of ten, and are left as they are."""
    extreme = 0
    for k in range(len(values)):
        size = abs(values[k])
        if 1e-15 <= size < 1e6:
            # The binary exponent gives the decimal one, or one less.
            decade = ((np.float64(size).view(np.int64) >> 52) - 1023) * 1233 >> 12
            decade += size >= _DECADES[decade + 17]
            scale = _POWERS[DIGITS - 1 - decade]
            result[k] = np.rint(values[k] * scale) / scale
        else:
            result[k] = values[k] + 0.0
            extreme += size > 0
    return extreme


def rounded(values: Array) -> Array:
    """The nearest doubles to the values' seven-digit decimals."""
    flat, result = np.require(values, np.float64, ["C", "W"]).reshape(-1), np.empty(np.size(values))
    if _round_ordinary(flat, result):
        extreme = np.flatnonzero((np.abs(flat) < 1e-15) & (flat != 0) | (np.abs(flat) >= 1e6))
        result[extreme] = list(map(float, (f"%.{DIGITS - 1}e " * len(extreme) % tuple(flat[extreme].tolist())).split()))
    return result.reshape(np.shape(values))


def rounded_number(value: float) -> float:
    return float(f"{value:.{DIGITS - 1}e}")


def p_of_log(log_p: Array) -> Array:
    return np.maximum(np.exp(log_p), SMALLEST_P)
