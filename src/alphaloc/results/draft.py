"""What a job hands over: curves and tests, before any threshold is set."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from alphaloc.base.options import Options
from alphaloc.numeric.arrays import Array
from alphaloc.record.structures import RunRecord, TraitRecord
from alphaloc.results.family import Family

STATISTIC = "resampled_statistic"
LAST_COLUMNS = ("info", "weight", "p_nominal")  # These columns end the assoc table, where a run has them.


@dataclass(frozen=True)
class RowScores:
    """What the selection of signals needs of each row, while the genotypes are at hand."""

    marker: Array  # in the fileset
    model: Array  # among the options' models
    variance: Array  # of the whitened marker, less the covariates; NaN where a row has no LD
    z: Array

    def take(self, rows: Array) -> "RowScores":
        return RowScores(self.marker[rows], self.model[rows], self.variance[rows], self.z[rows])


@dataclass(frozen=True)
class TraitRows:
    """One trait's rows of the assoc table. The arrays are float[row], NaN where a row is not a test."""

    frame: pl.DataFrame
    p: Array
    statistic: Array | None = None
    weight: Array | None = None
    places: pl.DataFrame | None = None  # each row's chromosome and position, where `frame` has none
    scores: RowScores | None = None


@dataclass(frozen=True)
class Draft:
    options: Options
    methods: list[str]  # those with curves, in the summary's order
    selected: str  # the analytic method that decides
    families: list[Family]
    rows: dict[str, TraitRows]  # by trait
    record: RunRecord  # without the families and the messages

    @cached_property
    def traits(self) -> dict[str, TraitRecord]:
        return {trait.name: trait for trait in self.record.traits}

    def by_family(self) -> Iterator["Draft"]:
        for family in self.families:
            record = self.record.changed(traits=[self.traits[name] for name in family.traits])
            yield replace(
                self, families=[family], rows={name: self.rows[name] for name in family.traits}, record=record
            )
