"""One region's signals at each level, under their markers' names."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import p_of_log, rounded, rounded_number
from alphaloc.record.structures import ChromosomeSignals, CredibleMember, LdWithSignal, SelectedSignals, SignalRecord
from alphaloc.signals.conditional import Given
from alphaloc.signals.credible import credible_set, explained_hits
from alphaloc.signals.selection import Selected, Selection, others

PLOTTED_FROM = 0.2  # A regional plot gives a smaller r² no colour of its own.


def _known(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else rounded_number(value)


def _outermost(positions: Array, log_p: Array) -> list[tuple[int, float]]:
    """Of some tests, those that lie further out than every stronger one. They give the span at any level."""
    order = np.argsort(log_p, kind="stable")
    positions, log_p = positions[order], log_p[order]
    outermost = (positions == np.maximum.accumulate(positions)) | (positions == np.minimum.accumulate(positions))
    return list(zip(positions[outermost].tolist(), log_p[outermost].tolist(), strict=True))


@dataclass(frozen=True)
class NamedSelection:
    selection: Selection
    tests: pl.DataFrame  # rsid, chromosome, base_pair_location, effect_allele, beta, standard_error, p_value, log_p
    joint: bool = True  # whether the tests have joint effects and p-values

    @property
    def _positions(self) -> Array:
        return self.tests["base_pair_location"].fill_null(0).to_numpy()

    def _signal(self, signal: int, signals: Given, hits: Array) -> SignalRecord:
        row, credible = self.tests.row(signal, named=True), credible_set(self.selection, signal, signals)
        beta, error, p, log_p = row["beta"], row["standard_error"], row["p_value"], row["log_p"]
        if self.joint and len(signals) > 1:
            test = self.selection.tests.association(np.array([signal]), others(signals, signal))
            beta, error, p, log_p = test.beta[0], test.standard_error[0], p_of_log(test.log_p)[0], test.log_p[0]
        members, hits = self.tests[credible.tests], hits[self._positions[hits] > 0]
        named = (members["rsid"], members["base_pair_location"], rounded(credible.probabilities).tolist())
        joint = {"beta_joint": beta, "standard_error_joint": error, "p_joint": p} if self.joint else {}
        return SignalRecord(
            rsid=row["rsid"],
            chromosome=row["chromosome"],
            position=row["base_pair_location"],
            effect_allele=row["effect_allele"],
            beta=row["beta"],
            p_value=row["p_value"],
            **{name: _known(value) for name, value in joint.items()},
            log_p=rounded_number(log_p),
            credible=list(map(CredibleMember, *named)),
            reach=_outermost(self._positions[hits], self.selection.marginal.judged_log_p[hits]),
        )

    def _selected(self, selected: Selected) -> SelectedSignals:
        signals, hits = selected.signals, explained_hits(self.selection, selected.signals)
        records = [self._signal(signal, signals, explained) for signal, explained in zip(signals, hits, strict=True)]
        return SelectedSignals(selected.lowest_log_level, records, selected.unfinished)

    def _ld(self, signal: int) -> LdWithSignal:
        squares = self.selection.tests.ld.between([signal])[0] ** 2
        linked, row = np.flatnonzero(squares >= PLOTTED_FROM), self.tests.row(signal, named=True)
        positions = self._positions[linked].tolist()
        return LdWithSignal(row["rsid"], row["base_pair_location"], positions, squares[linked].round(2).tolist())

    def by_level(self, lowest_level: float) -> list[SelectedSignals]:
        return list(map(self._selected, self.selection.down_to(math.log(lowest_level))))

    def record(self, key: str, lowest_level: float) -> ChromosomeSignals:
        by_level = list(self.selection.down_to(math.log(lowest_level)))
        plotted = {signal for selected in by_level for signal in selected.signals}
        plotted |= {step.signals[0] for step in self.selection.path[:1]}
        return ChromosomeSignals(key, list(map(self._selected, by_level)), list(map(self._ld, sorted(plotted))))
