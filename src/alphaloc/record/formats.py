"""The format versions of PREFIX.json, and the migrations that bring each up to the current one."""

import dataclasses
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec

from alphaloc.options import FilePath, Options
from alphaloc.record.structures import RunRecord, StoredOptions

Plain = dict[str, Any]  # a record as JSON has it

FORMAT_VERSION = 1
# From each released version to the next.
_MIGRATIONS: dict[int, Callable[[Plain], Plain]] = {}


def is_known(version: object) -> bool:
    return version in range(1, FORMAT_VERSION + 1)


def to_plain(record: RunRecord) -> Plain:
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
