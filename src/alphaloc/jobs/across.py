"""The genome as one block, for a study that is small enough and has LD between its chromosomes.

A part reads the other chromosomes too, so that it finds the same factor as a whole run.
"""

import numpy as np

from alphaloc.arrays import Array
from alphaloc.fwer import across
from alphaloc.fwer.correlations import Correlations
from alphaloc.genotypes.operands import SKETCH_WIDTH
from alphaloc.parallel import workers
from alphaloc.rounding import rounded
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import TraitGroup
from alphaloc.study.markers import MANY_SCAFFOLDS
from alphaloc.study.study import Study

_MOST_TESTS, _MOST_CELLS = 50_000, 50_000_000
_PROBED = 256
_COARSEST_PRECISION = 0.015  # beyond this the gain would drown in its own error


def _correlations(study: Study, group: TraitGroup, markers: Array) -> tuple[Correlations, Array]:
    """Those of the markers' tests, chromosome by chromosome, and each test's chromosome."""
    tests = BlockTests(group, study.fileset.genotypes.read(markers), study.coding, study.on_y(markers))
    chromosome = study.markers.chromosome_of[markers[tests.markers]]
    correlations = tests.correlations(0, len(tests))
    if np.any(np.diff(chromosome) < 0):
        correlations = correlations.subset(np.argsort(chromosome, kind="stable"))
    return correlations, np.sort(chromosome)


def ld_across_chromosomes(study: Study, group: TraitGroup) -> across.AcrossChromosomes | None:
    options, size = study.options, study.markers.all_count * len(study.options.models)
    small = size <= _MOST_TESTS and size * len(group.samples.chosen) <= _MOST_CELLS
    single = group.between_traits is None and len(study.markers.all_keys) > 1
    # Pooled scaffolds have their LD counted already.
    single = single and len(study.markers.keys) <= MANY_SCAFFOLDS
    # A mixed model takes out what the chromosomes share.
    single = single and all(cohort.whitening.independent for cohort in study.cohorts)
    if not small or not single or options.block_size or options.precision > _COARSEST_PRECISION:
        return None
    markers, dof = np.flatnonzero(study.markers.eligible), group.samples.size - group.projectors[0].rank
    dimensions = dof if dof <= SKETCH_WIDTH else dof * SKETCH_WIDTH // (dof + SKETCH_WIDTH)
    with workers(options.threads) as pool:
        probed = markers[:: -(-len(markers) // _PROBED)]
        if not across.is_worth_counting(*_correlations(study, group, probed), dimensions, size):
            return None
        genome, chromosome = _correlations(study, group, markers)
        rngs = [np.random.default_rng([options.seed, number]) for number in range(across.GROUPS)]
        groups = list(pool.map(lambda rng: across.one_group(genome, chromosome, options.precision, rng), rngs))
    found = across.across_chromosomes(np.array(groups), chromosome)
    return across.AcrossChromosomes(rounded(found.factor), rounded(found.variance))
