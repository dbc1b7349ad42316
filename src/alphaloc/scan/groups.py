"""Traits whose tests share their LD."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.correlations import nearest_valid
from alphaloc.genotypes.operands import SampleSet
from alphaloc.models.null_model import NullModel
from alphaloc.scores.projector import WeightedProjector, spread
from alphaloc.scores.scores import Projector
from alphaloc.tails.tail import Tail


@dataclass(frozen=True)
class GroupTrait:
    number: int  # among the study's traits
    projector: int  # among the group's
    column: int  # of that projector's scores
    tail: Tail | None  # None where only the correlations are wanted


@dataclass(frozen=True)
class TraitGroup:
    """One projector for traits with the same samples and whitening; or one each for a joint family."""

    samples: SampleSet
    projectors: list[Projector]
    traits: list[GroupTrait]
    dof: int | None = None  # set if the statistics lie on a sphere
    between_traits: Array | None = None  # float[trait, trait], for a joint family


def genotype_group(present: Array, design: Array) -> TraitGroup:
    n = len(design)
    projector = WeightedProjector(np.ones(n, bool), np.ones(n), np.linalg.qr(design)[0], [])
    return TraitGroup(SampleSet(present), [projector], [GroupTrait(0, 0, 0, None)])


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


def _between_traits(present: Array, models: Sequence[NullModel]) -> Array:
    """Two traits' residuals are correlated over the samples that have both. `present` is bool[trait, sample]."""
    residuals = np.array([spread(model.residuals, own) for own, model in zip(present, models, strict=True)])
    observed = present.astype(float)
    squares = residuals**2 @ observed.T
    between = residuals @ residuals.T / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    between[observed @ observed.T < 10] = 0.0  # too few shared samples to say
    np.fill_diagonal(between, 1.0)
    return nearest_valid(between)


def joint_group(present: Sequence[Array], models: Sequence[NullModel], p_value: str) -> TraitGroup:
    union = np.logical_or.reduce(present)
    within = np.array(present)[:, union]
    projectors = [model.projector(own, [model.residuals]) for own, model in zip(within, models, strict=True)]
    traits = [GroupTrait(k, k, 0, model.tail(p_value, within[k])) for k, model in enumerate(models)]
    return TraitGroup(SampleSet(union), projectors, traits, None, _between_traits(within, models))
