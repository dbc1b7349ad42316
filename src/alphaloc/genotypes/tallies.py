"""A block's sums for each marker, kept so that no step counts them twice."""

from collections.abc import Callable, Sequence

import numpy as np

from alphaloc.genotypes.operands import SampleSet, everyone
from alphaloc.numeric.arrays import Array


class Tallies:
    def __init__(self, by_samples: dict[bytes, Array] | None = None) -> None:
        self._by_samples = by_samples or {}

    def get(self, chosen: SampleSet, count: Callable[[], Array]) -> Array:
        if chosen.key not in self._by_samples:
            self._by_samples[chosen.key] = count()
        return self._by_samples[chosen.key]

    def take(self, markers: Array | slice) -> "Tallies":
        return Tallies({key: sums[markers] for key, sums in list(self._by_samples.items())})

    def followed_by(self, others: Sequence["Tallies"]) -> "Tallies":
        keys = [key for key in list(self._by_samples) if all(key in block._by_samples for block in others)]
        return Tallies({key: np.concatenate([block._by_samples[key] for block in (self, *others)]) for key in keys})

    def of_samples(self, chosen: SampleSet) -> "Tallies":
        known = self._by_samples.get(chosen.key)
        return Tallies({} if known is None else {everyone(chosen.size).key: known})
