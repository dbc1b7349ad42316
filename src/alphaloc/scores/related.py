"""The projector of a mixed model. Samples without relatives keep the packed kernels; the others are decoded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alphaloc.arrays import Array
from alphaloc.genotypes.block import CodedTests, GenotypeBlock
from alphaloc.genotypes.operands import ROUGH_WIDTH, SKETCH_WIDTH, Foldings, SampleSet, ThinMatrix
from alphaloc.jit import kernel
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import ChainedScores, Projector, Scores, chained_scores

_LAGS = 2


@dataclass(frozen=True)
class Linkage:
    """A whitening: weigh each sample, and then mix those that have relatives."""

    weights: Array  # float[n]
    linked: Array  # rising indices among the n
    mix: Callable[[Array], Array]  # of float32[linked, test]
    adjoint: Callable[[Array], Array]  # of the whole whitening, on float[..., n]


@kernel
def _add_lag_products(whitened: Array, sums: Array) -> None:
    """To float[lag, test], from lag 0."""
    for row in whitened:
        for lag in range(1 + _LAGS):
            now, before, own = row[_LAGS:], row[_LAGS - lag :], sums[lag]
            for j in range(len(own)):
                own[j] += np.float64(now[j]) * np.float64(before[j])


class RelatedProjector(Projector):
    """A missing call takes its marker's mean."""

    explained_below = 1e-4  # markers are whitened in single precision

    def __init__(self, present: Array, linkage: Linkage, basis: Array, residuals: Sequence[Array]) -> None:
        self.present, self.rank, self.mix = SampleSet(present), basis.shape[1], linkage.mix
        self.linked = np.flatnonzero(present)[linkage.linked]
        self.weights = spread(linkage.weights, present)
        self.lone_weights = self.weights.copy()
        self.lone_weights[self.linked] = 0.0
        self.basis = spread(basis.T, present)
        # A marker times the adjoint's columns needs no whitening of the marker.
        self._columns = ThinMatrix(
            np.ones(len(present)), spread(linkage.adjoint(np.vstack([basis.T, *residuals])), present)
        )
        self._lone = ThinMatrix(self.lone_weights, self.basis[:0])
        self._usual_sketch = ROUGH_WIDTH if len(present) - self.rank > SKETCH_WIDTH else None
        # A dense product needs many tests at once; a sparse one is faster in cache.
        self._batch = 510 if len(self.linked) == self.present.size <= 25_000 else 62
        self.foldings = Foldings(self.lone_weights, self.basis, self.linked)

    def _whitened(self, genotypes: GenotypeBlock, tests: CodedTests) -> Iterator[tuple[slice, Array]]:
        """Some tests, and float32[linked sample, 2 + test]: the two tests before them come first."""
        weights = self.weights[self.linked].astype(np.float32)
        for start in range(0, len(tests), self._batch):
            stop = min(start + self._batch, len(tests))
            own = tests.take(np.maximum(np.arange(start - _LAGS, stop), 0))
            yield slice(start, stop), self.mix(genotypes.by_sample(own, self.linked, weights))

    def score(self, genotypes: GenotypeBlock, tests: CodedTests) -> ChainedScores:
        products = replace(
            genotypes.project(tests, self._lone), columns=genotypes.project(tests, self._columns).columns
        )
        folding = self.foldings[self._usual_sketch]
        folded = np.empty((len(tests), folding.basis.shape[1]), np.float32)
        for own, whitened in self._whitened(genotypes, tests):
            folded[own], sums = folding.fold_others(whitened)[_LAGS:], np.zeros((1 + _LAGS, whitened.shape[1] - _LAGS))
            _add_lag_products(whitened, sums)
            products.squares[own] += sums[0]
            products.lagged[own] += sums[1:].T
        chain = chained_scores(genotypes, tests, products, self.rank)
        return replace(chain, scores=replace(chain.scores, folded=folded))

    def vectors(self, scores: Scores, sketch: int | None = None) -> Array:
        folding, folded = self.foldings[sketch], scores.folded
        if folded is None or sketch != self._usual_sketch:
            folded = np.empty((len(scores), folding.basis.shape[1]), np.float32)
            for own, whitened in self._whitened(scores.genotypes, scores.tests):
                folded[own] = folding.fold_others(whitened)[_LAGS:]
        return scores.genotypes.fold(scores.tests, scores.loadings, folding, folded)
