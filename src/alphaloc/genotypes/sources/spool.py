"""Decoded genotypes in a temporary file, for a format that can be read only from its start."""

import os
import tempfile
import threading
import weakref
from dataclasses import dataclass

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.dosages.block import DosageBlock, joined
from alphaloc.genotypes.dosages.codes import empty_codes
from alphaloc.genotypes.operands import word_count
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.ploidy import Ploidy
from alphaloc.numeric.arrays import Array


class ScratchFile:
    """A temporary file of arrays. It has no name, so nothing is left of it however the run ends."""

    def __init__(self) -> None:
        self._folder, self._lock, self._size = os.environ.get("TMPDIR") or tempfile.gettempdir(), threading.Lock(), 0
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise AlphalocError(
                f"{self._folder}: TMPDIR cannot take the decoded genotypes ({error.strerror}). Make that folder, or"
                " set TMPDIR to another."
            ) from error
        weakref.finalize(self, self._file.close)

    def append(self, values: Array) -> int:
        """Returns where they start."""
        start, unwritten = self._size, np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
        try:
            with self._lock:
                self._file.seek(start)
                while len(unwritten):
                    unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise AlphalocError(
                f"{self._folder}: no room for the decoded genotypes ({error.strerror}). Set TMPDIR to a larger disk,"
                " or convert the file with plink2 --make-pgen."
            ) from error
        self._size += values.nbytes
        return start

    def fill(self, values: Array, start: int) -> Array:
        unread = values.reshape(-1).view(np.uint8).data
        with self._lock:
            self._file.seek(start)
            while count := self._file.readinto(unread):
                unread = unread[count:]
        return values


@dataclass(frozen=True)
class _Stored:
    starts: list[int]  # of each of the block's arrays
    ploidy: Ploidy | None  # None for hard calls


class Spool:
    def __init__(self, samples: int) -> None:
        self.samples, self.dosages, self.probabilities = samples, False, False
        self._blocks: list[_Stored] = []
        self._firsts, self._file = [0], ScratchFile()

    def append(self, block: PackedCalls | DosageBlock) -> None:
        if not len(block):
            return
        arrays = [block.planes] if isinstance(block, PackedCalls) else [block.codes, block.heterozygous]
        starts = [self._file.append(values) for values in arrays if values is not None]
        self._blocks.append(_Stored(starts, block.ploidy if isinstance(block, DosageBlock) else None))
        self._firsts.append(self._firsts[-1] + len(block))
        self.dosages, self.probabilities = (
            self.dosages or isinstance(block, DosageBlock),
            self.probabilities or len(starts) > 1,
        )

    def _rows(self, start: int, rows: Array, values: Array) -> Array:
        """`values` has room for those from the first row to the last."""
        self._file.fill(values, start + int(rows[0]) * values[0].nbytes)
        return values if len(values) == len(rows) else values[rows - rows[0]]

    def _read(self, stored: _Stored, rows: Array) -> GenotypeBlock:
        span = int(rows[-1] - rows[0]) + 1
        if stored.ploidy is None:
            planes = np.empty((span, 2, word_count(self.samples)), np.uint64)
            return PackedCalls(self._rows(stored.starts[0], rows, planes), self.samples)
        codes, *others = (self._rows(start, rows, empty_codes(span, self.samples)) for start in stored.starts)
        return DosageBlock(codes, stored.ploidy.take(rows), self.samples, others[0] if others else None)

    def read(self, markers: Array) -> GenotypeBlock:
        owner = np.searchsorted(self._firsts, markers, side="right") - 1
        blocks = [self._read(self._blocks[k], markers[owner == k] - self._firsts[k]) for k in np.unique(owner)]
        return joined(blocks or [PackedCalls.of(np.zeros((0, self.samples)))], self.dosages, self.probabilities)
