"""Molecular traits as FastQTL, QTLtools and tensorQTL have them: a BED with a column for each sample."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.io.rows import Rows, read_rows
from alphaloc.io.sample_table import SampleTable, listed_samples
from alphaloc.io.values import numbers, whole_numbers
from alphaloc.numeric.arrays import Array

_LAYOUT = "Give a header with chromosome, start, end and the trait's name, and then a column for each sample."


@dataclass(frozen=True)
class TraitBed:
    names: list[str]
    chromosomes: list[str]  # as the file spells them
    starts: Array  # int[trait], from 0
    ends: Array
    groups: list[str] | None  # from QTLtools' fifth column
    samples: SampleTable
    values: Array  # float[trait, sample], NaN where missing


def _values(body: Rows, first: int, ids: list[str], missing_words: list[str]) -> Array:
    values, done = np.empty((len(body), len(ids))), 0

    def complain(cell: int, message: str) -> AlphalocError:
        return body.error(done + cell // len(ids), f"for sample {listing([ids[cell % len(ids)]])}, {message}")

    for chunk in body.chunks():
        cells = chunk.list.slice(first, len(ids)).explode()
        block = cells.cast(pl.Float64, strict=False).to_numpy()
        if not np.all(np.abs(block) < 1e100):
            block = numbers(cells.replace(missing_words, "NA"), body.separator, complain)
        values[done : done + len(chunk)] = block.reshape(-1, len(ids))
        done += len(chunk)
    return values


def parse_trait_bed(rows: Rows, known: Collection[str], missing_words: list[str]) -> TraitBed:
    """`known` holds the spellings of the fileset's IDs."""
    header, body = rows.cells(0), rows.take(slice(1, None))
    if len(header) < 5 or header[1].isdecimal() or not len(body) or not body.cells(0)[1:2]:
        raise AlphalocError(f"{rows.path}: not a BED of traits, or one without a header or traits. {_LAYOUT}")
    if any(cell in known for cell in header[:4]) or not body.cells(0)[1][:1].isdecimal():
        raise AlphalocError(f"{rows.path}: its first four columns do not give each trait's place and name. {_LAYOUT}")
    body.require_width(len(header), f"the header has {len(header)}")
    chromosomes, starts, ends, names, groups, strands = body.columns(range(6))
    stranded = len(header) > 6 and header[5] not in known and strands.is_in(["+", "-", "."]).all()
    starts_at, ends_at = whole_numbers(starts, body.error), whole_numbers(ends, body.error)
    if (backwards := np.flatnonzero((ends_at < starts_at) | (starts_at < 0))).size:
        raise body.error(backwards[0], "the trait starts below 0, or ends before it starts. Correct its place.")
    if len(unfit := (~names.is_first_distinct() | (names == "")).arg_true()):
        raise body.error(
            unfit[0], f"the name '{listing([names[unfit[0]]])}' is empty or used above. Give each trait its own."
        )
    ids = header[6 if stranded else 4 :]
    return TraitBed(
        names=names.to_list(),
        chromosomes=chromosomes.to_list(),
        starts=starts_at,
        ends=ends_at,
        groups=groups.to_list() if stranded else None,
        samples=listed_samples(ids, rows.path),
        values=_values(body, len(header) - len(ids), ids, missing_words),
    )


def read_groups(source: Path | Rows, traits: TraitBed) -> dict[str, str]:
    """Each listed trait's group: from two columns, with or without a header, or from the traits' own BED."""
    if isinstance(source, Path) and source == traits.samples.path:
        if traits.groups is None:
            raise AlphalocError(f"{source}: it has no columns of group and strand. Give two columns: trait and group.")
        return {name: group for name, group in zip(traits.names, traits.groups, strict=True) if group != "."}
    rows = read_rows(source) if isinstance(source, Path) else source
    rows.require_width(2, "a list of groups has 2: the trait, then its group")
    known, groups = set(traits.names), dict[str, str]()
    for row, (name, group) in enumerate(zip(*rows.columns([0, 1]), strict=True)):
        if name in known and (not group or groups.setdefault(name, group) != group):
            raise rows.error(row, f"'{listing([name])}' has no group, or another one above. Give each trait one.")
    if not groups:
        raise AlphalocError(
            f"{rows.path}: its first column names no trait of {traits.samples.path} ({listing(traits.names, 3)})."
            " Give the trait, then its group."
        )
    return groups
