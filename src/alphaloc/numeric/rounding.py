"""Results carry seven significant digits, and decisions are taken on the rounded values.

So the files agree with themselves, and `combine` reproduces a whole run from its parts' text.
"""

import numpy as np

from alphaloc.numeric.arrays import Array

DIGITS = 7
SMALLEST_P = 2.225074e-308  # This is the least normal double, so no reader parses a p-value as 0.
_POWERS = np.array([float(10**k) for k in range(23)])  # A double holds these powers of ten exactly.


def rounded(values: Array) -> Array:
    """The nearest doubles to the values' seven-digit decimals."""
    sizes = np.abs(values)
    ordinary = (sizes >= 1e-15) & (sizes < 1e6)
    scale = _POWERS[DIGITS - 1 - np.floor(np.log10(np.where(ordinary, sizes, 1.0))).astype(np.intp)]
    result = np.rint(np.where(ordinary, values, 0.0) * scale) / scale + 0.0
    result[np.isnan(values)] = np.nan
    extreme = ~ordinary & (sizes > 0)
    result[extreme] = [rounded_number(value) for value in values[extreme].tolist()]
    return result


def rounded_number(value: float) -> float:
    return float(f"{value:.{DIGITS - 1}e}")


def p_of_log(log_p: Array) -> Array:
    return np.maximum(np.exp(log_p), SMALLEST_P)
