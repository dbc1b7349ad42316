"""The last step: adding up the blocks' results. It reads no genotype.

The sums are kept by chromosome and rounded as they will be stored, so `combine` arrives at the very same draft.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from alphaloc.base.monitor import Monitor
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.numeric.arrays import Array
from alphaloc.pipeline.plan import Plan
from alphaloc.pipeline.tail_check import check_tails
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, FilesetRecord, RowRun, RunRecord, TraitRecord
from alphaloc.results.assoc_frame import assoc_frame
from alphaloc.results.draft import Draft, RowScores, TraitRows
from alphaloc.results.family import AttainedByChromosome, Family, as_stored
from alphaloc.scan.block import BlockResult
from alphaloc.scan.groups import GroupTrait
from alphaloc.scan.rows import STATISTICS, BlockRows, Columns, by_row, no_rows, statistic_columns
from alphaloc.scores.coding import FEW_CARRIERS, TESTED
from alphaloc.scores.scores import Scores
from alphaloc.study.study import Study


def _row_runs(markers: Array, study: Study) -> list[RowRun]:
    stretches, first, counts = np.unique(study.markers.stretch[markers], return_index=True, return_counts=True)
    keys = [study.markers.keys[code] for code in study.markers.chromosome_of[markers[first]].tolist()]
    return list(map(RowRun, keys, stretches.tolist(), counts.tolist()))


def fileset_record(study: Study) -> FilesetRecord:
    fileset, markers = study.fileset, study.markers
    return FilesetRecord(
        name=fileset.name,
        fingerprint=fileset.marker_fingerprint,
        marker_lists=markers.list_fingerprints,
        markers=len(fileset.markers),
        chromosomes=markers.all_keys,
        siblings=list(fileset.siblings),
        analysed=markers.analysed_keys,
    )


@dataclass(frozen=True)
class _JoinedRows:
    """The rows of traits that share a projector, over all their blocks."""

    blocks: list[BlockRows]
    columns: Columns  # those that need no trait, in the fileset's order
    order: Array | slice  # which puts the blocks' rows in that order
    tested: Array  # int[test]: its row, in the blocks' order
    starts: Array  # int[block + 1]: each block's first row, likewise
    runs: list[RowRun]
    markers: Accounting

    @classmethod
    def of(cls, blocks: list[BlockRows], study: Study) -> "_JoinedRows":
        """Empties the blocks' columns, so that nothing is held twice."""
        empty, starts = no_rows(False, study.fileset.dosages), np.cumsum([0, *(len(b.columns["note"]) for b in blocks)])
        columns = {name: np.concatenate([none, *(b.columns.pop(name) for b in blocks)]) for name, none in empty.items()}
        order = np.argsort(columns["marker"], kind="stable") if np.any(np.diff(columns["marker"]) < 0) else slice(None)
        tested, dropped = np.flatnonzero(columns["note"] == TESTED), Counter[str]()
        for block in blocks:
            dropped.update(block.dropped)
        columns = {name: values[order] for name, values in columns.items()}
        markers = Accounting.of(len(study.fileset.markers), study.markers.retention.dropped | dropped)
        return cls(blocks, columns, order, tested, starts, _row_runs(columns["marker"], study), markers)

    def _statistics(self, trait: GroupTrait, scores: Scores) -> Columns:
        """In the blocks' order. Those that a block did not make are made now, from the trait's `scores`."""
        assert trait.tail is not None
        made, rows = [block.statistics.pop(trait.number, None) for block in self.blocks], int(self.starts[-1])
        if not any(made):
            return statistic_columns(trait.tail.test(scores, 0), self.tested, rows)
        later: Columns = {}
        if waiting := [block.scores for block, columns in zip(self.blocks, made, strict=True) if not columns]:
            is_waiting = np.repeat([not columns for columns in made], np.diff(self.starts))
            association = trait.tail.test(Scores.joined(waiting, trait.column), 0)
            later = statistic_columns(association, self.tested[is_waiting[self.tested]], rows)
        spans = list(zip(made, pairwise(self.starts.tolist()), strict=True))
        return {
            name: np.concatenate([own.pop(name) if own else later[name][start:stop] for own, (start, stop) in spans])
            for name in STATISTICS
        }

    def of_trait(self, trait: GroupTrait, has_statistics: bool) -> tuple[Columns, RowScores]:
        """In the scores, a missing call has its marker's mean, so that all tests have the same samples."""
        rows, statistics = len(self.columns["marker"]), dict.fromkeys(STATISTICS * has_statistics, np.zeros(0))
        variance = z = np.full(rows, np.nan)
        if self.blocks:
            scores = Scores.joined([block.scores for block in self.blocks], trait.column)
            variance, z = (
                by_row(scores.variance, self.tested, rows),
                by_row(scores.z[:, 0], self.tested, rows) if has_statistics else z,
            )
            if has_statistics and trait.tail:
                statistics = self._statistics(trait, scores)
        columns = self.columns | {name: values[self.order] for name, values in statistics.items()}
        return columns, RowScores(columns["marker"], columns["model"], variance[self.order], z[self.order])


class Gathered:
    """The sums of a plan's blocks. A family's draft is made when it is asked for, as its rows take much room."""

    def __init__(self, plan: Plan, results: Iterable[BlockResult], command: str) -> None:
        study, groups = plan.study, plan.fits.whole.groups
        curves = [{chromosome.label: CurveSet() for chromosome in study.markers.chromosomes} for _ in groups]
        self._attained = [
            [AttainedByChromosome() for _ in group.families if "attained" in plan.methods] for group in groups
        ]
        rows: list[list[list[BlockRows]]] = [[[] for _ in group.projectors] for group in groups]
        for result in results:
            group = result.plan.group
            for section, of_section in zip(result.plan.sections, result.curves, strict=True):
                curves[group][section.label].add(of_section.shared)
                for by_chromosome, sums in zip(self._attained[group], of_section.attained, strict=False):
                    by_chromosome.add(section.label, sums)
            for blocks, block in zip(rows[group], result.rows, strict=True):
                blocks.append(block)
        self.plan, self._plans, fileset = plan, plan.records(), fileset_record(study)
        self._curves = [{label: as_stored(sums) for label, sums in by_label.items()} for by_label in curves]
        self._rows = [[_JoinedRows.of(blocks, study) for blocks in by_projector] for by_projector in rows]
        # Each family is its group's number and its place in that group. They stand in the order of the traits.
        places = {family[0].number: (g, k) for g, group in enumerate(groups) for k, family in enumerate(group.families)}
        self.families = [places[number] for number in sorted(places)]
        self._record = RunRecord(
            command=command,
            job=command,
            inputs=study.inputs,
            filesets=[fileset],
            traits=[],
            options=stored_options(study.options),
            uncovered_chromosomes=fileset.uncovered,
        )

    def _trait(self, group: int, trait: GroupTrait, monitor: Monitor) -> tuple[TraitRecord, TraitRows]:
        study, joined = self.plan.study, self._rows[group][trait.projector]
        cohort = study.cohorts[trait.number]
        columns, scores = joined.of_trait(trait, cohort.model is not None)
        if self.plan.selected != "attained":
            check_tails(cohort, columns, study, monitor)
        weights = None if study.markers.weights is None else study.markers.weights[columns["marker"]]
        columns = columns if weights is None else columns | {"weight": weights}
        frame = assoc_frame(columns, study.fileset.markers, cohort.name, study.options.models)
        record = cohort.record.changed(
            markers=joined.markers,
            tests_with_too_few_carriers=int(np.count_nonzero(columns["note"] == FEW_CARRIERS)),
            row_runs=joined.runs,
            plan=self._plans[group],
        )
        p = columns["p_value"] if cohort.model else np.full(len(frame), np.nan)
        return record, TraitRows(frame, p, weight=weights, scores=scores)

    def draft(self, families: list[tuple[int, int]], monitor: Monitor) -> Draft:
        """Of some of `self.families`, each of which may be asked for once."""
        plan, drafted, rows, records = self.plan, [], dict[str, TraitRows](), []
        for group, place in families:
            traits = [self._trait(group, trait, monitor) for trait in plan.fits.whole.groups[group].families[place]]
            names, attained = [record.name for record, _ in traits], self._attained[group]
            drafted.append(
                Family(
                    "+".join(names),
                    names,
                    self._curves[group],
                    attained=attained[place].as_stored() if attained else None,
                )
            )
            rows |= {record.name: of_trait for record, of_trait in traits}
            records += [record for record, _ in traits]
        return Draft(
            plan.study.options, list(plan.methods), plan.selected, drafted, rows, self._record.changed(traits=records)
        )


def gather_blocks(plan: Plan, results: Iterable[BlockResult], command: str, monitor: Monitor) -> Draft:
    gathered = Gathered(plan, results, command)
    return gathered.draft(gathered.families, monitor)
