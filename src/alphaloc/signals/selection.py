"""Stepwise selection of a region's independent signals, as in GCTA-COJO (Yang et al. 2012).

The path adds the best test given the chosen ones, and then swaps any chosen test for a better one. It does not depend
on the level, which only says where it is cut. So a cluster's part can list its signals for every stricter level.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alphaloc.models.null_model import FitError
from alphaloc.numeric.arrays import Array
from alphaloc.signals.conditional import ConditionalTests, Given

_LEAST_FREE = 0.1  # A test of which the signals explain over 0.9 is skipped, as its effect cannot be told from theirs.
_STAND_IN_FROM = 0.1  # A test with a smaller r² cannot stand for a signal, in a swap or in its credible set.
_AFFECTED_FROM = 0.001  # A new signal with a smaller r² does not change which test stands best for another.
# Scores from LD alone are only first-order for some traits. So many of the best are scored again, and fewer tested.
_SCORED_AGAIN, _TESTED = 256, 4
_TIE = 1e-5  # Copies of a marker differ by this much in rounding. The first of them is taken.
_MOST_SWAPS = 20  # With missing calls a swap need not raise the joint likelihood, so swaps could go round.
# One pass over the genotypes serves this many signals, so those of peaks so many tests apart are fetched together.
_FETCHED_TOGETHER, _PEAK_WIDTH = 16, 50


@dataclass(frozen=True)
class MarginalTests:
    """Each is [test]."""

    marker: Array  # tests of one marker under several codings share this number
    judged_log_p: Array  # what the table of tests holds against the threshold
    log_weight: Array


@dataclass(frozen=True)
class Step:
    signals: Given  # rising
    entry_log_p: float  # of the test that was added, given the signals before it


@dataclass(frozen=True)
class Selected:
    """The signals at each level from the last one's down to this one's."""

    signals: Given
    lowest_log_level: float
    unfinished: bool  # whether selection stopped while more tests might have passed


def others(signals: Given, signal: int) -> Given:
    return tuple(other for other in signals if other != signal)


class Selection:
    def __init__(self, tests: ConditionalTests, marginal: MarginalTests, highest_log_level: float) -> None:
        self.tests, self.marginal, self.highest_log_level = tests, marginal, highest_log_level
        self._every = np.arange(len(marginal.marker))
        self._joint: dict[tuple[int, Given], float] = {}
        self.path: list[Step] = []
        try:
            self._cut_short = self._walk()
        except FitError:  # The signals so far leave nothing that the model can be fitted to.
            self._cut_short = True

    def _judged(self, tests: Array, given: Given) -> Array:
        if not given:
            return self.marginal.judged_log_p[tests]
        return np.nan_to_num(self.tests.judged_log_p(tests, given)) - self.marginal.log_weight[tests]

    def _joint_log_p(self, signal: int, signals: Given) -> float:
        if (signal, signals) not in self._joint:
            self._joint[signal, signals] = float(self._judged(np.array([signal]), others(signals, signal))[0])
        return self._joint[signal, signals]

    def _unexplained(self, tests: Array, given: Given) -> tuple[Array, Array]:
        """Those of the tests that may join the signals, and their first-order scores."""
        left, markers = self.tests.remainder(tests, given), self.marginal.marker
        usable = (left.free >= _LEAST_FREE) & ~np.isin(markers[tests], markers[list(given)])
        return tests[usable], left.z[usable]

    def _strongest(self, tests: Array, z: Array, count: int) -> Array:
        strength = z**2 / 2 + self.marginal.log_weight[tests]
        return np.sort(tests[np.argsort(-strength, kind="stable")[:count]])

    def _best(self, tests: Array, z: Array, given: Given) -> tuple[int, float]:
        """From tests with their first-order scores: the best, and its judged log p-value."""
        if given:
            tests = self._strongest(tests, z, _SCORED_AGAIN)
            tests = self._strongest(tests, self.tests.scores(tests, given), _TESTED)
        log_p = self._judged(tests, given)
        best = int(np.argmax(log_p <= log_p.min() + _TIE * abs(log_p.min()) * bool(given)))
        return int(tests[best]), float(log_p[best])

    def stand_ins(self, signal: int, given: Given) -> Array:
        """The signal, and the tests in LD with it that the other signals do not explain."""
        linked = np.flatnonzero(self.tests.ld.between([signal])[0] ** 2 >= _STAND_IN_FROM)
        return np.union1d(self._unexplained(linked, given)[0], [signal])

    def _swapped(self, signals: Given, newest: int) -> Given:
        changed = [newest]
        for _ in range(_MOST_SWAPS):
            if not changed:
                break
            cause = changed.pop()
            squares = self.tests.ld.between([cause], np.array(signals))[0] ** 2
            for signal in others(tuple(np.array(signals)[squares >= _AFFECTED_FROM].tolist()), cause):
                given = others(signals, signal)
                stand_ins = self.stand_ins(signal, given)
                best, log_p = self._best(stand_ins, self.tests.remainder(stand_ins, given).z, given)
                if best != signal and log_p < self._joint_log_p(signal, signals) - _TIE * abs(log_p):
                    signals = tuple(sorted([*given, best]))
                    changed.append(best)
        return signals

    def _likely_signals(self, tests: Array, z: Array) -> list[int]:
        """The tops of separate peaks. They change no result, and only spare passes over the genotypes."""
        strength, tops = np.where(z**2 / 2 + 3 > -self.highest_log_level, z**2, 0.0), list[int]()
        while len(tops) < _FETCHED_TOGETHER - 1 and strength.any():
            tops.append(int(tests[strength.argmax()]))
            strength[np.abs(tests - tops[-1]) <= _PEAK_WIDTH] = 0.0
        return tops

    def _walk(self) -> bool:
        """Fill in the path, and return whether it was cut short."""
        signals: Given = ()
        while True:
            tests, z = self._unexplained(self._every, signals)
            if not len(tests):
                return False
            best, log_p = self._best(tests, z, signals)
            if log_p > self.highest_log_level:
                return False
            if len(signals) == self.tests.most_signals:
                return True
            if best not in self.tests.ld:
                self.tests.ld.fetch([best, *self._likely_signals(tests, z)])
            signals = self._swapped(tuple(sorted([*signals, best])), best)
            self.path.append(Step(signals, log_p))

    def at(self, log_level: float) -> Selected | None:
        """The path as far as its steps pass, less the signals that then fail given the others."""
        entries = [step.entry_log_p for step in self.path]
        steps = next((k for k, entry in enumerate(entries) if entry > log_level), len(entries))
        if not steps:
            return None
        signals, worst = self.path[steps - 1].signals, -np.inf
        while len(signals) > 1:
            worst, weakest = max((self._joint_log_p(signal, signals), signal) for signal in signals)
            if worst <= log_level:
                break
            signals, worst = others(signals, weakest), -np.inf
        signals = signals if len(signals) > 1 else self.path[0].signals
        return Selected(signals, max(worst, *entries[:steps]), self._cut_short and steps == len(entries))

    def down_to(self, lowest_log_level: float) -> Iterator[Selected]:
        """For falling levels."""
        log_level = self.highest_log_level
        while log_level >= lowest_log_level and (selected := self.at(log_level)):
            yield selected
            log_level = float(np.nextafter(selected.lowest_log_level, -np.inf))
