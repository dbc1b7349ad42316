"""Traits whose tests share their LD."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alphaloc.fwer.correlations import nearest_valid
from alphaloc.genotypes.operands import SampleSet
from alphaloc.models.null_model import NullModel, Whitening
from alphaloc.models.weights import SampleWeights
from alphaloc.numeric.arrays import Array
from alphaloc.scores.projector import spread
from alphaloc.scores.scores import Projector
from alphaloc.tails.tail import Tail


@dataclass(frozen=True)
class GroupTrait:
    number: int  # among the study's traits
    projector: int  # among the group's
    column: int  # of that projector's scores
    tail: Tail | None  # None where only the correlations are wanted
    own_fit: bool = False  # whether the tail is one chromosome's alone


@dataclass(frozen=True)
class TraitGroup:
    """One projector for traits with the same samples and whitening; or one each for a joint family."""

    samples: SampleSet
    projectors: list[Projector]
    traits: list[GroupTrait]
    dof: int | None = None  # set if the statistics lie on a sphere
    between_traits: Array | None = None  # float[trait, trait], for a joint family
    common: Projector | None = None  # gives a joint family's vectors, where the traits' own would not do
    has_statistics: bool = True

    @cached_property
    def analysed(self) -> list[SampleSet]:
        """Each projector's samples, among all of the fileset's."""
        return [SampleSet(spread(projector.present.chosen, self.samples.chosen) > 0) for projector in self.projectors]

    @cached_property
    def families(self) -> list[list[GroupTrait]]:
        return [self.traits] if self.between_traits is not None else [[trait] for trait in self.traits]

    def with_models(self, models: Mapping[int, NullModel], p_value: str) -> "TraitGroup":
        """With other tails for some of the traits, by their numbers. Their scores stay the same."""

        def changed(trait: GroupTrait) -> GroupTrait:
            present = self.projectors[trait.projector].present.chosen
            return replace(trait, tail=models[trait.number].tail(p_value, present), own_fit=True)

        return replace(self, traits=[changed(trait) if trait.number in models else trait for trait in self.traits])


def _plain_projector(design: Array, whitening: Whitening) -> Projector:
    return whitening.projector(np.ones(len(design), bool), np.linalg.qr(whitening.apply(design.T).T)[0], [])


def genotype_group(number: int, present: Array, design: Array, whitening: Whitening, tail: Tail | None) -> TraitGroup:
    """Tests without statistics: their correlations, and with a `tail` their attained levels."""
    projector, trait = _plain_projector(design, whitening), GroupTrait(number, 0, 0, tail)
    return TraitGroup(SampleSet(present), [projector], [trait], has_statistics=False)


def shared_groups(present: Sequence[Array], models: Sequence[NullModel], p_value: str) -> list[TraitGroup]:
    """Traits with the same samples have the same design, so equal whitening means equal LD."""
    tails = [model.tail(p_value, np.ones(model.n, bool)) for model in models]
    alike: dict[Hashable, list[int]] = {}
    for number, model in enumerate(models):
        alike.setdefault((present[number].tobytes(), model.whitening.key, tails[number].sphere), []).append(number)
    groups = []
    for numbers in alike.values():
        first, sphere = models[numbers[0]], tails[numbers[0]].sphere
        projector = first.projector(np.ones(first.n, bool), [models[number].residuals for number in numbers])
        traits = [GroupTrait(number, 0, column, tails[number]) for column, number in enumerate(numbers)]
        groups.append(TraitGroup(SampleSet(present[numbers[0]]), [projector], traits, sphere.dof if sphere else None))
    return groups


def joint_group(present: Sequence[Array], models: Sequence[NullModel], p_value: str) -> TraitGroup:
    """Two traits' tests correlate as their vectors do, times the mean product of their residuals where both are known.

    That mean is small for diseases that share only their controls. Where they share mostly cases it passes 1 and is
    no correlation: then all the tests take their vectors from all the samples.
    """
    union = np.logical_or.reduce(present)
    within = np.array(present)[:, union]
    projectors = [model.projector(samples, [model.residuals]) for samples, model in zip(within, models, strict=True)]
    traits = [GroupTrait(k, k, 0, model.tail(p_value, within[k])) for k, model in enumerate(models)]
    units = np.array(
        [spread(m.residuals / np.linalg.norm(m.residuals), samples) for samples, m in zip(within, models, strict=True)]
    )
    shared, sizes = within.astype(float) @ within.T, np.sqrt(within.sum(axis=1))
    overall = units @ units.T
    between = np.where(shared < 10, 0.0, overall * np.outer(sizes, sizes) / np.maximum(shared, 1))
    np.fill_diagonal(between, 1.0)
    repaired = nearest_valid(between)
    if np.abs(repaired - between).max() <= 0.05:
        return TraitGroup(SampleSet(union), projectors, traits, None, repaired)
    if not all(model.whitening.independent for model in models):
        # Raw LD would be lenient for related samples, and the overall correlation is not.
        return TraitGroup(SampleSet(union), projectors, traits, None, nearest_valid(overall))
    everyone = _plain_projector(np.ones((len(units.T), 1)), SampleWeights.equal(len(units.T)))
    return TraitGroup(SampleSet(union), projectors, traits, None, nearest_valid(overall), everyone)
