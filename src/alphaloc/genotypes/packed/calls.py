"""A block of hard calls."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from alphaloc.genotypes import kernels
from alphaloc.genotypes.block import CodedTests, GenotypeBlock, GenotypeCounts, Histogram, MissingCalls, Products
from alphaloc.genotypes.operands import (
    TILE,
    Folding,
    SampleSet,
    ThinMatrix,
    WideMatrix,
    everyone,
    pack_bits,
    word_count,
)
from alphaloc.genotypes.packed.counting import unweighted_products
from alphaloc.genotypes.packed.lookup import flagged_sums, lookup_product
from alphaloc.genotypes.packed.planes import (
    CODE_OF_COPIES,
    MISSING,
    count_codes,
    decode_samples,
    from_calls,
    list_missing,
    move_runs,
    to_codes,
)
from alphaloc.genotypes.packed.sketch import sketch
from alphaloc.genotypes.tallies import Tallies
from alphaloc.numeric.arrays import Array

_DOSAGE_OF_CODE = np.array([2.0, np.nan, 1.0, 0.0])
_SINGLE_ABOVE = 2048  # With more samples the product leads the cost, so single precision pays.
_EXPLAINED_IN_SINGLE = 0.25  # Up to this share, single precision moves a score by under 2e-6.


def _tables(tests: CodedTests) -> Array:
    """float[test, code]."""
    tables = np.zeros((len(tests), 4))
    tables[:, CODE_OF_COPIES] = tests.values
    return tables


@dataclass(frozen=True)
class PackedCalls(GenotypeBlock):
    planes: Array  # uint64[marker, 2, word]
    samples: int
    tallies: Tallies = field(default_factory=Tallies, repr=False)

    @classmethod
    def of(cls, calls: Array) -> "PackedCalls":
        """From float[marker, sample], which holds 0, 1, 2 and NaN."""
        return cls(from_calls(calls), calls.shape[1])

    def __len__(self) -> int:
        return len(self.planes)

    @property
    def _bytes(self) -> Array:
        return np.ascontiguousarray(self.planes).view(np.uint8).reshape(len(self), 16 * self.planes.shape[2])

    @property
    def _everyone(self) -> SampleSet:
        return everyone(self.samples)

    def take(self, markers: Array | slice) -> "PackedCalls":
        return PackedCalls(self.planes[markers], self.samples, self.tallies.take(markers))

    def followed_by(self, others: Sequence["PackedCalls"]) -> "PackedCalls":
        if not others:
            return self
        planes = np.concatenate([block.planes for block in (self, *others)])
        return PackedCalls(planes, self.samples, self.tallies.followed_by([block.tallies for block in others]))

    def of_samples(self, chosen: SampleSet) -> "PackedCalls":
        if chosen.is_everyone:
            return self
        subset = np.zeros((len(self), 2, word_count(chosen.size)), np.uint64)
        move_runs(self.planes, chosen.runs, subset)
        return PackedCalls(subset, chosen.size, self.tallies.of_samples(chosen))

    def _by_code(self, chosen: SampleSet) -> Array:
        return self.tallies.get(chosen, lambda: count_codes(self.planes, chosen.mask, chosen.size))

    def counts(self, chosen: SampleSet) -> GenotypeCounts:
        by_code = self._by_code(chosen)
        _, one, two = (by_copies := by_code[:, CODE_OF_COPIES]).T
        diploid = np.full(len(self), 2)
        return GenotypeCounts(by_copies, by_code[:, MISSING], one + 4 * two, diploid, 1 / diploid, chosen.size)

    def blanked(self, markers: Array, chosen: SampleSet) -> "PackedCalls":
        planes = self.planes.copy()
        planes[markers, 0] |= chosen.mask
        planes[markers, 1] &= ~chosen.mask
        return PackedCalls(planes, self.samples)

    def flipped(self, markers: Array) -> "PackedCalls":
        homozygous = ~(self.planes[:, :1] ^ self.planes[:, 1:]) & pack_bits(np.ones(self.samples, bool))
        return PackedCalls(self.planes ^ homozygous * markers[:, None, None], self.samples)

    def missing_calls(self, markers: Array, chosen: SampleSet) -> MissingCalls:
        starts = np.r_[0, np.cumsum(self._by_code(chosen)[markers, MISSING])]
        samples = np.empty(starts[-1], np.int32)
        if len(samples):
            list_missing(self.planes, markers, chosen.mask, starts, samples)
        return MissingCalls(starts, samples)

    def histogram(self, tests: CodedTests, strata: Sequence[SampleSet]) -> Histogram:
        counted = self.take(tests.markers) if 2 * len(tests) < len(self) else self
        rows = tests.markers if counted is self else slice(None)
        counts = np.stack([counted.counts(stratum).by_copies[rows] for stratum in strata], axis=1)
        return Histogram(np.ascontiguousarray(counts, float), tests.values)

    def dosages(self) -> Array:
        return _DOSAGE_OF_CODE[to_codes(self.planes, self.samples)]

    def dense(self, tests: CodedTests) -> Array:
        return np.take_along_axis(_tables(tests), to_codes(self.planes[tests.markers], self.samples), axis=1)

    def by_sample(self, tests: CodedTests, samples: Array, weights: Array) -> Array:
        by_word = np.ascontiguousarray(self.planes[tests.markers].view(np.uint32).transpose(2, 1, 0))
        values = np.empty((len(samples), len(tests)), np.float32)
        decode_samples(by_word, np.ascontiguousarray(_tables(tests).T, np.float32), samples, weights, values)
        return values

    def _looked_up(self, tests: CodedTests, matrix: ThinMatrix, rows: Array) -> Array:
        sums, base = lookup_product(self.planes, tests.markers, _tables(tests), tests.commoner_homozygote, rows)
        return sums[:, : matrix.width] + np.outer(base, matrix.totals)

    def _columns(self, tests: CodedTests, matrix: ThinMatrix, squares: Array) -> Array:
        """Single precision halves the work. It errs by parts in ten million of a test's length, which would show in
        what is left of a test that lies mostly along the covariates, or along a trait. Those products are done again.
        """
        if self.samples <= _SINGLE_ABOVE:
            return self._looked_up(tests, matrix, matrix.weighted_rows)
        columns = self._looked_up(tests, matrix, matrix.single_rows)
        least = _EXPLAINED_IN_SINGLE * squares
        if len(again := np.flatnonzero(np.einsum("ij,ij,j->i", columns, columns, 1 / matrix.squared_lengths) > least)):
            explained = columns[again] ** 2 / matrix.squared_lengths
            by_covariates = explained[:, : matrix.covariates].sum(axis=1, keepdims=True)
            doubtful = np.maximum(explained, by_covariates) > least[again, None]
            again, doubtful = again[doubtful.any(axis=1)], doubtful[doubtful.any(axis=1)]
            exact = self._looked_up(tests.take(again), matrix, matrix.weighted_rows)
            columns[again] = np.where(doubtful, exact, columns[again])
        return columns

    def project(self, tests: CodedTests, matrix: ThinMatrix) -> Products:
        tables, markers = _tables(tests), tests.markers
        if matrix.unweighted:
            squares, lagged = unweighted_products(self.planes, markers, tables, self._by_code(self._everyone)[markers])
        else:
            no_columns = np.empty((-(-len(matrix.weights) // TILE), 0, TILE))
            products = Products.of(kernels.project(self._bytes, markers, tables, matrix.weights, no_columns), 0)
            squares, lagged = products.squares, products.lagged
        return Products(squares, lagged, self._columns(tests, matrix, squares))

    def fold(self, tests: CodedTests, loadings: Array, folding: Folding, added: Array | None = None) -> Array:
        vectors = kernels.empty_vectors(len(tests), folding)
        if folding.signed_folds:
            incomplete = self._by_code(self._everyone)[tests.markers, MISSING] > 0
            sketch(self.planes, tests.markers, _tables(tests), incomplete, folding.signed_folds, vectors)
        else:
            kernels.fold(self._bytes, tests.markers, _tables(tests), folding, vectors)
        return kernels.unit_vectors(vectors, loadings, folding, added)

    def multiply(self, tests: CodedTests, lengths: Array, matrix: WideMatrix) -> Array:
        tables = _tables(tests) / lengths[:, None]
        if matrix.flags is not None:
            sums = flagged_sums(
                self.planes, tests.markers, tables * matrix.gap, tests.commoner_homozygote, matrix.flags
            )
        else:
            sums, _ = lookup_product(self.planes, tests.markers, tables, tests.commoner_homozygote, matrix.rows)
        return sums[:, : matrix.width].astype(np.float32, copy=False)
