"""One group's tests in one block of genotypes, and their correlations."""

from functools import cached_property, partial

import numpy as np

from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.correlations import Correlations, JointCorrelations, VectorCorrelations
from alphaloc.fwer.methods import LinkedTests
from alphaloc.fwer.spanning_tree import weaker_canonical
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.numeric.arrays import Array
from alphaloc.scan.block_plan import OnY, Sketches, exempt_samples
from alphaloc.scan.groups import GroupTrait, TraitGroup
from alphaloc.scores.coding import Coding
from alphaloc.scores.markers import score_markers
from alphaloc.tails.tail import Association


class BlockTests:
    """The tests stand in the order of marker, then projector, then model."""

    def __init__(
        self,
        group: TraitGroup,
        genotypes: GenotypeBlock,
        coding: Coding,
        on_y: OnY | None = None,
        sketches: Sketches | None = None,
    ) -> None:
        genotypes = genotypes.of_samples(group.samples)
        self.group, self.paired, self.sketches = group, coding.paired, sketches or Sketches()
        self.scored = [
            score_markers(genotypes, projector, coding, exempt_samples(on_y, analysed))
            for projector, analysed in zip(group.projectors, group.analysed, strict=True)
        ]
        markers = [scored.candidates.markers[scored.candidates.tested] for scored in self.scored]
        order = np.argsort(np.concatenate(markers), kind="stable")
        # For each test, these give its marker in the block, its projector, and its place among that projector's tests.
        self.markers = np.concatenate(markers)[order]
        self.projector = np.repeat(np.arange(len(markers)), [len(tested) for tested in markers])[order]
        self.place = np.concatenate([np.arange(len(tested)) for tested in markers])[order]
        self._latest: dict[tuple[int, int, int | None], Correlations] = {}

    def __len__(self) -> int:
        return len(self.markers)

    def association(self, trait: GroupTrait) -> Association:
        """Of the tests of that trait's projector."""
        assert trait.tail is not None
        test = trait.tail.test_pairs if self.paired else trait.tail.test
        return test(self.scored[trait.projector].scores, trait.column)

    def _attained(self, trait: GroupTrait) -> AttainedLevels:
        scores = self.scored[trait.projector].scores
        if trait.tail is None:
            return AttainedLevels.nominal(len(self))
        return trait.tail.attained_pairs(scores) if self.paired else trait.tail.attained(scores)

    def attained(self, family: list[GroupTrait]) -> AttainedLevels:
        """Of all the tests, for one of the group's families."""
        parts = [self._attained(trait) for trait in family]
        return AttainedLevels.merged(parts, self.projector) if len(parts) > 1 else parts[0]

    @cached_property
    def _many_singletons(self) -> bool:
        """Two that meet in one of a sketch's sums correlate at a half, which is slightly lenient."""
        return any(np.count_nonzero(scored.scores.variance < 1.5) > 0.1 * len(scored.scores) for scored in self.scored)

    def correlations(self, start: int, stop: int, rough: bool = False) -> Correlations:
        """Where the samples are many these come from a sketch, and `rough` allows a narrower one."""
        key = (start, stop, self.sketches.to_sample if rough and not self._many_singletons else self.sketches.fine)
        for (first, last, sketch), held in self._latest.items():
            if sketch == key[2] and first <= start and stop <= last:
                rows = 2 if self.paired else 1
                return held.subset(slice(rows * (start - first), rows * (stop - first)))
        self._latest = {key: self._correlations(*key)}
        return self._latest[key]

    def _correlations(self, start: int, stop: int, sketch: int | None) -> Correlations:
        group, first = self.group, self.group.projectors[0]

        def vectors(projector: int, tests: Array | slice) -> Array:
            scores = self.scored[projector].scores.take(tests)
            if group.common:
                return group.common.vectors(group.common.score(scores.genotypes, scores.tests).scores, sketch)
            return group.projectors[projector].vectors(scores, sketch)

        if group.between_traits is None:
            if (tail := group.traits[0].tail) and not self.paired:
                own = tail.own_correlations(self.scored[0].scores, slice(start, stop), sketch, group.dof)
                if own is not None:
                    return own
            units = vectors(0, slice(2 * start, 2 * stop) if self.paired else slice(start, stop))
            return VectorCorrelations(units, group.dof, first.excluded if group.dof and not sketch else None)
        trait = self.projector[start:stop]
        merged = np.empty((stop - start, sketch or group.samples.size), np.float32)
        for k in range(len(self.scored)):
            merged[trait == k] = vectors(k, self.place[start:stop][trait == k])
        return JointCorrelations(merged, trait=trait, between_traits=group.between_traits)

    def linked(self, first_marker: int) -> LinkedTests:
        """The tests from one marker of the block on, with those before it as forerunners."""
        lags = self.scored[0].lags
        if self.paired or self.group.between_traits is not None:
            tests = self.correlations(0, len(self))
            lags = np.array([tests.band(1), tests.band(2)])
            if self.paired:
                weaker = weaker_canonical(lags[1, ::2], tests.band(3)[1::2], lags[0, ::2], lags[1, 1::2])
                lags = np.array([weaker, np.zeros_like(weaker)])
        first, rough = int(np.searchsorted(self.markers, first_marker)), partial(self.correlations, rough=True)
        return LinkedTests(lags, first, self.correlations, 2 if self.paired else 1, self.paired, rough)
