"""Score statistics and their correlations: equations (2) to (4) of Halle et al. (2020).

With Q an orthonormal basis of the whitened covariates, a test's vector is the whitened marker less
its projection on Q, at unit length. Its statistic is that vector times the whitened residuals, and
two statistics correlate as their vectors do.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alphaloc.genotypes.block import CodedTests, GenotypeBlock, Products
from alphaloc.genotypes.operands import Foldings, SampleSet
from alphaloc.numeric.arrays import Array


@dataclass(frozen=True)
class CalledScores:
    """Each test among its own called samples, with the covariates fitted to them alone."""

    missing: Array  # int[test]
    rank: Array  # int[test], of the covariates there
    variance: Array  # float[test]
    z: Array  # float[test, trait], still on the scale of the whole sample's residuals
    lost: Array  # float[test, trait]: how much smaller the residual sum of squares is
    correlation: Array  # float[test]: with the test before, if that is of the same marker

    def take(self, tests: Array | slice) -> "CalledScores":
        return CalledScores(*(values[tests] for values in vars(self).values()))


@dataclass(frozen=True)
class Scores:
    """One-degree-of-freedom statistics of some tests in a block."""

    genotypes: GenotypeBlock
    tests: CodedTests
    loadings: Array  # float[test, d]: the whitened marker times Q
    variance: Array  # float[test]: the squared length of what Q leaves
    z: Array  # float[test, trait]
    called: CalledScores | None = None  # None where a missing call just takes the marker's mean
    folded: Array | None = None  # float32[test, width]: the related samples' part of the vectors, as it is dear
    classes: Array | None = None  # int[test]: its class of genotype counts, for a tail that will not see them
    shared: dict[Hashable, Any] = field(default_factory=dict, init=False)  # what tails work out once for all traits

    def __len__(self) -> int:
        return len(self.variance)

    def take(self, tests: Array | slice) -> "Scores":
        loadings, variance, z = (
            np.ascontiguousarray(values[tests]) for values in (self.loadings, self.variance, self.z)
        )
        called = self.called.take(tests) if self.called else None
        folded = None if self.folded is None else self.folded[tests]
        classes = None if self.classes is None else self.classes[tests]
        return Scores(self.genotypes, self.tests.take(tests), loadings, variance, z, called, folded, classes)

    def bare(self, first: int) -> "Scores":
        """Those from one test on, without what is large or needs genotypes."""
        nothing, tests = np.zeros(0, np.intp), slice(first, None)
        called = self.called.take(tests) if self.called else None
        genotypes, no_tests = self.genotypes.take(nothing), self.tests.take(nothing)
        classes = None if self.classes is None else self.classes[tests]
        return Scores(genotypes, no_tests, np.zeros((0, 0)), self.variance[tests], self.z[tests], called, None, classes)

    @classmethod
    def joined(cls, blocks: Sequence["Scores"], column: int) -> "Scores":
        """One trait's scores in several `bare` blocks."""

        def along(arrays: Iterable[Array]) -> Array:
            return np.concatenate([values[:, column : column + 1] if values.ndim == 2 else values for values in arrays])

        called = [block.called for block in blocks if block.called]
        whole = None
        if any(each.missing.any() for each in called):
            whole = CalledScores(*map(along, zip(*(vars(each).values() for each in called), strict=True)))
        classes = [block.classes for block in blocks if block.classes is not None]
        return replace(
            blocks[0],
            variance=along(block.variance for block in blocks),
            z=along(block.z for block in blocks),
            called=whole,
            classes=along(classes) if len(classes) == len(blocks) else None,
        )

    @property
    def retained(self) -> Array:
        """The share of each test's variance that the covariates leave."""
        return self.variance / (self.variance + np.einsum("ij,ij->i", self.loadings, self.loadings))


@dataclass(frozen=True)
class ChainedScores:
    scores: Scores
    lags: Array  # float[2, test]: each test's correlation with the two before it, or 0


def chained_scores(genotypes: GenotypeBlock, tests: CodedTests, products: Products, rank: int) -> ChainedScores:
    """From the whitened markers x: their products with the `rank` columns of Q, and then with each trait's residuals e.

    The variance is xᵀx − |Qᵀx|², z is xᵀe over its root, and two tests' covariance is xᵀx′ − (Qᵀx)ᵀ(Qᵀx′).
    """
    loadings = np.ascontiguousarray(products.columns[:, :rank])
    variance = np.maximum(products.squares - np.einsum("ij,ij->i", loadings, loadings), 1e-300)
    length = np.sqrt(variance)
    lags = np.zeros((2, len(tests)))
    for lag in (1, 2):
        covariance = products.lagged[lag:, lag - 1] - np.einsum("ij,ij->i", loadings[lag:], loadings[:-lag])
        lags[lag - 1, lag:] = covariance / length[lag:] / length[:-lag]
    z = np.ascontiguousarray(products.columns[:, rank:]) / length[:, None]
    return ChainedScores(Scores(genotypes, tests, loadings, variance, z), lags)


class Projector(ABC):
    """How a null model whitens a marker and takes the covariates out of it.

    `present` marks which of a block's samples the model has.
    """

    present: SampleSet
    rank: int
    foldings: Foldings
    explained_below = 1e-8  # A marker is not tested if the covariates leave less than this share of its variance.

    @abstractmethod
    def score(self, genotypes: GenotypeBlock, tests: CodedTests) -> ChainedScores: ...

    @abstractmethod
    def vectors(self, scores: Scores, sketch: int | None = None) -> Array:
        """Unit vectors float32[test, sample], or float32[test, sketch] with nearly their inner products."""

    @property
    def excluded(self) -> Array:
        """Orthonormal rows float32[d, sample], to which the unsketched vectors are orthogonal."""
        exact = self.foldings[None]
        return exact.basis[:, : exact.width]
