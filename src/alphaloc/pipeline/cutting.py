"""Where to cut a chromosome into blocks for one group of traits.

A block should hold a set number of tests, however many markers the filters drop between them. Counting every marker
first would read the genotypes twice, so a sample of the markers is counted. The cuts depend on the group's analysed
samples and the markers, and on nothing else.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from alphaloc.base.options import DEFAULT_BLOCK
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import even_spans
from alphaloc.scan.groups import TraitGroup
from alphaloc.scan.screening import tests_by_marker
from alphaloc.study.markers import Chromosome
from alphaloc.study.study import Study

Span = tuple[int, int]  # A span is a start and a stop among a chromosome's markers.

OVERSIZE = 1.25  # A stretch is halved once it passes its size by this factor, so blocks lie on both sides of that size.
_LONGEST_BLOCK = 8192  # Sampling costs the square of a block's length.
_MOST_GENOTYPES = 2**28  # A block grows no further than this, to bound each thread's memory.
# Every block has a fixed price. So a large genome of few samples gets longer blocks, while it keeps so many of them at
# a precision of 0.01, and while a block has so few genotypes.
_ENOUGH_BLOCKS, CHEAP_GENOTYPES, _LONGEST_CHEAP_BLOCK = 64, 2**23, 16384
_COUNTED_ONE_IN = 64  # This estimates a block's tests within a sixth, for 2% of the reading.
_COUNTED_AT_ONCE = 256  # Reading this many markers at a time keeps the count's memory under a block's.
# LD is long if a quarter of some markers have a near copy a sixteenth of a block away. A cut then costs over 1%.
_NEAR_COPY, _SHARE_WITH_COPY, _REACH = 0.8, 0.25, 16
# LD is probed in a few windows, between a few markers and their partners, over enough samples to see a copy.
_WINDOWS, _PROBES, _PARTNERS, _PROBED_SAMPLES = 4, 12, 36, 384


def short_runs(study: Study) -> Iterator[list[Chromosome]]:
    """The chromosomes in order. Neighbours in the fileset that are each too short to be cut stand in one list."""
    uncut = (study.options.block_size or OVERSIZE * DEFAULT_BLOCK) / len(study.options.models)

    def is_short(chromosome: Chromosome) -> bool:
        return 0 < len(chromosome.markers) <= uncut and not chromosome.pooled

    run, markers = list[Chromosome](), 0
    for chromosome in study.markers.chromosomes:
        follows = run and is_short(run[-1]) and is_short(chromosome) and chromosome.markers[0] > run[-1].markers[-1]
        if run and not (follows and markers + len(chromosome.markers) <= _LONGEST_BLOCK):
            yield run
            run, markers = [], 0
        run.append(chromosome)
        markers += len(chromosome.markers)
    yield from [run] * bool(run)


class Cutter:
    """Cuts one chromosome for each of a study's groups, which share what it reads."""

    def __init__(self, study: Study, markers: Array, groups: list[TraitGroup], may_grow: bool) -> None:
        self.study, self.markers, self.groups, self.may_grow = study, markers, groups, may_grow
        self._window = cache(lambda start, stop: study.fileset.genotypes.read(markers[start:stop]))

    def _tests(self, group: TraitGroup, genotypes: GenotypeBlock, places: Array | slice) -> Array:
        return tests_by_marker(group, genotypes, self.study.coding, self.study.on_y(self.markers[places]))

    def _running_tests(self, one_in: int) -> Iterator[Array]:
        """For each group, int[marker + 1]: the tests before each marker, estimated from one marker in so many."""
        starts = np.arange(0, len(self.markers), one_in)
        lengths = np.diff(starts, append=len(self.markers))
        places = starts + np.random.default_rng(0).integers(lengths)  # Random places miss no periodic pattern.
        counted = []
        for start, stop in even_spans(len(places), _COUNTED_AT_ONCE):
            genotypes = self.study.fileset.genotypes.read(self.markers[places[start:stop]])
            counted.append([self._tests(group, genotypes, places[start:stop]) for group in self.groups])
        for tests in zip(*counted, strict=True):
            yield np.r_[0, np.cumsum(np.repeat(np.concatenate(tests), lengths))]

    def _unit_markers(self, group: TraitGroup, places: Array) -> tuple[Array, Array]:
        """The `places` that have a test, and their markers float[place, sample], centred and of unit length."""
        genotypes = self.study.fileset.genotypes.read(self.markers[places])
        tested = np.flatnonzero(self._tests(group, genotypes, places))
        rank = np.cumsum(group.samples.chosen) - group.samples.size // 2
        probed = SampleSet(group.samples.chosen & (np.abs(rank) < _PROBED_SAMPLES // 2))
        dosages = genotypes.take(tested).of_samples(probed).dosages()
        called, copies = ~np.isnan(dosages), np.nan_to_num(dosages)
        centred = called * (copies - copies.sum(axis=1, keepdims=True) / np.maximum(called.sum(axis=1)[:, None], 1))
        return places[tested], centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)

    def _ld_is_long(self, group: TraitGroup, running_tests: Array, block: int) -> bool:
        tests_before = (np.arange(_WINDOWS) + 0.5) / _WINDOWS * (running_tests[-1] - block / _REACH)
        starts = np.searchsorted(running_tests, np.add.outer(tests_before, [0, block / _REACH]))
        markers_to_a_test = min(math.ceil(len(self.markers) / running_tests[-1]), DEFAULT_BLOCK // _PARTNERS)
        stops = np.minimum(starts + markers_to_a_test * np.array([_PROBES, _PARTNERS]), len(self.markers))
        places, units = self._unit_markers(
            group, np.unique(np.concatenate(list(map(np.arange, starts.flat, stops.flat))))
        )
        has_copy = []
        for near, far in np.searchsorted(places, starts).tolist():
            correlations = units[near : min(near + _PROBES, far)] @ units[far : far + _PARTNERS].T
            has_copy += (np.abs(correlations).max(axis=1, initial=0) > _NEAR_COPY).tolist()
        return bool(has_copy and np.mean(has_copy) >= _SHARE_WITH_COPY)

    def _usual_block(self, group: TraitGroup, tests: int) -> int:
        """`tests` are this chromosome's. A finer precision needs more draws, which cost less in short blocks."""
        genome_tests = tests * self.study.markers.all_count / len(self.markers)
        fewest_blocks = _ENOUGH_BLOCKS * max(0.01 / self.study.options.precision, 1) ** 2
        longest = min(genome_tests / fewest_blocks, CHEAP_GENOTYPES / group.samples.size, _LONGEST_CHEAP_BLOCK)
        block = DEFAULT_BLOCK
        while self.may_grow and 2 * block <= longest:
            block *= 2
        return block

    def _default_spans(self, group: TraitGroup, running_tests: Array) -> list[Span]:
        """Halving gives groups with nearly the same samples the same blocks, which are then read once."""
        block = self._usual_block(group, int(running_tests[-1]))
        longest = min(_LONGEST_BLOCK, _MOST_GENOTYPES // group.samples.size)
        while block <= min(longest / 2, running_tests[-1] / OVERSIZE) and self._ld_is_long(group, running_tests, block):
            block *= 2

        def halved(start: int, stop: int) -> list[Span]:
            if running_tests[stop] - running_tests[start] <= OVERSIZE * block or stop - start == 1:
                return [(start, stop)]
            return halved(start, (start + stop) // 2) + halved((start + stop) // 2, stop)

        return halved(0, len(self.markers))

    def _spans_of_size(self, running_tests: Array, size: int) -> list[Span]:
        spans, start = [], 0
        while start < len(self.markers):
            stop = max(int(np.searchsorted(running_tests, running_tests[start] + size, side="right")) - 1, start + 1)
            spans.append((start, stop))
            start = stop
        return spans

    def spans(self) -> list[list[Span]]:
        """Each group's blocks. A --block-size is kept exactly, and so needs every marker counted."""
        size, models = self.study.options.block_size, len(self.study.coding.models)
        most_tests = len(self.markers) * models * max(len(group.projectors) for group in self.groups)
        if most_tests <= (size or OVERSIZE * DEFAULT_BLOCK):
            return [[(0, len(self.markers))] for _ in self.groups]
        if size:
            return [self._spans_of_size(running_tests, size) for running_tests in self._running_tests(1)]
        return list(map(self._default_spans, self.groups, self._running_tests(_COUNTED_ONE_IN)))

    def lead_in(self, group: TraitGroup, start: int, tests: int) -> int:
        """How many markers before `start` hold at least that many of the group's tests, or reach the first marker."""
        length = min(4 * tests, start)
        while length < start:
            if self._tests(group, self._window(start - length, start), slice(start - length, start)).sum() >= tests:
                break
            length = min(2 * length, start)
        return length
