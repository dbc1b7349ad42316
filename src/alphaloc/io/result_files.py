"""A run's files: PREFIX.<table>.tsv, and PREFIX.json, which vouches for them by checksum."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import msgspec
import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.options import Options
from alphaloc.base.version import __version__
from alphaloc.io.atomic import Staging
from alphaloc.io.fingerprint import digest, file_digest
from alphaloc.io.streams import ListStream, TableStream
from alphaloc.record.formats import FORMAT_VERSION, Plain, from_plain, is_known, options_of
from alphaloc.record.structures import FamilyRecord, RunRecord

SCAN_TABLES = ("summary", "assoc", "chromosomes", "loci", "signals", "credible")
CIS_TABLES = ("genes", "pairs", "candidates")
TABLES = (*SCAN_TABLES, *CIS_TABLES, "skipped", "sets", "tests", "contrasts")
MOST_FAMILIES_HELD = 32  # The curves of more are kept in memory only where they are all needed.
_CHECKSUM_KEY = b',\n "checksum": '


def output_path(prefix: str, suffix: str) -> Path:
    if prefix.rsplit("/", 1)[-1] in ("", ".", ".."):
        raise UsageError(f"'{prefix}' names a folder, but a prefix is needed, such as results/study.")
    return Path(f"{prefix}.{suffix}")


def result_paths(prefix: str, tables: Iterable[str] = TABLES) -> list[Path]:
    return [*(output_path(prefix, f"{name}.tsv") for name in tables), output_path(prefix, "json")]


def _text_is_intact(text: bytes, checksum: object) -> bool:
    """The checksum is of the text before it."""
    text, ending = text.replace(b"\r\n", b"\n"), _CHECKSUM_KEY + f'"{checksum}"\n}}\n'.encode()
    return text.endswith(ending) and checksum == hashlib.sha256(memoryview(text)[: -len(ending)]).hexdigest()


def _is_intact(text: bytes, record: Plain) -> bool:
    """In formats 1 and 2 the checksum is of the content, spelt anew."""
    checksum = record.pop("checksum", None)
    return _text_is_intact(text, checksum) or checksum == digest(json.dumps(record, allow_nan=False).encode())


def _parsed(text: bytes, with_curves: bool) -> tuple[Plain, list[msgspec.Raw]]:
    """The record, and any families that were taken out of it as text. Parsed, they would take seven times the room."""
    if not with_curves:
        with suppress(msgspec.MsgspecError):
            fields = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
            families = msgspec.json.decode(fields.pop("families", b"[]"), type=list[msgspec.Raw])
            record = {key: json.loads(bytes(value)) for key, value in fields.items()}
            if len(families) > MOST_FAMILIES_HELD and _text_is_intact(text, record.get("checksum")):
                return record, families
    return json.loads(text), []


def _family(text: msgspec.Raw) -> FamilyRecord:
    return msgspec.json.decode(text, type=FamilyRecord)


def _write_record(whole: Plain, families: ListStream | None, path: Path) -> None:
    """`families` stands in for the record's own."""
    checksum = hashlib.sha256()
    with path.open("wb") as file:
        for place, (key, value) in enumerate(whole.items()):
            pieces: Iterable[bytes] = [
                json.dumps(value, ensure_ascii=False, allow_nan=False).encode(errors="backslashreplace")
            ]
            if key == "families" and families:
                pieces = chain([b"["], families.pieces(), [b"]"])
            for piece in chain([f'{"," if place else "{"}\n "{key}": '.encode()], pieces):
                checksum.update(piece)
                file.write(piece)
        file.write(_CHECKSUM_KEY + f'"{checksum.hexdigest()}"\n}}\n'.encode())


def write_result(
    prefix: str,
    tables: Mapping[str, pl.DataFrame | TableStream],
    record: Plain,
    families: ListStream | None,
    threads: int | None,
) -> list[Path]:
    """The JSON is renamed last, so a set that it does not vouch for is never taken as finished."""
    *table_paths, record_path = paths = result_paths(prefix, tables)
    checksums = {}
    with Staging() as staging:
        for (name, table), path in zip(tables.items(), table_paths, strict=True):
            if isinstance(table, TableStream):
                table.stage(path, staging)
            stream = table if isinstance(table, TableStream) else TableStream.of(table, staging.stage(path), threads)
            checksums[name] = stream.checksum
        whole = {"format_version": FORMAT_VERSION, "tool_version": __version__, **record, "files": checksums}
        _write_record(whole, families, staging.stage(record_path))
    return paths


@dataclass(frozen=True)
class StoredResult:
    prefix: str
    record: RunRecord  # migrated to the current format
    tool_version: str
    tables: tuple[str, ...]
    quoted: bool  # format 1 wrote quote marks bare
    unparsed_families: Sequence[msgspec.Raw] = ()  # where those of `record` lack their curves

    def family(self, number: int) -> FamilyRecord:
        """With its curves."""
        return (
            _family(self.unparsed_families[number]) if self.unparsed_families else (self.record.families or [])[number]
        )

    @property
    def options(self) -> Options:
        return options_of(self.record)

    def scan(self, name: str) -> pl.LazyFrame:
        """Every cell as the text that was written."""
        path = output_path(self.prefix, f"{name}.tsv")
        return pl.scan_csv(
            path, separator="\t", quote_char='"' if self.quoted else None, infer_schema=False, glob=False
        )

    def table(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return self.scan(name).select(columns or pl.all()).collect(engine="streaming")


def open_result(prefix: str, with_curves: bool = True) -> StoredResult:
    """Unless `with_curves`, the families of a large result have their curves only by `StoredResult.family`."""
    if prefix.endswith(".json") and not output_path(prefix, "json").exists():
        prefix = prefix.removesuffix(".json")
    path = output_path(prefix, "json")
    if not path.is_file():
        raise AlphalocError(f"{path}: no such file, so that run is unfinished or has another --out. Run it again.")
    try:
        record, families = _parsed(text := path.read_bytes(), with_curves)
        version, intact = record["format_version"], _is_intact(text, record)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise AlphalocError(f"{path}: damaged, or not written by alphaloc. Run it again.") from error
    if not is_known(version):
        raise AlphalocError(
            f"{path}: format version {version}, but this release reads up to {FORMAT_VERSION}. Upgrade alphaloc."
        )
    if not intact:
        raise AlphalocError(f"{path}: changed since it was written. Run it again.")
    for name, expected in record["files"].items():
        table = output_path(prefix, f"{name}.tsv")
        if not table.is_file() or file_digest(table) != expected:
            raise AlphalocError(f"{table}: missing, edited or from a different run than {path}. Run it again.")
    try:
        run = from_plain(record, version)
        if families:
            run = run.changed(families=[_family(family).without_curves() for family in families])
        return StoredResult(prefix, run, record["tool_version"], tuple(record["files"]), version > 1, families)
    except (ValueError, msgspec.MsgspecError) as error:
        raise AlphalocError(f"{path}: not a record that alphaloc writes ({error}). Run it again.") from error
