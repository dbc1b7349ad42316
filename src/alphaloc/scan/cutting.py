"""Cutting a chromosome's tested markers into blocks, as they arrive. The cuts depend on those markers alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.operands import SampleSet
from alphaloc.options import DEFAULT_BLOCK

LONGEST_BLOCK = 8192
_BLOCK_GENOTYPES = 2**28  # a block grows no further than this
_PROBES, _PARTNERS, _WINDOWS, _PROBED_SAMPLES = 12, 36, 4, 384


@dataclass(frozen=True)
class _Rows:
    genotypes: GenotypeBlock
    rows: Array

    def read(self) -> GenotypeBlock:
        unbroken = len(self.rows) and self.rows[-1] - self.rows[0] == len(self.rows) - 1
        return self.genotypes.take(slice(self.rows[0], self.rows[-1] + 1) if unbroken else self.rows)


@dataclass(frozen=True)
class MarkerRun:
    """Markers that each have a test. Their genotypes stay where they were read until they are asked for."""

    markers: Array  # rising indices in the fileset
    tests: Array  # int[marker]
    parts: list[_Rows]

    @classmethod
    def of(cls, markers: Array, tests: Array, genotypes: GenotypeBlock) -> "MarkerRun":
        """Those of a block's markers that have a test."""
        rows = np.flatnonzero(tests)
        sparse = 4 * len(rows) < len(genotypes)  # then a copy lets the rest go
        part = _Rows(genotypes.take(rows), np.arange(len(rows))) if sparse else _Rows(genotypes, rows)
        return cls(markers[rows], tests[rows], [part])

    def __len__(self) -> int:
        return len(self.markers)

    def __add__(self, other: "MarkerRun") -> "MarkerRun":
        return MarkerRun(np.r_[self.markers, other.markers], np.r_[self.tests, other.tests], self.parts + other.parts)

    def between(self, start: int, stop: int) -> "MarkerRun":
        parts, offset = [], 0
        for part in self.parts:
            rows = part.rows[max(start - offset, 0) : max(stop - offset, 0)]
            parts += [_Rows(part.genotypes, rows)] if len(rows) else []
            offset += len(part.rows)
        return MarkerRun(self.markers[start:stop], self.tests[start:stop], parts)

    def genotypes(self) -> GenotypeBlock:
        """Only once: the run lets go of its parts, so that nothing is held twice."""
        first, *rest = (part.read() for part in self.parts)
        self.parts.clear()
        return first.followed_by(rest)


@dataclass(frozen=True)
class Cut:
    run: MarkerRun
    first: int  # the markers before this one are forerunners from earlier blocks


class Cutter:
    """A block holds `size` tests. Without a size it holds DEFAULT_BLOCK, or more while LD stays long."""

    def __init__(self, samples: SampleSet, size: int | None, forerunners: int) -> None:
        self.size, self.forerunners = size, forerunners
        self.longest = max(DEFAULT_BLOCK, min(LONGEST_BLOCK, _BLOCK_GENOTYPES // len(samples.chosen)))
        middle = np.abs(np.cumsum(samples.chosen) - samples.size // 2) < _PROBED_SAMPLES // 2
        self.probed = SampleSet(samples.chosen & middle)
        self.pending: MarkerRun | None = None
        self.first, self.goal = 0, size or DEFAULT_BLOCK

    def _ld_is_long(self, run: MarkerRun) -> bool:
        """Whether many markers have a near copy a sixteenth of the block further on, where a cut costs over 1%."""
        reach = len(run) // 16
        if reach < _PARTNERS:
            return False
        windows = run.between(0, 0)
        for start in np.linspace(0, len(run) - reach - _PARTNERS - _PROBES, _WINDOWS).astype(int).tolist():
            further = start + _PROBES + reach
            windows += run.between(start, start + _PROBES) + run.between(further, further + _PARTNERS)
        dosages = windows.genotypes().of_samples(self.probed).dosages()
        called = ~np.isnan(dosages)
        dosages = np.where(called, dosages, 0.0)
        centred = called * (dosages - dosages.sum(axis=1, keepdims=True) / self.probed.size)
        units = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)
        probes, partners = np.split(units.reshape(_WINDOWS, _PROBES + _PARTNERS, -1), [_PROBES], axis=1)
        return bool(np.mean(np.abs(probes @ partners.transpose(0, 2, 1)).max(axis=2) > 0.8) >= 0.25)

    def add(self, run: MarkerRun) -> Iterator[Cut]:
        pending = self.pending = self.pending + run if self.pending else run
        # A default block takes in a short end of the chromosome.
        while (tests := np.cumsum(pending.tests[self.first :])).size and tests[-1] > self.goal * (
            1 if self.size else 1.25
        ):
            stop = self.first + max(int(np.searchsorted(tests, self.goal, side="right")), 1)
            if not self.size and 2 * self.goal <= self.longest and self._ld_is_long(pending.between(self.first, stop)):
                self.goal *= 2
                continue
            yield Cut(pending.between(0, stop), self.first)
            self.first, self.goal = min(stop, self.forerunners), self.size or DEFAULT_BLOCK
            pending = self.pending = pending.between(stop - self.first, len(pending))

    def end_chromosome(self) -> Iterator[Cut]:
        if self.pending and len(self.pending) > self.first:
            yield Cut(self.pending, self.first)
        self.pending, self.first, self.goal = None, 0, self.size or DEFAULT_BLOCK
