"""Which traits are analysed together: as many as can share work within a set amount of memory."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from alphaloc.genotypes.operands import everyone
from alphaloc.numeric.arrays import Array
from alphaloc.study.relatedness import ComputedKinship, GivenKinship
from alphaloc.study.study import Sources, Study
from alphaloc.study.traits import Trait
from alphaloc.tails.outlier import has_outlier

_BATCH_BYTES = 300 * 2**20
_MOST_TRAITS, _MOST_SETS_OF_SAMPLES = 256, 32  # More would share no more work, and would hold up the progress bar.
# A trait takes about so many bytes for each test: as a score beside other traits', likewise where calls are missing,
# or with rows of its own.
_SCORE_BYTES, _INCOMPLETE_SCORE_BYTES, _ROW_BYTES = 12, 28, 130
_PROBED_MARKERS = 64  # These few markers show whether calls are missing.
# Each process has its own copy of the genotypes and of the libraries, so these limits keep it near 0.5 GB.
_COPIED_BYTES, _LIGHT_TRAIT_BYTES = 2**27, 2**26
_FEWEST_TO_SPREAD = 8  # Fewer traits are done before a second process has started.


def _lacks_calls(study: Study) -> bool:
    kept = np.flatnonzero(study.markers.retention.kept)
    genotypes = study.fileset.genotypes.read(kept[:: len(kept) // _PROBED_MARKERS + 1])
    return bool(genotypes.counts(everyone(genotypes.samples)).missing.any())


class TraitCosts:
    """The memory that a study's traits take while they are in a batch."""

    def __init__(self, sources: Sources, holds_rows: bool) -> None:
        study, options, kinship = sources.study, sources.study.options, sources.kinship
        self._tests = int(study.markers.retention.kept.sum()) * len(options.models)
        is_incomplete = len(sources.phenotypes.traits) > 1 and _lacks_calls(study)
        self._score_bytes = _INCOMPLETE_SCORE_BYTES if is_incomplete else _SCORE_BYTES
        self._has_covariates = bool(sources.phenotypes.covariates)
        self._columns = len(sources.phenotypes.covariates) + 2
        self._is_dense = kinship is not None and not (isinstance(kinship, GivenKinship) and kinship.stored.sparse)
        self._is_plain = not (holds_rows or kinship or options.p_value == "saddlepoint" or options.test_df > 1)

    def shares_scan(self, trait: Trait, samples_recur: bool) -> bool:
        return self._is_plain and trait.distribution == "gaussian" and samples_recur

    def _may_need_genotypes(self, values: Array) -> bool:
        """With covariates, the p-values of a trait that has an outlier need them, so its rows are made at once."""
        if not self._has_covariates or len(values) < 2 or not np.ptp(values):
            return False
        return has_outlier((values - values.mean()) / values.std())

    def of(self, trait: Trait, samples_recur: bool) -> int:
        """`samples_recur` says that an earlier trait of the batch has the same samples."""
        n = len(values := trait.values[~np.isnan(trait.values)])
        if self.shares_scan(trait, samples_recur) and not self._may_need_genotypes(values):
            return self._tests * self._score_bytes + 8 * n * (self._columns + 4)
        return self._tests * _ROW_BYTES + 80 * n * self._columns + self._is_dense * n**2 * (8 if samples_recur else 32)


def _samples_key(trait: Trait) -> bytes:
    return np.packbits(np.isnan(trait.values)).tobytes()


def in_batches(traits: list[Trait], costs: TraitCosts) -> Iterator[list[Trait]]:
    batch, size, sample_sets = list[Trait](), 0, set[bytes]()
    for trait in traits:
        key = _samples_key(trait)
        is_full = (
            size + costs.of(trait, key in sample_sets) > _BATCH_BYTES
            or len(batch) == _MOST_TRAITS
            or len(sample_sets | {key}) > _MOST_SETS_OF_SAMPLES
        )
        if batch and is_full:
            yield batch
            batch, size, sample_sets = [], 0, set()
        batch.append(trait)
        size += costs.of(trait, key in sample_sets)
        sample_sets.add(key)
    yield batch


def markers_read(sources: Sources) -> Array:
    markers = sources.study.markers
    return np.flatnonzero(markers.retention.kept | markers.genome_wide & isinstance(sources.kinship, ComputedKinship))


def suits_processes(sources: Sources, costs: TraitCosts) -> bool:
    """Whether the study is small, and most of its traits share no work."""
    fileset, traits = sources.study.fileset, sources.phenotypes.traits
    copied_bytes = len(markers_read(sources)) * len(fileset.samples.iids) * (4 if fileset.dosages else 0.25)
    if isinstance(kinship := sources.kinship, GivenKinship) and not kinship.stored.sparse:
        copied_bytes += 8 * kinship.stored.size**2
    traits_with_samples, loco = Counter(map(_samples_key, traits)), sources.study.options.loco
    recurring = [trait for trait in traits if traits_with_samples[_samples_key(trait)] > 1]
    # With --loco, traits with the same samples share each chromosome's decomposition of the kinship matrix.
    sharing = sum(loco or costs.shares_scan(trait, True) for trait in recurring)
    return (
        len(traits) >= max(_FEWEST_TO_SPREAD, 2 * sharing)
        and copied_bytes <= _COPIED_BYTES
        and all(costs.of(trait, False) <= _LIGHT_TRAIT_BYTES for trait in traits)
    )
