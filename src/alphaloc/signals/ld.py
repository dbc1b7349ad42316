"""The correlations of a few tests with all those of a region, which is all the LD that selection needs."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from alphaloc.genotypes.block import CodedTests, GenotypeBlock
from alphaloc.genotypes.operands import ThinMatrix, everyone
from alphaloc.models.null_model import Whitening
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import even_spans
from alphaloc.scores.coding import centred_tests

_TESTS_AT_ONCE = 2560  # Reading a block's worth at a time bounds the memory, however long the chromosome.


class LdColumns:
    """Keeps what `correlations` gives for some tests, float[those, test], since each call may read the genotypes."""

    def __init__(self, correlations: Callable[[list[int]], Array]) -> None:
        self._correlations = correlations
        self._known: dict[int, Array] = {}

    def __contains__(self, test: int) -> bool:
        return test in self._known

    def fetch(self, tests: Iterable[int]) -> None:
        if unknown := sorted(set(tests) - set(self._known)):
            self._known |= zip(unknown, self._correlations(unknown), strict=True)

    def between(self, signals: Sequence[int], tests: Array | slice = slice(None)) -> Array:
        """float[signal, test], for one signal or more."""
        self.fetch(signals)
        return np.array([self._known[signal][tests] for signal in signals], np.float64)


class RegionGenotypes:
    """The genotypes behind a region's tests, among one trait's samples."""

    def __init__(self, read: Callable[[Array], GenotypeBlock], markers: Array, codings: Array, hold: bool) -> None:
        """`read` takes rising markers. `markers` is int[test], and `codings` float[test, 3]. With `hold`, the whole
        region is read only once.
        """
        self._read, self._markers, self._codings = read, markers, codings
        self._held: dict[tuple[int, int], tuple[GenotypeBlock, CodedTests]] | None = {} if hold else None

    def coded(self, tests: Array) -> tuple[GenotypeBlock, CodedTests]:
        markers, places = np.unique(self._markers[tests], return_inverse=True)
        genotypes = self._read(markers)
        counts = genotypes.counts(everyone(genotypes.samples)).take(places)
        return genotypes, centred_tests(places, counts, self._codings[tests])

    def _stretch(self, start: int, stop: int) -> tuple[GenotypeBlock, CodedTests]:
        held = {} if self._held is None else self._held
        if (start, stop) not in held:
            held[start, stop] = self.coded(np.arange(start, stop))
        return held[start, stop]

    def values(self, tests: Sequence[int]) -> Array:
        """float[test, sample], centred, with 0 for a missing call."""
        genotypes, coded = self.coded(np.array(tests))
        return genotypes.dense(coded)

    def correlations(self, whitening: Whitening, basis: Array, variance: Array, signals: list[int]) -> Array:
        """float[signal, test]. With W the whitening and u a signal's unit vector, test j has xⱼᵀ Wᵀ u / √varianceⱼ.

        `basis` is float[n, d], and spans the whitened covariates.
        """
        adjoints = []
        for values in self.values(signals):  # One at a time, so that no digit depends on the other signals.
            whitened = whitening.apply(values)
            vector = whitened - basis @ (whitened @ basis)
            adjoints.append(whitening.adjoint(vector / np.linalg.norm(vector)))
        matrix = ThinMatrix(np.ones(len(basis)), np.array(adjoints))
        stretches = (self._stretch(*span) for span in even_spans(len(variance), _TESTS_AT_ONCE))
        products = np.vstack([genotypes.project(coded, matrix).columns for genotypes, coded in stretches])
        correlations = np.clip(products.T / np.sqrt(variance), -1, 1)
        correlations[np.arange(len(signals)), signals] = 1.0
        return correlations
