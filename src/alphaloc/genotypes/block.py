"""The one interface to genotypes in memory."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from alphaloc.genotypes.operands import Folding, SampleSet, ThinMatrix, WideMatrix
from alphaloc.numeric.arrays import Array


@dataclass(frozen=True)
class GenotypeCounts:
    by_copies: Array  # [marker, 3]: samples with 0, 1 and 2 copies of the effect allele; a dosage is shared out
    missing: Array  # int[marker]
    squares: Array  # [marker]: the sum of the squared copies
    ploidy: Array  # int[marker]: the copies that a homozygote counts
    inverse_ploidy: Array  # float[marker]: the mean over the calls of 1 / their own ploidy
    samples: int

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.by_copies, self.missing, self.squares, self.ploidy, self.inverse_ploidy

    @classmethod
    def joined(cls, parts: Sequence["GenotypeCounts"]) -> "GenotypeCounts":
        by_copies, missing, squares, ploidy, inverse = map(
            np.concatenate, zip(*(part._arrays for part in parts), strict=True)
        )
        return cls(by_copies, missing, squares, ploidy, inverse, parts[0].samples)

    def take(self, markers: Array) -> "GenotypeCounts":
        by_copies, missing, squares, ploidy, inverse = (values.take(markers, axis=0) for values in self._arrays)
        return GenotypeCounts(by_copies, missing, squares, ploidy, inverse, self.samples)

    @property
    def called(self) -> Array:
        return self.samples - self.missing

    @property
    def copies(self) -> Array:
        return 2 * self.by_copies[:, 2] + self.by_copies[:, 1]

    @property
    def frequency(self) -> Array:
        """Of the effect allele, among the calls."""
        with np.errstate(invalid="ignore"):
            return self.copies / (self.ploidy * self.called)

    @property
    def variance(self) -> Array:
        called = np.maximum(self.called, 1)
        variance = self.squares / called - (self.copies / called) ** 2
        return np.where(variance > 1e-13 * self.squares / called, variance, 0.0)

    @property
    def info(self) -> Array:
        """MaCH's r²: the variance, over that of exact genotypes in Hardy–Weinberg equilibrium."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.variance / (self.ploidy**2 * self.inverse_ploidy * self.frequency * (1 - self.frequency))


@dataclass(frozen=True)
class CodedTests:
    """Each test is a marker of a block, with a centred value for each genotype. A missing call counts 0."""

    markers: Array  # int[test]
    values: Array  # float[test, 3], for 0, 1 and 2 copies

    def __len__(self) -> int:
        return len(self.markers)

    def take(self, tests: Array | slice) -> "CodedTests":
        return CodedTests(np.ascontiguousarray(self.markers[tests]), np.ascontiguousarray(self.values[tests]))

    @property
    def commoner_homozygote(self) -> Array:
        """int[test]: its copies, 0 or 2. As the values are centred, it is the one nearer to 0."""
        return np.where(np.abs(self.values[:, 0]) < np.abs(self.values[:, 2]), 0, 2)


@dataclass(frozen=True)
class Products:
    """Inner products of each test's weighted values, summed over the samples."""

    squares: Array  # float[test]: with itself
    lagged: Array  # float[test, 2]: with the tests one and two before it; arbitrary where there is none
    columns: Array  # float[test, column]: with the thin matrix

    @classmethod
    def of(cls, sums: Array, width: int) -> "Products":
        return cls(sums[:, 0], sums[:, 1:3], sums[:, 3 : 3 + width])


@dataclass(frozen=True)
class Histogram:
    """Each test's values among the samples that have a call, in a few bins."""

    counts: Array  # float[test, stratum, bin]
    values: Array  # float[test, bin]


@dataclass(frozen=True)
class MissingCalls:
    """The k-th marker asked for lacks samples[starts[k] : starts[k + 1]]."""

    starts: Array
    samples: Array


class GenotypeBlock(ABC):
    """Some markers of some samples. A test's sums never depend on the other tests in a call."""

    samples: int

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, markers: Array | slice) -> Self: ...

    @abstractmethod
    def followed_by(self, others: Sequence[Self]) -> Self:
        """This block's markers, and then those of the others."""

    @abstractmethod
    def of_samples(self, chosen: SampleSet) -> Self: ...

    @abstractmethod
    def counts(self, chosen: SampleSet) -> GenotypeCounts: ...

    @abstractmethod
    def blanked(self, markers: Array, chosen: SampleSet) -> Self:
        """With the chosen samples' calls missing at the markers that bool[marker] marks."""

    @abstractmethod
    def flipped(self, markers: Array) -> Self:
        """Counting the other allele at the markers that bool[marker] marks."""

    @abstractmethod
    def missing_calls(self, markers: Array, chosen: SampleSet) -> MissingCalls: ...

    @abstractmethod
    def histogram(self, tests: CodedTests, strata: Sequence[SampleSet]) -> Histogram: ...

    @abstractmethod
    def dosages(self) -> Array:
        """float[marker, sample]: copies of the effect allele, NaN for a missing call."""

    @abstractmethod
    def dense(self, tests: CodedTests) -> Array:
        """float[test, sample]."""

    @abstractmethod
    def by_sample(self, tests: CodedTests, samples: Array, weights: Array) -> Array:
        """float32[sample, test], for these indices, each times its weight in float32[sample]."""

    @abstractmethod
    def project(self, tests: CodedTests, matrix: ThinMatrix) -> Products:
        """The squares and lags in float64; the columns to a millionth of a test's length, or better."""

    @abstractmethod
    def fold(self, tests: CodedTests, loadings: Array, folding: Folding, added: Array | None = None) -> Array:
        """Unit vectors float32[test, folding.width], less `loadings` (float[test, d]) times the folded basis.

        `added` is a part that is folded already.
        """

    @abstractmethod
    def multiply(self, tests: CodedTests, lengths: Array, matrix: WideMatrix) -> Array:
        """float32[test, column]: the product over each test's length. The columns must sum to 0."""
