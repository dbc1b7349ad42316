"""One trait's rows of O.assoc.tsv for one block, as arrays."""

from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import p_of_log, rounded
from alphaloc.scores.coding import Candidates
from alphaloc.scores.scores import Scores
from alphaloc.tails.tail import Association

Columns = dict[str, Array]  # by the name in the table; `marker` is the index in the fileset
STATISTICS = ("beta", "standard_error", "p_value", "score_z", "neg_log_10_p_value")
SCORES = ("variance", "imputed_z")  # These columns are not written. They serve the selection of signals.


@dataclass(frozen=True)
class BlockRows:
    columns: Columns
    dropped: dict[str, int]  # the markers without a test, by reason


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


def statistic_columns(association: Association, tested: Array, rows: int) -> Columns:
    """The statistics of the rows `tested`, and NaN in the others."""
    log_p, values = association.log_p, np.full((len(STATISTICS), rows), np.nan)
    values[:, tested] = rounded(
        np.array([association.beta, association.standard_error, p_of_log(log_p), association.z, -log_p / np.log(10)])
    )
    return dict(zip(STATISTICS, values, strict=True))


def score_columns(scores: Scores, column: int | None, tested: Array, rows: int) -> Columns:
    """With a missing call at its marker's mean, so that all tests have the same samples. Of a genotypic test's two
    scores, the additive one is kept.
    """
    additive, values = slice(None, None, 1 + (len(scores) > len(tested))), np.full((len(SCORES), rows), np.nan)
    values[0, tested] = scores.variance[additive]
    values[1, tested] = np.nan if column is None else scores.z[additive, column]
    return dict(zip(SCORES, values, strict=True))


def no_rows(with_statistics: bool, with_info: bool) -> Columns:
    """A part of a scattered run may have no marker, and must still have its columns."""
    whole_numbers = {"marker": np.intp, "model": np.uint8, "note": np.uint8, "n": np.int32}
    floats = ["effect_allele_frequency", *SCORES, *["info"] * with_info, *STATISTICS * with_statistics]
    return {name: np.zeros(0, dtype) for name, dtype in (whole_numbers | dict.fromkeys(floats, float)).items()}
