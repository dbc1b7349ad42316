"""Values that look like a code for "missing" and not like a measurement."""

import re
from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array

# -1, 9, 99, -999, 999.9, 998, 7777 and their like.
_CODE = re.compile(r"-[1-9]|[789]|-?(?:(?:9+[6-9]|77+|88+)(?:\.9+)?|9\.9+)")
WORDS = re.compile(
    r"(?i)none|nil|missing|miss|unk(nown)?|n[./]?[ad]\.?|not[ _]?(known|available|recorded)|[-?*]+|-\d+|99+"
)


@dataclass(frozen=True)
class Sentinels:
    values: list[float]
    certain: bool


def find_sentinels(values: Array) -> Sentinels | None:
    """A usual code is certain when it lies further from the other values than they lie from each other, or is the
    third value of a binary column. It is suspect when it alone is negative, as is any repeated value far out.
    """
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    ends = np.unique(np.r_[0 : min(6, len(levels)), max(len(levels) - 6, 0) : len(levels)]).astype(int)
    coded = np.zeros(len(levels), bool)
    coded[ends] = [bool(_CODE.fullmatch(f"{level:.15g}")) for level in levels[ends]]
    if len(rest := levels[~coded]) >= 2:
        low, high, binary = rest[0], rest[-1], set(rest[:4]) <= {0, 1, 2}
        distance = np.maximum(low - levels, levels - high)
        far = coded & (distance >= (1 if binary else high - low))
        if far.any() and (binary or np.abs(levels[far]).max() >= 77):
            return Sentinels(levels[far].tolist(), certain=True)
        if (suspect := far | (coded & (levels < 0) & (low >= 0))).any():
            return Sentinels(levels[suspect].tolist(), certain=False)
    for end, others in ((0, levels[1:]), (-1, levels[:-1])) if len(levels) > 3 else ():
        if counts[end] > 1 and np.abs(others - levels[end]).min() > 2 * np.ptp(others):
            return Sentinels([float(levels[end])], certain=False)
    return None
