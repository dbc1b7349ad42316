"""Which format a genotype file is in, by its first bytes. It serves a file that was given to the wrong option."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from alphaloc.base.errors import AlphalocError
from alphaloc.io.text import as_utf8, first_bytes


@dataclass(frozen=True)
class Recognised:
    kind: str | None  # the module that reads it, if any does
    what: str
    mend: str
    start: str  # a pattern for its first bytes, in which _ stands for a separator


def _read_by(kind: str, what: str, option: str, start: str) -> Recognised:
    return Recognised(kind, what, f"Give it with {option}", start)


_CELL, _CONVERT = r"[^\s,;]+", "Convert it with plink2 --make-pgen"
_FORMATS = (
    _read_by("bed", "a PLINK 1 .bed fileset", "--bfile", "l\x1b[\0\1]"),
    _read_by("pgen", "a PLINK 2 .pgen fileset", "--pfile", "l\x1b"),
    _read_by("bgen", "a BGEN file", "--bgen", "(?s).{16}bgen"),
    _read_by("vcf", "a BCF file", "--bcf", "BCF\2"),
    _read_by("vcf", "a VCF file", "--vcf", "##fileformat=VCF|#CHROM_POS_ID_REF"),
    _read_by("hapmap", "a HapMap file", "--hapmap", rf"(?i)(##.*\n)*[,;]?{_CELL}_alleles_chr"),
    Recognised(
        None, "PLINK's .raw or .traw", "Give the fileset that it was made from", r"FID_IID_PAT_MAT_|CHR_SNP_\(C\)M"
    ),
    Recognised(None, "a GDS file", "Export it as a VCF", "COREARRAY"),
    Recognised(
        None,
        "a cross in R/qtl's CSV format",
        "In R, write pull.geno(cross) - 1 and pull.map(cross, as.table = TRUE) as tables, each with a column of"
        " names, and give them with --geno-table and --map",
        r".+\n[,;]+(\w{1,5}[,;]){3}",
    ),
    Recognised(None, "PLINK's .tped", _CONVERT, rf"\w+_{_CELL}_[\d.]+_\d+(_[ACGT]){{4}}"),
    _read_by(
        "pedmap",
        "a PLINK text fileset, .ped and .map",
        "--pedmap",
        rf"(?!(([012]|NA?)_){{8}})({_CELL}_){{4}}(-9|[012])_{_CELL}(_[ACGTID0-4]{{1,2}}){{2}}\s",
    ),
    Recognised(None, "an Oxford .gen file", _CONVERT, rf"({_CELL}_){{2,3}}\d+(_[ACGT]+){{2}}(_[\d.]+){{3}}"),
    _read_by(
        "table",
        "a table of numbers",
        "--geno-table",
        rf".*[A-Za-z].*\n({_CELL}_){{1,3}}((-1|[012]|[012]\.\d+|NA)_){{4}}",
    ),
)
_ENDINGS = ("", ".bed", ".pgen", ".ped", ".ped.gz", ".bgen", ".bcf", ".vcf", ".vcf.gz", ".hmp.txt", ".hmp.txt.gz")
_COMPANIONS = re.compile(r"\.(bim|fam|pvar|psam|map)(\.gz|\.zst)?$")


def _of_file(path: Path) -> Recognised | None:
    if path.suffix == ".pgen":
        return _FORMATS[1]
    head = first_bytes(path, 2**24)
    with suppress(AlphalocError):
        head = as_utf8(head[: len(head) // 4 * 4], path)
    text = head.decode("latin-1").replace('"', "")
    return next((form for form in _FORMATS if re.match(form.start.replace("_", r"[\t ,;]+"), text)), None)


def recognise(name: str) -> Recognised | None:
    """`name` is a file's path, or a prefix."""
    for path in (Path(_COMPANIONS.sub("", name) + ending) for ending in _ENDINGS):
        with suppress(AlphalocError, OSError):
            if path.is_file():
                return _of_file(path)
    return None
