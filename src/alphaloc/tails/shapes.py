"""What a test's values look like, as far as its tails are concerned: counts of samples at 0, 1 and 2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import even_spans
from alphaloc.scores.scores import Scores
from alphaloc.tails.tail import stratify

Vectors = Callable[[Scores, Array | slice], Array]  # It gives some tests' unit weights on the errors, [test, sample].

CELLS_AT_ONCE = 2**22  # So many of the tests' weights are held at a time.
_RESHAPED_BELOW = 0.75  # Covariates that leave a smaller share of a marker's variance also change its shape.
_NEWTON_STEPS = 16  # These reach the root to three digits even where it is a triple one.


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

    @classmethod
    def of_vectors(cls, vectors: Array, samples: int) -> "Shapes":
        """With the skewness g and the kurtosis k of each of the unit vectors float[test, sample], whose means are
        near 0. Whitening makes a marker that few lines of a subpopulation carry act like a rare one.

        Let the three standardised values be −x − h, −x and −x + h. Each is a root of (v + x)((v + x)² − h²), and so is
        that times (v + x). Taking the means of both, and eliminating h, leaves 2x³ + 3g x² + (k − 3) x = g. For g ≥ 0
        it has one root between 0 and 1, which Newton's method nears from above.
        """
        squares = vectors * vectors
        skewness = np.sqrt(samples) * np.einsum("ij,ij->i", squares, vectors).astype(float)
        g = np.abs(skewness)
        k = np.maximum(samples * np.einsum("ij,ij->i", squares, squares).astype(float), g * g + 1)
        x = np.ones(len(g))
        for _ in range(_NEWTON_STEPS):
            x -= (((2 * x + 3 * g) * x + k - 3) * x - g) / ((6 * x + 6 * g) * x + k - 3 + 1e-12)
        h = np.sqrt((k + 4 * g * x + 6 * x**2 + x**4) / (1 + x**2))
        zeros, twos = (samples / 2 * np.maximum((1 + x**2) / h**2 + sign * x / h, 0.0) for sign in (-1, 1))
        counts = np.column_stack([zeros, np.maximum(samples - zeros - twos, 0.0), twos])
        # Where only two values are left, they are called 0 and 1.
        counts = np.where(counts[:, :1] < 0.5, counts[:, [1, 2, 0]], counts)
        return cls(np.where(counts[:, 1:2] < 0.5, counts[:, [0, 2, 1]], counts), skewness < 0)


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


def adjusted_shapes(by_genotypes: Callable[[Scores], Shapes], vectors: Vectors, samples: int, scores: Scores) -> Shapes:
    """Those of the genotypes, but of the test's own vector where covariates such as ancestry explain much of it."""
    shapes, reshaped = by_genotypes(scores), np.flatnonzero(scores.retained < _RESHAPED_BELOW)
    for start, stop in even_spans(len(reshaped), CELLS_AT_ONCE // samples + 1):
        tests = reshaped[start:stop]
        own = Shapes.of_vectors(vectors(scores, tests), samples)
        shapes.counts[tests], shapes.flipped[tests] = own.counts, own.flipped
    return shapes
