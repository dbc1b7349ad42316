"""The projector of a model whose samples are independent, so that whitening is a weight for each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from alphaloc.genotypes.block import CodedTests, GenotypeBlock
from alphaloc.genotypes.operands import Foldings, SampleSet, ThinMatrix, by_rows
from alphaloc.numeric.arrays import Array
from alphaloc.scores.called import called_scores
from alphaloc.scores.scores import ChainedScores, Projector, Scores, chained_scores


def spread(values: Array, present: Array) -> Array:
    """float[..., n] as float[..., sample], with 0 for the samples that are not present."""
    whole = np.zeros((*values.shape[:-1], len(present)))
    whole[..., np.flatnonzero(present)] = values
    return whole


class WeightedProjector(Projector):
    def __init__(self, present: Array, root_weights: Array, basis: Array, residuals: Sequence[Array]) -> None:
        """`root_weights` and each of `residuals` are float[n], and `basis` float[n, d], for the samples present."""
        self.present = SampleSet(present)
        self.rank = basis.shape[1]
        self._roots = spread(root_weights, present)
        self.basis = spread(basis.T, present)
        columns = np.vstack([self.basis, *(spread(trait, present) for trait in residuals)])
        self._rows = by_rows(columns, np.float64) if residuals else None
        self._matrix = ThinMatrix(self._roots, columns, self.rank)
        self.foldings = Foldings(self._roots, self.basis)

    def score(self, genotypes: GenotypeBlock, tests: CodedTests) -> ChainedScores:
        chain = chained_scores(genotypes, tests, genotypes.project(tests, self._matrix), self.rank)
        if self._rows is None:
            return chain
        return replace(chain, scores=replace(chain.scores, called=called_scores(chain, self.present, self._rows)))

    def vectors(self, scores: Scores, sketch: int | None = None) -> Array:
        return scores.genotypes.fold(scores.tests, scores.loadings, self.foldings[sketch])
