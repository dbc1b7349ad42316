"""A family of tests: its curves by chromosome, and how they are stored."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from alphaloc.base.options import Options, trait_free_method
from alphaloc.fwer.attained_curve import AttainedCurve, AttainedSums, Hazard
from alphaloc.fwer.curve import LEVELS, MASS_LOG_LEVELS, Curve
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.deviations import DEVIATIONS, STANDARD
from alphaloc.fwer.methods import EIGENVALUE_RULES
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P, rounded, rounded_number
from alphaloc.record.structures import (
    AcrossRecord,
    AttainedRecord,
    CurvesRecord,
    FamilyRecord,
    LdByDistance,
    MaximaRecord,
)
from alphaloc.resampling.maxima import Maxima
from alphaloc.results.validity import APPROXIMATE
from alphaloc.tails.tail import Sphere

UNMATCHED = "unmatched"  # This label stands in for a chromosome, for tests whose LD is not known.


def curve_methods(options: Options, selected: str) -> list[str]:
    """The methods that need correlations, in the summary's order."""
    compared = ["order3", "hunter-worsley", *EIGENVALUE_RULES, "full"] if options.compare else []
    beside = [trait_free_method(options)] if selected == "attained" else []
    return [method for method in dict.fromkeys(["order2", *compared, *beside, selected]) if method != "sidak"]


def as_stored(curves: CurveSet) -> CurveSet:
    """Seven digits keep the file small, and a whole run sums the very numbers that parts would."""
    m_eff, variance = ({k: rounded(v) for k, v in by_method.items()} for by_method in (curves.m_eff, curves.variance))
    return replace(curves, m_eff=m_eff, variance=variance)


@dataclass(frozen=True)
class AcrossChromosomes:
    """A factor on M_eff for LD between chromosomes. No run makes one, but results of format 2 may hold it."""

    factor: Array  # float[level], at most 1
    variance: Array


@dataclass
class AttainedByChromosome:
    """The expected number of rejections needs a fine grid, so it is kept only as a total."""

    hazards: dict[str, Hazard] = field(default_factory=dict)  # by the chromosome's label
    mass: Array = field(default_factory=lambda: np.zeros(len(MASS_LOG_LEVELS)))
    largest_weight: float = 0.0
    tests_by_deviation: Array = field(default_factory=lambda: np.zeros(len(DEVIATIONS), np.int64))

    def add(self, label: str, sums: AttainedSums) -> None:
        self.hazards[label] = self.hazards.get(label, Hazard.zero()) + sums.hazard
        self.mass, self.largest_weight = self.mass + sums.mass, max(self.largest_weight, sums.largest_weight)
        if sums.tests_by_deviation is not None:
            self.tests_by_deviation = self.tests_by_deviation + sums.tests_by_deviation

    def __or__(self, other: "AttainedByChromosome") -> "AttainedByChromosome":
        largest = max(self.largest_weight, other.largest_weight)
        tests = self.tests_by_deviation + other.tests_by_deviation
        return AttainedByChromosome(self.hazards | other.hazards, self.mass + other.mass, largest, tests)

    @property
    def is_uneven(self) -> bool:
        """Whether any score has a standard deviation other than 1."""
        return bool(self.tests_by_deviation.sum() > self.tests_by_deviation[STANDARD])

    def as_stored(self) -> "AttainedByChromosome":
        stored = rounded(np.array([(hazard.values, hazard.variance) for hazard in self.hazards.values()]))
        hazards = {label: Hazard(*pair) for label, pair in zip(self.hazards, stored, strict=True)}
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
    _curves: dict[str, Curve] = field(default_factory=dict, init=False, repr=False, compare=False)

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
        if across:  # The factor is that of `full` at the same hazard.
            attained, full = (
                -np.log(h + 1e-320) for h in (total.values, self.whole.m_eff["full"] * -np.log1p(-LEVELS))
            )
            factor, variance = (np.interp(attained, full, values) for values in (across.factor, across.variance))
            total = Hazard(total.values * factor, total.variance + total.values**2 * variance)
        sums = AttainedSums(total, self.attained.mass, max(self.attained.largest_weight, 1e-300))
        return AttainedCurve.of(self.whole.m, sums)

    def curve(self, method: str) -> Curve:
        if method not in self._curves:
            self._curves[method] = self._curve(method)
        return self._curves[method]

    def _curve(self, method: str) -> Curve:
        across = self.across if self.complete else None
        if method in ("attained", APPROXIMATE):
            return self._attained_curve(across)
        curve = self.whole.curve(method)
        if method == "full" and across and curve.variance is not None:
            variance = curve.variance + curve.m_eff**2 * across.variance
            return replace(curve, m_eff=curve.m_eff * across.factor, variance=variance)
        return curve

    def level(self, method: str, alpha: float) -> float:
        """The local level that decides: maxT's if there is one, or else the method's. It is 0 without any test."""
        if not self.whole.m:
            return 0.0
        level = max(self.maxima.levels(alpha)[0], SMALLEST_P) if self.maxima else self.curve(method).level(alpha)
        return rounded_number(level)

    def to_record(self) -> FamilyRecord:
        def lists(curves: dict[str, Array]) -> dict[str, list[float]]:
            return {method: values.tolist() for method, values in curves.items()}

        chromosomes = {
            label: CurvesRecord(curves.m, lists(curves.m_eff), lists(curves.variance), curves.pooled or None)
            for label, curves in self.chromosomes.items()
        }
        ld = LdByDistance(rounded(self.whole.ld_sum).tolist(), self.whole.ld_pairs.tolist())
        maxima = None
        if resampled := self.maxima:
            intervals = None if resampled.intervals is None else resampled.intervals.tolist()
            sphere = (resampled.sphere.samples, resampled.sphere.dof) if resampled.sphere else None
            maxima = MaximaRecord(resampled.scheme, resampled.largest.tolist(), intervals, sphere)
        attained = across = None
        if self.attained:
            hazards = {label: self.attained.hazards[label] for label in chromosomes if label in self.attained.hazards}
            attained = AttainedRecord(
                hazard={label: hazard.values.tolist() for label, hazard in hazards.items()},
                variance={label: hazard.variance.tolist() for label, hazard in hazards.items()},
                rejections=self.attained.mass.tolist(),
                largest_weight=self.attained.largest_weight,
                tests_by_deviation=self.attained.tests_by_deviation.tolist() if self.attained.is_uneven else None,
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
            label: CurveSet(curves.m, arrays(curves.m_eff), arrays(curves.variance), pooled=curves.pooled or {})
            for label, curves in record.chromosomes.items()
        }
        if chromosomes:  # LD by distance is stored only as a total, which any one chromosome can carry.
            first, ld = next(iter(chromosomes.values())), record.ld_by_distance
            first.ld_sum, first.ld_pairs = np.array(ld.sum), np.array(ld.pairs)
        maxima = None
        if resampled := record.maxima:
            intervals = None if resampled.intervals is None else np.array(resampled.intervals).reshape(-1, 3)
            maxima = Maxima(
                resampled.scheme,
                np.array(resampled.largest),
                intervals,
                Sphere(*resampled.sphere) if resampled.sphere else None,
            )
        family = cls(record.name, record.traits, chromosomes, maxima)
        if stored := record.attained:
            variances = arrays(stored.variance)
            hazards = {label: Hazard(values, variances[label]) for label, values in arrays(stored.hazard).items()}
            family.attained = AttainedByChromosome(hazards, np.array(stored.rejections), stored.largest_weight)
            if stored.tests_by_deviation:
                family.attained.tests_by_deviation = np.array(stored.tests_by_deviation)
        if across := record.across_chromosomes:
            family.across = AcrossChromosomes(np.array(across.factor), np.array(across.variance))
            family.complete = across.applied
        return family
