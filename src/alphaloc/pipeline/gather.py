"""The last step: adding up the blocks' results. It reads no genotype.

The sums are kept by chromosome and rounded as they will be stored, so `combine` arrives at the very same draft.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from alphaloc.base.monitor import Monitor
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.numeric.arrays import Array
from alphaloc.pipeline.plan import Plan
from alphaloc.pipeline.tail_check import check_tails
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, FilesetRecord, PlanRecord, RowRun, RunRecord, TraitRecord
from alphaloc.results.assoc_frame import assoc_frame, join_blocks
from alphaloc.results.draft import Draft, RowScores, TraitRows
from alphaloc.results.family import AttainedByChromosome, Family, as_stored
from alphaloc.scan.block import BlockResult
from alphaloc.scan.rows import Columns, no_rows
from alphaloc.scores.coding import FEW_CARRIERS
from alphaloc.study.cohort import Cohort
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


class _Sums:
    """The curves by group, and the rows by trait, of the blocks that have come in so far."""

    def __init__(self, plan: Plan) -> None:
        study, self.groups = plan.study, plan.fits.whole.groups
        self.curves = [{chromosome.label: CurveSet() for chromosome in study.markers.chromosomes} for _ in self.groups]
        self.attained = [
            [AttainedByChromosome() for _ in group.families if "attained" in plan.methods] for group in self.groups
        ]
        self.columns = [[no_rows(cohort.model is not None, study.fileset.dosages)] for cohort in study.cohorts]
        self.dropped: list[Counter[str]] = [Counter() for _ in study.cohorts]

    def add(self, result: BlockResult) -> None:
        group, label = result.plan.group, result.plan.region.label
        self.curves[group][label].add(result.curves.shared)
        for by_chromosome, sums in zip(self.attained[group], result.curves.attained, strict=False):
            by_chromosome.add(label, sums)
        for trait, rows in result.rows.items():
            self.columns[trait].append(rows.columns)
            self.dropped[trait].update(rows.dropped)

    def families(self, names: list[str]) -> list[Family]:
        """In the order of the traits, whose `names` these are."""
        families = {}
        for group, by_chromosome, attained in zip(self.groups, self.curves, self.attained, strict=True):
            stored = {label: as_stored(curves) for label, curves in by_chromosome.items()}
            for k, members in enumerate(group.families):
                traits = [names[trait.number] for trait in members]
                levels = attained[k].as_stored() if attained else None
                families[members[0].number] = Family("+".join(traits), traits, stored, attained=levels)
        return [families[number] for number in sorted(families)]


def _trait_rows(cohort: Cohort, columns: Columns, study: Study) -> TraitRows:
    weights = None if study.markers.weights is None else study.markers.weights[columns["marker"]]
    columns = columns if weights is None else columns | {"weight": weights}
    frame = assoc_frame(columns, study.fileset.markers, cohort.name, study.options.models)
    p = columns.get("p_value", np.full(len(frame), np.nan))
    scores = RowScores(columns["marker"], columns["model"], columns["variance"], columns["imputed_z"])
    return TraitRows(frame, p, weight=weights, scores=scores)


def _trait_record(
    cohort: Cohort, columns: Columns, dropped: Counter[str], planned: PlanRecord, study: Study
) -> TraitRecord:
    return cohort.record.changed(
        markers=Accounting.of(len(study.fileset.markers), study.markers.retention.dropped | dropped),
        tests_with_too_few_carriers=int(np.count_nonzero(columns["note"] == FEW_CARRIERS)),
        row_runs=_row_runs(columns["marker"], study),
        plan=planned,
    )


def gather_blocks(plan: Plan, results: Iterable[BlockResult], command: str, monitor: Monitor) -> Draft:
    study, sums = plan.study, _Sums(plan)
    for result in results:
        sums.add(result)
    groups = zip(sums.groups, plan.records(), strict=True)
    planned = {trait.number: record for group, record in groups for trait in group.traits}
    rows, traits = {}, []
    for number, cohort in enumerate(study.cohorts):
        columns = join_blocks(sums.columns[number])
        if plan.selected != "attained":
            check_tails(cohort, columns, study, monitor)
        rows[cohort.name] = _trait_rows(cohort, columns, study)
        traits.append(_trait_record(cohort, columns, sums.dropped[number], planned[number], study))
    fileset = fileset_record(study)
    record = RunRecord(
        command=command,
        job=command,
        inputs=study.inputs,
        filesets=[fileset],
        traits=traits,
        options=stored_options(study.options),
        uncovered_chromosomes=fileset.uncovered,
    )
    return Draft(study.options, list(plan.methods), plan.selected, sums.families(list(rows)), rows, record)
