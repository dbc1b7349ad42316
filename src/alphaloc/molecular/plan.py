"""Which genes are scanned together: neighbours on a chromosome whose tests have the same LD."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.genotypes.operands import SKETCH_WIDTH
from alphaloc.models.kinship import Kinship
from alphaloc.molecular.genes import CisStudy, Gene, has_own_weights
from alphaloc.numeric.arrays import Array
from alphaloc.study.cohort import naming_kinship

_REGION_CELLS = 2**22  # A region's vectors take about 16 MB, unless its windows are wide.
_WINDOWS_IN_A_REGION = 3  # Neighbouring regions overlap by a window, so narrower ones would repeat much of their work.
_MOST_WINDOW_CELLS = 2**30  # One window's vectors may take 4 GB.


@dataclass(frozen=True)
class Window:
    gene: Gene
    first: int  # among the chromosome's markers, by position
    stop: int


@dataclass(frozen=True)
class GeneRegion:
    key: str
    windows: list[Window]
    first: int
    markers: Array  # int[marker] in the fileset, by position, from the chromosome's `first` on
    kinship: Kinship | None


def _sharing(cis: CisStudy, gene: Gene) -> bytes:
    """Equal for genes whose best-measured traits have the same samples and weights."""
    if has_own_weights(cis.study.options, cis.related is not None):
        return b"gene %d" % gene.traits[0]
    present = ~np.isnan(cis.traits.values[gene.traits])
    return b"samples " + np.packbits(present[present.sum(axis=1).argmax()]).tobytes()


def _neighbours(windows: list[Window], most_markers: int) -> Iterator[list[Window]]:
    region, stop = list[Window](), 0
    for window in sorted(windows, key=lambda window: window.first):
        widest = max(most_markers, _WINDOWS_IN_A_REGION * (window.stop - window.first))
        if region and (window.first > stop or window.stop - region[0].first > widest):
            yield region
            region = []
        region.append(window)
        stop = max(stop, window.stop)
    yield region


def gene_regions(cis: CisStudy, genes: list[Gene]) -> Iterator[GeneRegion]:
    """Chromosome by chromosome. A window runs from start + 1 − W to end + W."""
    markers, reach = cis.study.markers, round(1000 * cis.record.mapping.window_kb)
    positions, width = (
        cis.study.fileset.markers["base_pair_location"].to_numpy(),
        min(cis.samples.present.size, SKETCH_WIDTH),
    )
    kept = np.flatnonzero(markers.retention.kept)
    kept = kept[np.argsort(markers.chromosome_of[kept], kind="stable")]
    edges = np.searchsorted(markers.chromosome_of[kept], np.arange(len(markers.keys) + 1))
    on_chromosome = dict(zip(markers.keys, np.split(kept, edges[1:-1]), strict=True))
    for key, of_chromosome in groupby(sorted(genes, key=lambda gene: gene.key or ""), lambda gene: gene.key or ""):
        members = on_chromosome.get(key, kept[:0])
        members = members[np.argsort(positions[members], kind="stable")]
        places, alike = positions[members], dict[bytes, list[Window]]()
        for gene in of_chromosome:
            first, stop = np.searchsorted(places, [gene.start - reach, gene.end + reach], side="right").tolist()
            if (stop - first) * width > _MOST_WINDOW_CELLS:
                name = listing([cis.traits.names[gene.traits[0]]])
                raise AlphalocError(
                    f"{name} has {stop - first:,} markers in its window. Lower --window-kb, or raise --maf."
                )
            alike.setdefault(_sharing(cis, gene), []).append(Window(gene, first, stop))
        kinship = cis.related.kinship if cis.related else None
        if cis.related and cis.related.without and len(members):
            with naming_kinship(cis.related):
                kinship = cis.related.without(key).among(np.ones(cis.samples.present.size, bool))
        for windows in (region for each in alike.values() for region in _neighbours(each, _REGION_CELLS // width)):
            first, stop = windows[0].first, max(window.stop for window in windows)
            yield GeneRegion(key, windows, first, members[first:stop], kinship)
