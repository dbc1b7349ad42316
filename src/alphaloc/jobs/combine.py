"""`combine`: the draft of a whole run, from the results of its parts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import polars as pl

from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.io.chromosomes import chromosome_key
from alphaloc.io.result_files import StoredResult, open_result
from alphaloc.molecular.steps import combine_cis
from alphaloc.numeric.arrays import Array
from alphaloc.pipeline.parts import combined_record
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import (
    Accounting,
    FilesetRecord,
    PlanRecord,
    RowRun,
    SignalsRecord,
    TraitRecord,
)
from alphaloc.resampling.maxima import Maxima
from alphaloc.results.assoc_frame import ORDER
from alphaloc.results.draft import LAST_COLUMNS, STATISTIC, Draft, TraitRows
from alphaloc.results.family import Family, curve_methods
from alphaloc.results.result import Result


@dataclass(frozen=True)
class _Stretch:
    run: RowRun
    frame: pl.DataFrame  # as the text that the part wrote


def _merge_families(parts: list[StoredResult], filesets: list[FilesetRecord], complete: bool) -> list[Family]:
    keys = [key for fileset in filesets for key in fileset.chromosomes]
    place, merged = {key: k for k, key in enumerate(keys)}, []
    for records in zip(*(part.record.families or [] for part in parts), strict=True):
        families = [Family.from_record(record) for record in records]
        chromosomes = {label: curves for family in families for label, curves in family.chromosomes.items()}
        ordered = {label: chromosomes[label] for label in sorted(chromosomes, key=lambda c: place[chromosome_key(c)])}
        maxima = [family.maxima for family in families if family.maxima]
        whole = reduce(Maxima.merged, maxima) if maxima else None
        attained = [family.attained for family in families if family.attained]
        # A part of format 2 may hold the factor across chromosomes, which is that of its whole fileset.
        across = next((family.across for family in families if family.across and len(filesets) == 1), None)
        sums = reduce(or_, attained) if attained else None
        merged.append(Family(families[0].name, families[0].traits, ordered, whole, sums, across, complete))
    return merged


def _merge_plans(plans: list[PlanRecord]) -> PlanRecord | None:
    if not plans:
        return None
    return PlanRecord(
        blocks=sum(plan.blocks for plan in plans),
        longest_block=max(plan.longest_block for plan in plans),
        sketched=any(plan.sketched for plan in plans),
        pooled_scaffolds=any(plan.pooled_scaffolds for plan in plans),
    )


def _merge_signals(records: list[SignalsRecord | None], stretches: list[_Stretch]) -> SignalsRecord | None:
    """None if any part is of a format that has none."""
    known = [record for record in records if record]
    if len(known) < len(records):
        return None
    place = {key: k for k, key in enumerate(dict.fromkeys(stretch.run.chromosome for stretch in stretches))}
    chromosomes = [chromosome for record in known for chromosome in record.chromosomes]
    chromosomes.sort(key=lambda chromosome: place[chromosome.key])
    return SignalsRecord(max(record.lowest_level for record in known), chromosomes)


def _merge_trait(records: Sequence[TraitRecord], stretches: list[_Stretch], markers_read: int) -> TraitRecord:
    accounts = [record.markers for record in records if record.markers]
    dropped = sum((Counter(account.dropped) for account in accounts), Counter())
    del dropped["chr"]
    left_out = markers_read - sum(account.analysed for account in accounts) - dropped.total()
    return records[0].changed(
        markers=Accounting.of(markers_read, {"chr": left_out, **dropped}),
        tests_with_too_few_carriers=sum(record.tests_with_too_few_carriers or 0 for record in records),
        row_runs=[stretch.run for stretch in stretches],
        plan=_merge_plans([record.plan for record in records if record.plan]),
        signals=_merge_signals([record.signals for record in records], stretches),
        inflation=None,
    )


def _stretches(parts: list[StoredResult], filesets: list[FilesetRecord], columns: list[str]) -> list[list[_Stretch]]:
    """Each trait's rows, back in the filesets' order."""
    place = {key: k for k, fileset in enumerate(filesets) for key in fileset.chromosomes}
    stretches: list[list[_Stretch]] = [[] for _ in parts[0].record.traits]
    for part in parts:
        frame, start = part.table("assoc", columns), 0
        for of_trait, trait in zip(stretches, part.record.traits, strict=True):
            for run in trait.row_runs or []:
                of_trait.append(_Stretch(run, frame.slice(start, run.rows)))
                start += run.rows
    return [sorted(of_trait, key=lambda s: (place[s.run.chromosome], s.run.stretch)) for of_trait in stretches]


def _trait_rows(stretches: list[_Stretch], columns: list[str]) -> TraitRows:
    frame = pl.concat(
        [pl.DataFrame(schema=dict.fromkeys(columns, pl.String)), *(stretch.frame for stretch in stretches)]
    )

    def floats(column: str) -> Array:
        return frame[column].cast(pl.Float64, strict=False).to_numpy()

    statistic = floats(STATISTIC) if STATISTIC in columns else None
    weight = floats("weight") if "weight" in columns else None
    return TraitRows(frame.drop(STATISTIC, strict=False), floats("p_value"), statistic, weight)


def combine_parts(prefixes: list[str], allow_missing: bool, asked: Options, monitor: Monitor) -> Draft | Result:
    """The options are the parts', but for --also, --pi0 and --clump-kb if `asked` has them."""
    parts = sorted(map(open_result, prefixes), key=lambda part: part.prefix)
    if parts[0].record.job == "cis":
        return combine_cis(parts, allow_missing, asked, monitor)
    record, options = combined_record(parts, allow_missing, monitor)
    first, filesets, missing = parts[0].record, record.filesets or [], record.uncovered_chromosomes
    if asked.clump_kb is not None:
        options = replace(options, clump_kb=asked.clump_kb)
    if asked.also:
        options = replace(options, also=asked.also, pi0=asked.pi0)
    columns = [*ORDER, *([STATISTIC] if first.resampling else [])]
    schemas = [part.scan("assoc").collect_schema() for part in parts]
    columns += [name for name in LAST_COLUMNS if all(name in schema for schema in schemas)]
    markers_read = sum(fileset.markers for fileset in filesets)
    traits, rows = [], {}
    for number, stretches in enumerate(_stretches(parts, filesets, columns)):
        traits.append(_merge_trait([part.record.traits[number] for part in parts], stretches, markers_read))
        rows[traits[-1].name] = _trait_rows(stretches, columns)
    record = record.changed(traits=traits, options=stored_options(options))
    selected, families = first.analytic_method or options.selected, _merge_families(parts, filesets, not missing)
    return Draft(options, curve_methods(options, selected), selected, families, rows, record)
