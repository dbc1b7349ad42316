"""The one fileset reader: .bed, .bim and .fam, or one such fileset for each chromosome."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError
from alphaloc.io.bed import ArrayGenotypes, BedChain, BedFile, Genotypes
from alphaloc.io.chromosomes import chromosome_key, natural_order, spelling_in
from alphaloc.io.fingerprint import digest, ends_digest
from alphaloc.io.rows import Rows, parse_rows
from alphaloc.io.sample_table import SampleTable
from alphaloc.io.text import read_bytes
from alphaloc.io.values import whole_numbers

PLACEHOLDER = "{chr}"
_LABEL = r"[0-9]+|XY|MT|[XYM]"
_SUFFIXES = (".bed", ".bim", ".fam")


@dataclass(frozen=True)
class Fileset:
    name: str
    samples: SampleTable  # its one column of values is the trait
    markers: pl.DataFrame  # chromosome, base_pair_location, effect_allele, other_allele, rsid
    genotypes: Genotypes
    fingerprints: dict[str, str]
    siblings: tuple[str, ...] = ()  # chromosomes of the similarly named filesets beside it


def _bare(prefix: str) -> str:
    given_with_suffix = prefix.endswith(_SUFFIXES) and not Path(prefix + ".bed").exists()
    return prefix[:-4] if given_with_suffix else prefix


def _matches(pattern: str) -> dict[str, str]:
    """Label to prefix, for the filesets that fit a pattern, in chromosome order."""
    first, *rest = pattern.split(PLACEHOLDER)
    shape = re.escape(first) + "([^/]+)" + r"(?:\1)".join(map(re.escape, rest))
    wildcard = "*".join(map(glob.escape, [first, *rest]))
    # Any one of the three files counts, so that a lost .bed is an error and not a lost chromosome.
    prefixes = {name[:-4] for suffix in _SUFFIXES for name in glob.glob(wildcard + suffix)}  # noqa: PTH207
    found = {match[1]: prefix for prefix in prefixes if (match := re.fullmatch(shape, prefix))}
    return {label: found[label] for label in sorted(found, key=lambda label: natural_order(chromosome_key(label)))}


def _prefixes(bfile: str) -> list[str]:
    prefix = _bare(bfile)
    return list(_matches(prefix).values()) if PLACEHOLDER in prefix else [prefix]


def fileset_paths(bfile: str) -> list[Path]:
    return [Path(prefix + suffix) for prefix in _prefixes(bfile) for suffix in _SUFFIXES]


def _may_hold(prefix: str, key: str) -> bool:
    """Whether a fileset starts with this chromosome. One that cannot be read is taken at its name."""
    bim = Path(prefix + ".bim")
    try:
        with bim.open("rb") as stream:
            first_line = stream.readline(2**16)
        label = parse_rows(first_line, bim, 6).cells(0)[0]
    except (OSError, AlphalocError):
        return True
    return spelling_in(chromosome_key(label), [key]) is not None


def _siblings(prefix: str, key: str) -> tuple[str, ...]:
    """If this is chr7 of chr1, chr2, ..., those chromosomes: `combine` will miss them."""
    spots = [token for token in re.finditer(_LABEL, prefix) if chromosome_key(token[0]) == key]
    for spot in reversed(spots):
        matches = _matches(prefix[: spot.start()] + PLACEHOLDER + prefix[spot.end() :])
        named = {chromosome_key(label): other for label, other in matches.items() if re.fullmatch(_LABEL, label)}
        # The number in batch1 and batch2 is no chromosome, and only the files' content can tell.
        keys = [own for own, other in named.items() if _may_hold(other, own)]
        if len(keys) > 1:
            return tuple(keys)
    return ()


def _require_files(prefix: str) -> None:
    if not Path(prefix + ".bed").exists() and (Path(prefix + ".pgen").exists() or prefix.endswith(".pgen")):
        raise AlphalocError(f"{prefix}: a PLINK 2 .pgen fileset. Convert it with plink2 --pfile ... --make-bed.")
    for suffix in _SUFFIXES:
        if not Path(prefix + suffix).is_file():
            raise AlphalocError(f"{prefix}{suffix}: no such file. --bfile takes the prefix of a .bed, .bim and .fam.")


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
        parts.append(_marker_frame(chromosome, whole_numbers(position, part.error), effect, other, rsid))
    return pl.concat(parts, rechunk=True)


def _marker_frame(
    chromosome: pl.Series, position: Array, effect: pl.Series, other: pl.Series, rsid: pl.Series
) -> pl.DataFrame:
    return pl.DataFrame({
        "chromosome": chromosome.cast(pl.Categorical), "base_pair_location": position,
        "effect_allele": effect.cast(pl.Categorical), "other_allele": other.cast(pl.Categorical), "rsid": rsid,
    })  # fmt: skip


def open_fileset(bfile: str) -> Fileset:
    prefixes = _prefixes(bfile)
    if not prefixes:
        raise AlphalocError(f"{bfile}: no fileset fits this pattern. {PLACEHOLDER} stands for the chromosome.")
    samples, frames, beds = None, [], []
    fingerprints: dict[str, str] = {}
    for prefix in prefixes:
        _require_files(prefix)
        bed, bim, fam = (Path(prefix + suffix) for suffix in _SUFFIXES)
        fam_data, bim_data = read_bytes(fam), read_bytes(bim)
        table = parse_fam(fam_data, fam)
        samples = samples or table
        if (table.fids, table.iids) != (samples.fids, samples.iids):
            raise AlphalocError(
                f"{fam}: its samples or their order differ from {samples.path}. Write the filesets"
                " with the same --keep and --indiv-sort."
            )
        frames.append(parse_bim(bim_data, bim))
        beds.append(BedFile(bed, len(samples.iids), len(frames[-1])))
        fingerprints |= {str(bed): ends_digest(bed), str(bim): digest(bim_data), str(fam): digest(fam_data)}
    assert samples is not None
    _refuse_shared_chromosomes(prefixes, frames)
    markers = pl.concat(frames, rechunk=True)
    labels = markers["chromosome"].unique()
    lone = len(labels) == 1 and len(prefixes) == 1
    siblings = _siblings(prefixes[0], chromosome_key(labels[0])) if lone else ()
    return Fileset(bfile, samples, markers, BedChain(beds), fingerprints, siblings)


def _refuse_shared_chromosomes(prefixes: list[str], frames: list[pl.DataFrame]) -> None:
    """A pattern that also catches a copy, such as chr1_qc beside chr1, would test markers twice."""
    owners: dict[str, str] = {}
    for prefix, frame in zip(prefixes, frames, strict=True):
        for key in map(chromosome_key, frame["chromosome"].unique()):
            if owners.setdefault(key, prefix) != prefix:
                raise AlphalocError(
                    f"{prefix}.bim: chromosome {key} is also in {owners[key]}.bim. Make the {PLACEHOLDER}"
                    " pattern fit one fileset for each chromosome."
                )


def array_fileset(dosages: Array, chromosomes: list[str] | None) -> Fileset:
    """A samples × markers array as a fileset whose IDs count from 1."""
    if dosages.ndim != 2 or not dosages.size or not np.all(np.isin(dosages, (0, 1, 2)) | np.isnan(dosages)):
        raise AlphalocError("genotypes: expected a samples × markers array of 0, 1, 2 and NaN.")
    n, m = dosages.shape
    if chromosomes is not None and len(chromosomes) != m:
        raise AlphalocError(f"chromosomes: {len(chromosomes):,} labels for {m:,} markers. Give one for each.")
    ids, positions, unknown = [str(i + 1) for i in range(n)], np.arange(1, m + 1), pl.Series(["NA"] * m)
    rows = Rows(Path("genotypes"), pl.Series(["NA"] * n), np.arange(1, n + 1), "\t")
    names = pl.Series(positions).cast(pl.String)
    markers = _marker_frame(pl.Series(chromosomes or ["1"] * m), positions, unknown, unknown, names)
    fingerprints = {"genotypes": digest(dosages.tobytes())}
    return Fileset("genotypes", SampleTable(rows, ids, ids, [0], None), markers, ArrayGenotypes(dosages), fingerprints)
