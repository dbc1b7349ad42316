"""PLINK's .fam and .bim."""

from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.io.rows import parse_rows
from alphaloc.io.sample_table import SampleTable
from alphaloc.io.values import whole_numbers


def parse_fam(data: bytes, path: Path) -> SampleTable:
    rows = parse_rows(data, path, 6)
    width = max(int(np.bincount(rows.widths()).argmax()), 6)
    rows.require_width(width, f"this .fam has {width}" if width > 6 else "a .fam has 6")
    # A title, a header or a total taken for a sample would shift the genotypes of all after it.
    if len(gaps := (~rows.lines.str.contains(r"^[^\t]*(\t[^\t]+){3}")).arg_true()):
        raise rows.error(gaps[0], "a cell is empty. Each line must be a sample, with 0 for an unknown parent.")
    if rows.cells(0)[1].upper() == "IID":
        raise rows.error(0, "a header, which a .fam does not have. Remove it.")
    fids, iids = (column.to_list() for column in rows.columns([0, 1]))
    table = SampleTable(rows, fids, iids, [5], None)
    table.refuse_repeats()
    return table


def females_of(sexes: pl.Series) -> Array:
    return sexes.str.to_lowercase().is_in(["2", "f", "female"]).to_numpy()


def parse_bim(data: bytes, path: Path) -> pl.DataFrame:
    rows = parse_rows(data, path, 6)
    rows.require_width(6, "a .bim has 6")
    parts = []
    for start in range(0, len(rows), 2**19):
        part = rows.take(slice(start, start + 2**19))
        chromosome, rsid, position, effect, other = part.columns([0, 1, 3, 4, 5])
        blank = (chromosome == "").arg_true()
        if len(blank):
            raise part.error(blank[0], "the chromosome is empty. Write 0 for an unknown one.")
        parts.append(marker_frame(chromosome, whole_numbers(position, part.error), effect, other, rsid))
    return pl.concat(parts, rechunk=True)


def marker_frame(
    chromosome: pl.Series, position: Array, effect: pl.Series, other: pl.Series, rsid: pl.Series
) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "chromosome": chromosome.cast(pl.Categorical),
            "base_pair_location": position,
            "effect_allele": effect.cast(pl.Categorical),
            "other_allele": other.cast(pl.Categorical),
            "rsid": rsid,
        }
    )
