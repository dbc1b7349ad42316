"""The projector of a mixed model. Samples without relatives keep the packed kernels; the others are decoded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alphaloc.arrays import Array
from alphaloc.genotypes.block import CodedTests, GenotypeBlock
from alphaloc.genotypes.operands import SKETCH_WIDTH, Folding, SampleSet, ThinMatrix
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import ChainedScores, Projector, Scores, chained_scores

_LAGS = 2


@dataclass(frozen=True)
class Linkage:
    """A whitening: weigh each sample, and then mix those that have relatives."""

    weights: Array  # float[n]
    linked: Array  # rising indices among the n
    mix: Callable[[Array], Array]  # of float32[linked, test]


class RelatedProjector(Projector):
    """A missing call takes its marker's mean."""

    def __init__(self, present: Array, linkage: Linkage, basis: Array, residuals: Sequence[Array]) -> None:
        self.present, self.rank, self.mix = SampleSet(present), basis.shape[1], linkage.mix
        self.linked = np.flatnonzero(present)[linkage.linked]
        self.weights = spread(linkage.weights, present)
        self.lone_weights = self.weights.copy()
        self.lone_weights[self.linked] = 0.0
        self.columns = spread(np.vstack([basis.T, *residuals]), present)
        self._linked_columns = self.columns[:, self.linked]
        self._matrix = ThinMatrix(self.lone_weights, self.columns)
        self._usually_sketched = len(present) - self.rank > SKETCH_WIDTH
        # A dense product needs many tests at once; a sparse one is faster in cache.
        self._batch = 510 if len(self.linked) == self.present.size <= 25_000 else 30

    @cached_property
    def _exact(self) -> Folding:
        return Folding.exact(self.lone_weights, self.columns[: self.rank], self.linked)

    @cached_property
    def _sketch(self) -> Folding:
        return Folding.sketch(self.lone_weights, self.columns[: self.rank], self.linked)

    def _whitened(self, genotypes: GenotypeBlock, tests: CodedTests) -> Iterator[tuple[slice, Array]]:
        """Some tests, and float32[linked sample, 2 + test]: the two tests before them come first."""
        weights = self.weights[self.linked].astype(np.float32)
        for start in range(0, len(tests), self._batch):
            stop = min(start + self._batch, len(tests))
            own = tests.take(np.maximum(np.arange(start - _LAGS, stop), 0))
            yield slice(start, stop), self.mix(genotypes.by_sample(own, self.linked, weights))

    def score(self, genotypes: GenotypeBlock, tests: CodedTests) -> ChainedScores:
        products, folding = genotypes.project(tests, self._matrix), self._folding(self._usually_sketched)
        folded = np.empty((len(tests), folding.basis.shape[1]), np.float32)
        for own, whitened in self._whitened(genotypes, tests):
            folded[own] = folding.fold_others(whitened)[_LAGS:]
            values = whitened.astype(np.float64)
            current = values[:, _LAGS:]
            products.squares[own] += np.einsum("ij,ij->j", current, current)
            products.columns[own] += (self._linked_columns @ current).T
            for lag in (1, 2):
                products.lagged[own, lag - 1] += np.einsum("ij,ij->j", current, values[:, _LAGS - lag : -lag])
        chain = chained_scores(genotypes, tests, products, self.rank)
        return replace(chain, scores=replace(chain.scores, folded=folded))

    def _folding(self, sketched: bool) -> Folding:
        return self._sketch if sketched else self._exact

    def vectors(self, scores: Scores, sketched: bool = False) -> Array:
        folding, folded = self._folding(sketched), scores.folded
        if folded is None or sketched != self._usually_sketched:
            folded = np.empty((len(scores), folding.basis.shape[1]), np.float32)
            for own, whitened in self._whitened(scores.genotypes, scores.tests):
                folded[own] = folding.fold_others(whitened)[_LAGS:]
        return scores.genotypes.fold(scores.tests, scores.loadings, folding, folded)

    @property
    def excluded(self) -> Array:
        return self._exact.basis[:, : self._exact.width]
