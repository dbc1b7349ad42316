"""A family of tests: its curves by chromosome, and how they are stored."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer.across import AcrossChromosomes
from alphaloc.fwer.attained_curve import AttainedCurve, AttainedSums, Hazard
from alphaloc.fwer.curve import LEVELS, MASS_LOG_LEVELS, Curve
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.methods import EIGENVALUE_RULES
from alphaloc.options import Options, trait_free_method
from alphaloc.record.structures import (
    AcrossRecord,
    AttainedRecord,
    CurvesRecord,
    FamilyRecord,
    LdByDistance,
    MaximaRecord,
)
from alphaloc.resampling.maxima import Maxima
from alphaloc.rounding import rounded
from alphaloc.tails.tail import Sphere

UNMATCHED = "unmatched"  # stands in for a chromosome, for tests without LD


def curve_methods(options: Options, selected: str) -> list[str]:
    """The methods that need correlations, in the summary's order."""
    compared = ["order3", "hunter-worsley", *EIGENVALUE_RULES, "full"] if options.compare else []
    beside = [trait_free_method(options)] if selected == "attained" else []
    return [method for method in dict.fromkeys(["order2", *compared, *beside, selected]) if method != "sidak"]


def as_stored(curves: CurveSet) -> CurveSet:
    """Seven digits keep the file small, and a whole run sums the very numbers that parts would."""
    m_eff, variance = ({k: rounded(v) for k, v in own.items()} for own in (curves.m_eff, curves.variance))
    return replace(curves, m_eff=m_eff, variance=variance)


@dataclass
class AttainedByChromosome:
    """The expected number of rejections needs a fine grid, so it is kept only as a total."""

    hazards: dict[str, Hazard] = field(default_factory=dict)  # by the chromosome's label
    mass: Array = field(default_factory=lambda: np.zeros(len(MASS_LOG_LEVELS)))
    largest_weight: float = 0.0

    def add(self, label: str, sums: AttainedSums) -> None:
        self.hazards[label] = self.hazards.get(label, Hazard.zero()) + sums.hazard
        self.mass, self.largest_weight = self.mass + sums.mass, max(self.largest_weight, sums.largest_weight)

    def __or__(self, other: "AttainedByChromosome") -> "AttainedByChromosome":
        largest = max(self.largest_weight, other.largest_weight)
        return AttainedByChromosome(self.hazards | other.hazards, self.mass + other.mass, largest)

    def as_stored(self) -> "AttainedByChromosome":
        hazards = {label: Hazard(rounded(own.values), rounded(own.variance)) for label, own in self.hazards.items()}
        return replace(self, hazards=hazards)


@dataclass
class Family:
    name: str
    traits: list[str]
    chromosomes: dict[str, CurveSet]  # by the chromosome's label
    maxima: Maxima | None = None
    attained: AttainedByChromosome | None = None
    across: AcrossChromosomes | None = None
    complete: bool = True  # whether it has every chromosome; `across` holds only then

    @cached_property
    def whole(self) -> CurveSet:
        total = CurveSet()
        for curves in self.chromosomes.values():
            total.add(curves)
        return total

    def _attained_curve(self, across: AcrossChromosomes | None) -> Curve:
        assert self.attained is not None
        hazards = self.attained.hazards
        total = sum((hazards[label] for label in self.chromosomes if label in hazards), Hazard.zero())
        if across:  # the factor is that of `full` at the same hazard
            own, full = (-np.log(h + 1e-320) for h in (total.values, self.whole.m_eff["full"] * -np.log1p(-LEVELS)))
            factor, variance = (np.interp(own, full, values) for values in (across.factor, across.variance))
            total = Hazard(total.values * factor, total.variance + total.values**2 * variance)
        sums = AttainedSums(total, self.attained.mass, max(self.attained.largest_weight, 1e-300))
        return AttainedCurve.of(self.whole.m, sums)

    def curve(self, method: str) -> Curve:
        across = self.across if self.complete else None
        if method == "attained":
            return self._attained_curve(across)
        curve = self.whole.curve(method)
        if method == "full" and across and curve.variance is not None:
            variance = curve.variance + curve.m_eff**2 * across.variance
            return replace(curve, m_eff=curve.m_eff * across.factor, variance=variance)
        return curve

    def to_record(self) -> FamilyRecord:
        def lists(curves: dict[str, Array]) -> dict[str, list[float]]:
            return {method: values.tolist() for method, values in curves.items()}

        chromosomes = {
            label: CurvesRecord(own.m, lists(own.m_eff), lists(own.variance), own.pooled or None)
            for label, own in self.chromosomes.items()
        }
        ld = LdByDistance(rounded(self.whole.ld_sum).tolist(), self.whole.ld_pairs.tolist())
        maxima = None
        if own := self.maxima:
            intervals = None if own.intervals is None else own.intervals.tolist()
            sphere = (own.sphere.samples, own.sphere.dof) if own.sphere else None
            maxima = MaximaRecord(own.scheme, own.largest.tolist(), intervals, sphere)
        attained = across = None
        if self.attained:
            hazards = {label: self.attained.hazards[label] for label in chromosomes if label in self.attained.hazards}
            attained = AttainedRecord(
                hazard={label: own.values.tolist() for label, own in hazards.items()},
                variance={label: own.variance.tolist() for label, own in hazards.items()},
                rejections=self.attained.mass.tolist(),
                largest_weight=self.attained.largest_weight,
            )
        if self.across:
            across = AcrossRecord(self.across.factor.tolist(), self.across.variance.tolist(), self.complete)
        return FamilyRecord(
            self.name, self.traits, chromosomes, ld, maxima, attained=attained, across_chromosomes=across
        )

    @classmethod
    def from_record(cls, record: FamilyRecord) -> "Family":
        def arrays(curves: dict[str, list[float]]) -> dict[str, Array]:
            return {method: np.array(values, float) for method, values in curves.items()}

        chromosomes = {
            label: CurveSet(own.m, arrays(own.m_eff), arrays(own.variance), pooled=own.pooled or {})
            for label, own in record.chromosomes.items()
        }
        if chromosomes:  # LD by distance is stored only as a total, which any one chromosome can carry
            first, ld = next(iter(chromosomes.values())), record.ld_by_distance
            first.ld_sum, first.ld_pairs = np.array(ld.sum), np.array(ld.pairs)
        maxima = None
        if own := record.maxima:
            intervals = None if own.intervals is None else np.array(own.intervals).reshape(-1, 3)
            maxima = Maxima(own.scheme, np.array(own.largest), intervals, Sphere(*own.sphere) if own.sphere else None)
        family = cls(record.name, record.traits, chromosomes, maxima)
        if stored := record.attained:
            variances = arrays(stored.variance)
            hazards = {label: Hazard(values, variances[label]) for label, values in arrays(stored.hazard).items()}
            family.attained = AttainedByChromosome(hazards, np.array(stored.rejections), stored.largest_weight)
        if across := record.across_chromosomes:
            family.across = AcrossChromosomes(np.array(across.factor), np.array(across.variance))
            family.complete = across.applied
        return family
