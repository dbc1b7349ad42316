"""Markers' names, chromosomes and positions, as tables of genotypes have them: in a map, or in leading columns."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.rows import Rows
from alphaloc.io.values import is_missing, numbers
from alphaloc.io.workbooks import read_table_or_workbook

CHROMOSOME_HEADING = re.compile(r"(?i)#?(chr(om(osome)?)?|lg|linkage[ _.]?group)([ _.]?(name|id|no))?")
_BASES_IN_A_CENTIMORGAN = 1_000_000  # This is near enough for the distances by which loci are told apart.


def marker_places(rows: Rows, columns: list[int], monitor: Monitor) -> pl.DataFrame:
    """`columns` are those of the name, the chromosome and the position. An unknown place is 0, as in PLINK."""
    names, chromosomes, cells = rows.columns(columns)
    positions = np.nan_to_num(numbers(cells, ";", rows.error))
    if np.any(positions % 1):
        monitor.note(f"{rows.path}: its positions have decimals, so they are taken as cM, and each counts as 1 Mb.")
        positions = np.rint(positions * _BASES_IN_A_CENTIMORGAN)
    if (far := np.flatnonzero(np.abs(positions) > 2**53)).size:
        raise rows.error(far[0], f"the position '{listing([cells[int(far[0])]])}' is too large. Correct it.")
    chromosomes = chromosomes.scatter(np.flatnonzero(is_missing(chromosomes)), "0")
    return pl.DataFrame({"rsid": names, "chromosome": chromosomes, "position": positions.astype(np.int64)})


def read_map(source: Path | Rows, names: Collection[str], monitor: Monitor) -> pl.DataFrame:
    """Marker, chromosome and position, with or without a header; or PLINK's .map. `names` has some of the markers."""
    rows = read_table_or_workbook(source, monitor) if isinstance(source, Path) else source
    width = len(rows.cells(len(rows) - 1))
    if width < 3:
        raise AlphalocError(f"{rows.path}: a map needs three columns: marker, chromosome and position.")
    matches = [len(set(column).intersection(names)) for column in rows.columns([0, 1])]
    header, second = (
        rows.cells(0),
        int(matches[1] > matches[0] or (not matches[0] and width in (4, 6) and rows.path.suffix in (".map", ".bim"))),
    )
    has_header = not re.fullmatch(r"[-+.,\deE]+|NA", header[-1] if len(header) < 4 else header[2 + second])
    body = rows.take(slice(int(has_header), None))
    body.require_width(width, f"the last line has {width}")
    if second and not (
        has_header and width > 3 and not CHROMOSOME_HEADING.fullmatch(header[0])
    ):  # This is PLINK's order.
        return marker_places(body, [1, 0, min(3, width - 1)], monitor)
    return marker_places(body, [second, second + 1, second + 2], monitor)


def placed(names: pl.Series, places: pl.DataFrame, source: object, monitor: Monitor) -> pl.DataFrame:
    """The places of these markers, in their order."""
    if names.equals(places["rsid"]):
        return places
    places = places.unique(maintain_order=True)
    if len(repeats := places.filter(~pl.col("rsid").is_first_distinct() & pl.col("rsid").is_in(names.implode()))):
        raise AlphalocError(f"{source}: the marker '{listing(repeats['rsid'].head(1))}' has two places. Keep one.")
    joined = pl.DataFrame({"rsid": names}).join(places, "rsid", "left", maintain_order="left")
    absent = joined.filter(pl.col("position").is_null())["rsid"]
    if len(absent) == len(names):
        raise AlphalocError(
            f"{source}: it has none of the genotypes' markers ({listing(names.head(3))}), but"
            f" {listing(places['rsid'].head(3))}. Spell them alike."
        )
    if len(absent):
        monitor.warn(
            f"{source}: it lacks {len(absent):,} markers ({listing(absent.head(3))}), which go on chromosome 0."
        )
    return joined.with_columns(pl.col("chromosome").fill_null("0"), pl.col("position").fill_null(0))
