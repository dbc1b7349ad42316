"""HapMap, as TASSEL and GAPIT have it: eleven columns, and then each sample's call as two letters or one of IUPAC's."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.genotypes.sources.alleles import AlleleCalls, allele_markers
from alphaloc.genotypes.sources.source import Fileset, Format, Request
from alphaloc.genotypes.sources.spool import Spool
from alphaloc.genotypes.sources.text_kernels import read_letters
from alphaloc.genotypes.sources.text_tables import check_cells, header_and_batches, joined_rows
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.marker_maps import marker_places
from alphaloc.io.sample_table import listed_samples
from alphaloc.numeric.arrays import Array

_LEADING = 11
_ALLELES = [*"ACGTID+-"]
_GAP = _ALLELES.index("-") + 1
_ONE_LETTER = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"} | {
    base: 2 * base for base in "ACGT+-"
}
_UNKNOWN = "NX?.0"
_EXPECTED = "a call. Write two letters or one of IUPAC's, and N for a missing one. A polyploid's calls need a VCF"


@cache
def _meanings() -> Array:
    """int[first byte, second byte or 0]: the call, or -1. One that is half missing is missing."""
    numbers = dict.fromkeys(_UNKNOWN, 0) | {name: k + 1 for k, name in enumerate(_ALLELES)}
    calls = {a + b: 16 * i + j if i and j else 0 for a, i in numbers.items() for b, j in numbers.items()}
    calls |= {f"{letter}\0": calls[_ONE_LETTER.get(letter, "NN")] for letter in (*_UNKNOWN, *"BDHV", *_ONE_LETTER)}
    meanings = np.full((256, 256), -1, np.int16)
    for cell, call in calls.items():
        meanings[tuple(cell.encode())] = meanings[tuple(cell.lower().encode())] = call
    return meanings


def _open(name: str, request: Request) -> Fileset:
    path = Path(name)
    header, _, batches = header_and_batches(path, request.monitor)
    first = int(header[0] == "")  # R may have put row numbers before the columns.
    skipped = first + _LEADING
    if len(header) <= skipped or not header[first + 1].lower().startswith("allele"):
        raise AlphalocError(
            f"{path}: not a HapMap file. Its header has eleven columns, from rs#, alleles, chrom and pos to QCcode,"
            " and then the samples."
        )
    samples, spool = listed_samples(header[skipped:], path), Spool(len(header) - skipped)
    leading, ref, alt = [], list[str](), list[str]()
    for rows in batches:
        calls = np.empty((len(rows), len(samples.iids)), np.uint8)
        check_cells(rows, read_letters(rows.as_bytes(), skipped, _meanings(), calls), header, skipped, _EXPECTED)
        leading.append(rows.leading(first + 4))
        cells = leading[-1].columns([first + 1])[0].str.to_uppercase()
        stated = [list(dict.fromkeys(re.findall(r"(?<!N)[ACGTID+-]", cell))) for cell in cells]
        # A dash is a deletion where the marker is said to have one. Elsewhere it is a missing call.
        has_no_gap = np.array(["-" not in alleles and "+" not in alleles for alleles in stated])[:, None]
        calls[has_no_gap & ((calls >> 4 == _GAP) | (calls & 15 == _GAP))] = 0
        counted = AlleleCalls.of(calls, [_ALLELES] * len(rows), stated)
        spool.append(counted.calls)
        ref += counted.ref
        alt += counted.alt
    places = marker_places(joined_rows(leading), [first, first + 2, first + 3], request.monitor)
    return Fileset(name, samples, allele_markers(places, ref, alt), spool, {name: ends_digest(path)})


FORMAT = Format(("",), _open)
