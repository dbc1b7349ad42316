"""Matching a table's rows to a fileset's samples, by ID."""

from collections import Counter

import numpy as np

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.sample_table import SampleTable
from alphaloc.numeric.arrays import Array


def _loosely(iid: str) -> str:
    """What a spreadsheet would leave of an ID."""
    return iid.casefold().removesuffix(".0").lstrip("0")


def _match_on_iid(samples: SampleTable, table: SampleTable, rows: Array, unused: list[int]) -> int:
    """Fill in `rows` where one side's FID says nothing. Returns how many were matched."""
    assert samples.fids is not None
    in_fileset, position = Counter(samples.iids), {iid: k for k, iid in enumerate(samples.iids)}
    claims = Counter(iid for _, iid in set(zip(table.fids or table.iids, table.iids, strict=True)))
    matched = 0
    for row in unused:
        iid = table.iids[row]
        if iid not in position:
            continue
        if {samples.fids[position[iid]], table.fids[row] if table.fids else ""} & {"", "0", iid}:
            if in_fileset[iid] == 1 and claims[iid] == 1:
                rows[position[iid]] = row
                matched += 1
            elif any(rows[k] < 0 for k, other in enumerate(samples.iids) if other == iid):
                raise table.rows.error(
                    row, f"the IID '{listing([iid])}' is not unique. Give the FIDs of {samples.path}."
                )
    return matched


def _match_across_underscore(samples: SampleTable, table: SampleTable, rows: Array, unused: list[int]) -> int:
    """PLINK splits a VCF's HG_7 into FID HG and IID 7, and joins them again on export. Returns how many matched."""

    def joined(side: SampleTable, which: list[int]) -> dict[str, int]:
        return {f"{side.fids[k]}_{side.iids[k]}": k for k in which} if side.fids else {}

    def whole(side: SampleTable, which: list[int]) -> dict[str, int]:
        counts = Counter(side.iids)
        return {side.iids[k]: k for k in which if counts[side.iids[k]] == 1}

    waiting, before = np.flatnonzero(rows < 0).tolist(), np.count_nonzero(rows < 0)
    for ours, theirs in ((joined, whole), (whole, joined)) if waiting and unused else ():
        listed = theirs(table, unused)
        for name, sample in ours(samples, waiting).items():
            rows[sample] = listed.get(name, rows[sample])
    return int(before - np.count_nonzero(rows < 0))


def match_rows(samples: SampleTable, table: SampleTable, monitor: Monitor, required: bool = True) -> Array:
    """For each sample, its row in the table, or -1."""
    assert samples.fids is not None
    if table.iids == samples.iids and table.fids == samples.fids:
        return np.arange(len(table.iids))
    keys = list(zip(table.fids or [""] * len(table.iids), table.iids, strict=True))
    # Of a sample's replicates, the first row is taken.
    by_key = {key: row for row, key in reversed(list(enumerate(keys)))}
    rows = np.array([by_key.pop(key, -1) for key in zip(samples.fids, samples.iids, strict=True)])
    if split := _match_across_underscore(samples, table, rows, list(by_key.values())):
        monitor.note(f"{table.path}: matched {split:,} samples whose ID is FID_IID in one file.")
    taken = set(rows.tolist())
    on_iid = _match_on_iid(samples, table, rows, [row for row in by_key.values() if row not in taken])
    if on_iid and table.fids is not None:
        monitor.note(f"{table.path}: matched {on_iid:,} samples on IID alone, as one file has no real FID.")
    used = set(rows[rows >= 0].tolist())
    unused = [row for row in reversed(by_key.values()) if row not in used]
    if not used:
        shown = [listing(map(side.label, range(min(3, len(side.iids))))) for side in (table, samples)]
        message = f"{table.path}: no sample ID matches {samples.path}. It has {shown[0]}; that has {shown[1]}."
        if required:
            from_bgen = ", or give the BGEN's .sample file with --sample" * (samples.path.suffix == ".bgen")
            raise AlphalocError(f"{message} Give the same FID and IID in both{from_bgen}.")
        monitor.warn(message)
    elif unused:
        monitor.note(f"{table.path}: {len(unused):,} rows are for samples that are not in the fileset.")
        absent = {_loosely(samples.iids[k]): k for k in np.flatnonzero(rows < 0).tolist()}
        near = [row for row in unused if _loosely(table.iids[row]) in absent]
        if near:
            twin = samples.label(absent[_loosely(table.iids[near[0]])])
            monitor.warn(
                f"{table.path}: {len(near):,} unmatched IDs nearly match, such as '{table.label(near[0])}' and"
                f" '{twin}'. If they are the same samples, spell them alike."
            )
    return rows
