"""PLINK 1 filesets: .bed, .bim and .fam."""

from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.genotypes.operands import word_count
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.packed.planes import split_codes
from alphaloc.genotypes.sources.source import Fileset, Format, Request
from alphaloc.io.fingerprint import digest, ends_digest
from alphaloc.io.plink_tables import FEMALE, parse_bim, parse_fam, sexes_of
from alphaloc.io.rows import parse_rows
from alphaloc.io.text import read_bytes
from alphaloc.numeric.arrays import Array

_SUFFIXES = (".bed", ".bim", ".fam")
_HEADER = 3
_READ_BYTES = 2**19  # A read of this size is still in cache when it is split into planes.


class BedFile:
    """Opening checks that the file fits its .fam and .bim."""

    def __init__(self, path: Path, samples: int, markers: int) -> None:
        self.path, self.samples, self.markers = path, samples, markers
        self.row_bytes = -(-samples // 4)
        with path.open("rb") as stream:
            header = stream.read(_HEADER)
        if header[:2] != b"\x6c\x1b" or len(header) < _HEADER:
            raise AlphalocError(f"{path}: not a PLINK .bed file (wrong magic bytes). Write it with --make-bed.")
        if header[2] > 1:
            raise AlphalocError(f"{path}: this is a PLINK 2 .pgen file. Name it .pgen, and give it with --pfile.")
        self.by_marker = header[2] == 1
        self._check_size()
        if self.by_marker:
            self._check_last_byte()

    def _check_size(self) -> None:
        body = self.row_bytes * self.markers if self.by_marker else -(-self.markers // 4) * self.samples
        size = self.path.stat().st_size
        if size != _HEADER + body:
            cause = "The .bed is truncated, or the" if size < _HEADER + body else "The"
            raise AlphalocError(
                f"{self.path}: {size:,} bytes, but {self.samples:,} samples (.fam) and {self.markers:,} markers"
                f" (.bim) need {_HEADER + body:,}. {cause} .bim or .fam belongs to another fileset."
                " Copy or write all three again."
            )

    def _check_last_byte(self) -> None:
        """A .fam that is a line or two off can still give the right size, but shifts the samples."""
        spread = np.unique(np.linspace(0, self.markers - 1, 200).astype(np.int64))
        ends = np.empty((len(spread), min(self.row_bytes, 64)), np.uint8)
        with self.path.open("rb", buffering=0) as stream:
            for marker, end in zip(spread.tolist(), ends, strict=True):
                stream.seek(_HEADER + (marker + 1) * self.row_bytes - len(end))
                stream.readinto(end.data)
        codes = (ends[:, :, None] >> np.array([0, 2, 4, 6]) & 3).reshape(len(ends), -1)
        used = codes.shape[1] - -self.samples % 4
        fault = "lost" if np.any(codes[:, used:] != codes[0, used:]) else None
        # Spare bits are zeros, which read as a sample with two effect alleles at every marker.
        like_spare = np.mean(codes[:, :used] == 0, axis=1)
        padding_like = self.samples % 4 != 1 and not codes[:, used - 1].any()
        # Under long LD, as in one chromosome of a cross, real samples look like that too.
        padding_like = padding_like and codes[:, : max(used - 3, 0)].any(axis=0).all()
        if padding_like and like_spare.mean() < 0.5 and np.log(like_spare).sum() < -60:
            fault = "gained"
        if fault:
            raise AlphalocError(
                f"{self.path}: its genotypes do not end at the {self.samples:,} samples of the .fam, which has"
                f" {fault} lines or belongs to another fileset. Restore it; drop samples with --remove."
            )

    def read(self, markers: Array) -> PackedCalls:
        if not self.by_marker and len(markers):
            from bed_reader import open_bed

            with open_bed(self.path, iid_count=self.samples, sid_count=self.markers, num_threads=1) as bed:
                return PackedCalls.of(bed.read(np.s_[:, markers]).T)
        planes = np.empty((len(markers), 2, word_count(self.samples)), np.uint64)
        span = max(1, _READ_BYTES // self.row_bytes)
        buffer = np.empty((min(span, self.markers), self.row_bytes), np.uint8)
        done = 0
        with self.path.open("rb") as stream:
            while done < len(markers):
                wanted = markers[done : np.searchsorted(markers, markers[done] + span)] - markers[done]
                packed = buffer[: wanted[-1] + 1]
                stream.seek(_HEADER + int(markers[done]) * self.row_bytes)
                if stream.readinto(packed.data) != packed.nbytes:
                    raise AlphalocError(f"{self.path}: the file shrank during the run. Let it be written first.")
                rows = packed if len(packed) == len(wanted) else packed[wanted]
                split_codes(rows, self.samples, planes[done : done + len(wanted)])
                done += len(wanted)
        return PackedCalls(planes, self.samples)


def _require_files(prefix: str) -> None:
    for suffix in _SUFFIXES:
        if not Path(prefix + suffix).is_file():
            raise AlphalocError(f"{prefix}{suffix}: no such file. --bfile takes the prefix of a .bed, .bim and .fam.")


def _open(prefix: str, request: Request) -> Fileset:
    _require_files(prefix)
    bed, bim, fam = (Path(prefix + suffix) for suffix in _SUFFIXES)
    fam_data, bim_data = read_bytes(fam), read_bytes(bim)
    samples = parse_fam(fam_data, fam)
    markers = parse_bim(bim_data, bim)
    genotypes = BedFile(bed, len(samples.iids), len(markers))
    fingerprints = {str(bed): ends_digest(bed), str(bim): digest(bim_data), str(fam): digest(fam_data)}
    return Fileset(prefix, samples, markers, genotypes, fingerprints, sexes_of(samples.rows.columns([4])[0]) == FEMALE)


def _first_chromosome(prefix: str) -> str:
    bim = Path(prefix + ".bim")
    with bim.open("rb") as stream:
        return parse_rows(stream.readline(2**16), bim, 6).cells(0)[0]


FORMAT = Format(_SUFFIXES, _open, _first_chromosome)
