"""Named stretches of a genome: from BED, GFF3, GTF or MAGMA's gene.loc."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.rows import SEPARATORS, Rows, parse_rows, separators_outside
from alphaloc.io.text import read_bytes
from alphaloc.io.values import whole_numbers
from alphaloc.numeric.arrays import Array

_COMMENTS = r"^(#|track\s|browser\s)"
_FEATURE_LINE = re.compile(rb"(?m)^(?:[^\t\n]*\t){3}\d+\t\d+\t[^\t\n]*\t[-+.?]\t[.012]\t")
_NAME_KEYS = ("gene_name", "Name", "gene", "gene_id", "ID")
FORMATS = "Give genes as BED, GFF3, GTF or MAGMA's gene.loc."
_HEADINGS = (
    r"(?i)^(chr(om(osome.*)?)?|seq_?names?)$",
    r"(?i)^(gene.|tx)?start",
    r"(?i)^(gene.|tx)?(end|stop)",
    r"(?i)^(gene(.?name)?|.*symbol|name)$|stable ID|gene_id",
)
_SHORT_LABEL = r"(?i)^(chr.*|\d{1,2}[a-d]?|[XYZWM]|XY|MT)$"


@dataclass(frozen=True)
class Intervals:
    """Each holds the positions from its first to its last."""

    chromosomes: list[str]  # as keys
    first: Array
    last: Array
    names: list[str]

    def markers_in(self, markers: pl.DataFrame, chr_set: int | None) -> Iterator[Array]:
        labelled = markers["chromosome"].cast(pl.String)
        key_of = {label: chromosome_key(label) for label in labelled.unique()}
        karyotype = Karyotype.of(set(key_of.values()), chr_set, set(self.chromosomes))
        keys = labelled.replace_strict(
            {label: karyotype.canonical(karyotype.carrier(key)) for label, key in key_of.items()}
        )
        placed = pl.DataFrame({"key": keys, "at": markers["base_pair_location"]}).with_row_index().sort("at")
        by_key = {key: (part["at"].to_numpy(), part["index"].to_numpy()) for (key,), part in placed.group_by("key")}
        for chromosome, first, last in zip(self.chromosomes, self.first, self.last, strict=True):
            if key := karyotype.find(karyotype.carrier(chromosome), by_key):
                positions, indices = by_key[key]
                yield indices[slice(*np.searchsorted(positions, [first - 1, last], side="right"))].astype(np.intp)
            else:
                yield np.zeros(0, np.intp)


def read_annotation(path: Path, known: pl.Series) -> Rows:
    """The rows of any list of genes or weights. `known` holds the marker IDs."""
    data = read_bytes(path).partition(b"\n##FASTA")[0]
    features = _FEATURE_LINE.search(data, 0, 2**22)
    separators = "\t" if features else separators_outside(data, known) if len(known) else SEPARATORS
    if re.search(rb"\s\d+[ \t]+[^\s,]+,\S", data[:100_000]):
        # A list of markers from regenie is one cell, commas and all.
        separators = separators.replace(",", "")
    return parse_rows(data, path, 0, _COMMENTS, separators)


def _intervals(
    rows: Rows, labels: pl.Series, starts: pl.Series, ends: pl.Series, names: pl.Series, base: int
) -> Intervals:
    """`base` is what the file calls a chromosome's first position."""
    first, last = whole_numbers(starts, rows.error) + 1 - base, whole_numbers(ends, rows.error)
    if (backwards := np.flatnonzero(last < first - 1)).size:
        raise rows.error(backwards[0], "the interval ends before it starts. BED has chromosome, start, end, name.")
    unnamed = names.is_in(["", "."])
    names = (labels + ":" + starts + "-" + ends).zip_with(unnamed, names)
    return Intervals(list(map(chromosome_key, labels)), first, last, names.to_list())


def bed_intervals(rows: Rows) -> Intervals:
    """BED counts from 0 and leaves out the end."""
    labels, starts, ends, names = rows.columns([0, 1, 2, 3])
    return _intervals(rows, labels, starts, ends, names, 0)


def _genes_among_features(rows: Rows, monitor: Monitor) -> Intervals:
    """Where no line is a gene, as in UCSC's GTF, each gene spans its features."""
    kinds = rows.columns([2])[0]
    # NCBI names a chromosome by its accession, and gives its usual name on a line of its own.
    accessions, notes = rows.take((kinds == "region").arg_true().to_numpy()).columns([0, 8])
    usual = zip(accessions, notes.str.extract(r"(?:^|;)chromosome=([^;]+)"), strict=True)
    renamed = {accession: name for accession, name in usual if name and not accession.startswith(("NT_", "NW_"))}
    genes = kinds.str.normalize("NFKC").str.contains("(?i)gene$").arg_true().to_numpy()
    rows = rows.take(genes) if len(genes) else rows
    labels, starts, ends, attributes = rows.columns([0, 3, 4, 8])
    keys = _NAME_KEYS if len(genes) else ("gene_name", "gene_id", "Parent", "ID")
    names = pl.select(
        pl.coalesce(attributes.str.extract(rf'(?:^|;)\s*{key}[= ]"?([^;"]+)') for key in keys)
    ).to_series()
    intervals = _intervals(rows, labels.replace(renamed), starts, ends, names.fill_null(""), 1)
    if not len(genes):
        frame = pl.DataFrame(vars(intervals)).group_by("chromosomes", "names", maintain_order=True)
        spans = frame.agg(pl.col("first").min(), pl.col("last").max())
        first, last = spans["first"].to_numpy(), spans["last"].to_numpy()
        intervals = Intervals(spans["chromosomes"].to_list(), first, last, spans["names"].to_list())
    monitor.note(f"{rows.path}: read as GFF3 or GTF, with {len(intervals.names):,} genes in {len(kinds):,} features.")
    return intervals


def _is_whole(cells: pl.Series) -> bool:
    return bool(cells.cast(pl.Float64, strict=False).is_not_null().all())


def _by_headings(rows: Rows, monitor: Monitor) -> Intervals | None:
    """A table such as BioMart's, whose header names its columns in any order."""
    header = rows.cells(0)
    places = [next((k for k, cell in enumerate(header) if re.search(pattern, cell)), -1) for pattern in _HEADINGS]
    if -1 in places or places[:3] == [0, 1, 2] or len(rows) < 2:
        return None
    monitor.note(f"{rows.path}: genes are read from the columns {', '.join(header[k] for k in places)}.")
    body = rows.take(slice(1, None))
    labels, starts, ends, names = body.columns(places)
    return _intervals(body, labels, starts, ends, names, 0 if header[places[1]] == "txStart" else 1)


def intervals_of(rows: Rows, monitor: Monitor) -> Intervals:
    try:
        return _any_intervals(rows, monitor)
    except AlphalocError as error:
        raise AlphalocError(f"{error} {FORMATS}") from error


def _any_intervals(rows: Rows, monitor: Monitor) -> Intervals:
    if _FEATURE_LINE.match(rows.lines[0].encode()):
        return _genes_among_features(rows, monitor)
    if len(rows.cells(0)) < 3:
        raise AlphalocError(f"{rows.path}: it has no positions.")
    if headed := _by_headings(rows, monitor):
        return headed
    if len(rows) > 1 and not rows.cells(0)[2][:1].isdecimal():  # The first line is a header.
        rows = rows.take(slice(1, None))
    ids, labels, starts, ends, symbols = rows.columns([0, 1, 2, 3, 5])
    # A BED's second column is a position, and MAGMA's a chromosome.
    gene_first = not _is_whole(labels) or (labels.str.contains(_SHORT_LABEL).all() and ids.is_unique().all())
    if gene_first and _is_whole(starts) and _is_whole(ends):
        monitor.note(f"{rows.path}: read as MAGMA's gene locations: gene, chromosome, start and end.")
        return _intervals(rows, labels, starts, ends, symbols if (symbols != "").all() else ids, 1)
    return bed_intervals(rows)
