"""A block of dosages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from alphaloc.genotypes import kernels
from alphaloc.genotypes.block import CodedTests, GenotypeBlock, GenotypeCounts, Histogram, MissingCalls, Products
from alphaloc.genotypes.dosages.codes import ALL, MISSING, bin_codes, empty_codes, encode, list_missing, sum_codes
from alphaloc.genotypes.operands import Folding, SampleSet, ThinMatrix, WideMatrix
from alphaloc.genotypes.ploidy import Ploidy
from alphaloc.genotypes.tallies import Tallies
from alphaloc.numeric.arrays import Array


@dataclass(frozen=True)
class _Lines:
    """Test j counts offset[j] + slope[j] × codes[rows[j]]."""

    codes: Array
    rows: Array
    offset: Array
    slope: Array

    @property
    def tables(self) -> Array:
        return np.column_stack([self.offset, self.slope, self.slope, self.slope])

    def values(self, samples: Array | slice, dtype: type) -> Array:
        codes = self.codes[self.rows][:, samples]
        values = codes * self.slope.astype(dtype)[:, None]
        values += self.offset.astype(dtype)[:, None]
        values *= codes != MISSING
        return values


@dataclass(frozen=True)
class DosageBlock(GenotypeBlock):
    """Only a block with `heterozygous` takes codings that are not additive."""

    codes: Array  # uint16[marker, padded sample]
    ploidy: Ploidy
    samples: int
    heterozygous: Array | None = None  # like `codes`: the probability of one copy
    tallies: Tallies = field(default_factory=Tallies, repr=False)

    @classmethod
    def of(cls, dosages: Array) -> "DosageBlock":
        """From float[marker, sample], with NaN or a negative value for a missing one."""
        codes = empty_codes(*dosages.shape)
        encode(np.ascontiguousarray(dosages, np.float32), 2, codes)
        return cls(codes, Ploidy.diploid(*dosages.shape), dosages.shape[1])

    @classmethod
    def of_calls(cls, calls: GenotypeBlock, with_probabilities: bool) -> "DosageBlock":
        block = cls.of(calls.dosages())
        codes = block.codes
        one_copy = (
            np.where(codes == MISSING, codes, (codes == ALL // 2) * np.uint16(ALL)) if with_probabilities else None
        )
        return cls(codes, block.ploidy, block.samples, one_copy)

    def __len__(self) -> int:
        return len(self.codes)

    def _changed(self, change: Callable[[Array], Array], samples: int) -> "DosageBlock":
        heterozygous = None if self.heterozygous is None else change(self.heterozygous)
        return DosageBlock(change(self.codes), self.ploidy, samples, heterozygous)

    def take(self, markers: Array | slice) -> "DosageBlock":
        heterozygous = None if self.heterozygous is None else self.heterozygous[markers]
        return DosageBlock(
            self.codes[markers], self.ploidy.take(markers), self.samples, heterozygous, self.tallies.take(markers)
        )

    def followed_by(self, others: Sequence["DosageBlock"]) -> "DosageBlock":
        if not others:
            return self
        blocks = (self, *others)
        known = [block.heterozygous for block in blocks if block.heterozygous is not None]
        return DosageBlock(
            np.concatenate([block.codes for block in blocks]),
            Ploidy.joined([block.ploidy for block in blocks]),
            self.samples,
            np.concatenate(known) if known else None,
            self.tallies.followed_by([block.tallies for block in others]),
        )

    def of_samples(self, chosen: SampleSet) -> "DosageBlock":
        if chosen.is_everyone:
            return self

        def subset(codes: Array) -> Array:
            source = np.flatnonzero(chosen.chosen)
            chosen_codes = codes.take(np.pad(source, (0, empty_codes(0, chosen.size).shape[1] - chosen.size)), axis=1)
            chosen_codes[:, chosen.size :] = MISSING
            return chosen_codes

        return replace(
            self._changed(subset, chosen.size),
            ploidy=self.ploidy.of_samples(chosen),
            tallies=self.tallies.of_samples(chosen),
        )

    def _summed(self, chosen: SampleSet) -> Array:
        return self.tallies.get(chosen, lambda: sum_codes(self.codes, ~chosen.chosen * np.uint16(MISSING)))

    def counts(self, chosen: SampleSet) -> GenotypeCounts:
        (called, total, squares, excess), unit = self._summed(chosen).T, self.ploidy.scale / ALL
        one = (total - 2 * excess) * unit
        if self.heterozygous is not None:
            one = sum_codes(self.heterozygous, ~chosen.chosen * np.uint16(MISSING))[:, 1] / ALL
        two = (total * unit - one) / 2
        by_copies, missing = np.column_stack([called - one - two, one, two]), chosen.size - called.astype(np.int64)
        inverse = self.ploidy.mean_inverse(self.codes, chosen)
        return GenotypeCounts(by_copies, missing, squares * unit**2, self.ploidy.scale, inverse, chosen.size)

    def blanked(self, markers: Array, chosen: SampleSet) -> "DosageBlock":
        def blank(codes: Array) -> Array:
            codes = codes.copy()
            codes[np.ix_(markers, np.flatnonzero(chosen.chosen))] = MISSING
            return codes

        return self._changed(blank, self.samples)

    def flipped(self, markers: Array) -> "DosageBlock":
        codes = np.where(markers[:, None] & (self.codes != MISSING), np.uint16(ALL) - self.codes, self.codes)
        return DosageBlock(codes, self.ploidy, self.samples, self.heterozygous)

    def missing_calls(self, markers: Array, chosen: SampleSet) -> MissingCalls:
        starts = np.r_[0, np.cumsum(chosen.size - self._summed(chosen)[markers, 0])].astype(np.int64)
        return MissingCalls(starts, list_missing(self.codes, markers, chosen.chosen, starts))

    def _lines(self, tests: CodedTests) -> _Lines:
        none, one, two = tests.values.T
        bend, markers = one - (none + two) / 2, tests.markers
        if np.all(np.abs(bend) <= 1e-9 * np.abs(two - none)):
            return _Lines(self.codes, markers, none, (two - none) / 2 * self.ploidy.scale[markers] / ALL)
        assert self.heterozygous is not None
        lowest, span = tests.values.min(axis=1), np.maximum(np.ptp(tests.values, axis=1), 1e-300)
        shares = (np.array([(none - lowest) * ALL, two - none, bend]) / span).astype(np.float32)[..., None]
        coded = shares[0] + shares[1] * self.codes[markers] + shares[2] * self.heterozygous[markers]
        codes = np.where(self.codes[markers] == MISSING, MISSING, np.rint(coded).clip(0, ALL)).astype(np.uint16)
        return _Lines(codes, np.arange(len(tests)), lowest, span / ALL)

    def histogram(self, tests: CodedTests, strata: Sequence[SampleSet]) -> Histogram:
        lines = self._lines(tests)
        counts, means = bin_codes(lines.codes, lines.rows, strata)
        return Histogram(counts, lines.offset[:, None] + lines.slope[:, None] * means)

    def dosages(self) -> Array:
        codes = self.codes[:, : self.samples]
        return np.where(codes == MISSING, np.nan, codes * (self.ploidy.scale / ALL)[:, None])

    def dense(self, tests: CodedTests) -> Array:
        return self._lines(tests).values(slice(self.samples), np.float64)

    def by_sample(self, tests: CodedTests, samples: Array, weights: Array) -> Array:
        return np.multiply(self._lines(tests).values(samples, np.float32).T, weights[:, None], order="C")

    def project(self, tests: CodedTests, matrix: ThinMatrix) -> Products:
        lines = self._lines(tests)
        sums = kernels.project(lines.codes, lines.rows, lines.tables, matrix.weights, matrix.tiles)
        return Products.of(sums, matrix.width)

    def fold(self, tests: CodedTests, loadings: Array, folding: Folding, added: Array | None = None) -> Array:
        lines = self._lines(tests)
        vectors = kernels.empty_vectors(len(tests), folding)
        kernels.fold(lines.codes, lines.rows, lines.tables, folding, vectors)
        return kernels.unit_vectors(vectors, loadings, folding, added)

    def multiply(self, tests: CodedTests, lengths: Array, matrix: WideMatrix) -> Array:
        products = self._lines(tests).values(slice(None), np.float32) @ matrix.rows
        return products[:, : matrix.width] / lengths.astype(np.float32)[:, None]


def joined(blocks: Sequence[GenotypeBlock], as_dosages: bool, with_probabilities: bool) -> GenotypeBlock:
    """Blocks of either kind as one."""
    first, *rest = (
        DosageBlock.of_calls(block, with_probabilities) if as_dosages and not isinstance(block, DosageBlock) else block
        for block in blocks
    )
    return first.followed_by(rest)
