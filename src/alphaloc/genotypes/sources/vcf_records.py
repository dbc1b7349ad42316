"""A VCF's or BCF's header, and its records in batches, with the place of each field that holds genotypes."""

import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from alphaloc.base.errors import AlphalocError

GENOTYPE_FIELDS = ("DS", "HDS", "GP", "GT")  # The fields stand in the order of preference, which the kernels share.
FIELDS = (*GENOTYPE_FIELDS, "DP")
_BATCH_BYTES = 2**22  # A batch is one thread's work, and is small enough to stay in cache.
_LONGEST_RECORD = 2**30
Place = tuple[int, int, int]
_ABSENT: Place = (0, 0, 0)


@dataclass
class Batch:
    """Whole records. Each list has an item for each."""

    data: bytes
    numbers: list[int] = field(default_factory=list)  # of the lines, or of a BCF's records
    sites: list[bytes] = field(default_factory=list)  # CHROM, POS, ID, REF and ALT, joined by tabs
    alts: list[int] = field(default_factory=list)
    places: list[tuple[Place, ...]] = field(default_factory=list)  # as `decode_records` takes them
    starts: list[int] = field(default_factory=list)
    preferred: list[str | None] = field(default_factory=list)  # the first of GENOTYPE_FIELDS that it has


class Records(ABC):
    unit: str  # what a message counts
    samples: list[str]

    def __init__(self, stream: BinaryIO, path: Path) -> None:
        self.stream, self.path, self.count = stream, path, 0

    def error(self, number: int, message: str) -> AlphalocError:
        return AlphalocError(f"{self.path}, {self.unit} {number:,}: {message}")

    def _name_samples(self, line: str) -> None:
        self.samples = line.rstrip("\r\n\t\0").split("\t")[9:]
        if not line.startswith("#CHROM\t"):
            raise AlphalocError(f"{self.path}: not a VCF or BCF, or cut short: it has no tabbed #CHROM line.")
        if not self.samples:
            raise AlphalocError(f"{self.path}: it lists sites, but no samples. Give the file with the genotypes.")

    @abstractmethod
    def _split(self, batch: Batch) -> int:
        """List the whole records of its data, and return where they end."""

    def batches(self) -> Iterator[Batch]:
        rest = b""
        while data := self.stream.read(max(_BATCH_BYTES, len(rest))):
            batch = Batch(rest + data)
            rest = batch.data[self._split(batch) :]
            if len(rest) > _LONGEST_RECORD:
                raise self.error(self.count + 1, "past the limit of 1 GB for one record. Check the file.")
            if batch.sites:
                yield batch
        if rest.strip():
            raise self.error(
                self.count + 1, "the file is cut short here. Copy it again; a whole VCF ends with a newline."
            )


def _alt_count(alt: bytes) -> int:
    return 0 if alt == b"." else alt.count(b",") + 1


@lru_cache(maxsize=256)
def _text_layout(keys: bytes) -> tuple[tuple[Place, ...], str | None]:
    names = keys.decode(errors="replace").split(":")
    # A call is taken to have two alleles of one byte each, until it is read.
    places = tuple((names.index(name), 2, 1) if name in names else (-1, 0, 0) for name in FIELDS)
    return places, next((name for name in GENOTYPE_FIELDS if name in names), None)


class TextRecords(Records):
    unit = "line"
    _NINE_COLUMNS = re.compile(rb"((?:[^\t\n]+\t){4}([^\t\n]+))\t(?:[^\t\n]*\t){3}([^\t\n]*)\t")

    def __init__(self, stream: BinaryIO, path: Path, start: bytes) -> None:
        super().__init__(stream, path)
        line, self.count = (start + stream.readline(_LONGEST_RECORD)).removeprefix(b"\xef\xbb\xbf"), 1
        while line.startswith(b"##") or line.isspace():
            line, self.count = stream.readline(_LONGEST_RECORD), self.count + 1
        self._name_samples(line.decode(errors="backslashreplace"))

    def _split(self, batch: Batch) -> int:
        data, start = batch.data, 0
        while (end := data.find(b"\n", start)) >= 0:
            self.count += 1
            if fixed_columns := self._NINE_COLUMNS.match(data, start, end):
                places, preferred = _text_layout(fixed_columns[3])
                batch.numbers.append(self.count)
                batch.sites.append(fixed_columns[1])
                batch.alts.append(_alt_count(fixed_columns[2]))
                batch.places.append(places)
                batch.starts.append(fixed_columns.end())
                batch.preferred.append(preferred)
            elif data[start:end].strip():
                raise self.error(self.count, "it lacks columns. Check that the file is whole, and separated by tabs.")
            start = end + 1
        return start


class BinaryRecords(Records):
    unit = "record"
    _SIZES = (0, 1, 2, 4, 0, 4, 0, 1)  # These are the bytes of one value, by its type.
    _INTEGERS, _FLOAT = (1, 2, 3), 5

    def __init__(self, stream: BinaryIO, path: Path) -> None:
        super().__init__(stream, path)
        length = min(int.from_bytes(stream.read(6)[2:], "little"), _LONGEST_RECORD)
        lines = stream.read(length).decode(errors="backslashreplace").rstrip("\0\n").split("\n")
        self._name_samples(lines[-1])
        contigs: dict[str, int] = {}
        keys = {"PASS": 0}
        for line in lines:
            if declaration := re.match(r"##(contig|FILTER|INFO|FORMAT)=<(?:.*?,)??ID=([^,>]+)", line):
                dictionary, index = contigs if declaration[1] == "contig" else keys, re.search(r",IDX=(\d+)>$", line)
                dictionary.setdefault(declaration[2], int(index[1]) if index else len(dictionary))
        self.contigs = {index: name.encode() for name, index in contigs.items()}
        self.fields = {keys[name]: name for name in FIELDS if name in keys}

    def _typed(self, data: bytes, at: int) -> tuple[int, int, int]:
        """A value's type, its length, and where it starts."""
        kind, length = data[at] & 15, data[at] >> 4
        if length < 15:
            return kind, length, at + 1
        length, at = self._integer(data, at + 1)
        return kind, length, at

    def _integer(self, data: bytes, at: int) -> tuple[int, int]:
        end = at + 1 + self._SIZES[data[at] & 15]
        return int.from_bytes(data[at + 1 : end], "little"), end

    def _add(self, batch: Batch, start: int, at_fields: int, end: int) -> None:
        data, texts, places = batch.data, [], {}
        contig, position, alleles, sizes = struct.unpack_from("<ii10xHI", data, start)
        at = start + 24
        for _ in range(alleles + 1):
            _, length, at = self._typed(data, at)
            texts.append(data[at : at + length].rstrip(b"\0") or b".")
            at += length
        at = at_fields
        for _ in range(sizes >> 24):
            key, at = self._integer(data, at)
            kind, length, at = self._typed(data, at)
            if (name := self.fields.get(key)) and length and (name != "DP" or kind in self._INTEGERS):
                if kind not in (self._INTEGERS if name in ("GT", "DP") else (self._FLOAT,)):
                    raise self.error(self.count, f"its {name} is not of the usual type. Convert the file to VCF.")
                places[name] = (at, length, self._SIZES[kind])
            at += length * self._SIZES[kind] * len(self.samples)
        if at != end or sizes & 0xFFFFFF != len(self.samples):
            raise ValueError
        alt = b",".join(texts[2:]) or b"."
        batch.numbers.append(self.count)
        batch.sites.append(b"\t".join([self.contigs[contig], b"%d" % (position + 1), texts[0], texts[1], alt]))
        batch.alts.append(_alt_count(alt))
        batch.places.append(tuple(places.get(name, _ABSENT) for name in FIELDS))
        batch.preferred.append(next((name for name in GENOTYPE_FIELDS if name in places), None))

    def _split(self, batch: Batch) -> int:
        start = 0
        while start + 8 <= len(batch.data):
            shared, individual = struct.unpack_from("<II", batch.data, start)
            if (end := start + 8 + shared + individual) > len(batch.data):
                break
            self.count += 1
            try:
                self._add(batch, start + 8, start + 8 + shared, end)
            except (LookupError, ValueError, struct.error) as error:
                raise self.error(self.count, "damaged, or not of the header's samples. Write it again.") from error
            start = end
        return start


def open_records(stream: BinaryIO, path: Path) -> Records:
    start = stream.read(3)
    return BinaryRecords(stream, path) if start == b"BCF" else TextRecords(stream, path, start)
