"""The one object that every rendering of a run starts from."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from alphaloc.errors import AlphalocError
from alphaloc.io.atomic import prepare_outputs
from alphaloc.io.result_files import result_paths, write_result
from alphaloc.options import FilePath
from alphaloc.record.formats import Plain


@dataclass(frozen=True)
class Result:
    """`tables` holds each PREFIX.<name>.tsv as a data frame, and `record` the content of PREFIX.json."""

    tables: dict[str, pl.DataFrame] = field(repr=False)
    record: Plain = field(repr=False)

    @property
    def summary(self) -> pl.DataFrame:
        return self.tables["summary"]

    @property
    def assoc(self) -> pl.DataFrame:
        return self.tables["assoc"]

    @property
    def chromosomes(self) -> pl.DataFrame:
        return self.tables["chromosomes"]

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
        values = self.summary.filter(pl.col("selected") == 1)[column].to_numpy()
        if len(values) > 1:
            raise AlphalocError(f"Each trait has its own {column}: read them from `summary`.")
        return float(values[0])

    def write(self, prefix: FilePath) -> list[Path]:
        """Write the result files, all or none, and return their paths."""
        prefix = os.fspath(prefix)
        prepare_outputs(result_paths(prefix, self.tables), map(Path, self.record["inputs"]))
        return write_result(prefix, self.tables, self.record)
