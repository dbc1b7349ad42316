"""What belongs to a signal: the markers that may be its cause, and the significant tests that it explains."""

from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.signals.conditional import Given
from alphaloc.signals.selection import Selection, others

COVERAGE = 0.95
_COPY_TOLERANCE = 1e-5  # The log likelihood ratios of a marker's copies differ by this share, from rounding.
# A signal must explain this share of a test's score. Otherwise a marker that only just passes, anywhere on the
# chromosome, would stretch some locus out to itself.
_LEAST_CLAIM = 0.25


@dataclass(frozen=True)
class CredibleSet:
    tests: Array  # int[member], rising: one test of each marker
    probabilities: Array


def credible_set(selection: Selection, signal: int, signals: Given) -> CredibleSet:
    """The fewest markers that hold 95% of the likelihood ratios, given the other signals (Maller et al. 2012)."""
    given = others(signals, signal)
    tests = selection.stand_ins(signal, given)
    log_ratios = selection.tests.log_likelihood_ratios(tests, given)
    markers, first = np.unique(selection.marginal.marker[tests], return_index=True)
    by_marker = np.logaddexp.reduceat(log_ratios, first)
    probabilities = np.exp(by_marker - np.logaddexp.reduce(by_marker))
    order = np.argsort(-by_marker, kind="stable")
    last = by_marker[order[np.argmax(np.cumsum(probabilities[order]) >= COVERAGE)]]
    members = (by_marker >= last - _COPY_TOLERANCE * abs(last)) | (markers == selection.marginal.marker[signal])
    return CredibleSet(tests[first[members]], probabilities[members])


def explained_hits(selection: Selection, signals: Given) -> list[Array]:
    """For each signal, the tests that pass the highest level and that it explains best, by |r z|."""
    hits, z = np.flatnonzero(selection.marginal.judged_log_p <= selection.highest_log_level), selection.tests.z
    claims = np.abs(selection.tests.ld.between(signals, hits) * z[list(signals), None])
    owner = np.where(claims.max(axis=0) >= _LEAST_CLAIM * np.abs(z[hits]), claims.argmax(axis=0), -1)
    return [hits[(owner == k) & ~np.isin(hits, others(signals, signal))] for k, signal in enumerate(signals)]
