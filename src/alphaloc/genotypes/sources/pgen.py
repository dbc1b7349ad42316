"""PLINK 2 filesets: .pgen, .pvar and .psam."""

import os
import struct
import threading
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.dosages.block import DosageBlock
from alphaloc.genotypes.dosages.codes import empty_codes, encode
from alphaloc.genotypes.operands import word_count
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.packed.planes import from_integers
from alphaloc.genotypes.ploidy import Ploidy
from alphaloc.genotypes.sources.source import Fileset, Format, Request, lacking_probabilities
from alphaloc.io.chromosomes import Karyotype
from alphaloc.io.fingerprint import digest, ends_digest
from alphaloc.io.libraries import library
from alphaloc.io.plink_tables import FEMALE, MALE, Variants, chromosome_codes, parse_psam, parse_pvar
from alphaloc.io.text import first_data_line, read_bytes
from alphaloc.numeric.arrays import Array

_SUFFIXES = (".pgen", ".pvar", ".pvar.zst", ".psam")
_INDEX_BLOCK = 2**16  # A .pgen's index lists its records in blocks of this many.
_INDEXED = (0x10, 0x11)  # These modes have an index of their records. The second may have extensions after it.
_DOSAGE_BITS = 0x60  # These bits of a record's type say that it has dosages.
_READ_GENOTYPES = 2**18  # A read of this size is still in cache when it is packed.


def _from_index(stream: BinaryIO, records: int, control: int) -> tuple[bool, int]:
    """Whether any record has dosages, and where the last one ends."""
    starts = np.frombuffer(stream.read(8 * -(-records // _INDEX_BLOCK)), "<u8")
    wide_types, length_bytes, dosages, end = control & 4, (control & 3) + 1, False, 0
    for block, start in enumerate(starts.tolist()):
        count = min(_INDEX_BLOCK, records - block * _INDEX_BLOCK)
        types = np.frombuffer(stream.read(count if wide_types else -(-count // 2)), np.uint8)
        lengths = np.frombuffer(stream.read(count * length_bytes), np.uint8).reshape(count, length_bytes)
        stream.seek(count * (control >> 4 & 3) + (-(-count // 8) if control >> 6 == 3 else 0), os.SEEK_CUR)
        dosages = dosages or bool(wide_types and np.any(types & _DOSAGE_BITS))
        end = start + int(lengths.sum(axis=0, dtype=np.int64) @ 256 ** np.arange(length_bytes))
    return dosages, end


def _has_dosages(path: Path, samples: int, records: int) -> bool:
    """The library does not say, and its reader of calls would turn an uncertain dosage into a missing call."""
    with path.open("rb") as stream:
        header = stream.read(12)
        if header[:2] != b"\x6c\x1b" or len(header) < 12:
            raise AlphalocError(f"{path}: not a PLINK 2 .pgen file. Write it with plink2 --make-pgen.")
        mode, *sizes, control = struct.unpack("<2xBIIB", header)
        if mode in (2, 3, 4, *_INDEXED) and sizes != [records, samples]:
            raise AlphalocError(
                f"{path}: it has {sizes[1]:,} samples and {sizes[0]:,} markers, but the .psam has {samples:,} and the"
                f" .pvar {records:,}. Copy or write all three again."
            )
        if mode not in _INDEXED or control & 8:
            return mode > 2
        try:
            dosages, end = _from_index(stream, records, control)
        except ValueError:
            dosages, end = False, 2**63
    if path.stat().st_size < end:
        raise AlphalocError(f"{path}: cut short, at {path.stat().st_size:,} bytes. Copy or write it again.")
    return dosages


class PgenFile:
    def __init__(self, path: Path, samples: int, variants: Variants, ploidy: Ploidy) -> None:
        self.ploidy = ploidy
        self.path, self.samples, self.record, self.allele = path, samples, variants.record, variants.allele
        self.dosages = _has_dosages(path, samples, int(variants.record[-1]) + 1)
        self._library, self._per_thread = library("pgenlib", "pgen", path), threading.local()

    def _reader(self) -> Any:
        if not hasattr(self._per_thread, "reader"):
            alleles = np.bincount(self.record) + 1
            offsets = np.r_[0, np.cumsum(alleles)].astype(np.uintp) if alleles.max() > 2 else None
            self._per_thread.reader = self._library.PgenReader(
                os.fsencode(self.path), self.samples, len(alleles), None, offsets
            )
        return self._per_thread.reader

    def _values(self, markers: Array) -> Array:
        """[marker, sample], with -9 for a missing value."""
        values = np.empty((len(markers), self.samples), np.float32 if self.dosages else np.int8)
        try:
            reader = self._reader()
            many, one = (
                (reader.read_dosages_list, reader.read_dosages) if self.dosages else (reader.read_list, reader.read)
            )
            many(self.record[markers].astype(np.uint32), values)
            for k in np.flatnonzero(self.allele[markers] > 1):
                one(self.record[markers[k]], values[k], self.allele[markers[k]])
        except RuntimeError as error:
            raise AlphalocError(f"{self.path}: damaged or cut short ({str(error).strip()}). Write it again.") from error
        return values

    def read(self, markers: Array) -> GenotypeBlock:
        step = max(1, _READ_GENOTYPES // self.samples)
        parts = [slice(start, start + step) for start in range(0, len(markers), step)]
        if self.dosages:
            codes = empty_codes(len(markers), self.samples)
            for part in parts:
                encode(self._values(markers[part]), 2, codes[part])
            return DosageBlock(codes, self.ploidy.take(markers), self.samples)
        planes = np.empty((len(markers), 2, word_count(self.samples)), np.uint64)
        for part in parts:
            planes[part] = from_integers(self._values(markers[part]), self.samples)
        return PackedCalls(planes, self.samples)


def _pvar(prefix: str) -> Path:
    plain, packed = Path(f"{prefix}.pvar"), Path(f"{prefix}.pvar.zst")
    return packed if packed.is_file() and not plain.is_file() else plain


def _open(prefix: str, request: Request) -> Fileset:
    pgen, pvar, psam = Path(f"{prefix}.pgen"), _pvar(prefix), Path(f"{prefix}.psam")
    for path in (pgen, pvar, psam):
        if not path.is_file():
            raise AlphalocError(f"{path}: no such file. --pfile takes the prefix of a .pgen, .pvar and .psam.")
    psam_data, pvar_data = read_bytes(psam), read_bytes(pvar)
    (samples, sexes), variants = parse_psam(psam_data, psam), parse_pvar(pvar_data, pvar)
    codes, labels = chromosome_codes(variants.markers["chromosome"])
    karyotype, males = (
        Karyotype.of(labels, request.chr_set),
        np.zeros(len(samples.iids), bool) if sexes is None else sexes == MALE,
    )
    ploidy = Ploidy.by_sex(list(map(karyotype.named, labels)), codes, males)
    genotypes, females = PgenFile(pgen, len(samples.iids), variants, ploidy), None if sexes is None else sexes == FEMALE
    if genotypes.dosages and request.probabilities:
        raise lacking_probabilities(pgen, "it holds dosages")
    request.monitor.note(f"The PGEN holds {'dosages' if genotypes.dosages else 'hard calls'}.")
    fingerprints = {str(pgen): ends_digest(pgen), str(pvar): digest(pvar_data), str(psam): digest(psam_data)}
    return Fileset(prefix, samples, variants.markers, genotypes, fingerprints, females, dosages=genotypes.dosages)


def _first_chromosome(prefix: str) -> str:
    return first_data_line(_pvar(prefix)).split()[0]


FORMAT = Format(_SUFFIXES, _open, _first_chromosome)
