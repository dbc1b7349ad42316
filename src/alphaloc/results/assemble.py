"""A result, from its families as each is finished."""

from typing import Any

import polars as pl

from alphaloc.base.errors import AlphalocError, UntestableTrait, listing
from alphaloc.base.monitor import Monitor
from alphaloc.fwer.curve import CRITICAL
from alphaloc.io.atomic import Scratch
from alphaloc.io.result_files import MOST_FAMILIES_HELD
from alphaloc.io.streams import ListStream, TableStream
from alphaloc.io.table_text import SpeltRows
from alphaloc.record.formats import REVISION, to_plain
from alphaloc.record.structures import FamilyRecord, RunRecord, TraitRecord
from alphaloc.results import cautions
from alphaloc.results.draft import Draft
from alphaloc.results.finish import FinishedFamily, finish_family
from alphaloc.results.result import Result, Tables
from alphaloc.results.sentences import count

HELD_ROWS = 2**19  # Past this many rows, those of further traits go to a file.
_JOINED_AFTER = 32  # Small tables are joined once there are so many, as each frame has a fixed size.


def _with_messages(record: RunRecord, monitor: Monitor) -> RunRecord:
    return record.changed(
        revision=record.revision or REVISION, warnings=monitor.warnings, doubts=monitor.doubts, notes=monitor.notes
    )


def result_of(tables: dict[str, pl.DataFrame], record: RunRecord, monitor: Monitor) -> Result:
    cautions.check_formulas(tables, record, monitor)
    return Result(tables, to_plain(_with_messages(record, monitor)))


class Assembly:
    """With `scratch`, the result is a command's, which will write it beside those files."""

    def __init__(self, monitor: Monitor, threads: int | None, scratch: Scratch | None = None) -> None:
        self.monitor, self.threads, self.scratch = monitor, threads, scratch
        self.skipped: dict[str, str] = {}  # each trait's reason
        self._frames: dict[str, list[pl.DataFrame]] = {"summary": [], "assoc": []}
        self._traits: list[TraitRecord] = []
        self._families: list[FamilyRecord] = []
        self._record: RunRecord | None = None
        self._assoc: TableStream | None = None
        self._curves: ListStream | None = None
        self._own_warnings: set[str] = set()

    def _add_rows(self, assoc: pl.DataFrame | SpeltRows) -> None:
        held = self._frames["assoc"]
        if self._assoc is None:
            if isinstance(assoc, pl.DataFrame) and (not held or sum(map(len, held)) + len(assoc) <= HELD_ROWS):
                held.append(assoc)
                return
            like = assoc.like if isinstance(assoc, SpeltRows) else assoc
            self._assoc = TableStream(like, self.scratch.path() if self.scratch else None, self.threads)
        while held:
            self._assoc.append(held.pop(0))
        self._assoc.append(assoc)

    def _add_curves(self, family: FamilyRecord) -> None:
        self._families.append(family)
        if self.scratch and len(self._families) > MOST_FAMILIES_HELD:
            first = 0 if self._curves is None else len(self._families) - 1
            self._curves = self._curves or ListStream(self.scratch.path())
            for k, held in enumerate(self._families[first:], first):
                self._curves.append(to_plain(held))
                self._families[k] = held.without_curves()

    def add(self, finished: FinishedFamily, messages: Monitor) -> None:
        """`messages` are those of finishing it, which `combine` will give again if they hold."""
        self._own_warnings |= set(messages.warnings)
        self.monitor.take_over(messages)
        self._record = self._record or finished.record
        self._traits += finished.record.traits
        self._add_rows(finished.assoc)
        for name, table in finished.tables.items():
            frames = self._frames.setdefault(name, [])
            frames.append(table)
            if len(frames) > _JOINED_AFTER:
                frames[:] = [pl.concat(frames, rechunk=True)]
        for family in finished.record.families or []:
            self._add_curves(family)

    def result(self) -> Result:
        if self._record is None:
            first, *others = self.skipped.values()
            raise AlphalocError(
                first + f" None of the other {count(len(others), 'trait')} can be analysed either." * bool(others)
            )
        monitor, uncovered = self.monitor, self._record.uncovered_chromosomes or []
        input_warnings = [warning for warning in monitor.warnings if warning not in self._own_warnings]
        tables: dict[str, Any] = {
            name: pl.concat(frames, rechunk=False) if frames else self._assoc for name, frames in self._frames.items()
        }
        if uncovered:
            monitor.warn(
                f"This is a partial run: its threshold covers only its own chromosomes, not {listing(uncovered)}."
                " Merge all the parts with `alphaloc combine` for the study's threshold.",
                doubt=True,
            )
        if self.skipped:
            tables["skipped"] = pl.DataFrame({"trait": list(self.skipped), "reason": list(self.skipped.values())})
            monitor.warn(
                f"{count(len(self.skipped), 'trait')} could not be analysed ({listing(self.skipped, 3)}). The table"
                f" skipped.tsv gives each reason, such as: {next(iter(self.skipped.values()))}"
            )
        record = self._record.changed(
            traits=self._traits,
            skipped=self.skipped or None,
            uncovered_chromosomes=uncovered,
            input_warnings=input_warnings,
            curve_grid_z=CRITICAL.tolist(),
            families=self._families,
        )
        return Result(
            Tables(tables) if self._assoc else tables,
            to_plain(_with_messages(record, monitor)),
            self._curves,
            self.threads,
        )


def assemble(draft: Draft, monitor: Monitor, scratch: Scratch | None = None) -> Result:
    assembly = Assembly(monitor, draft.options.threads, scratch)
    assembly.skipped |= draft.record.skipped or {}
    for of_family in draft.by_family():
        try:
            assembly.add(finish_family(of_family, messages := Monitor()), messages)
        except UntestableTrait as error:
            assembly.skipped[of_family.families[0].name] = str(error)
    return assembly.result()
