"""P_ACT for one set of tests, and the tables of many."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from alphaloc.base.options import MAX_TESTS, Options
from alphaloc.fwer import classical, pact
from alphaloc.fwer.attained import AttainedLevels
from alphaloc.fwer.correlations import Correlations
from alphaloc.fwer.sampler import text_seed
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import rounded, rounded_number

_TEXT, _NUMBER = pl.String, pl.Float64


class Label(NamedTuple):
    rsid: str
    trait: str = "NA"
    model: str = "NA"


class SetRow(NamedTuple):
    set: str
    n_tests: int
    best_rsid: str | None = None
    p_min: float | None = None
    p_act: float | None = None
    p_act_se: float | None = None


class StepRow(NamedTuple):
    set: str
    rsid: str
    trait: str
    model: str
    p_value: float
    p_act: float
    p_act_se: float


@dataclass(frozen=True)
class JudgedSet:
    row: SetRow
    steps: list[StepRow]


def _frame(rows: list[SetRow] | list[StepRow], names: tuple[str, ...], types: list[type[pl.DataType]]) -> pl.DataFrame:
    return pl.DataFrame(list(map(tuple, rows)), schema=dict(zip(names, types, strict=True)), orient="row")


@dataclass(frozen=True)
class Judge:
    options: Options
    step_down: bool
    one_sided: bool = False

    def judge(
        self, name: str, tests: Correlations, p: Array, labels: list[Label], levels: AttainedLevels | None = None
    ) -> JudgedSet:
        if not len(p):
            return JudgedSet(SetRow(name, 0), [])
        best, rng = int(p.argmin()), np.random.default_rng([self.options.seed, text_seed(name)])
        steps, how = [], (self.options.precision, rng, self.one_sided, levels)
        if self.step_down:
            adjusted = rounded(pact.step_down(tests.prepared(MAX_TESTS), p, *how))
            steps = [
                StepRow(name, *label, test_p, *step) for label, test_p, step in zip(labels, p, adjusted, strict=True)
            ]
            value, error = adjusted[best]
        else:
            value, error = map(rounded_number, pact.p_act(tests, p[best], *how, best))
        return JudgedSet(SetRow(name, len(p), labels[best].rsid, p[best], value, error), steps)

    def tables(self, judged: list[JudgedSet]) -> dict[str, pl.DataFrame]:
        """Holm's adjustment across sets holds under any dependence, so also where they overlap."""
        sets = _frame(
            [judged_set.row for judged_set in judged], SetRow._fields, [_TEXT, pl.Int64, _TEXT, *[_NUMBER] * 3]
        )
        p = sets["p_act"].to_numpy()
        adjusted = np.full(len(p), np.nan)
        adjusted[~np.isnan(p)] = rounded(classical.adjust("holm", p[~np.isnan(p)]))
        tables = {"sets": sets.with_columns(p_adjusted=pl.Series(adjusted, nan_to_null=True))}
        if self.step_down:
            steps = [step for judged_set in judged for step in judged_set.steps]
            tables["tests"] = _frame(steps, StepRow._fields, [*[_TEXT] * 4, *[_NUMBER] * 3])
        return tables
