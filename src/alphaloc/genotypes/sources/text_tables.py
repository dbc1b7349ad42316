"""What the formats with a cell of text for each genotype share."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.sources.spool import ScratchFile
from alphaloc.genotypes.sources.text_kernels import NO_FAULT, WRONG_WIDTH
from alphaloc.io.rows import Rows, row_batches
from alphaloc.numeric.arrays import Array

_TILE_CELLS = 2**23  # Genotypes are turned, and handed on, this many at a time.


def header_and_batches(path: Path, monitor: Monitor) -> tuple[list[str], Rows, Iterator[Rows]]:
    """The header, the first rows under it, and all those rows. R gives its row names no heading, so one is added."""
    batches = row_batches(path, monitor)
    top = next(batches)
    header, first = top.cells(0), top.take(slice(1, None))
    if not len(first):
        raise AlphalocError(f"{path}: a header with no genotypes under it. Check the step that wrote it.")
    return [""] * bool(np.all(first.widths() == len(header) + 1)) + header, first, chain([first], batches)


def check_cells(rows: Rows, outcome: tuple[int, int], header: list[str], skipped: int, expected: str) -> None:
    """`outcome` is what a kernel that read the cells after the first `skipped` returned."""
    fault, line = outcome
    if fault == WRONG_WIDTH:
        raise rows.error(
            line,
            f"{len(rows.cells(line)):,} columns, but the header has {len(header):,}. Check that the file is whole.",
        )
    if fault != NO_FAULT:
        cell, heading = rows.cells(line)[skipped + fault], header[skipped + fault]
        raise rows.error(line, f"under {listing([heading])}, '{listing([cell])}' is not {expected}.")


def joined_rows(batches: list[Rows]) -> Rows:
    lines, numbers = pl.concat([rows.lines for rows in batches]), np.concatenate([rows.numbers for rows in batches])
    return replace(batches[0], lines=lines, numbers=numbers)


class StagedTable:
    """A table's cells in a temporary file, until all are seen. They come back by marker, whichever way they went in."""

    def __init__(self, by_sample: bool) -> None:
        self.by_sample, self._file = by_sample, ScratchFile()
        self._tiles: list[tuple[int, tuple[int, int], np.dtype]] = []  # each one's start, shape by marker, and type
        self._waiting: list[Array] = []

    def append(self, lines: Array) -> None:
        self._waiting.append(lines)
        if sum(waiting.size for waiting in self._waiting) >= _TILE_CELLS:
            self._store()

    def _store(self) -> None:
        if self._waiting:
            tile, self._waiting = np.concatenate(self._waiting), []
            tile = tile.T if self.by_sample else tile
            self._tiles.append((self._file.append(tile), (len(tile), tile.shape[1]), tile.dtype))

    def by_marker(self) -> Iterator[Array]:
        """[marker, sample], a stretch of markers at a time."""
        self._store()
        if not self.by_sample:
            yield from (self._file.fill(np.empty(shape, dtype), start) for start, shape, dtype in self._tiles)
            return
        markers, step = self._tiles[0][1][0], max(1, _TILE_CELLS // sum(shape[1] for _, shape, _ in self._tiles))
        for first in range(0, markers, step):
            count = min(step, markers - first)
            yield np.hstack(
                [
                    self._file.fill(np.empty((count, samples), dtype), start + first * samples * dtype.itemsize)
                    for start, (_, samples), dtype in self._tiles
                ]
            )
