"""A region's tests given some signals, by fitting the null model again with those as covariates."""

from functools import lru_cache, partial

import numpy as np

from alphaloc.models.null_model import NullModel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail
from alphaloc.scores.scores import Projector, Scores
from alphaloc.signals.conditional import ConditionalTests, Given
from alphaloc.signals.ld import LdColumns, RegionGenotypes
from alphaloc.tails.tail import Association, Tail

_HELD_FITS = 4  # A fit is used a few times in a row, and a mixed model's is large.
_TESTS_AT_ONCE = 2048
# Under the new weights a test may vary only where the signals already fix the trait. Its score is then rounding error.
_LEAST_RETAINED = 1e-4


def _fitted(model: NullModel, genotypes: RegionGenotypes, p_value: str, given: Given) -> tuple[Projector, Tail]:
    model = model.with_covariates(genotypes.values(given).T) if given else model
    present = np.ones(model.n, bool)
    return model.projector(present, [model.residuals]), model.tail(p_value, present)


class Refitting(ConditionalTests):
    most_signals = 20  # Each signal needs a fit without it, at each step.

    def __init__(
        self, z: Array, ld: LdColumns, genotypes: RegionGenotypes, model: NullModel, p_value: str, by_size: bool
    ) -> None:
        """With `by_size`, the threshold is maxT's, which judges a score by its size and not by its p-value."""
        super().__init__(z, ld)
        self.genotypes, self.by_size = genotypes, by_size
        self._fit = lru_cache(_HELD_FITS)(partial(_fitted, model, genotypes, p_value))

    def _scored(self, tests: Array, given: Given) -> Scores:
        return self._fit(given)[0].score(*self.genotypes.coded(tests)).scores

    def scores(self, tests: Array, given: Given) -> Array:
        if not given:
            return self.z[tests]
        parts = (self._scored(part, given) for part in np.array_split(tests, -(-len(tests) // _TESTS_AT_ONCE)))
        return np.concatenate([np.where(part.retained > _LEAST_RETAINED, part.z[:, 0], 0.0) for part in parts])

    def association(self, tests: Array, given: Given) -> Association:
        return self._fit(given)[1].test(self._scored(tests, given), 0)

    def judged_log_p(self, tests: Array, given: Given) -> Array:
        if self.by_size:
            return log_normal_tail(self.scores(tests, given))
        return self._fit(given)[1].log_p(self._scored(tests, given), 0)
