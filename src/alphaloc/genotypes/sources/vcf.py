"""VCF and BCF, plain or compressed. The file is decoded once, from its start, so it needs no index."""

import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.options import split_list
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.dosages.block import DosageBlock, joined
from alphaloc.genotypes.dosages.codes import ALL, empty_codes
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.packed.planes import from_integers
from alphaloc.genotypes.ploidy import Ploidy
from alphaloc.genotypes.sources import vcf_dosages as counting
from alphaloc.genotypes.sources import vcf_kernels as kernels
from alphaloc.genotypes.sources.source import Fileset, Format, Request, lacking_probabilities
from alphaloc.genotypes.sources.spool import Spool
from alphaloc.genotypes.sources.vcf_records import GENOTYPE_FIELDS, Batch, Records, open_records
from alphaloc.io.chromosomes import Karyotype
from alphaloc.io.compression import open_unpacked
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.plink_tables import Variants, chromosome_codes
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import listed_samples
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map

_FAULTS = {
    kernels.WRONG_COLUMNS: "it does not have one column for each sample of the header. Check that the file is whole",
    kernels.UNREADABLE: "a sample's GT, DS or GP cannot be read. Correct it, or write a point for a missing value",
    kernels.WRONG_COUNT: "its DS or GP has the wrong number of values for its alleles and calls. Correct it",
    counting.NO_SUCH_ALLELE: "a call names an allele that ALT does not list. Correct the record",
    counting.WRONG_DOSAGE: "a dosage is negative, or above the ploidy of the calls. Correct the record",
    counting.UNKNOWN_PLOIDY: "a dosage is above 2, and nothing gives its ploidy. Polyploid dosages need their GT or GP",
    counting.NEGATIVE_CHANCE: "a GP is negative, as logarithms are. Drop it with bcftools annotate -x FORMAT/GP",
    counting.HAPLOIDS_ARE_DOUBLED: "haploid dosages run to 2 here. Such a VCF is read twice: give a file, not a pipe",
}
_SITES_AT_ONCE = 8192  # Making a frame has a fixed cost, which a batch of a few long records could not bear.
_MEANINGS = {"DS": "dosages", "HDS": "haplotypes' dosages", "GP": "probabilities", "GT": "calls"}


class _HaploidsAreDoubled(AlphalocError):
    """A haploid's dosage is above 1, so those before it were put on the wrong scale."""


@dataclass(frozen=True)
class _Decoded:
    block: PackedCalls | DosageBlock
    unread_calls: int = 0  # those with a depth of 0


def _decoded(batch: Batch, records: Records, probabilities: bool, doubled: bool) -> _Decoded:
    starts, alts = np.array(batch.starts, np.int64), np.array(batch.alts, np.int64)
    layouts = {layout: k for k, layout in enumerate(dict.fromkeys(batch.places))}
    places = np.array(list(layouts), np.int64)[[layouts[layout] for layout in batch.places]]
    n, rows, data = len(records.samples), int(np.maximum(alts, 1).sum()), np.frombuffer(batch.data, np.uint8)
    codes = empty_codes(rows, n)
    if counting.read_plain_calls(data, starts, places, alts, codes, n):
        return _Decoded(PackedCalls(from_integers(codes, n, ALL // 2), n))
    heterozygous, ploidies = empty_codes(rows * probabilities, n), np.empty((rows, n), np.uint8)
    fault, record, unread = counting.decode_records(data, starts, places, alts, doubled, codes, heterozygous, ploidies)
    if fault == counting.NO_PROBABILITIES:
        where = f"{records.path}, {records.unit} {batch.numbers[record]:,}"
        raise lacking_probabilities(where, "it holds dosages alone, or polyploid calls")
    if fault:
        error = records.error(batch.numbers[record], f"{_FAULTS[fault]}.")
        raise _HaploidsAreDoubled(*error.args) if fault == counting.HAPLOIDS_ARE_DOUBLED else error
    ploidy = Ploidy.of(ploidies)
    if set(batch.preferred) <= {"GT", None} and ploidy.scale.max() == 2:
        return _Decoded(PackedCalls(from_integers(codes, n, ALL // 2), n), unread)
    return _Decoded(DosageBlock(codes, ploidy, n, heterozygous if probabilities else None), unread)


class VcfFile:
    """A job that wants few chromosomes only lists the markers at first, as it may never ask for this file's.

    It then keeps those chromosomes alone, until another is asked for.
    """

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.request, self._lock, self._doubled = path, request, threading.Lock(), False
        self._spool: Spool | None = None
        self._place = np.zeros(0, np.int64)  # int[marker]: in the spool, or -1
        self._read_through(decode=request.chromosomes is None or not path.is_file())
        if not any(self.fields[field] for field in GENOTYPE_FIELDS):
            raise AlphalocError(f"{path}: its records have none of GT, DS and GP. Call or impute the genotypes.")
        self.dosages = self._any_dosages or not set(self.fields) <= {"GT", None}

    def _read_through(self, decode: bool, kept: Array | None = None) -> None:
        """`kept` is bool[marker]. The others are decoded too, so that the dosages' scale is that of the whole file."""
        try:
            self._pass(decode, kept)
        except _HaploidsAreDoubled:
            if not self.path.is_file():
                raise
            self._doubled = True
            self.request.monitor.note(f"{self.path}: its haploid dosages run from 0 to 2, and are taken as they are.")
            self._pass(decode, kept)

    def _pass(self, decode: bool, kept: Array | None) -> None:
        frames, self._any_dosages, done, unread, mixed = [], False, 0, 0, False
        self.fields: Counter[str | None] = Counter()
        with open_unpacked(self.path) as stream:
            records = open_records(stream, self.path)
            self.samples, spool = listed_samples(records.samples, self.path), Spool(len(records.samples))

            def work(numbered: tuple[int, Batch]) -> tuple[Batch, _Decoded | None]:
                number, batch = numbered
                wanted = decode or not number
                return batch, _decoded(batch, records, self.request.probabilities, self._doubled) if wanted else None

            sites, numbers = list[bytes](), list[int]()
            for batch, decoded in ordered_map(work, enumerate(records.batches()), self.request.threads):
                sites, numbers = sites + batch.sites, numbers + batch.numbers
                if len(sites) > _SITES_AT_ONCE:
                    frames.append(self._markers(sites, numbers))
                    sites, numbers = [], []
                self.fields.update(batch.preferred)
                self._any_dosages |= decoded is not None and isinstance(decoded.block, DosageBlock)
                if decode and decoded:
                    block, unread = decoded.block, unread + decoded.unread_calls
                    mixed = mixed or (isinstance(block, DosageBlock) and block.ploidy.is_mixed)
                    wanted, done = (
                        None if kept is None else np.flatnonzero(kept[done : done + len(block)]),
                        done + len(block),
                    )
                    spool.append(block if wanted is None else block.take(wanted))
        frames += [self._markers(sites, numbers)] if sites else []
        if not frames:
            raise AlphalocError(f"{self.path}: a header with no markers under it. Check the step that wrote it.")
        self.markers = pl.concat(frames, rechunk=True)
        if decode:
            self._spool, self._place = (
                spool,
                np.arange(done) if kept is None else np.where(kept, np.cumsum(kept) - 1, -1),
            )
            self._caution(unread, mixed)

    def _markers(self, sites: list[bytes], numbers: list[int]) -> pl.DataFrame:
        lines = pl.Series([b"\n".join(sites).decode(errors="backslashreplace")]).str.split("\n")[0]
        return Variants.of_rows(Rows(self.path, lines, np.array(numbers), "\t"), list(range(5))).markers

    def _caution(self, unread: int, mixed: bool) -> None:
        if unread:
            self.request.monitor.warn(
                f"{self.path}: {unread:,} calls have no reads (DP = 0), and are taken as missing. If they were imputed,"
                " keep them with bcftools annotate -x FORMAT/DP."
            )
        if mixed:
            self.request.monitor.warn(
                f"{self.path}: its samples differ in ploidy, so each counts an allele's share of its own copies. If"
                " ploidy goes with the trait, give it as a covariate."
            )

    def _asked_for(self) -> Array:
        """bool[marker]: those of --chr."""
        codes, labels = chromosome_codes(self.markers["chromosome"])
        karyotype, keys = Karyotype.of(labels, self.request.chr_set), set[str]()
        for item in split_list(self.request.chromosomes):
            with suppress(UsageError):  # Another file of a pattern may have it.
                keys |= karyotype.select(item, labels)
        return np.array([key in keys for key in labels])[codes]

    def read(self, markers: Array) -> GenotypeBlock:
        blocks: list[GenotypeBlock] = [PackedCalls.of(np.zeros((0, len(self.samples.iids))))]
        if len(markers):
            with self._lock:
                if self._spool is None or np.any(self._place[markers] < 0):
                    asked_for = self._asked_for()
                    self._read_through(decode=True, kept=asked_for if asked_for[markers].all() else None)
                spool, places = self._spool, self._place[markers]
            assert spool is not None
            blocks = [spool.read(places)]
        return joined(blocks, self.dosages, self.request.probabilities)


def _open(name: str, request: Request) -> Fileset:
    file = VcfFile(Path(name), request)
    used = [f"{_MEANINGS[field]} ({field})" for field in GENOTYPE_FIELDS if file.fields[field]]
    preferring = " Where a sample has GP, that is taken instead." if request.probabilities and file.fields["DS"] else ""
    request.monitor.note(f"The genotypes are read as {', or else as '.join(used)}.{preferring}")
    return Fileset(name, file.samples, file.markers, file, {name: ends_digest(file.path)}, dosages=file.dosages)


def _first_chromosome(name: str) -> str:
    with open_unpacked(Path(name)) as stream:
        first = next(open_records(stream, Path(name)).batches(), None)
    return first.sites[0].split(b"\t")[0].decode(errors="replace") if first else ""


FORMAT = Format(("",), _open, _first_chromosome)
