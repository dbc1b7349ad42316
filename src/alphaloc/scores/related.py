"""The projector of a mixed model. Samples without relatives keep the packed kernels; the others are decoded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alphaloc.genotypes.block import CodedTests, GenotypeBlock, Products
from alphaloc.genotypes.operands import ROUGH_WIDTH, SKETCH_WIDTH, Folding, Foldings, SampleSet, ThinMatrix
from alphaloc.numeric.arrays import Array
from alphaloc.scores.mixing import LAGS, LANES, Mixing
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import ChainedScores, Projector, Scores, chained_scores

# A dense product needs many tests at once, and a sparse one is faster in cache. With the lags, both fill whole vectors.
_DENSE_BATCH, _SPARSE_BATCH = 510, 62
_LARGEST_DENSE = 25_000  # A kinship matrix of more samples is sparse.


@dataclass(frozen=True)
class Linkage:
    """A whitening: weigh each sample, and then mix those that have relatives."""

    weights: Array  # float[n]
    linked: Array  # indices among the n
    mixing: Callable[[], Mixing]  # among the linked samples
    adjoint: Callable[[Array], Array]  # of the whole whitening, on float[..., n]


class RelatedProjector(Projector):
    """A missing call takes its marker's mean."""

    explained_below = 1e-4  # Markers are whitened in single precision, which cannot resolve a smaller share.

    def __init__(self, present: Array, linkage: Linkage, basis: Array, residuals: Sequence[Array]) -> None:
        self.present, self.rank, self.mixing = SampleSet(present), basis.shape[1], linkage.mixing
        self.linked = np.flatnonzero(present)[linkage.linked]
        self.weights = spread(linkage.weights, present)
        self.lone_weights = self.weights.copy()
        self.lone_weights[self.linked] = 0.0
        self.basis = spread(basis.T, present)
        # A marker times the adjoint's columns needs no whitening of the marker.
        self._columns = ThinMatrix(
            np.ones(len(present)), spread(linkage.adjoint(np.vstack([basis.T, *residuals])), present), self.rank
        )
        self._lone = ThinMatrix(self.lone_weights, self.basis[:0])
        self._usual_sketch = ROUGH_WIDTH if len(present) - self.rank > SKETCH_WIDTH else None
        dense = len(self.linked) == self.present.size <= _LARGEST_DENSE
        self._batch = _DENSE_BATCH if dense else _SPARSE_BATCH
        self.foldings = Foldings(self.lone_weights, self.basis)

    def _of_linked(self, genotypes: GenotypeBlock, tests: CodedTests, folding: Folding) -> tuple[Array, Array]:
        """The whitened markers' products float[lag, test] from lag 0, and their fold, over the linked samples."""
        weights, places = self.weights[self.linked].astype(np.float32), folding.places(self.linked)
        sums, folded = np.empty((1 + LAGS, len(tests))), np.empty((len(tests), places.count), np.float32)
        mixing = self.mixing()
        for start in range(0, len(tests), self._batch):
            count = min(self._batch, len(tests) - start)
            # A batch starts with the two tests before it, for the lags, and repeats its last test to fill a vector.
            wanted = np.arange(LAGS + count + -(LAGS + count) % LANES) + start - LAGS
            values = genotypes.by_sample(tests.take(wanted.clip(0, len(tests) - 1)), self.linked, weights)
            batch_sums, batch_folded = mixing.summed(values, places)
            sums[:, start : start + count] = batch_sums[:, LAGS : LAGS + count]
            folded[start : start + count] = batch_folded[LAGS : LAGS + count]
        return sums, folded

    def score(self, genotypes: GenotypeBlock, tests: CodedTests) -> ChainedScores:
        lone, columns = genotypes.project(tests, self._lone), genotypes.project(tests, self._columns).columns
        sums, folded = self._of_linked(genotypes, tests, self.foldings[self._usual_sketch])
        products = Products(lone.squares + sums[0], lone.lagged + sums[1:].T, columns)
        chain = chained_scores(genotypes, tests, products, self.rank)
        return replace(chain, scores=replace(chain.scores, folded=folded))

    def vectors(self, scores: Scores, sketch: int | None = None) -> Array:
        folding, folded = self.foldings[sketch], scores.folded
        if folded is None or sketch != self._usual_sketch:
            _, folded = self._of_linked(scores.genotypes, scores.tests, folding)
        return scores.genotypes.fold(scores.tests, scores.loadings, folding, folded)
