"""Whether some runs are parts of one study, and whether they are all of it."""

from dataclasses import replace

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.io.chromosomes import Karyotype, natural_order
from alphaloc.io.result_files import StoredResult
from alphaloc.record.formats import options_of, outdated, stored_options
from alphaloc.record.structures import FilesetRecord, RunRecord

# Parts may differ in options that choose chromosomes, that are checked by their effect, or that change no p-value.
_FREE_OPTIONS = (
    "chr", "keep", "remove", "extract", "exclude", "pheno_name", "covar_name", "categorical", "also", "pi0",
    "variance", "weights", "kinship", "input_missing_phenotype", "case", "average_replicates", "clump_kb", "precision",
    "condition",
)  # fmt: skip


def _identity(record: RunRecord) -> dict[str, object]:
    """What parts must share, under the name that a message gives it."""
    options = {name: value for name, value in stored_options(options_of(record)).items() if name not in _FREE_OPTIONS}
    options |= {"order": record.analytic_method, "method": None}
    if options["p_value"] == "auto" and not any(trait.corrected_for for trait in record.traits):
        options["p_value"] = "t"
    options |= vars(record.resampling) if record.resampling else {}
    options |= vars(record.cis.mapping) | {"groups": record.cis.groups is not None} if record.cis else {}
    prints = [trait.fingerprints for trait in record.traits if trait.fingerprints]
    return {
        "the command": record.job,
        "the traits' names": [trait.name for trait in record.traits],
        "the samples": [of_trait.samples for of_trait in prints],
        "the trait's values": [of_trait.trait for of_trait in prints],
        "the covariates": [
            *(of_trait.covariates for of_trait in prints),
            *(trait.covariates for trait in record.traits),
        ],
        "the kinship matrix": [of_trait.kinship for of_trait in prints],
        "the variance model": [trait.spread_ratio is None for trait in record.traits],
        **{f"the option --{name.replace('_', '-')}": value for name, value in options.items()},
    }


def require_alike(parts: list[StoredResult]) -> None:
    for part in parts:
        if part.record.job not in ("run", "threshold", "permute", "cis"):
            raise AlphalocError(
                f"{part.prefix}.json: only run, permute, cis and threshold --bfile make parts to combine."
            )
    newest = max(parts, key=lambda part: part.record.revision or 0).record
    reasons = {part.prefix: reason for part in parts if (reason := outdated(part.record, newest))}
    if reasons:
        raise AlphalocError(
            f"{next(iter(reasons))}.json: an earlier release made it, and {next(iter(reasons.values()))}."
            f" Run again with this release: {listing(reasons, len(reasons))}."
        )
    first = _identity(parts[0].record)
    for part in parts[1:]:
        for what, value in _identity(part.record).items():
            if value != first.get(what):
                detail = "" if isinstance(value, list) else f" ({value} against {first.get(what)})"
                raise AlphalocError(
                    f"{part.prefix}.json: differs from {parts[0].prefix}.json in {what}{detail}. Rerun it to match."
                )


def merge_filesets(parts: list[StoredResult]) -> list[FilesetRecord]:
    """The parts' filesets in chromosome order, each with all the chromosomes analysed from it."""
    merged: dict[str, FilesetRecord] = {}
    analysed_by: dict[str, str] = {}
    held_by: dict[str, tuple[str, str]] = {}
    for part in parts:
        for fileset in part.record.filesets or []:
            for key in fileset.analysed:
                if key in analysed_by:
                    raise AlphalocError(
                        f"{part.prefix}.json: repeats chromosome {key} of {analysed_by[key]}.json. Name it once."
                    )
                analysed_by[key] = part.prefix
            known = merged.setdefault(fileset.fingerprint, fileset)
            if known.marker_lists != fileset.marker_lists:
                raise AlphalocError(
                    f"{part.prefix}.json: differs from other parts in --extract, --exclude or --weights."
                    " Rerun it to match."
                )
            for key in fileset.chromosomes:
                fingerprint, prefix = held_by.setdefault(key, (fileset.fingerprint, part.prefix))
                if fingerprint != fileset.fingerprint:
                    raise AlphalocError(
                        f"{part.prefix}.json: its fileset differs from that of {prefix}.json, yet both hold"
                        f" chromosome {key}. Rerun the parts on the same files."
                    )
    covered = [
        fileset.changed(analysed=[key for key in fileset.chromosomes if key in analysed_by])
        for fileset in merged.values()
    ]
    return sorted(covered, key=lambda fileset: natural_order(fileset.chromosomes[0]))


def missing_chromosomes(filesets: list[FilesetRecord], allowed: bool) -> list[str]:
    """One fileset for each chromosome cannot list the others, but its neighbours on disk, or gaps, betray them."""
    expected = dict.fromkeys(key for fileset in filesets for key in fileset.chromosomes + fileset.siblings)
    numbers = [
        int(key) for key in expected if key.isascii() and key.isdecimal() and len(key) < 3 and 0 < int(key) <= 22
    ]
    if len(filesets) > 1 and numbers and not any(fileset.siblings for fileset in filesets):
        expected |= dict.fromkeys(map(str, range(min(numbers), max(numbers))))
    analysed = {key for fileset in filesets for key in fileset.analysed}
    held = {key for fileset in filesets for key in fileset.chromosomes}
    missing = [
        key for key in expected if key not in analysed and (key in held or not Karyotype.of(held).find(key, analysed))
    ]
    if missing and not allowed:
        raise AlphalocError(
            f"{filesets[0].name}: no part covers chromosome {listing(missing, len(missing))}. A forgotten part makes"
            " the threshold too lenient: add it, or give --allow-missing if this is meant."
        )
    return missing


def combined_record(parts: list[StoredResult], allow_missing: bool, monitor: Monitor) -> tuple[RunRecord, Options]:
    """The record of the whole, without its traits, and its options. The parts' messages are passed on."""
    require_alike(parts)
    filesets = merge_filesets(parts)
    options = replace(parts[0].options, chr=None, precision=max(part.options.precision for part in parts))
    record = RunRecord(
        revision=min(part.record.revision or 0 for part in parts),
        command="combine",
        job=parts[0].record.job,
        inputs={name: value for part in parts for name, value in part.record.inputs.items()},
        parts=[part.prefix for part in parts],
        filesets=filesets,
        traits=[],
        skipped=parts[0].record.skipped,
        resampling=parts[0].record.resampling,
        options=stored_options(options),
        uncovered_chromosomes=missing_chromosomes(filesets, allow_missing),
    )
    for part in parts:
        for warning in part.record.input_warnings or []:
            monitor.warn(warning, warning in (part.record.doubts or []))
        for note in part.record.notes or []:
            monitor.note(note)
    return record, options
