"""The format versions of PREFIX.json, and the migrations that bring each up to the current one."""

import dataclasses
import os
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec

from alphaloc.base.options import FilePath, Options
from alphaloc.record.structures import FamilyRecord, RunRecord, StoredOptions

Plain = dict[str, Any]  # a record as JSON has it

FORMAT_VERSION = 4
# Counts the changes in what a p-value or a curve means. `outdated` must know each of them.
REVISION = 4


def _from_format_1(plain: Plain) -> Plain:
    """Its options meant what is now `--order full --variance constant`."""
    options = plain["options"] | {"variance": "constant"}
    if options["order"] is None and options["method"] is None:
        several_df = options["df"] > 1 or "genotypic" in options["model"]
        options |= {"method": "hunter-worsley"} if several_df else {"order": "full"}
    doubtful = "NOT valid|inflation|partial run|exceed α|false positives|but the LD is not"
    doubts = [warning for warning in plain.get("warnings", []) if re.search(doubtful, warning)]
    if stats := plain.get("sumstats"):
        logarithmic = bool(re.search(r"(?i)log_?10|mlogp|^lp$", stats["columns"]["p"]))
        plain = plain | {"sumstats": stats | {"columns": stats["columns"] | {"logarithmic": logarithmic}}}
    return plain | {"revision": 1, "options": options, "doubts": doubts}


def _unchanged(plain: Plain) -> Plain:
    """Formats 3 and 4 only add fields and options. A trait without `corrected_for` has uncorrected p-values."""
    return plain


# From each released version to the next.
_MIGRATIONS: dict[int, Callable[[Plain], Plain]] = {1: _from_format_1, 2: _unchanged, 3: _unchanged}


def outdated(old: RunRecord, new: RunRecord) -> str | None:
    """Why a part of an earlier revision cannot stand beside a later one, if it cannot."""
    if old.revision == new.revision:
        return None
    if any(trait.corrected_for for trait in new.traits):
        return "its p-values are not corrected for the trait's distribution as they now are"
    return _outdated_by_revision_3(old, new) if (old.revision or 1) < 3 else None


def _outdated_by_revision_3(old: RunRecord, new: RunRecord) -> str | None:
    related = [trait for trait in old.traits if trait.heritability is not None]
    if any(trait.distribution in ("binomial", "poisson") for trait in related):
        return "its mixed model for binary and count traits is too strict"
    if related and new.analytic_method == "attained" and new.options["variance"] != "constant":
        return "its threshold does not allow for a spread that differs between subpopulations"
    return _outdated_by_revision_2(old, new) if (old.revision or 1) < 2 else None


def _outdated_by_revision_2(old: RunRecord, new: RunRecord) -> str | None:
    if any(trait.distribution in ("binomial", "poisson") for trait in old.traits):
        return "its p-values for binary and count traits are not conditional on the covariates"
    if any(trait.spread_ratio for trait in new.traits):
        return "it has no variance model"
    if any(key in ("Y", "24") for fileset in old.filesets or [] for key in fileset.analysed):
        return "it counts females as missing calls on chromosome Y"
    if new.analytic_method == "attained":
        return "it has no attained levels"
    return None


def is_known(version: object) -> bool:
    return version in range(1, FORMAT_VERSION + 1)


def to_plain(record: RunRecord | FamilyRecord) -> Plain:
    return msgspec.to_builtins(record)


def from_plain(plain: Plain, version: int = FORMAT_VERSION) -> RunRecord:
    """Raises ValueError if it is not a record of that version."""
    try:
        for step in range(version, FORMAT_VERSION):
            plain = _MIGRATIONS[step](plain)
        record = msgspec.convert(plain, RunRecord)
        options_of(record)
    except (msgspec.ValidationError, KeyError, TypeError) as error:
        raise ValueError(str(error)) from error
    return record


def stored_options(options: Options) -> StoredOptions:
    """Without the thread count, which changes no result."""

    def plain(value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else getattr(value, "item", lambda: value)()

    return {name: plain(value) for name, value in dataclasses.asdict(options).items() if name != "threads"}


@cache
def _options_schema() -> Any:
    fields = [
        (field.name, str | None if field.type == FilePath | None else field.type, field.default)
        for field in dataclasses.fields(Options)
    ]
    return msgspec.defstruct("StoredOptions", fields, forbid_unknown_fields=True)


def options_of(record: RunRecord) -> Options:
    """Each is checked against its type. One that the record's release did not have takes its default."""
    return Options(**msgspec.structs.asdict(msgspec.convert(record.options, _options_schema(), strict=False)))
