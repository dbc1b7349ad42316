"""Categories in which a binary or count trait does not vary. They tell nothing about any marker."""

from collections.abc import Sequence

import numpy as np

from alphaloc.base.errors import listing
from alphaloc.base.monitor import Monitor
from alphaloc.numeric.arrays import Array
from alphaloc.study.covariates import Covariate
from alphaloc.study.traits import Trait


def _uniform_categories(trait: Trait, covariate: Covariate, kept: Array) -> dict[str, Array]:
    """Each one's description, and its samples as bool[sample]. A covariate with two values is a pair of categories."""
    values = covariate.values[kept]
    if not covariate.levels and np.any((values != values.min()) & (values != values.max())):
        return {}
    codes, category = np.unique(values, return_inverse=True)
    sizes, totals = np.bincount(category), np.bincount(category, trait.values[kept])
    binary, categories = trait.distribution == "binomial", {}
    for k in np.flatnonzero((totals == 0) | (binary & (totals == sizes))):
        level = covariate.levels[int(codes[k])] if covariate.levels else f"{codes[k]:g}"
        lack = "only zeros" if not binary else "no controls" if totals[k] else "no cases"
        categories[f"{covariate.name}={level} ({lack})"] = kept & (covariate.values == codes[k])
    return categories


def separated_samples(trait: Trait, covariates: Sequence[Covariate], present: Array, monitor: Monitor) -> Array:
    """bool[sample]: those to set aside. None are if that would leave nothing to test, which the fit then reports."""
    kept, names = present.copy(), []
    settled = trait.distribution == "gaussian"
    while not settled:
        settled = True
        for covariate in covariates:
            for name, samples in _uniform_categories(trait, covariate, kept).items():
                kept, settled = kept & ~samples, False
                names.append(name)
            if not kept.any():
                return kept
    if names:
        monitor.warn(
            f"For {trait.name}, {np.sum(present & ~kept):,} samples are set aside, as their categories can tell"
            f" nothing about a marker: {listing(names)}. Merge a category with another to keep its samples."
        )
    return present & ~kept
