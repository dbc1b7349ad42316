"""What a block is: some neighbouring markers, one group of traits, and everything else that its scan may know."""

from dataclasses import dataclass

import numpy as np

from alphaloc.fwer.sampler import Target
from alphaloc.genotypes.operands import SampleSet
from alphaloc.numeric.arrays import Array
from alphaloc.scan.groups import GroupTrait
from alphaloc.scores.coding import Coding


@dataclass(frozen=True)
class OnY:
    """Females cannot have a call on chromosome Y, so --geno does not count them as missing there."""

    markers: Array  # bool[marker]
    females: Array  # bool[sample of the fileset]

    def take(self, markers: Array | slice) -> "OnY":
        return OnY(self.markers[markers], self.females)


def exempt_samples(on_y: OnY | None, analysed: SampleSet) -> Array | int:
    """For each marker, how many of the analysed samples cannot have a call."""
    return on_y.markers * np.count_nonzero(on_y.females & analysed.chosen) if on_y else 0


@dataclass(frozen=True, eq=False)
class Region:
    """Markers that are read together. The first few may be forerunners: the end of the block before, which carries
    the chain of order K across the cut.
    """

    markers: Array  # rising indices in the fileset
    forerunners: int = 0
    key: str | None = None  # of the chromosome, if the markers are of one
    on_y: OnY | None = None
    weights: Array | None = None  # float[marker]
    scaffolds: Array | None = None  # str[marker], where several small scaffolds share the region


@dataclass(frozen=True)
class Sketches:
    """The widths of the sketches of the samples from which LD comes. None stands for the samples themselves."""

    fine: int | None = None
    to_sample: int | None = None


@dataclass(frozen=True)
class Section:
    """The markers of a region whose LD is taken together. A region of several short chromosomes has one for each."""

    start: int  # in the region; it reaches to the next section
    label: str  # of the chromosome
    target: Target
    seed: tuple[int, ...]


@dataclass(frozen=True)
class BlockPlan:
    region: Region
    group: int  # which of the study's groups of traits
    coding: Coding
    methods: tuple[str, ...]
    sections: tuple[Section, ...]
    sketches: Sketches = Sketches()
    with_info: bool = False  # whether the genotypes are dosages, which have an imputation quality
    own_fit: bool = False  # whether the null models are this chromosome's alone

    @property
    def longest_section(self) -> int:
        """In markers, without the forerunners."""
        starts = [max(section.start, self.region.forerunners) for section in self.sections]
        return int(np.diff([*starts, len(self.region.markers)]).max())

    def tests_later(self, trait: GroupTrait) -> bool:
        """A score takes a sixth of the room of a row, so where it can be, a trait is tested only when it is written."""
        if trait.tail is None or trait.tail.needs_genotypes:
            return False
        return not (self.own_fit or trait.own_fit or self.coding.paired)
