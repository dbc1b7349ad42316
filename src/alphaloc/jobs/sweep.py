"""The one pass over the genotypes. Chunks of markers are read and counted, and their tests are cut into blocks;
each block then gives its statistics and its share of the curves.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.attained_curve import AttainedSums
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.loan import Loan
from alphaloc.fwer.methods import block_curves, order_of
from alphaloc.fwer.sampler import family_target
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.jobs.assoc_rows import Columns, block_columns
from alphaloc.jobs.fits import Fits
from alphaloc.monitor import Monitor
from alphaloc.parallel import workers
from alphaloc.results.family import AttainedByChromosome
from alphaloc.scan.block_tests import BlockTests, exempt_samples
from alphaloc.scan.bundles import FEWEST_MARKERS, Bundle, bundle_groups
from alphaloc.scan.cutting import Cut, Cutter, MarkerRun
from alphaloc.scan.groups import TraitGroup
from alphaloc.scores.coding import TESTED, Candidates, find_candidates
from alphaloc.study.markers import Chromosome
from alphaloc.study.study import Study
from alphaloc.tails.tail import Association

_CHUNK_GENOTYPES = 2**26
# Some may turn out to be explained by the covariates; more break the chain, which is conservative.
_SPARE_FORERUNNERS = 4


def text_seed(text: str) -> int:
    return zlib.crc32(text.encode())


def even_spans(size: int, longest: int) -> Iterator[tuple[int, int]]:
    count = -(-size // longest)
    return ((k * size // count, (k + 1) * size // count) for k in range(count))


@dataclass(frozen=True)
class ScannedBlock:
    tests: BlockTests
    genotypes: GenotypeBlock  # of all the fileset's samples
    markers: Array  # those that have a test, forerunners included
    covered: Array  # all that the block stands for, with or without a test
    levels: list[AttainedLevels]  # of a group with one family, if attained levels are asked for


Visitor = Callable[[ScannedBlock], None]  # called on the block's thread


@dataclass
class RowBlocks:
    """A trait's rows block by block, and why its other markers have no test."""

    blocks: list[Columns] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)


@dataclass
class GroupCurves:
    shared: dict[str, CurveSet]  # by the chromosome's label
    attained: list[AttainedByChromosome]  # by family


@dataclass(frozen=True)
class _Chunk:
    chromosome: Chromosome
    is_last: bool
    runs: list[MarkerRun]  # by bundle
    untested: dict[int, RowBlocks]  # by trait


@dataclass(frozen=True)
class _Job:
    groups: dict[int, TraitGroup]  # a bundle's, by number, as they are fitted for this chromosome
    chromosome: Chromosome
    number: int  # among the bundle's blocks on that chromosome
    cut: Cut
    covered: Array


@dataclass(frozen=True)
class _Outcome:
    group: int
    label: str
    markers: int
    shared: CurveSet
    attained: list[AttainedSums]  # by family
    rows: dict[int, RowBlocks]  # by trait


class Sweep:
    def __init__(self, study: Study, fits: Fits, methods: list[str], visit: Visitor | None) -> None:
        self.study, self.fits, self.groups, self.methods, self.visit = study, fits, fits.whole.groups, methods, visit
        self.coding, self.dosages = study.coding, study.fileset.dosages
        self.rows = [RowBlocks() for _ in study.cohorts]
        large = study.markers.all_count >= FEWEST_MARKERS
        shares = large and "full" in methods and not visit and not self.coding.paired
        self.bundles: list[Bundle] = bundle_groups(self.groups) if shares else [[k] for k in range(len(self.groups))]

    def _read(self, chromosome: Chromosome, markers: Array) -> _Chunk:
        genotypes, on_y = self.study.fileset.genotypes.read(markers), self.study.on_y(markers)
        runs, untested, none = [], {}, Association.of_pairs(np.zeros(0))
        for bundle in self.bundles:
            groups, tests = [self.groups[k] for k in bundle], np.zeros(len(markers), np.int64)
            found: dict[int, Candidates] = {}  # by trait
            for group in groups:
                candidates = [
                    find_candidates(genotypes.counts(own), self.coding, exempt_samples(on_y, own))
                    for own in group.analysed
                ]
                counts = [np.bincount(own.markers[own.note == TESTED], minlength=len(markers)) for own in candidates]
                tests = np.maximum(tests, np.sum(counts, 0))
                found |= {trait.number: candidates[trait.projector] for trait in group.traits}
            runs.append(MarkerRun.of(markers, tests, genotypes))
            if len(tests) and tests.all():  # even a part with no marker must have its columns
                continue
            for trait in (trait for group in groups for trait in group.traits):
                own = found[trait.number]
                rest = replace(own, note=np.where(own.note == TESTED, 1, own.note).astype(np.uint8))
                columns = block_columns(rest, markers, tests == 0, none if trait.tail else None, self.dosages)
                untested[trait.number] = RowBlocks([columns], Counter(own.dropped(tests == 0)))
        return _Chunk(chromosome, not len(markers) or markers[-1] == chromosome.markers[-1], runs, untested)

    def _keep(self, rows: dict[int, RowBlocks]) -> None:
        for trait, found in rows.items():
            self.rows[trait].blocks += found.blocks
            self.rows[trait].dropped.update(found.dropped)

    def _jobs(self, chunks: Iterable[_Chunk]) -> Iterator[_Job]:
        forerunners = max(map(order_of, self.methods)) - 1 + _SPARE_FORERUNNERS
        size = self.study.options.block_size
        cutters = [Cutter(self.groups[bundle[0]].samples, size, forerunners) for bundle in self.bundles]
        blocks, done = [0] * len(cutters), [0] * len(cutters)  # on this chromosome
        for chunk in chunks:
            self._keep(chunk.untested)
            markers = chunk.chromosome.markers
            for k, (bundle, cutter) in enumerate(zip(self.bundles, cutters, strict=True)):
                cuts = [*cutter.add(chunk.runs[k]), *(cutter.end_chromosome() if chunk.is_last else [])]
                for cut in cuts:
                    last = chunk.is_last and cut is cuts[-1]
                    stop = len(markers) if last else int(np.searchsorted(markers, cut.run.markers[-1])) + 1
                    fitted = self.fits.on(chunk.chromosome.key).groups
                    groups = {number: fitted[number] for number in bundle}
                    yield _Job(groups, chunk.chromosome, blocks[k], cut, markers[done[k] : stop])
                    blocks[k], done[k] = blocks[k] + 1, stop
                if chunk.is_last:
                    blocks[k] = done[k] = 0

    def _scan(self, job: _Job) -> list[_Outcome]:
        genotypes, (lender, *borrowers) = job.cut.run.genotypes(), job.groups
        outcome, loan = self._scan_group(job, lender, genotypes, None)
        return [outcome, *(self._scan_group(job, number, genotypes, loan)[0] for number in borrowers)]

    def _scan_group(
        self, job: _Job, number: int, genotypes: GenotypeBlock, loan: Loan | None
    ) -> tuple[_Outcome, Loan | None]:
        study, group, markers = self.study, job.groups[number], job.cut.run.markers
        tests = BlockTests(group, genotypes, self.coding, study.on_y(markers))
        linked, seen, scaffold = tests.linked(job.cut.first), [], study.markers.chromosome_of[markers[tests.markers]]
        for lag in (1, 2) if job.chromosome.pooled else ():  # a chain ends with its scaffold
            linked.lags[lag - 1, lag:] *= scaffold[lag:] == scaffold[:-lag]
        if len(job.groups) > 1:
            linked = replace(linked, names=tests.names)

        def attained() -> Iterator[AttainedLevels]:
            for family in group.families if "attained" in self.methods else []:
                levels = tests.attained(family)
                seen.extend([levels] if self.visit else [])
                weights = study.markers.weights
                levels = levels if weights is None else levels.weighted(weights[markers[tests.markers]])
                yield levels.take(slice(linked.first, None))

        whole = study.markers.all_count
        most_tests = whole * len(self.coding.models) * len(group.projectors)
        target = family_target(study.options.precision, len(job.covered) / whole, most_tests)
        seed = [study.options.seed, text_seed(job.chromosome.key), job.number]
        curves = block_curves(linked, self.methods, target, seed, attained(), loan)
        if job.chromosome.pooled:
            codes, counts = (own.tolist() for own in np.unique(scaffold[linked.first :], return_counts=True))
            curves.shared.pooled = {
                study.markers.labels[code]: count for code, count in zip(codes, counts, strict=True)
            }
        own, rows = np.arange(len(markers)) >= job.cut.first, {}
        for trait in group.traits:
            candidates = tests.scored[trait.projector].candidates
            found = tests.association(trait) if trait.tail else None
            columns = block_columns(candidates, markers, own, found, self.dosages)
            rows[trait.number] = RowBlocks([columns], Counter(candidates.dropped(own)))
        if self.visit and linked.first < len(tests):
            self.visit(ScannedBlock(tests, genotypes, markers, job.covered, seen))
        outcome = _Outcome(number, job.chromosome.label, len(job.covered), curves.shared, curves.attained, rows)
        return outcome, curves.loan

    def run(self, monitor: Monitor) -> list[GroupCurves]:
        """Each group's curves. The traits' rows are then in `rows`."""
        chromosomes, samples = self.study.markers.chromosomes, len(self.study.fileset.samples.iids)
        longest = int(np.clip(_CHUNK_GENOTYPES // samples // (4 if self.dosages else 1), 128, 4096))
        spans = [(c, c.markers[start:stop]) for c in chromosomes for start, stop in even_spans(len(c.markers), longest)]
        curves = [
            GroupCurves(
                {chromosome.label: CurveSet() for chromosome in chromosomes},
                [AttainedByChromosome() for _ in group.families if "attained" in self.methods],
            )
            for group in self.groups
        ]
        monitor.start("Scanning", int(self.study.markers.tally.kept.sum()) * len(self.groups))
        nothing = np.zeros(0, np.intp)
        self._keep(self._read(Chromosome("", "", nothing), nothing).untested)
        with workers(self.study.options.threads) as pool:
            chunks = pool.map(lambda span: self._read(*span), spans, pool.threads + 1)
            # Each waiting block holds its genotypes.
            ahead = pool.threads if samples > (10_000 if self.dosages else 100_000) else 0
            for outcome in chain.from_iterable(pool.map(self._scan, self._jobs(chunks), ahead)):
                own = curves[outcome.group]
                own.shared[outcome.label].add(outcome.shared)
                for by_chromosome, sums in zip(own.attained, outcome.attained, strict=False):
                    by_chromosome.add(outcome.label, sums)
                self._keep(outcome.rows)
                monitor.advance(outcome.markers)
        return curves
