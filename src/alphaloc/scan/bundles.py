"""Groups whose samples are so nearly the same that they can share their blocks and their draws."""

from collections.abc import Sequence

import numpy as np

from alphaloc.scan.groups import TraitGroup

FEWEST_MARKERS = 20_000  # with fewer, each block has too many draws to keep
_LEAST_OVERLAP = 0.9
_MOST_GROUPS = 32  # a bundle's block is one thread's work

Bundle = list[int]  # groups by number; the first has the most samples, and lends its draws


def _weighs_samples_alike(group: TraitGroup) -> bool:
    weights = group.projectors[0].root_weights
    return group.between_traits is None and weights is not None and bool(np.ptp(weights) < 1e-9)


def _can_borrow(group: TraitGroup, lender: TraitGroup) -> bool:
    return bool(
        np.count_nonzero(group.samples.chosen & lender.samples.chosen) >= _LEAST_OVERLAP * lender.samples.size
        and (group.dof is None) == (lender.dof is None)
        and _weighs_samples_alike(group)
        and _weighs_samples_alike(lender)
        and group.projectors[0].rank == lender.projectors[0].rank
    )


def bundle_groups(groups: Sequence[TraitGroup]) -> list[Bundle]:
    bundles: list[Bundle] = []
    for number in sorted(range(len(groups)), key=lambda own: -groups[own].samples.size):
        open_bundles = (own for own in bundles if len(own) < _MOST_GROUPS)
        if bundle := next((own for own in open_bundles if _can_borrow(groups[number], groups[own[0]])), None):
            bundle.append(number)
        else:
            bundles.append([number])
    return bundles
