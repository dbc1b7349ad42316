"""From genotype counts to tests: marker filters, inheritance models and mean imputation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.base.options import Options
from alphaloc.genotypes.block import CodedTests, GenotypeCounts
from alphaloc.numeric.arrays import Array

# A model's value for 0, 1 and 2 copies. The genotypic test adds the heterozygote to the additive.
CODINGS = {
    "additive": [0.0, 1.0, 2.0],
    "dominant": [0.0, 1.0, 1.0],
    "recessive": [0.0, 0.0, 1.0],
    "genotypic": [0.0, 1.0, 2.0],
    "heterozygote": [0.0, 1.0, 0.0],
}
NOTES = ("", "all_missing", "monomorphic", "constant_under_model", "too_few_carriers", "explained_by_covariates")
TESTED, ALL_MISSING, MONOMORPHIC, CONSTANT, FEW_CARRIERS, EXPLAINED = range(len(NOTES))
FILTERS = ("geno", "maf", "mac", "mach_r2")


@dataclass(frozen=True)
class Coding:
    models: tuple[str, ...] = ("additive",)
    maf: float = 0.0
    mac: int = 0
    geno: float = 1.0
    min_carriers: int = 0
    least_info: float = 0.0

    @classmethod
    def of_filters(cls, options: Options) -> "Coding":
        return cls(maf=options.maf, mac=options.mac, geno=options.geno, least_info=options.mach_r2_filter)

    @property
    def paired(self) -> bool:
        return self.models == ("genotypic",)


@dataclass(frozen=True)
class Candidates:
    """Every model of every marker that passes the filters, a marker's models side by side."""

    markers: Array  # int[candidate], in the block
    model: Array  # index in the coding's models
    counts: GenotypeCounts
    note: Array  # index in NOTES
    failed_filter: Array  # for every marker: 0, or 1 + the index in FILTERS of the first that it fails

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Of blocks that follow one another."""
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.failed_filter) for part in parts[:-1])])
        return cls(
            np.concatenate([start + part.markers for start, part in zip(starts, parts, strict=True)]),
            np.concatenate([part.model for part in parts]),
            GenotypeCounts.joined([part.counts for part in parts]),
            np.concatenate([part.note for part in parts]),
            np.concatenate([part.failed_filter for part in parts]),
        )

    @property
    def tested(self) -> Array:
        return np.flatnonzero(self.note == TESTED)

    def dropped(self, which: Array) -> dict[str, int]:
        """How many of the markers that bool[marker] marks have no test, by reason."""
        notes = self.note[which[self.markers]].reshape(-1, int(self.model.max(initial=0)) + 1).min(axis=1)
        filtered = np.bincount(self.failed_filter[which], minlength=len(FILTERS) + 1)[1:]
        untested = np.bincount(notes, minlength=len(NOTES))[1:]
        return dict(zip(FILTERS + NOTES[1:], [*filtered.tolist(), *untested.tolist()], strict=True))


def _model_notes(model: str, two: Array, one: Array, none: Array, min_carriers: int) -> Array:
    """int[marker], in NOTES: whether the groups of genotypes that a model compares are large enough."""
    if model == "additive":
        return np.zeros(len(two), np.uint8)
    groups = {"dominant": (two + one, none), "recessive": (two, one + none), "genotypic": (two, one, none)}
    smallest = np.minimum.reduce(groups[model])
    return np.where(smallest < min_carriers, FEW_CARRIERS, np.where(smallest < 0.5, CONSTANT, TESTED))


def find_candidates(counts: GenotypeCounts, coding: Coding, exempt: Array | int = 0) -> Candidates:
    """`exempt` counts, for each marker, the samples that cannot have a call: females, on chromosome Y."""
    none, one, two = counts.by_copies.T
    called = counts.called
    minor = np.minimum(counts.copies, counts.ploidy * called - counts.copies)
    slack = 1e-9  # A marker exactly at a limit passes.
    failed = np.zeros(len(called), np.uint8)
    if coding.least_info:
        failed[counts.info < coding.least_info * (1 - slack)] = 4
    failed[minor < coding.mac * (1 - slack)] = 3
    failed[minor < coding.maf * counts.ploidy * np.maximum(called, 1) * (1 - slack)] = 2
    failed[counts.missing - exempt > coding.geno * (counts.samples - exempt) * (1 + slack)] = 1
    notes = np.column_stack([_model_notes(m, two, one, none, coding.min_carriers) for m in coding.models])
    notes[counts.variance == 0] = MONOMORPHIC
    notes[called == 0] = ALL_MISSING
    passed = np.flatnonzero(failed == 0)
    markers = np.repeat(passed, len(coding.models))
    model = np.tile(np.arange(len(coding.models), dtype=np.uint8), len(passed))
    counts = counts if len(passed) == len(markers) == len(failed) else counts.take(markers)
    return Candidates(markers, model, counts, notes[passed].ravel().astype(np.uint8), failed)


def centred_tests(markers: Array, counts: GenotypeCounts, values: Array) -> CodedTests:
    """`values` is float[test, 3]. Less their mean over the calls, so that a missing call gets that mean."""
    means = np.einsum("ij,ij->i", counts.by_copies, values) / counts.called
    return CodedTests(markers, values - means[:, None])
