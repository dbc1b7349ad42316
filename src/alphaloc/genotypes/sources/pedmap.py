"""PLINK 1's text files: a .ped with a line for each sample and two alleles for each marker, and a .map."""

from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.compiled.jit import kernel
from alphaloc.genotypes.sources.alleles import AlleleCalls, allele_markers
from alphaloc.genotypes.sources.source import Fileset, Format, Request
from alphaloc.genotypes.sources.spool import Spool
from alphaloc.genotypes.sources.text_kernels import NEWLINE, TAB, WRONG_WIDTH, ZERO, line_end, past_cells
from alphaloc.genotypes.sources.text_tables import StagedTable, joined_rows
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.marker_maps import marker_places
from alphaloc.io.plink_tables import FEMALE, fam_samples, sexes_of
from alphaloc.io.rows import Rows, read_rows, row_batches
from alphaloc.numeric.arrays import Array

_SUFFIXES = (".ped", ".ped.gz", ".map", ".map.gz")
_LEADING, _MOST_ALLELES = 6, 6
_SPACE, _FINE, _TOO_MANY_ALLELES = ord(" "), -1, -3
_MISSING_LETTERS = np.array([ZERO, ord("N"), ord("."), ord("?")])


@kernel
def _read_alleles(text: Array, compound: bool, known: Array, calls: Array, new: Array) -> tuple[int, int, int]:
    """Fill uint8[sample, marker]. With `compound`, a call is one cell of two letters.

    `known` is uint64[marker, allele], a hash of each allele so far. Each that is added gets a row of `new`: its marker,
    its start and its end. Returns the fault, its line, and the rows of `new`.
    """
    at = added = 0
    for line in range(len(calls)):
        at = past_cells(text, at, _LEADING)
        for marker in range(len(known)):
            call, called = 0, True
            for _ in range(2):
                while text[at] == TAB or text[at] == _SPACE:
                    at += 1
                start, spelling, number = at, np.uint64(1), 0
                while text[at] != TAB and text[at] != _SPACE and text[at] != NEWLINE and not (compound and at > start):
                    spelling, at = spelling * np.uint64(1099511628211) ^ np.uint64(text[at]), at + 1
                if at == start:
                    return WRONG_WIDTH, line, added
                if at == start + 1 and text[start] in _MISSING_LETTERS:
                    called = False
                    continue
                while number < _MOST_ALLELES and known[marker, number] and known[marker, number] != spelling:
                    number += 1
                if number == _MOST_ALLELES:
                    return _TOO_MANY_ALLELES, line, added
                if not known[marker, number]:
                    known[marker, number], new[added, 0], new[added, 1], new[added, 2] = spelling, marker, start, at
                    added += 1
                call = 16 * call + number + 1
            calls[line, marker] = call * called
        at = line_end(text, at)
        if at == WRONG_WIDTH:
            return WRONG_WIDTH, line, added
    return _FINE, 0, added


def _file(prefix: str, suffix: str) -> Path:
    for path in (Path(prefix + suffix), Path(f"{prefix}{suffix}.gz")):
        if path.exists():
            return path
    raise AlphalocError(f"{prefix}{suffix}: no such file. --pedmap takes the prefix of a .ped and a .map.")


def _open(prefix: str, request: Request) -> Fileset:
    ped, map_path = _file(prefix, ".ped"), _file(prefix, ".map")
    sites = read_rows(map_path, comments="^#")
    width = 3 if len(sites.cells(0)) == 3 else 4
    sites.require_width(width, "a .map has 4: chromosome, marker, cM and position")
    places, staged, leading = (
        marker_places(sites, [1, 0, width - 1], request.monitor),
        StagedTable(by_sample=True),
        list[Rows](),
    )
    known, new = np.zeros((len(places), _MOST_ALLELES), np.uint64), np.empty((len(places) * _MOST_ALLELES, 3), np.int64)
    names: list[list[str]] = [[] for _ in range(len(places))]
    for rows in row_batches(ped, request.monitor):
        if not leading:
            cells = rows.cells(0)[_LEADING:]
            compound = len(cells) == len(places) and all(len(cell) == 2 for cell in cells)
        text, calls = rows.as_bytes(), np.empty((len(rows), len(places)), np.uint8)
        fault, line, added = _read_alleles(text, compound, known, calls, new)
        if fault == _TOO_MANY_ALLELES:
            raise rows.error(
                line, f"a marker has over {_MOST_ALLELES} alleles. Check the file, or leave that marker out."
            )
        if fault != _FINE:
            raise rows.error(
                line,
                f"it does not have six columns and two alleles for each of the {len(places):,} markers of {map_path}."
                " Write 0 for a missing allele, and check that the two files are whole and belong together.",
            )
        spelt = text.tobytes() if added else b""
        for marker, start, stop in new[:added].tolist():
            names[marker].append(spelt[start:stop].decode(errors="replace").replace(",", ";"))
        staged.append(calls)
        leading.append(rows.leading(_LEADING))
    samples = fam_samples(joined_rows(leading))
    spool, ref, alt = Spool(len(samples.iids)), list[str](), list[str]()
    for calls in staged.by_marker():
        counted = AlleleCalls.of(calls, names[len(ref) : len(ref) + len(calls)], [[]] * len(calls))
        spool.append(counted.calls)
        ref += counted.ref
        alt += counted.alt
    fingerprints = {str(path): ends_digest(path) for path in (ped, map_path)}
    females = sexes_of(samples.rows.columns([4])[0]) == FEMALE
    return Fileset(prefix, samples, allele_markers(places, ref, alt), spool, fingerprints, females)


FORMAT = Format(_SUFFIXES, _open)
