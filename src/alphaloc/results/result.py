"""The one object that every rendering of a run starts from."""

import os
from collections import UserDict
from collections.abc import MutableMapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import summed_up
from alphaloc.base.options import FilePath
from alphaloc.io.atomic import prepare_outputs
from alphaloc.io.result_files import result_paths, write_result
from alphaloc.io.streams import ListStream, TableStream
from alphaloc.record.formats import Plain, from_plain
from alphaloc.results.digest import Line, Table, answer_in_brief, inputs_in_brief


class Tables(UserDict[str, Any]):
    """Frames by name. One that was streamed to a file is read back when it is first asked for."""

    def __getitem__(self, name: str) -> pl.DataFrame:
        if isinstance(table := self.data[name], TableStream):
            table = self.data[name] = table.frame()
        return table


@dataclass(frozen=True, repr=False)
class Result:
    """`tables` holds each PREFIX.<name>.tsv as a data frame, and `record` the content of PREFIX.json."""

    tables: MutableMapping[str, pl.DataFrame]
    record: Plain
    # A command does not hold the curves of many traits. Its `record` has the families without them.
    _families: ListStream | None = None
    _threads: int | None = None

    @property
    def summary(self) -> pl.DataFrame:
        return self.tables["summary"]

    @property
    def assoc(self) -> pl.DataFrame:
        return self.tables["assoc"]

    @property
    def chromosomes(self) -> pl.DataFrame:
        return self.tables["chromosomes"]

    def _of_tests(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise AlphalocError(
                f"This result has no {name}. Use `run`, `permute` or `adjust`, or `cis` with `independent`."
            )
        return self.tables[name]

    @property
    def loci(self) -> pl.DataFrame:
        return self._of_tests("loci")

    @property
    def signals(self) -> pl.DataFrame:
        return self._of_tests("signals")

    @property
    def credible(self) -> pl.DataFrame:
        return self._of_tests("credible")

    @property
    def skipped(self) -> pl.DataFrame:
        """The traits, among several, that could not be analysed."""
        return self.tables.get("skipped", pl.DataFrame(schema={"trait": pl.String, "reason": pl.String}))

    def _of_cis(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise AlphalocError("Only `cis` has genes and pairs.")
        return self.tables[name]

    @property
    def genes(self) -> pl.DataFrame:
        return self._of_cis("genes")

    @property
    def pairs(self) -> pl.DataFrame:
        return self._of_cis("pairs")

    def _in_brief(self) -> list[Line | Table]:
        record = from_plain(self.record)
        warnings = (Line(f"Warning: {warning}", bold=True) for warning in summed_up(self.warnings))
        return [*inputs_in_brief(record), *answer_in_brief(self.tables, record), *warnings]

    def __repr__(self) -> str:
        return "\n".join(
            f"\n{part.plain()}\n" if isinstance(part, Table) else part.plain() for part in self._in_brief()
        )

    def _repr_html_(self) -> str:
        return "\n".join(part.html() for part in self._in_brief())

    @property
    def warnings(self) -> list[str]:
        return list(self.record["warnings"])

    @property
    def alpha_loc(self) -> float:
        """The local significance level by the method asked for."""
        return self._selected("alpha_loc")

    @property
    def m_eff(self) -> float:
        """The effective number of tests by the method asked for."""
        return self._selected("m_eff")

    def _selected(self, column: str) -> float:
        if "genes" in self.tables:
            raise AlphalocError("Each gene has its own threshold: read them from `genes`.")
        values = self.summary.filter(pl.col("selected") == 1)[column].to_numpy()
        if len(values) > 1:
            raise AlphalocError(f"Each trait has its own {column}: read them from `summary`.")
        return float(values[0])

    def write(self, prefix: FilePath) -> list[Path]:
        """Write the result files, all or none, and return their paths."""
        prefix = os.fspath(prefix)
        prepare_outputs(result_paths(prefix, self.tables), map(Path, self.record["inputs"]))
        tables = self.tables.data if isinstance(self.tables, Tables) else self.tables
        return write_result(prefix, tables, self.record, self._families, self._threads)
