"""The markers to scan, by chromosome: every filter that needs no genotypes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import DEFAULT_BLOCK, Options
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.chromosomes import Karyotype
from alphaloc.io.fingerprint import digest
from alphaloc.io.plink_tables import chromosome_codes
from alphaloc.io.rows import read_rows
from alphaloc.io.weight_lists import read_weights
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import rounded
from alphaloc.study.retention import Retention

# An assembly of many scaffolds pools the small ones, which would each pay a block's fixed cost.
_SMALL_SCAFFOLD, _MANY_SCAFFOLDS = 256, 100


@dataclass(frozen=True)
class Chromosome:
    key: str
    label: str
    markers: Array
    pooled: tuple[str, ...] = ()  # the labels of some small scaffolds, if it stands for them under the first one's
    may_be_pooled: bool = False  # whether it is made of small scaffolds, which --chr can pool in another way


@dataclass(frozen=True)
class Markers:
    chromosomes: list[Chromosome]
    retention: Retention
    stretch: Array  # for every marker, which unbroken run of one chromosome it lies in
    # What a run without --chr would have had. Parts agree on these, and so on how work is shared out.
    all_keys: list[str]
    all_count: int
    list_fingerprints: dict[str, str]
    chromosome_of: Array  # int[marker], in `keys`
    keys: list[str]
    weights: Array | None  # float[marker]
    genome_wide: Array  # bool[marker]: the eligible, and those that the command did not ask for
    karyotype: Karyotype
    labels: list[str]  # beside `keys`

    @property
    def analysed_keys(self) -> list[str]:
        return [
            self.keys[code] for code in np.flatnonzero(np.bincount(self.chromosome_of[self.retention.kept])).tolist()
        ]


def _listed(path: Path, rsids: pl.Series, monitor: Monitor) -> tuple[Array, str]:
    """Which markers a file names, anywhere on its lines, and a fingerprint of the names."""
    names = pl.concat([chunk.explode() for chunk in read_rows(path, known=rsids).chunks()]).unique().sort()
    names = names.filter(names != "")
    unknown = names.filter(~names.is_in(rsids.implode()))
    if len(unknown):
        say = monitor.warn if len(unknown) == len(names) else monitor.note
        say(f"{path}: {len(unknown):,} of {len(names):,} IDs are not in the fileset ({listing(unknown.head(3))}).")
    return rsids.is_in(names.implode()).to_numpy(), digest(names.str.join("\n")[0].encode())


def _warn_of_disorder(
    kept: Array, codes: Array, labels: dict[str, str], fileset: Fileset, stretch: Array, monitor: Monitor
) -> None:
    ordered = kept[np.argsort(codes[kept], kind="stable")]
    falling = np.diff(fileset.markers["base_pair_location"].to_numpy()[ordered]) < 0
    later_codes, names = codes[ordered][1:], list(labels.values())
    falling &= later_codes != (list(labels).index("0") if "0" in labels else -1)
    wrong = (np.diff(codes[ordered]) == 0) & (falling | (np.diff(stretch[ordered]) != 0))
    unsorted = [names[code] for code in np.unique(later_codes[wrong])]
    if unsorted:
        monitor.warn(
            f"{fileset.name}: the markers of chromosome {listing(unsorted)} are split up or not sorted by"
            " position. The threshold is valid, but sorting (plink --make-bed) gains power."
        )


def _autosomes(
    labels: dict[str, str], codes: Array, karyotype: Karyotype, options: Options, monitor: Monitor
) -> set[str]:
    sizes = dict(zip(labels, np.bincount(codes).tolist(), strict=True))
    kept = set(filter(karyotype.is_autosome, labels))
    if dropped := [label for key, label in labels.items() if key not in kept]:
        guessed = options.chr_set is None and any(
            karyotype.number(key) and key.isdecimal() for key in set(labels) - kept
        )
        mend = (
            " Numbers from 23 are taken for the human X, Y, XY and MT; for another species, give --chr-set." * guessed
        )
        # A human Y, XY and MT have few markers.
        doubtful = guessed and max(sizes.get(key, 0) for key in ("24", "25", "26")) > sizes.get("22", 0) / 2
        (monitor.warn if doubtful else monitor.note)(f"--autosome leaves out chromosome {listing(dropped)}.{mend}")
    return kept


def _chromosomes(kept: Array, codes: Array, labels: dict[str, str], pool: bool) -> list[Chromosome]:
    """With `pool`, small scaffolds share a block, and so its fixed cost."""
    ordered, sizes, names = kept[np.argsort(codes[kept], kind="stable")], np.bincount(codes[kept]), list(labels.items())
    chromosomes, start, size, members = [], 0, 0, list[int]()
    present = np.flatnonzero(sizes).tolist()
    for code, following in zip(present, [*sizes[present[1:]].tolist(), DEFAULT_BLOCK], strict=False):
        members.append(code)
        size += int(sizes[code])
        if not pool or max(sizes[code], following) > _SMALL_SCAFFOLD or size + following > DEFAULT_BLOCK:
            pooled = tuple(names[member][1] for member in members) if len(members) > 1 else ()
            markers, is_small = np.sort(ordered[start : start + size]), bool(pool and sizes[code] <= _SMALL_SCAFFOLD)
            chromosomes.append(Chromosome(*names[members[0]], markers, pooled, is_small))
            start, size, members = start + size, 0, []
    return chromosomes


def select_markers(fileset: Fileset, options: Options, monitor: Monitor, only: Array | None = None) -> Markers:
    """`only` marks the markers that a command asks for, before any filter."""
    if options.mach_r2_filter and not fileset.dosages:
        raise AlphalocError(
            f"{fileset.name}: it holds hard calls, which have no imputation quality. Leave out --mach-r2-filter."
        )
    frame = fileset.markers
    codes, labels = chromosome_codes(frame["chromosome"])
    keys = list(labels)
    karyotype = Karyotype.of(keys, options.chr_set)

    def outside(chosen: set[str]) -> Array:
        return np.array([key not in chosen for key in keys])[codes]

    filters, fingerprints = {"negative_position": frame["base_pair_location"].to_numpy() < 0}, {}
    if only is not None:
        filters["not_asked_for"] = ~only
    if options.autosome:
        filters["autosome"] = outside(_autosomes(labels, codes, karyotype, options, monitor))
    for name, path in (("extract", options.extract), ("exclude", options.exclude)):
        if path is not None:
            listed, fingerprints[name] = _listed(Path(path), frame["rsid"], monitor)
            filters[name] = listed if name == "exclude" else ~listed
    eligible = ~np.logical_or.reduce(list(filters.values()))
    genome_wide = ~np.logical_or.reduce([which for reason, which in filters.items() if reason != "not_asked_for"])
    retention = Retention(len(frame))
    if options.chr is not None:
        retention.drop("chr", outside(karyotype.select(options.chr, labels)))
    for reason, which in filters.items():
        retention.drop(reason, which)
    if not eligible.any():
        raise AlphalocError(
            f"{fileset.name}: no marker is left after {listing(retention.dropped)}. Check those filters."
        )

    kept = np.flatnonzero(retention.kept)
    chromosomes = _chromosomes(kept, codes, labels, len(keys) > _MANY_SCAFFOLDS and not options.loco)
    stretch = np.cumsum(np.diff(codes, prepend=codes[0]) != 0, dtype=np.int32)
    _warn_of_disorder(kept, codes, labels, fileset, stretch, monitor)
    all_keys = [keys[k] for k in np.flatnonzero(np.bincount(codes[eligible]))]
    weights = None
    if options.weights is not None:
        weights = rounded(read_weights(Path(options.weights), frame, options.chr_set, monitor))
        fingerprints["weights"] = digest(weights.tobytes())
    return Markers(
        chromosomes,
        retention,
        stretch,
        all_keys,
        int(eligible.sum()),
        fingerprints,
        codes,
        keys,
        weights,
        genome_wide,
        karyotype,
        list(labels.values()),
    )
