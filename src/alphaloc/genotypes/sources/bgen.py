"""BGEN 1.2 and 1.3. The records' own headers serve as the index, so a .bgi is never read and cannot be stale."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl
from isal import isal_zlib

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.genotypes.dosages.block import DosageBlock
from alphaloc.genotypes.dosages.codes import empty_codes
from alphaloc.genotypes.ploidy import Ploidy
from alphaloc.genotypes.sources.bgen_kernels import any_dosages, diploid_dosages
from alphaloc.genotypes.sources.source import Fileset, Format, Request, lacking_probabilities
from alphaloc.io.compression import zstd
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.oxford_samples import read_oxford_samples
from alphaloc.io.plink_tables import Variants
from alphaloc.io.sample_table import SampleTable, listed_samples
from alphaloc.numeric.arrays import Array

_PLAIN, _ZLIB, _ZSTD = range(3)
_MOST_BYTES_A_SAMPLE = 2048  # A record that states more is damaged, and is not unpacked.
_NOT_WANTED = np.zeros(0, np.uint16)


@dataclass(frozen=True)
class _Header:
    first_record: int
    records: int
    samples: int
    compression: int
    ids: list[str] | None


class _Record(NamedTuple):
    chromosome: str
    position: int
    rsid: str
    ref: str
    alt: str
    start: int  # of its probabilities, in the file
    length: int


def _damaged(path: Path, where: str) -> AlphalocError:
    return AlphalocError(f"{path}: cut short or damaged {where}. Copy or write it again.")


def _number(stream: BinaryIO, size: int) -> int:
    if len(data := stream.read(size)) < size:
        raise EOFError
    return int.from_bytes(data, "little")


def _text(stream: BinaryIO, size: int) -> str:
    if (length := _number(stream, size)) > 2**26:
        raise EOFError
    return " ".join(stream.read(length).decode(errors="backslashreplace").split())


def _header(stream: BinaryIO, path: Path) -> _Header:
    try:
        offset, length, records, samples, magic = struct.unpack("<4I4s", stream.read(20))
        if magic not in (b"bgen", bytes(4)) or not 20 <= length <= offset:
            raise AlphalocError(f"{path}: not a BGEN file. Check that it is the right one.")
        stream.seek(length)
        flags = _number(stream, 4)
        if flags >> 2 & 15 != 2 or flags & 3 > _ZSTD:
            raise AlphalocError(f"{path}: not BGEN 1.2 or 1.3. Convert it with plink2 --export bgen-1.2.")
        stream.seek(8, os.SEEK_CUR)
        ids = [_text(stream, 2) for _ in range(samples)] if flags >> 31 else None
    except (EOFError, struct.error) as error:
        raise _damaged(path, "in its header") from error
    if not records or not samples:
        raise AlphalocError(f"{path}: it has no markers, or no samples. Check the step that wrote it.")
    return _Header(offset + 4, records, samples, flags & 3, ids)


def _records(stream: BinaryIO, header: _Header, path: Path) -> Iterator[_Record]:
    size, end = os.fstat(stream.fileno()).st_size, header.first_record
    for number in range(header.records):
        try:
            stream.seek(end)
            name, rsid, chromosome, position = _text(stream, 2), _text(stream, 2), _text(stream, 2), _number(stream, 4)
            ref, *alts = [_text(stream, 4).replace(",", ";") for _ in range(_number(stream, 2))]
            length, start = _number(stream, 4), stream.tell()
            if (end := start + length) > size or not alts:
                raise EOFError
        except (EOFError, ValueError) as error:
            raise _damaged(path, f"at marker {number + 1:,} of {header.records:,}") from error
        rsid = (name or ".") if rsid in ("", ".") else rsid
        yield _Record(chromosome or "0", position, rsid, ref, ",".join(alts), start, length)
    if end != size:
        raise _damaged(path, f"after the {header.records:,} markers that its header counts")


class BgenFile:
    def __init__(self, path: Path, header: _Header, places: Array, variants: Variants, probabilities: bool) -> None:
        """`places` is int[record, 2]: the start and length of its probabilities."""
        self.path, self.header, self.places, self.variants = path, header, places, variants
        self.probabilities, self.alleles = probabilities, np.bincount(variants.record) + 1

    def _unpacked(self, stream: BinaryIO, record: int) -> bytes:
        start, length = self.places[record].tolist()
        stream.seek(start)
        data = stream.read(length)
        if self.header.compression == _PLAIN:
            return data
        size, body = int.from_bytes(data[:4], "little"), memoryview(data)[4:]
        if size > _MOST_BYTES_A_SAMPLE * (self.header.samples + 1):
            return b""
        try:
            if self.header.compression == _ZLIB:
                unpacker = isal_zlib.decompressobj()
                unpacked = unpacker.decompress(body, size + 1)
                return unpacked if unpacker.eof and len(unpacked) == size else b""
            return zstd().ZstdDecompressor().decompress(body, size)
        except (isal_zlib.error, zstd().ZstdError):  # type: ignore[misc]
            return b""

    def _decode(
        self, data: bytes, record: int, allele: int, codes: Array, heterozygous: Array, ploidies: Array
    ) -> bool:
        """Returns whether the record is whole."""
        n, alleles = self.header.samples, int(self.alleles[record])
        if len(data) < n + 10 or struct.unpack_from("<IH", data) != (n, alleles):
            return False
        flags, phased, bits = np.frombuffer(data, np.uint8, n, 8), data[n + 8], data[n + 9]
        usual = alleles == data[6] == data[7] == 2 and not phased and not len(heterozygous)
        if usual and bits in (8, 16) and len(data) == n + 10 + n * bits // 4:
            diploid_dosages(flags, np.frombuffer(data, f"<u{bits // 8}", offset=n + 10), 2**bits - 1, codes)
            ploidies[:] = 2
            return True
        if phased > 1 or not 1 <= bits <= 32:
            return False
        body = np.frombuffer(data, np.uint8, offset=n + 10)
        return any_dosages(flags, body, bool(phased), bits, alleles, allele, codes, heterozygous, ploidies)

    def read(self, markers: Array) -> DosageBlock:
        n, ploidies = self.header.samples, np.empty((len(markers), self.header.samples), np.uint8)
        codes, heterozygous = empty_codes(len(markers), n), empty_codes(len(markers), n) if self.probabilities else None
        wanted = zip(self.variants.record[markers].tolist(), self.variants.allele[markers].tolist(), strict=True)
        with self.path.open("rb", buffering=0) as stream:
            for k, (record, allele) in enumerate(wanted):
                one_copy = _NOT_WANTED if heterozygous is None else heterozygous[k]
                if not self._decode(self._unpacked(stream, record), record, allele, codes[k], one_copy, ploidies[k]):
                    raise _damaged(self.path, f"at marker {record + 1:,}")
        ploidy = Ploidy.of(ploidies)
        if self.probabilities and np.any(ploidy.scale > 2):
            raise lacking_probabilities(self.path, "it is polyploid")
        return DosageBlock(codes, ploidy, n, heterozygous)


def _samples(path: Path, header: _Header, request: Request) -> tuple[SampleTable, Array | None]:
    if request.sample is None:
        if header.ids is None:
            raise AlphalocError(f"{path}: it has no sample IDs of its own. Give its .sample file with --sample.")
        return listed_samples(header.ids, path), None
    table, females = read_oxford_samples(Path(request.sample))
    if len(table.iids) != header.samples:
        raise AlphalocError(
            f"{table.path}: {len(table.iids):,} samples, but {path} has {header.samples:,}. Give the .sample file that"
            " came with it; drop samples with --remove."
        )
    # A BGEN's IDs may be FID_IID, or anonymous. Only one that names another row is a disagreement.
    spellings = [{iid, f"{fid}_{iid}"} for fid, iid in zip(table.fids or table.iids, table.iids, strict=True)]
    known = set().union(*spellings)
    pairs = zip(header.ids or [], spellings, strict=False)
    if moved := [bgen_id for bgen_id, expected in pairs if bgen_id not in expected and bgen_id in known]:
        raise AlphalocError(
            f"{table.path}: its samples are in another order than those of {path} ({listing(moved, 3)})."
            " Give the .sample file that came with it, or leave out --sample."
        )
    return table, females


def _open(name: str, request: Request) -> Fileset:
    path = Path(name)
    if not path.is_file():
        raise AlphalocError(f"{path}: no such file. --bgen takes the whole name of a .bgen file.")
    with path.open("rb", buffering=512) as stream:
        header, frames = _header(stream, path), []
        (samples, females), records = _samples(path, header, request), _records(stream, header, path)
        while batch := list(islice(records, 2**16)):
            frames.append(pl.DataFrame(dict(zip(_Record._fields, zip(*batch, strict=True), strict=True))))
    frame = pl.concat(frames)
    variants = Variants.of(frame["chromosome"], frame["position"].to_numpy(), frame["rsid"], frame["ref"], frame["alt"])
    genotypes = BgenFile(path, header, frame.select("start", "length").to_numpy(), variants, request.probabilities)
    fingerprints = {str(file): ends_digest(file) for file in (path, samples.path)}
    return Fileset(name, samples, variants.markers, genotypes, fingerprints, females, dosages=True)


def _first_chromosome(name: str) -> str:
    with Path(name).open("rb") as stream:
        return next(_records(stream, _header(stream, Path(name)), Path(name))).chromosome


FORMAT = Format(("",), _open, _first_chromosome)
