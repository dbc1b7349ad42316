"""The rows of O.assoc.tsv for one block, as arrays."""

from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import p_of_log, rounded
from alphaloc.scores.coding import Candidates
from alphaloc.scores.scores import Scores
from alphaloc.tails.tail import Association

Columns = dict[str, Array]  # by the name in the table; `marker` is the index in the fileset
STATISTICS = ("beta", "standard_error", "p_value", "score_z", "neg_log_10_p_value", "p_nominal")


@dataclass(frozen=True)
class BlockRows:
    """Those of traits that share a projector. A trait without `statistics` is tested later, from the scores."""

    columns: Columns  # those that need no trait
    dropped: dict[str, int]  # the markers without a test, by reason
    scores: Scores  # bare
    statistics: dict[int, Columns]  # by the trait's number in the study


def candidate_columns(candidates: Candidates, markers: Array, with_info: bool) -> Columns:
    """The columns that need no trait. `markers` has the region's indices in the fileset."""
    columns = {
        "marker": markers[candidates.markers],
        "model": candidates.model,
        "note": candidates.note,
        "n": candidates.counts.called.astype(np.int32),
        "effect_allele_frequency": rounded(candidates.counts.frequency),
    }
    return columns | {"info": rounded(candidates.counts.info)} if with_info else columns


def by_row(values: Array, tested: Array, rows: int) -> Array:
    """NaN in the rows that are not `tested`. Of a genotypic test's two scores, the additive one is kept."""
    if len(values) == len(tested) == rows:
        return values
    column = np.full(rows, np.nan)
    column[tested] = values[:: 1 + (len(values) > len(tested))]
    return column


def statistic_columns(association: Association, tested: Array, rows: int) -> Columns:
    """The statistics of the rows `tested`, and NaN in the others."""

    def column(values: Array) -> Array:
        return by_row(rounded(values), tested, rows)

    log_p, nominal = association.log_p, association.nominal_log_p
    p_value = p_nominal = column(p_of_log(log_p))
    if nominal is not log_p:
        p_nominal = np.full(rows, np.nan) if nominal is None else column(p_of_log(nominal))
    return {
        "beta": column(association.beta),
        "standard_error": column(association.standard_error),
        "p_value": p_value,
        "score_z": column(association.z),
        "neg_log_10_p_value": column(-log_p / np.log(10)),
        "p_nominal": p_nominal,
    }


def no_rows(with_statistics: bool, with_info: bool) -> Columns:
    """A part of a scattered run may have no marker, and must still have its columns."""
    whole_numbers = {"marker": np.intp, "model": np.uint8, "note": np.uint8, "n": np.int32}
    floats = ["effect_allele_frequency", *["info"] * with_info, *STATISTICS * with_statistics]
    return {name: np.zeros(0, dtype) for name, dtype in (whole_numbers | dict.fromkeys(floats, float)).items()}
