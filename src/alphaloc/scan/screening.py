"""Which of a region's markers a group of traits can test, judged by their allele counts alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from alphaloc.genotypes.block import GenotypeBlock, GenotypeCounts
from alphaloc.numeric.arrays import Array
from alphaloc.scan.block_plan import BlockPlan, OnY, exempt_samples
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup
from alphaloc.scores.coding import Candidates, Coding, find_candidates


def tests_by_marker(group: TraitGroup, genotypes: GenotypeBlock, coding: Coding, on_y: OnY | None) -> Array:
    """int[marker]: how many of the group's tests pass the filters and vary."""
    tests = np.zeros(len(genotypes), np.int64)
    for samples in group.analysed:
        candidates = find_candidates(genotypes.counts(samples), coding, exempt_samples(on_y, samples))
        tests += np.bincount(candidates.markers[candidates.tested], minlength=len(genotypes))
    return tests


@dataclass(frozen=True)
class Screened:
    """A region without the genotypes of the markers that have no test. In sequence data those are most of them."""

    kept: Array  # int[marker], in the region
    genotypes: GenotypeBlock  # of the kept markers, and all of the fileset's samples
    candidates: list[Candidates]  # of the whole region, for each of the group's sets of samples

    def tests(self, plan: BlockPlan, group: TraitGroup, part: slice = slice(None)) -> BlockTests:
        """The tests of the kept markers, or of a part of them."""
        on_y = plan.region.on_y and plan.region.on_y.take(self.kept[part])
        return BlockTests(group, self.genotypes.take(part), plan.coding, on_y, plan.sketches)


def screen(plan: BlockPlan, group: TraitGroup, chunks: Iterable[GenotypeBlock]) -> Screened:
    """`chunks` holds the region's genotypes, one stretch of markers after another."""
    on_y, start = plan.region.on_y, 0
    kept, genotypes, counts = [], [], []
    for chunk in chunks:
        chunk_on_y = on_y and on_y.take(slice(start, start + len(chunk)))
        testable = np.flatnonzero(tests_by_marker(group, chunk, plan.coding, chunk_on_y))
        kept.append(start + testable)
        genotypes.append(chunk if len(testable) == len(chunk) else chunk.take(testable))
        counts.append([chunk.counts(samples) for samples in group.analysed])
        start += len(chunk)
    candidates = [
        find_candidates(GenotypeCounts.joined(by_chunk), plan.coding, exempt_samples(on_y, samples))
        for samples, by_chunk in zip(group.analysed, zip(*counts, strict=True), strict=True)
    ]
    return Screened(np.concatenate(kept), genotypes[0].followed_by(genotypes[1:]), candidates)
