"""Pairwise differences between a marker's genotypes, with simultaneous intervals."""

from itertools import combinations

import numpy as np
from scipy import linalg, stats

from alphaloc.models.null_model import FitError, NullModel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P


def genotype_contrasts(model: NullModel, dosage: Array, alpha: float) -> dict[str, Array]:
    """Covariate-adjusted mean differences, more copies minus fewer. `dosage` is NaN for a missing call.

    Tukey and Kramer's intervals hold for the pairs; Scheffé's hold for every contrast.
    """
    from statsmodels.regression.linear_model import OLS

    called = ~np.isnan(dosage)
    copies, sizes = np.unique(dosage[called], return_counts=True)
    groups = len(copies)
    if groups < 2:
        raise FitError("it has only one genotype among the analysed samples")
    rows = model.whitening.apply(np.vstack([model.response, dosage == copies[1:, None], model.design.T, ~called]))
    # Relatives without a call still tell of the others, so they stay, as a group with a mean of its own.
    rows = rows[:, called] if model.whitening.independent else rows
    # Dropping samples can leave the covariates collinear.
    response, columns = rows[0], np.column_stack([rows[1:groups].T, linalg.orth(rows[groups:].T)])
    df = len(response) - columns.shape[1]
    if df < 1 or np.linalg.matrix_rank(columns, tol=1e-6) < columns.shape[1]:
        raise FitError("the covariates explain its genotypes, or too few samples have a call")
    fewer, more = np.array(list(combinations(range(groups), 2))).T
    means = np.eye(groups, columns.shape[1], -1)
    test = OLS(response, columns).fit().t_test(means[more] - means[fewer])
    difference, error = np.ravel(test.effect), np.ravel(test.sd)
    t = np.abs(difference / error)
    p = np.maximum(2 * stats.t.sf(t, df), SMALLEST_P)
    # The studentised range is integrated to about 1e-11; far out, Bonferroni's bound is as sharp.
    tukey = np.where(p < 1e-9, len(t) * p, stats.studentized_range.sf(t * np.sqrt(2), groups, df))
    tukey_margin = error * stats.studentized_range.ppf(1 - alpha, groups, df) / np.sqrt(2)
    scheffe_margin = error * np.sqrt((groups - 1) * stats.f.isf(alpha, groups - 1, df))
    return {
        "copies_a": copies[more].astype(int),
        "copies_b": copies[fewer].astype(int),
        "n_a": sizes[more],
        "n_b": sizes[fewer],
        "df": np.full(len(t), df),
        "difference": difference,
        "standard_error": error,
        "p_value": p,
        "tukey_lower": difference - tukey_margin,
        "tukey_upper": difference + tukey_margin,
        "p_tukey": np.clip(tukey, p, np.minimum(len(t) * p, 1)),
        "scheffe_lower": difference - scheffe_margin,
        "scheffe_upper": difference + scheffe_margin,
        "p_scheffe": np.maximum(stats.f.sf(t**2 / (groups - 1), groups - 1, df), SMALLEST_P),
    }
