"""A run's files: PREFIX.<table>.tsv, and PREFIX.json, which vouches for them by checksum."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.options import Options
from alphaloc.base.version import __version__
from alphaloc.io.atomic import Staging
from alphaloc.io.fingerprint import digest, file_digest
from alphaloc.record.formats import FORMAT_VERSION, Plain, from_plain, is_known, options_of
from alphaloc.record.structures import RunRecord

SCAN_TABLES = ("summary", "assoc", "chromosomes", "loci", "signals", "credible")
CIS_TABLES = ("genes", "pairs", "candidates")
TABLES = (*SCAN_TABLES, *CIS_TABLES, "sets", "tests", "contrasts")


def output_path(prefix: str, suffix: str) -> Path:
    if prefix.rsplit("/", 1)[-1] in ("", ".", ".."):
        raise UsageError(f"'{prefix}' names a folder, but a prefix is needed, such as results/study.")
    return Path(f"{prefix}.{suffix}")


def result_paths(prefix: str, tables: Iterable[str] = TABLES) -> list[Path]:
    return [*(output_path(prefix, f"{name}.tsv") for name in tables), output_path(prefix, "json")]


def _sealed(record: Plain) -> str:
    return digest(json.dumps(record, allow_nan=False).encode())


def write_table(table: pl.DataFrame, path: Path) -> None:
    """Only a cell with a quote mark is quoted: bare, it would swallow the rows after it in R and pandas."""

    def quoted(cells: pl.Series) -> pl.Series:
        cells = cells.cast(pl.String)
        return ('"' + cells.str.replace_all('"', '""', literal=True) + '"').zip_with(
            cells.str.contains('"', literal=True), cells
        )

    def has_quote(cells: pl.Series) -> bool:
        cells = cells.unique().cast(pl.String) if cells.dtype == pl.Categorical else cells
        return cells.dtype == pl.String and cells.str.contains('"', literal=True).any()

    table = table.with_columns(quoted(cells).alias(cells.name) for cells in table if has_quote(cells))
    table.columns = quoted(pl.Series(table.columns)).to_list()
    table.write_csv(path, separator="\t", null_value="NA", quote_style="never")


def write_result(prefix: str, tables: Mapping[str, pl.DataFrame], record: Plain) -> list[Path]:
    """The JSON is renamed last, so a set that it does not vouch for is never taken as finished."""
    *table_paths, record_path = paths = result_paths(prefix, tables)
    checksums = {}
    with Staging() as staging:
        for (name, table), path in zip(tables.items(), table_paths, strict=True):
            temporary = staging.stage(path)
            write_table(table, temporary)
            checksums[name] = file_digest(temporary)
        whole = {"format_version": FORMAT_VERSION, "tool_version": __version__, **record, "files": checksums}
        whole["checksum"] = _sealed(whole)
        lines = (f" {json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in whole.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        staging.stage(record_path).write_text(text, encoding="utf-8", errors="backslashreplace")
    return paths


@dataclass(frozen=True)
class StoredResult:
    prefix: str
    record: RunRecord  # migrated to the current format
    tool_version: str
    tables: tuple[str, ...]
    quoted: bool  # format 1 wrote quote marks bare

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


def open_result(prefix: str) -> StoredResult:
    if prefix.endswith(".json") and not output_path(prefix, "json").exists():
        prefix = prefix.removesuffix(".json")
    path = output_path(prefix, "json")
    if not path.is_file():
        raise AlphalocError(f"{path}: no such file, so that run is unfinished or has another --out. Run it again.")
    try:
        record = json.loads(path.read_bytes())
        version, checksum = record["format_version"], record.pop("checksum", None)
        intact = checksum == _sealed(record)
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
        return StoredResult(
            prefix, from_plain(record, version), record["tool_version"], tuple(record["files"]), version > 1
        )
    except ValueError as error:
        raise AlphalocError(f"{path}: not a record that alphaloc writes ({error}). Run it again.") from error
