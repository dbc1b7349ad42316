"""A block's markers, filtered, coded and scored."""

from dataclasses import dataclass, replace

import numpy as np

from alphaloc.genotypes.block import CodedTests, GenotypeBlock
from alphaloc.numeric.arrays import Array
from alphaloc.scores.coding import CODINGS, EXPLAINED, Candidates, Coding, centred_tests, find_candidates
from alphaloc.scores.scores import ChainedScores, Projector, Scores


@dataclass(frozen=True)
class ScoredMarkers:
    """The candidates in a block, and the scores of those that can be tested.

    A genotypic test has two scores in a row, which are uncorrelated.
    """

    candidates: Candidates
    scores: Scores
    lags: Array  # float[2, score]


def _genotypic_scores(
    genotypes: GenotypeBlock, candidates: Candidates, projector: Projector
) -> tuple[ChainedScores, Array]:
    """Additive scores, each followed by the heterozygote's less the part that the additive explains.

    Also the least share of its variance that either keeps.
    """
    twice = np.repeat(candidates.tested, 2)
    values = np.tile([CODINGS["genotypic"], CODINGS["heterozygote"]], (len(twice) // 2, 1))
    tests = centred_tests(candidates.markers[twice], candidates.counts.take(twice), values)
    chain = projector.score(genotypes, tests)
    plain, r = chain.scores, np.clip(chain.lags[0, 1::2], -1, 1)
    retained = np.minimum(plain.retained[::2], plain.retained[1::2] * (1 - r * r))
    slope = (
        np.where(retained < projector.explained_below, 0, r)
        * np.sqrt(plain.variance[1::2])
        / np.sqrt(plain.variance[::2])
    )
    values = tests.values.copy()
    values[1::2] -= slope[:, None] * values[::2]
    return projector.score(genotypes, CodedTests(tests.markers, values)), retained


def _retained_among_called(scores: Scores, samples: int, paired: bool) -> Array:
    """The share of each test's variance that is left without the missing samples; 0 if too few remain."""
    assert scores.called is not None
    called = scores.called
    share = called.variance / scores.variance * scores.retained
    share[samples - called.missing - called.rank < 2 + paired] = 0.0
    return np.minimum(share[::2], share[1::2] * (1 - called.correlation[1::2] ** 2)) if paired else share


def score_markers(
    genotypes: GenotypeBlock, projector: Projector, coding: Coding, exempt: Array | int = 0
) -> ScoredMarkers:
    """The scores of every test in a block that passes the filters, and that the covariates do not explain."""
    candidates = find_candidates(genotypes.counts(projector.present), coding, exempt)
    values = np.array([CODINGS[model] for model in coding.models])
    while True:
        tested = candidates.tested
        if coding.paired:
            chain, retained = _genotypic_scores(genotypes, candidates, projector)
        else:
            counts = candidates.counts.take(tested)
            tests = centred_tests(candidates.markers[tested], counts, values[candidates.model[tested]])
            chain = projector.score(genotypes, tests)
            retained = chain.scores.retained
        if chain.scores.called:
            among_called = _retained_among_called(chain.scores, projector.present.size, coding.paired)
            retained = np.minimum(retained, among_called)
        if not np.any(retained < projector.explained_below):
            return ScoredMarkers(candidates, chain.scores, chain.lags)
        # Go again without the explained tests, so that their neighbours become adjacent.
        note = candidates.note.copy()
        note[tested[retained < projector.explained_below]] = EXPLAINED
        candidates = replace(candidates, note=note)
