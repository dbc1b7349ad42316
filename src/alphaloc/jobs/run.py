"""`run`, and `threshold` from genotypes: from a study to its draft."""

import math
from dataclasses import dataclass

import numpy as np

from alphaloc.arrays import Array
from alphaloc.jobs.across import ld_across_chromosomes
from alphaloc.jobs.assoc_rows import Columns, assoc_frame, join_blocks
from alphaloc.jobs.fits import Fits
from alphaloc.jobs.sweep import Sweep, Visitor
from alphaloc.monitor import Monitor
from alphaloc.options import method_with_traits
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, FilesetRecord, RowRun, RunRecord
from alphaloc.results.draft import Draft, TraitRows
from alphaloc.results.family import Family, as_stored, curve_methods
from alphaloc.scan import diagnostics
from alphaloc.scores.coding import FEW_CARRIERS, TESTED
from alphaloc.study.cohort import Cohort
from alphaloc.study.study import Study

_TOLERATED_EXCESS = 1.5


@dataclass(frozen=True)
class StudyScan:
    """The draft, and what a command needs to go back to the genotypes."""

    draft: Draft
    fits: Fits
    tested_markers: list[Array]  # by trait: the marker of each test


def _check_tails(cohort: Cohort, columns: Columns, study: Study, monitor: Monitor) -> None:
    model, tested = cohort.model, columns["note"] == TESTED
    if model is None or not tested.any():
        return
    own_tails = study.options.p_value == "saddlepoint" or (not model.linear and study.options.p_value == "auto")
    if own_tails or diagnostics.looks_normal(model.residuals):
        return
    frequency = columns["effect_allele_frequency"][tested]
    recessive = np.array(study.options.models)[columns["model"][tested]] != "additive"
    # Other codings can single out the rare homozygotes, who are as few as the carriers of a rarer allele.
    rarity = np.where(recessive, np.minimum(frequency, 1 - frequency) ** 2 / 2, frequency)
    log_level = math.log(study.options.alpha / study.markers.all_count)
    excess = diagnostics.tail_excess(model.residuals, rarity, log_level)
    if excess > _TOLERATED_EXCESS:
        mend = "--rank-normalize" if model.linear else "--p-value auto"
        if study.options.rank_normalize and model.linear:
            mend = "another --family, as ties are too many for --rank-normalize"
        monitor.warn(
            f"The residuals of {cohort.name} are skewed or heavy-tailed. With the rarest markers tested, that may"
            f" give about {float(f'{excess:.2g}'):,g} times the false positives that α allows."
            f" Use {mend}, or the default method, or raise --maf or --mac.",
            doubt=True,
        )


def _row_runs(markers: Array, study: Study) -> list[RowRun]:
    stretches, first, counts = np.unique(study.markers.stretch[markers], return_index=True, return_counts=True)
    keys = [study.markers.keys[code] for code in study.markers.chromosome_of[markers[first]].tolist()]
    return list(map(RowRun, keys, stretches.tolist(), counts.tolist()))


def _fileset_record(study: Study) -> FilesetRecord:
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


def scan_study(study: Study, command: str, monitor: Monitor, visit: Visitor | None = None) -> StudyScan:
    options = study.options
    selected = method_with_traits(options) if study.cohorts[0].model else options.selected
    fits, methods = Fits(study), curve_methods(options, selected)
    sweep, fileset = Sweep(study, fits, methods, visit), _fileset_record(study)
    covered = set(fileset.analysed)
    uncovered = [key for key in fileset.siblings or fileset.chromosomes if key not in covered]
    families = {}
    for group, curves in zip(fits.whole.groups, sweep.run(monitor), strict=True):
        shared = {label: as_stored(own) for label, own in curves.shared.items()}
        across = ld_across_chromosomes(study, group) if "full" in methods and not visit else None
        for k, members in enumerate(group.families):
            names = [study.cohorts[trait.number].name for trait in members]
            attained = curves.attained[k].as_stored() if curves.attained else None
            families[members[0].number] = Family("+".join(names), names, shared, None, attained, across, not uncovered)

    rows, traits, tested_markers = {}, [], []
    for cohort, found in zip(study.cohorts, sweep.rows, strict=True):
        columns = join_blocks(found.blocks)
        if selected != "attained":
            _check_tails(cohort, columns, study, monitor)
        if study.markers.weights is not None:
            columns["weight"] = study.markers.weights[columns["marker"]]
        frame = assoc_frame(columns, study.fileset.markers, cohort.name, options.models)
        p = columns.get("p_value", np.full(len(frame), np.nan))
        rows[cohort.name] = TraitRows(frame, p, weight=columns.get("weight"))
        trait = cohort.record.changed(
            markers=Accounting.of(len(study.fileset.markers), study.markers.tally.dropped | found.dropped),
            tests_with_too_few_carriers=int(np.count_nonzero(columns["note"] == FEW_CARRIERS)),
            row_runs=_row_runs(columns["marker"], study),
        )
        traits.append(trait)
        tested_markers.append(columns["marker"][columns["note"] == TESTED])
    record = RunRecord(
        command=command,
        job=command,
        inputs=study.inputs,
        filesets=[fileset],
        traits=traits,
        options=stored_options(options),
        uncovered_chromosomes=uncovered,
    )
    ordered = [families[number] for number in sorted(families)]
    return StudyScan(Draft(options, methods, selected, ordered, rows, record), fits, tested_markers)
