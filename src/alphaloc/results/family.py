"""A family of tests: its curves by chromosome, and how they are stored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.methods import EIGENVALUE_RULES
from alphaloc.options import Options
from alphaloc.record.structures import CurvesRecord, FamilyRecord, LdByDistance, MaximaRecord
from alphaloc.resampling.maxima import Maxima
from alphaloc.rounding import rounded
from alphaloc.tails.tail import Sphere

UNMATCHED = "unmatched"  # stands in for a chromosome, for tests without LD


def curve_methods(options: Options) -> list[str]:
    """The methods that need correlations, in the summary's order."""
    compared = ["order3", "hunter-worsley", *EIGENVALUE_RULES, "full"] if options.compare else []
    return [method for method in dict.fromkeys(["order2", *compared, options.selected]) if method != "sidak"]


def as_stored(curves: CurveSet) -> CurveSet:
    """Seven digits keep the file small, and a whole run sums the very numbers that parts would."""
    m_eff, variance = ({k: rounded(v) for k, v in own.items()} for own in (curves.m_eff, curves.variance))
    return CurveSet(curves.m, m_eff, variance, curves.ld_sum, curves.ld_pairs)


@dataclass
class Family:
    name: str
    traits: list[str]
    chromosomes: dict[str, CurveSet]  # by the chromosome's label
    maxima: Maxima | None = None

    @cached_property
    def whole(self) -> CurveSet:
        total = CurveSet()
        for curves in self.chromosomes.values():
            total.add(curves)
        return total

    def to_record(self) -> FamilyRecord:
        def lists(curves: dict[str, Array]) -> dict[str, list[float]]:
            return {method: values.tolist() for method, values in curves.items()}

        chromosomes = {
            label: CurvesRecord(own.m, lists(own.m_eff), lists(own.variance)) for label, own in self.chromosomes.items()
        }
        ld = LdByDistance(rounded(self.whole.ld_sum).tolist(), self.whole.ld_pairs.tolist())
        maxima = None
        if own := self.maxima:
            intervals = None if own.intervals is None else own.intervals.tolist()
            sphere = (own.sphere.samples, own.sphere.dof) if own.sphere else None
            maxima = MaximaRecord(own.scheme, own.largest.tolist(), intervals, sphere)
        return FamilyRecord(self.name, self.traits, chromosomes, ld, maxima)

    @classmethod
    def from_record(cls, record: FamilyRecord) -> "Family":
        def arrays(curves: dict[str, list[float]]) -> dict[str, Array]:
            return {method: np.array(values, float) for method, values in curves.items()}

        chromosomes = {
            label: CurveSet(own.m, arrays(own.m_eff), arrays(own.variance)) for label, own in record.chromosomes.items()
        }
        if chromosomes:  # LD by distance is stored only as a total, which any one chromosome can carry
            first, ld = next(iter(chromosomes.values())), record.ld_by_distance
            first.ld_sum, first.ld_pairs = np.array(ld.sum), np.array(ld.pairs)
        maxima = None
        if own := record.maxima:
            intervals = None if own.intervals is None else np.array(own.intervals).reshape(-1, 3)
            maxima = Maxima(own.scheme, np.array(own.largest), intervals, Sphere(*own.sphere) if own.sphere else None)
        return cls(record.name, record.traits, chromosomes, maxima)
