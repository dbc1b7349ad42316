"""Kinship matrices as GCTA, PLINK, GEMMA, fastGWA and R write them."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.io.atomic import Staging
from alphaloc.io.matrix import read_square, stated_size
from alphaloc.io.rows import Rows, parse_rows, read_rows
from alphaloc.io.sample_table import SampleTable, listed_samples, read_sample_table
from alphaloc.io.text import first_bytes
from alphaloc.io.values import numbers
from alphaloc.numeric.arrays import Array

_PREFIX_OF = (".grm.bin", ".grm.sp", ".grm.gz", ".rel", ".rel.bin", ".king", ".mibs", ".cXX.txt", ".sXX.txt")
_NAME = re.compile(r"(?s)(.*?)(\.bin|\.sp)?(?:\.gz|\.zst)?")
_ALWAYS_WITH_IDS = (".grm", ".rel", ".king", ".mibs")
_MATRIX_MARKET = b"%%MatrixMarket matrix coordinate"


@dataclass(frozen=True)
class StoredKinship:
    source: str
    size: int
    samples: SampleTable | None  # None if the rows are the fileset's samples, in their order
    among: Callable[[Array], Any]  # the matrix of some rows: a new array, or a sparse one
    sparse: bool = False


def kinship_path(named: Path) -> Path:
    """GCTA's users name a matrix by its prefix."""
    longer = [Path(f"{named}{suffix}") for suffix in _PREFIX_OF]
    return named if named.exists() else next((path for path in longer if path.exists()), named)


def _among_square(values: Array, lower_only: bool, source: str, rows: Array) -> Array:
    matrix = values[np.ix_(rows, rows)].astype(np.float32)
    for k in range(len(matrix)):
        row, column = matrix[k, :k], matrix[:k, k]
        if lower_only:
            row[:] = column[:] = row + column
        elif np.any(np.abs(row - column) > 1e-3 * abs(matrix[k, k])):
            raise AlphalocError(f"{source}: row {rows[k] + 1} differs from its column. Give a symmetric matrix.")
    return matrix


def _among_triangle(values: Array, rows: Array) -> Array:
    matrix = np.empty((len(rows), len(rows)), np.float32)
    for k, row in enumerate(rows.tolist()):
        larger = np.maximum(rows[: k + 1], row)
        matrix[k, : k + 1] = matrix[: k + 1, k] = values[larger * (larger + 1) // 2 + np.minimum(rows[: k + 1], row)]
    return matrix


def _among_sparse(whole: Any, rows: Array) -> Any:
    return whole[rows][:, rows]


def square_kinship(values: Array, source: str, samples: SampleTable | None) -> StoredKinship:
    """A triangle that is filled out with zeros is mirrored."""
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.dtype.kind not in "fiu":
        raise AlphalocError(f"{source}: an array of shape {values.shape}. The matrix must be square and numeric.")
    lower_only = not any(row[k + 1 :].any() for k, row in enumerate(values))
    return StoredKinship(source, len(values), samples, partial(_among_square, values, lower_only, source))


def sparse_kinship(whole: Any, source: str, samples: SampleTable | None) -> StoredKinship:
    return StoredKinship(source, whole.shape[0], samples, partial(_among_sparse, whole), sparse=True)


def _triangle(values: Array, path: Path, samples: SampleTable) -> StoredKinship:
    return StoredKinship(str(path), len(samples.iids), samples, partial(_among_triangle, values))


def _binary(path: Path, samples: SampleTable) -> StoredKinship:
    n, size = len(samples.iids), path.stat().st_size
    for dtype in (np.dtype("<f4"), np.dtype("<f8")):
        if size == dtype.itemsize * n * (n + 1) // 2:
            return _triangle(np.memmap(path, dtype, "r"), path, samples)
        if size == dtype.itemsize * n * n:
            return square_kinship(np.memmap(path, dtype, "r", shape=(n, n)), str(path), samples)
    raise AlphalocError(
        f"{path}: {size:,} bytes, but the {n:,} samples of {samples.path} need {2 * n * (n + 1):,}. It is cut short,"
        " or the two files do not belong together. Write both again."
    )


def _of_pairs(rows: Rows, samples: SampleTable, i: Array, j: Array, values: Array, keep_sparse: bool) -> StoredKinship:
    """An absent pair is 0 only in a sparse format."""
    from scipy import sparse

    path, n, (i, j) = rows.path, len(samples.iids), (np.maximum(i, j), np.minimum(i, j))
    if (wrong := np.flatnonzero(~((j >= 0) & (i < n) & (i % 1 == 0) & (j % 1 == 0)))).size:
        raise rows.error(wrong[0], f"an index is none of the {n:,} samples of {samples.path}. Write both files again.")
    once = np.unique(i * n + j, return_index=True)[1]
    if not keep_sparse and len(once) < n * (n + 1) // 2:
        raise AlphalocError(
            f"{path}: a list of {len(once):,} pairs, but its {n:,} samples make {n * (n + 1) // 2:,}, each with itself"
            " too. It may be cut short. If the other pairs are unrelated, give it as a sparse .grm.sp."
        )
    if np.sum(i[once] == j[once]) < n:
        raise AlphalocError(f"{path}: some of the {n:,} samples of {samples.path} lack a line. It may be cut short.")
    lower = sparse.csr_array((values[once], (i[once].astype(int), j[once].astype(int))), (n, n))
    whole = sparse.csr_array(lower + sparse.tril(lower, -1).T)
    if not keep_sparse:
        return square_kinship(whole.toarray(), str(path), samples)
    return sparse_kinship(whole, str(path), samples)


def _numbered_pairs(rows: Rows, samples: SampleTable, first: int, keep_sparse: bool) -> StoredKinship:
    """Lines of two indices, which count from `first`, with the value last."""
    width = max(len(rows.cells(0)), 3)
    rows.require_width(width, f"a line of this matrix has {width}")
    i, j, values = (numbers(cells, rows.separator, rows.error) for cells in rows.columns([0, 1, width - 1]))
    return _of_pairs(rows, samples, i - first, j - first, values, keep_sparse)


def _named_pairs(rows: Rows, known: Collection[str]) -> StoredKinship:
    """Lines of two IDs and a value, with or without a header."""
    rows = rows if rows.cells(0)[0] in known or rows.cells(0)[0] == rows.cells(0)[1] else rows.take(slice(1, None))
    if len(rows.cells(0)) != 3:
        raise AlphalocError(
            f"{rows.path}: a list of pairs with {len(rows.cells(0))} columns, such as KING's .kin0 or PLINK's .genome."
            " Give a whole matrix, as plink2 --make-rel square writes it; or lines of two IDs and a value."
        )
    rows.require_width(3, "a list of pairs has 3")
    first, second, cells = rows.columns([0, 1, 2])
    ids = pl.concat([first, second]).unique(maintain_order=True).to_list()
    i, j = (column.cast(pl.Enum(ids)).to_physical().to_numpy().astype(np.int64) for column in (first, second))
    return _of_pairs(rows, listed_samples(ids, rows.path), i, j, numbers(cells, rows.separator, rows.error), False)


def _matrix_market(path: Path, known: Collection[str], monitor: Monitor) -> StoredKinship:
    """SAIGE's sparse matrix."""
    ids, rows = Path(f"{path}.sampleIDs.txt"), read_rows(path, comments="^%")
    if not ids.exists():
        raise AlphalocError(
            f"{path}: a Matrix Market file needs its samples' IDs beside it, in {ids.name}, as SAIGE has."
        )
    samples = read_sample_table(ids, known, monitor)
    samples.refuse_repeats()
    if rows.cells(0) != [str(len(samples.iids))] * 2 + [str(len(rows) - 1)]:
        raise rows.error(0, f"these sizes are not those of {ids.name} and the lines below. Write both files again.")
    return _numbered_pairs(rows.take(slice(1, None)), samples, 1, keep_sparse=True)


def _lists_pairs(head: bytes, path: Path, known: Collection[str]) -> bool:
    """A matrix has about as many rows as columns, and names each sample once in a column."""
    if head.startswith(b"\x93NUMPY") or head.count(b"\n") < 5:
        return False
    rows = parse_rows(head[: head.rindex(b"\n") // 4 * 4], path, comments="^##")
    width, body = len(rows.cells(len(rows) // 2)), rows.take(slice(1, -1))
    named = [cells for cells in body.columns(range(min(width, 4))) if 2 * cells.is_in(list(known)).sum() > len(cells)]
    return width < len(body) - 2 and len(named) > 1 and any(cells.n_unique() < len(cells) for cells in named)


def _text_triangle(path: Path, samples: SampleTable) -> StoredKinship:
    rows, n = read_rows(path), len(samples.iids)
    if len(rows) != n or np.any(rows.widths() != np.arange(1, n + 1)):
        raise AlphalocError(
            f"{path}: not a triangle, with its diagonal, for the {n:,} samples of {samples.path}. Write both files"
            " again, with PLINK's word `square`."
        )

    def complain(cell: int, message: str) -> AlphalocError:
        return rows.error((math.isqrt(8 * (done + cell) + 1) - 1) // 2, message)

    values, done = np.empty(n * (n + 1) // 2, np.float32), 0
    for chunk in rows.chunks():
        cells = chunk.explode()
        parsed = numbers(cells.filter(cells != ""), ";", complain)
        values[done : done + len(parsed)] = parsed
        done += len(parsed)
    return _triangle(values, path, samples)


def read_kinship(named: Path, known: Collection[str], limit: int, monitor: Monitor) -> StoredKinship:
    """`known` holds the fileset's IIDs. Only a text matrix is read whole, so only it has the `limit`."""
    path, samples = kinship_path(named), None
    if not path.exists():
        raise AlphalocError(f"{path}: no such file. --kinship takes auto, or the file of a kinship matrix.")
    if (head := first_bytes(path, 2**16)).startswith(_MATRIX_MARKET):
        return _matrix_market(path, known, monitor)
    stem, storage = _NAME.fullmatch(str(path)).groups()  # type: ignore[union-attr]
    ids = next(
        (ids for ids in (Path(f"{stem}.id"), Path(f"{path}.id"), path.with_suffix(".id")) if ids.is_file()), None
    )
    if ids or stem.endswith(_ALWAYS_WITH_IDS):
        samples = read_sample_table(ids or Path(f"{stem}.id"), known, monitor)
        samples.refuse_repeats()
        if storage:
            return _binary(path, samples) if storage == ".bin" else _numbered_pairs(read_rows(path), samples, 0, True)
    elif _lists_pairs(head, path, known):
        return _named_pairs(read_rows(path), known)
    if (size := len(samples.iids) if samples else stated_size(path)) > limit:
        raise AlphalocError(f"{path}: {size:,} samples are past the limit of {limit:,}. Give a sparse .grm.sp.")
    if samples and stem.endswith(".grm"):
        return _numbered_pairs(read_rows(path), samples, 1, keep_sparse=False)
    if samples and len(head.split(b"\n")[0].split()) == 1:
        return _text_triangle(path, samples)
    values, names = read_square(path, np.float32, known)
    if samples and len(samples.iids) != len(values):
        raise AlphalocError(f"{path}: {len(values):,} rows, but {samples.path} has {len(samples.iids):,} samples.")
    return square_kinship(
        values,
        str(path),
        listed_samples(names, path) if names and (not samples or set(names) == set(samples.iids)) else samples,
    )


def kinship_paths(prefix: str) -> list[Path]:
    return [Path(f"{prefix}.grm.{suffix}") for suffix in ("id", "bin")]


def write_kinship(prefix: str, matrix: Array, fids: list[str], iids: list[str]) -> list[Path]:
    ids, values = paths = kinship_paths(prefix)
    with Staging() as staging:
        staging.stage(ids).write_text("".join(f"{f}\t{i}\n" for f, i in zip(fids, iids, strict=True)), "utf-8")
        with staging.stage(values).open("wb") as stream:
            for k, row in enumerate(matrix):
                stream.write(row[: k + 1].astype("<f4").tobytes())
    return paths
