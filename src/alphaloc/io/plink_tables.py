"""PLINK's lists of samples and markers: .fam, .bim, .psam and .pvar."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.io.chromosomes import chromosome_key
from alphaloc.io.rows import Rows, parse_rows
from alphaloc.io.sample_table import SampleTable, table_with_header
from alphaloc.io.values import whole_numbers
from alphaloc.numeric.arrays import Array

MALE, FEMALE = 1, 2


def parse_fam(data: bytes, path: Path) -> SampleTable:
    return fam_samples(parse_rows(data, path, 6))


def fam_samples(rows: Rows) -> SampleTable:
    width = max(int(np.bincount(rows.widths()).argmax()), 6)
    rows.require_width(width, f"this .fam has {width}" if width > 6 else "a .fam has 6")
    # A title, a header or a total taken for a sample would shift the genotypes of all after it.
    if len(gaps := (~rows.lines.str.contains(r"^[^\t]*(\t[^\t]+){3}")).arg_true()):
        raise rows.error(gaps[0], "a cell is empty. Each line must be a sample, with 0 for an unknown parent.")
    if rows.cells(0)[1].upper() == "IID":
        raise rows.error(0, "a header, which a .fam does not have. Remove it.")
    fids, iids = (column.to_list() for column in rows.columns([0, 1]))
    table = SampleTable(rows, fids, iids, list(range(5, width)), None)
    table.refuse_repeats()
    return table


def sexes_of(cells: pl.Series) -> Array:
    """int[sample]: MALE, FEMALE, or 0 if unknown."""
    words = cells.str.to_lowercase()
    return MALE * words.is_in(["1", "m", "male"]).to_numpy() + FEMALE * words.is_in(["2", "f", "female"]).to_numpy()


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


def chromosome_codes(labels: pl.Series) -> tuple[Array, dict[str, str]]:
    """Each marker's chromosome as a number, in order of appearance, and each key's first spelling."""
    spellings = labels.unique(maintain_order=True)
    keys = [chromosome_key(label) for label in spellings]
    first: dict[str, str] = {}
    for key, label in zip(keys, spellings, strict=True):
        first.setdefault(key, label)
    number = {key: k for k, key in enumerate(first)}
    physical = spellings.to_physical().to_numpy()
    lookup = np.zeros(physical.max() + 1, np.int32)
    lookup[physical] = [number[key] for key in keys]
    return lookup[labels.to_physical().to_numpy()], first


def with_traits_only(table: SampleTable, other_columns: tuple[str, ...]) -> tuple[SampleTable, Array | None]:
    """A list of samples with a header as a fileset has it, and their sexes, if it says."""
    table.refuse_repeats()
    names = [name.upper() for name in table.names("")]
    sexes = sexes_of(table.cells([names.index("SEX")])[0]) if "SEX" in names else None
    traits = [k for k, name in enumerate(names) if name not in ("SEX", *other_columns)]
    columns, header = [table.columns[k] for k in traits], [table.names("")[k] for k in traits]
    return replace(table, fids=table.fids or ["0"] * len(table.iids), columns=columns, header=header), sexes


def _notes(data: bytes, headings: str) -> str:
    """A pattern for the lines above the header, which may start with one # or two."""
    top = re.match(rb"(?:#(?!%s)[^\n]*\n)*" % headings.encode(), data)
    notes = (
        [line.strip() for line in top[0].decode(errors="ignore").split("\n") if line[:2] not in ("", "##")]
        if top
        else []
    )
    return "|".join(["^##", *(f"^{pl.escape_regex(note)}$" for note in notes[:1000])])


def parse_psam(data: bytes, path: Path) -> tuple[SampleTable, Array | None]:
    rows = parse_rows(data, path, comments=_notes(data, "FID|IID"), separators="\t ")
    if rows.cells(0)[0].lstrip("#") in ("FID", "IID"):
        return with_traits_only(table_with_header(rows, 0, set(rows.columns([0])[0])), ("SID", "PAT", "MAT"))
    table = parse_fam(data, path)
    return table, sexes_of(table.rows.columns([4])[0])


@dataclass(frozen=True)
class Variants:
    """A marker for each ALT allele of each record in a file."""

    markers: pl.DataFrame
    record: Array  # int[marker]
    allele: Array  # int[marker], from 1

    @classmethod
    def of(cls, chromosome: pl.Series, position: Array, rsid: pl.Series, ref: pl.Series, alt: pl.Series) -> "Variants":
        """`alt` joins a record's alleles by commas, and so does a marker's other allele."""
        counts = alt.str.count_matches(",", literal=True).to_numpy().astype(np.int64) + 1
        record = np.repeat(np.arange(len(alt)), counts)
        allele = np.arange(len(record)) - (np.cumsum(counts) - counts)[record] + 1
        effect, other = alt, ref
        if len(record) > len(alt):
            shared, other, effect = np.flatnonzero(counts[record] > 1), ref.gather(record), alt.str.split(",").explode()
            alleles = (ref + "," + alt).gather(record[shared]).str.split(",").to_list()
            rests = [
                ",".join(listed[:k] + listed[k + 1 :])
                for listed, k in zip(alleles, allele[shared].tolist(), strict=True)
            ]
            other = other.scatter(shared, rests)
        return cls(
            marker_frame(chromosome.gather(record), position[record], effect, other, rsid.gather(record)),
            record,
            allele,
        )

    @classmethod
    def of_rows(cls, rows: Rows, columns: list[int]) -> "Variants":
        """`columns` are those of the chromosome, position, ID, REF and ALT."""
        chromosome, position, rsid, ref, alt = rows.columns(columns)
        return cls.of(chromosome, whole_numbers(position, rows.error), rsid, ref, alt)


def parse_pvar(data: bytes, path: Path) -> Variants:
    rows = parse_rows(
        data, path, 5, comments=_notes(data, "CHROM"), separators="\t" if b"#CHROM\t" in data[: 2**24] else "\t "
    )
    header = rows.cells(0)
    if header[0] != "#CHROM":  # A .pvar without a header is a .bim, with or without the genetic distance.
        width = 6 if len(header) > 5 else 5
        rows.require_width(width, f"a .pvar without a header has {width}")
        return Variants.of_rows(rows, [0, width - 3, 1, width - 1, width - 2])
    needed = ["#CHROM", "POS", "ID", "REF", "ALT"]
    if not set(needed) <= set(header) or len(rows) < 2:
        raise AlphalocError(
            f"{path}: it needs markers under the columns {', '.join(needed)}. Write it with --make-pgen."
        )
    body = rows.take(slice(1, None))
    body.require_width(len(header), f"the header has {len(header)}")
    return Variants.of_rows(body, [header.index(name) for name in needed])
