"""The kinship matrix of a trait's samples: from a file, or from the genotypes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError, UntestableTrait, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.operands import SampleSet
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.fingerprint import digest
from alphaloc.io.kinship_files import StoredKinship, read_kinship
from alphaloc.models.kinship import DOUBLES_UP_TO, MAX_DENSE_SAMPLES, AnyMatrix, Kinship
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import workers
from alphaloc.scores.coding import CODINGS, Coding, centred_tests, find_candidates
from alphaloc.study.markers import Markers
from alphaloc.study.matching import match_rows

# These are the markers read at a time, and the rows of the matrix for one thread; both keep BLAS efficient.
_CHUNK, _PANEL = 1024, 384
_CHUNK_GENOTYPES = 2**19  # Few samples take more markers at a time, as each chunk has a fixed cost.
_FEW_MARKERS = 500  # Fewer markers cannot stand for a genome.


def _require_dense_size(n: int, source: str) -> None:
    if n > MAX_DENSE_SAMPLES:
        raise AlphalocError(
            f"{source}: {n:,} samples are past the limit of {MAX_DENSE_SAMPLES:,} for a dense kinship matrix. Give"
            " --kinship a sparse .grm.sp, as gcta --make-bK-sparse or plink2 --make-grm-sparse writes it."
        )


def cross_product(
    fileset: Fileset, markers: Array, present: Array, options: Options, monitor: Monitor
) -> tuple[Array, int]:
    """That of the centred, mean-imputed markers that pass the filters, and their number (VanRaden 2008)."""
    chosen, samples, used = SampleSet(present), np.flatnonzero(present), 0
    _require_dense_size(chosen.size, fileset.name)
    coding, ones = Coding.of_filters(options), np.ones(chosen.size, np.float32)

    def centred(chunk: Array) -> Array:
        genotypes = fileset.genotypes.read(chunk)
        candidates = find_candidates(genotypes.counts(chosen), coding)
        values = np.tile(CODINGS["additive"], (len(candidates.tested), 1))
        monitor.advance(len(chunk))
        tests = centred_tests(candidates.markers[candidates.tested], candidates.counts.take(candidates.tested), values)
        return genotypes.by_sample(tests, samples, ones)

    def add_panel(values: Array, start: int) -> None:
        stop = start + _PANEL
        product[start:stop, :stop] += values[start:stop] @ values[:stop].T

    product = np.zeros((chosen.size, chosen.size), np.float64 if chosen.size <= DOUBLES_UP_TO else np.float32)
    starts = range(0, chosen.size, _PANEL)
    chunk = max(_CHUNK, _CHUNK_GENOTYPES // chosen.size)
    monitor.start("Kinship", len(markers))
    with workers(options.threads) as pool:
        for values in pool.map(centred, np.array_split(markers, -(-len(markers) // chunk) or 1), 1):
            list(pool.map(lambda start, values=values: add_panel(values, start), reversed(starts), len(starts)))  # type: ignore[misc]
            used += values.shape[1]
    for start in starts:
        product[:start, start : start + _PANEL] = product[start : start + _PANEL, :start].T
    return product, used


@dataclass(frozen=True)
class Relatedness:
    """Of one set of samples."""

    source: str
    kinship: Kinship
    fingerprint: str
    without: Callable[[str], Kinship] | None = None  # by the key of the chromosome that is left out


class ComputedKinship:
    """Every chromosome counts, whatever --chr says, so that all parts have the same matrix."""

    def __init__(self, fileset: Fileset, markers: Markers, options: Options) -> None:
        self.fileset, self.markers, self.options = fileset, markers, options
        self.source = fileset.name
        if options.loco and len(np.unique(markers.chromosome_of[markers.genome_wide])) < 2:
            raise AlphalocError(f"{fileset.name}: --loco needs several chromosomes. Give them all, with {{chr}}.")

    def whole(self, present: Array, monitor: Monitor) -> Array:
        whole, used = cross_product(
            self.fileset, np.flatnonzero(self.markers.genome_wide), present, self.options, monitor
        )
        if not used:
            raise UntestableTrait(f"{self.source}: no marker is left for the kinship matrix. Check the filters.")
        monitor.note(f"The kinship matrix is from {used:,} markers.")
        if used < _FEW_MARKERS or (self.fileset.siblings and len(self.markers.keys) == 1):
            monitor.warn(
                f"The kinship matrix rests on {used:,} markers of {self.source}, which are not a whole genome. Make it"
                " once from all chromosomes with `alphaloc kinship`, and give that file to --kinship."
            )
        return whole

    def of(self, present: Array, monitor: Monitor) -> Relatedness:
        whole, markers = self.whole(present, monitor), self.markers
        fingerprint = digest(b"auto", self.fileset.marker_fingerprint.encode())
        if not self.options.loco:
            return Relatedness(self.source, Kinship(whole), fingerprint)

        def without(key: str) -> Kinship:
            left_out = markers.genome_wide & (markers.chromosome_of == markers.keys.index(key))
            return Kinship(
                whole - cross_product(self.fileset, np.flatnonzero(left_out), present, self.options, Monitor())[0]
            )

        return Relatedness(self.source, Kinship(whole.copy()), fingerprint, without)


class GivenKinship:
    def __init__(self, stored: StoredKinship, fileset: Fileset, monitor: Monitor) -> None:
        self.stored, self.samples, self.source = stored, fileset.samples, stored.source
        n = len(fileset.samples.iids)
        if stored.samples is None and stored.size != n:
            raise AlphalocError(
                f"{stored.source}: {stored.size:,} rows without IDs, but {fileset.samples.path} has {n:,} samples."
                " Make the matrix from this fileset, or give its rows IDs."
            )
        self.rows = np.arange(n) if stored.samples is None else match_rows(fileset.samples, stored.samples, monitor)

    def of(self, present: Array, monitor: Monitor) -> Relatedness:
        if (absent := np.flatnonzero(present & (self.rows < 0))).size:
            raise AlphalocError(
                f"{self.source}: it lacks {len(absent):,} of the analysed samples"
                f" ({listing(map(self.samples.label, absent[:3]))}). Make it again, or --keep only those that it has."
            )
        if not self.stored.sparse:
            _require_dense_size(int(present.sum()), self.source)
        matrix: AnyMatrix = self.stored.among(self.rows[present])
        values = matrix.data if self.stored.sparse else matrix
        if not np.isfinite(values.sum(dtype=np.float64)):
            raise AlphalocError(f"{self.source}: some of its values are missing. Remove the samples that lack calls.")
        fingerprint = digest(np.ascontiguousarray(values).data.cast("B"))
        return Relatedness(self.source, Kinship(matrix), fingerprint)


KinshipSource = ComputedKinship | GivenKinship


def kinship_source(
    fileset: Fileset, markers: Markers, options: Options, given: StoredKinship | None, monitor: Monitor
) -> KinshipSource | None:
    if options.kinship == "auto":
        return ComputedKinship(fileset, markers, options)
    if options.kinship is not None:
        given = read_kinship(Path(options.kinship), fileset.samples.spellings(), MAX_DENSE_SAMPLES, monitor)
    return GivenKinship(given, fileset, monitor) if given else None
