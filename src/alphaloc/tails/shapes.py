"""What a test's values look like, as far as its tails are concerned: counts of samples at 0, 1 and 2."""

from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.scores.scores import Scores
from alphaloc.tails.tail import stratify


@dataclass(frozen=True)
class Shapes:
    counts: Array  # float[test, 3]
    flipped: Array  # bool[test]: whether the test's values fall as these rise

    @classmethod
    def matching(cls, samples: int, largest: Array, squares: Array, fourths: Array, flipped: Array) -> "Shapes":
        """From the values less their baseline: the largest, and the sums of their second and fourth powers.

        For hard calls of equal weight this gives back the genotype counts.
        """
        squares, fourths = squares * (2 / largest) ** 2, fourths * (2 / largest) ** 4
        twos = np.clip((fourths - squares) / 12, 1.0, samples - 1.0)
        ones = np.clip(squares - 4 * twos, 0.0, samples - twos)
        ones, twos = np.where(ones < 0.5, twos, ones), np.where(ones < 0.5, 0.0, twos)
        return cls(np.column_stack([samples - ones - twos, ones, twos]), flipped)


class WeightedShapes:
    """Those of markers whose samples are weighted."""

    def __init__(self, root_weights: Array, present: Array) -> None:
        self.samples = len(root_weights)
        self.strata, stratum = stratify(np.log(root_weights), present, 0.2, 6)
        self.roots = np.sqrt(np.bincount(stratum, root_weights**2) / np.bincount(stratum))

    def __call__(self, scores: Scores) -> Shapes:
        histogram = scores.genotypes.histogram(scores.tests, self.strata)
        filled = histogram.counts.sum(axis=1) > 0
        ends = np.column_stack([filled.argmax(axis=1), -1 - filled[:, ::-1].argmax(axis=1)])
        ends = np.take_along_axis(histogram.values, ends, axis=1)
        # As the values are centred, the commoner end is the one nearer to 0.
        baseline, other = np.split(np.take_along_axis(ends, np.abs(ends).argsort(axis=1), axis=1), 2, axis=1)
        sizes = np.abs(histogram.values - baseline)[:, None] * self.roots[:, None]
        largest = np.where(histogram.counts > 0, sizes, 0.0).max(axis=(1, 2), initial=1e-9)
        squares, fourths = (np.einsum("jsk,jsk->j", histogram.counts, sizes**power) for power in (2, 4))
        return Shapes.matching(self.samples, largest, squares, fourths, (other < baseline)[:, 0])
