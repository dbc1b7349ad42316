"""The one pass over the genotypes: each block's statistics, and its piece of the curves."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.methods import block_curves, order_of
from alphaloc.fwer.sampler import family_target
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.jobs.assoc_rows import Columns, block_columns
from alphaloc.monitor import Monitor
from alphaloc.options import DEFAULT_BLOCK
from alphaloc.parallel import ordered_map
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup
from alphaloc.study.markers import Chromosome
from alphaloc.study.study import Study

# Sees each block on its thread: its tests, its genotypes, their markers, and the first that is its own.
Visitor = Callable[[BlockTests, GenotypeBlock, Array, int], None]


def text_seed(text: str) -> int:
    return zlib.crc32(text.encode())


def even_spans(size: int, longest: int) -> Iterator[tuple[int, int]]:
    count = -(-size // longest)
    return ((k * size // count, (k + 1) * size // count) for k in range(count))


@dataclass
class RowBlocks:
    """A trait's rows block by block, and why its other markers have no test."""

    blocks: list[Columns] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class _Outcome:
    curves: list[CurveSet]  # by group
    rows: dict[int, RowBlocks]  # by trait


class Sweep:
    def __init__(self, study: Study, groups: list[TraitGroup], methods: list[str], visit: Visitor | None) -> None:
        self.study, self.groups, self.methods, self.visit = study, groups, methods, visit
        self.coding = study.coding
        self.forerunners = max(map(order_of, methods)) - 1
        self.tests_per_marker = len(self.coding.models) * len(groups[0].projectors)

    def _lead_in(self, earlier: Array) -> Array:
        """The last earlier markers that give every group its forerunners.

        The search ends after a long stretch without tests; the chain then breaks, which is conservative.
        """
        earlier = earlier[-max(DEFAULT_BLOCK, 16 * self.forerunners) :]
        lacking, found, step = [self.forerunners] * len(self.groups), [earlier[:0]], self.forerunners + 2
        while len(earlier) and max(lacking):
            earlier, probed = earlier[:-step], earlier[-step:]
            genotypes = self.study.fileset.genotypes.read(probed)
            for k, group in enumerate(self.groups):
                if lacking[k]:
                    rows = BlockTests(group, genotypes, self.coding).markers[-lacking[k] :]
                    lacking[k] -= len(rows)
                    found.append(probed[rows])
            step = min(4 * step, DEFAULT_BLOCK)
        return np.unique(np.concatenate(found))

    def _scan(self, markers: Array, first: int, seed: list[int]) -> _Outcome:
        whole, precision = self.study.markers.all_count, self.study.options.precision
        target = family_target(precision, (len(markers) - first) / whole, whole * self.tests_per_marker)
        genotypes = self.study.fileset.genotypes.read(markers)
        outcome = _Outcome([], {})
        for group in self.groups:
            tests = BlockTests(group, genotypes, self.coding)
            outcome.curves.append(block_curves(tests.linked(first), self.methods, target, seed))
            for trait in group.traits:
                dropped = Counter(tests.scored[trait.projector].candidates.dropped(first))
                outcome.rows[trait.number] = RowBlocks([block_columns(tests, trait, markers, first)], dropped)
            if self.visit and len(markers):
                self.visit(tests, genotypes, markers, first)
        return outcome

    def _block(self, job: tuple[Chromosome, int, tuple[int, int]]) -> _Outcome:
        chromosome, number, (start, stop) = job
        lead_in = self._lead_in(chromosome.markers[:start])
        seed = [self.study.options.seed, text_seed(chromosome.key), number]
        return self._scan(np.concatenate([lead_in, chromosome.markers[start:stop]]), len(lead_in), seed)

    def run(self, monitor: Monitor) -> tuple[list[dict[str, CurveSet]], list[RowBlocks]]:
        """Each group's curves by chromosome label, and each trait's rows."""
        options = self.study.options
        longest = max(1, (options.block_size or DEFAULT_BLOCK) // self.tests_per_marker)
        jobs = [
            (chromosome, number, span)
            for chromosome in self.study.markers.chromosomes
            for number, span in enumerate(even_spans(len(chromosome.markers), longest))
        ]
        monitor.start("Scanning", int(self.study.markers.tally.kept.sum()))
        # A block of no markers gives even an empty part its columns.
        empty = self._scan(np.zeros(0, np.intp), 0, [0]).rows
        rows = [RowBlocks(empty[trait].blocks) for trait in range(len(empty))]
        curves: list[dict[str, CurveSet]] = [{} for _ in self.groups]
        outcomes = ordered_map(self._block, jobs, options.threads)
        for (chromosome, _, (start, stop)), outcome in zip(jobs, outcomes, strict=True):
            for by_label, own in zip(curves, outcome.curves, strict=True):
                by_label.setdefault(chromosome.label, CurveSet()).add(own)
            for trait, found in outcome.rows.items():
                rows[trait].blocks += found.blocks
                rows[trait].dropped.update(found.dropped)
            monitor.advance(stop - start)
        return curves, rows
