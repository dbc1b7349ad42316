"""VCF and BCF, plain or compressed. The file is decoded once, from its start, so it needs no index."""

import threading
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.genotypes.dosages.block import DosageBlock, joined
from alphaloc.genotypes.dosages.codes import ALL, empty_codes
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.genotypes.packed.planes import from_integers
from alphaloc.genotypes.sources import vcf_kernels as kernels
from alphaloc.genotypes.sources.source import Fileset, Format, Request, lacking_probabilities
from alphaloc.genotypes.sources.spool import Spool
from alphaloc.genotypes.sources.vcf_records import FIELDS, Batch, Records, open_records
from alphaloc.io.compression import open_unpacked
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.plink_tables import Variants
from alphaloc.io.rows import Rows
from alphaloc.io.sample_table import listed_samples
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map

_FAULTS = {
    kernels.WRONG_COLUMNS: "it does not have one column for each sample of the header. Check that the file is whole",
    kernels.UNREADABLE: "a sample's GT, DS or GP cannot be read. Correct it, or write a point for a missing value",
    kernels.NO_SUCH_ALLELE: "a call names an allele that ALT does not list. Correct the record",
    kernels.WRONG_DOSAGE: "a dosage is negative, or above the ploidy of the calls. Correct the record",
    kernels.WRONG_COUNT: "its DS or GP has the wrong number of values for its alleles. Split it with bcftools norm -m-",
}
_MEANINGS = {"DS": "dosages", "GP": "probabilities", "GT": "calls"}


def _decoded(batch: Batch, records: Records, probabilities: bool) -> PackedCalls | DosageBlock:
    n, rows = len(records.samples), sum(batch.alts)
    codes, heterozygous, ploidy = empty_codes(rows, n), empty_codes(rows * probabilities, n), np.empty(rows, np.int64)
    starts, places, alts = (np.array(by_record, np.int64) for by_record in (batch.starts, batch.places, batch.alts))
    data = np.frombuffer(batch.data, np.uint8)
    fault, record = kernels.decode_records(data, starts, places, alts, n, codes, heterozygous, ploidy)
    if fault == kernels.NO_PROBABILITIES:
        where = f"{records.path}, {records.unit} {batch.numbers[record]:,}"
        raise lacking_probabilities(where, "it holds dosages alone, or polyploid calls")
    if fault:
        raise records.error(batch.numbers[record], f"{_FAULTS[fault]}.")
    if set(batch.preferred) == {"GT"} and ploidy.max() == 2:
        return PackedCalls(from_integers(codes, n, ALL // 2), n)
    return DosageBlock(codes, ploidy, n, heterozygous if probabilities else None)


class VcfFile:
    """A job that wants few chromosomes only lists the markers at first, as it may never ask for this file's."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.request, self._lock = path, request, threading.Lock()
        self._spool: Spool | None = None
        self._pass(decode=request.every_marker or not path.is_file())
        self.dosages = self._spool.dosages if self._spool else set(self.fields) != {"GT"} or self._polyploid

    def _pass(self, decode: bool) -> None:
        frames, self._polyploid = [], False
        self.fields: Counter[str] = Counter()
        with open_unpacked(self.path) as stream:
            records = open_records(stream, self.path)
            self.samples, spool = listed_samples(records.samples, self.path), Spool(len(records.samples))

            def work(numbered: tuple[int, Batch]) -> tuple[Batch, PackedCalls | DosageBlock | None]:
                number, batch = numbered
                return batch, _decoded(batch, records, self.request.probabilities) if decode or not number else None

            for batch, block in ordered_map(work, enumerate(records.batches()), self.request.threads):
                lines = pl.Series([site.decode(errors="backslashreplace") for site in batch.sites])
                frames.append(
                    Variants.of_rows(Rows(self.path, lines, np.array(batch.numbers), "\t"), list(range(5))).markers
                )
                self.fields.update(batch.preferred)
                self._polyploid = self._polyploid or isinstance(block, DosageBlock)
                if decode and block:
                    spool.append(block)
        if not frames:
            raise AlphalocError(f"{self.path}: a header with no markers under it. Check the step that wrote it.")
        self.markers, self._spool = pl.concat(frames, rechunk=True), spool if decode else None

    def read(self, markers: Array) -> GenotypeBlock:
        if not len(markers):
            return joined(
                [PackedCalls.of(np.zeros((0, len(self.samples.iids))))], self.dosages, self.request.probabilities
            )
        with self._lock:
            if self._spool is None:
                self._pass(decode=True)
        assert self._spool is not None
        return self._spool.read(markers)


def _open(name: str, request: Request) -> Fileset:
    file = VcfFile(Path(name), request)
    used = [f"{_MEANINGS[field]} ({field})" for field in FIELDS if file.fields[field]]
    preferring = " Where a sample has GP, that is taken instead." if request.probabilities and file.fields["DS"] else ""
    request.monitor.note(f"The genotypes are read as {', or else as '.join(used)}.{preferring}")
    return Fileset(name, file.samples, file.markers, file, {name: ends_digest(file.path)}, dosages=file.dosages)


def _first_chromosome(name: str) -> str:
    with open_unpacked(Path(name)) as stream:
        first = next(open_records(stream, Path(name)).batches(), None)
    return first.sites[0].split(b"\t")[0].decode(errors="replace") if first else ""


FORMAT = Format(("",), _open, _first_chromosome)
