"""The .sample file beside a BGEN: a line of names, a line of types, and then the samples."""

from pathlib import Path

from alphaloc.base.errors import AlphalocError
from alphaloc.io.plink_tables import FEMALE, with_traits_only
from alphaloc.io.rows import read_rows
from alphaloc.io.sample_table import SampleTable, are_oxford_types
from alphaloc.numeric.arrays import Array


def read_oxford_samples(path: Path) -> tuple[SampleTable, Array | None]:
    """Also who is female, if it says."""
    rows = read_rows(path)
    names, types = rows.cells(0), rows.cells(min(1, len(rows) - 1))
    if len(rows) < 3 or not are_oxford_types(types) or len(types) > len(names):
        raise AlphalocError(f"{path}: not a .sample file, whose second line is like '0 0 0 D'. Give the BGEN's own.")
    body = rows.take(slice(2, None))
    body.require_width(len(names), f"the header has {len(names)}")
    id_columns = 2 if types[1:2] == ["0"] and names[1].lower() != "missing" else 1
    *fids, iids = (column.to_list() for column in body.columns(range(id_columns)))
    columns = [k for k, kind in enumerate(types[: len(names)]) if kind in "PB" or names[k].lower() == "sex"]
    table = SampleTable(body, fids[0] if fids else None, iids, columns, [names[k] for k in columns])
    table, sexes = with_traits_only(table, ())
    return table, None if sexes is None else sexes == FEMALE
