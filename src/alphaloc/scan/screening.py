"""Which of a region's markers a group of traits can test, judged by their allele counts alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.numeric.arrays import Array
from alphaloc.scan.block_plan import BlockPlan, OnY, exempt_samples
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup
from alphaloc.scores.coding import Candidates, Coding, find_candidates


def _candidates(group: TraitGroup, genotypes: GenotypeBlock, coding: Coding, on_y: OnY | None) -> list[Candidates]:
    """For each of the group's sets of samples."""
    return [
        find_candidates(genotypes.counts(samples), coding, exempt_samples(on_y, samples)) for samples in group.analysed
    ]


def _tests_among(candidates: list[Candidates]) -> Array:
    tested = np.concatenate([of_samples.markers[of_samples.tested] for of_samples in candidates])
    return np.bincount(tested, minlength=len(candidates[0].failed_filter))


def tests_by_marker(group: TraitGroup, genotypes: GenotypeBlock, coding: Coding, on_y: OnY | None) -> Array:
    """int[marker]: how many of the group's tests pass the filters and vary."""
    return _tests_among(_candidates(group, genotypes, coding, on_y))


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
    kept, genotypes, by_chunk = [], [], []
    for chunk in chunks:
        by_chunk.append(_candidates(group, chunk, plan.coding, on_y and on_y.take(slice(start, start + len(chunk)))))
        testable = np.flatnonzero(_tests_among(by_chunk[-1]))
        kept.append(start + testable)
        genotypes.append(chunk if len(testable) == len(chunk) else chunk.take(testable))
        start += len(chunk)
    candidates = list(map(Candidates.joined, zip(*by_chunk, strict=True)))
    return Screened(np.concatenate(kept), genotypes[0].followed_by(genotypes[1:]), candidates)
