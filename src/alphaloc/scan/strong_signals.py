"""A chromosome's strong signals, and the null model that is learnt without them.

A large gene looks like skew and like an uneven variance, and so argues against itself. Each chromosome's tests are
therefore judged by a fit without that chromosome's own strongest signals. No other chromosome has a say, so a cluster's
parts equal a whole run. To the other chromosomes the gene is noise, and stays in.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from alphaloc.models.linear import LinearModel
from alphaloc.models.null_model import FitError
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_score_tail
from alphaloc.numeric.parallel import even_spans
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import GroupTrait
from alphaloc.scores.scores import Scores
from alphaloc.tails.linear import corrected_log_p
from alphaloc.tails.tail import Sphere

# Among more samples, a gene that explains enough to change the fit passes the threshold by far in any case.
MOST_SAMPLES = 5000
_MOST_SIGNALS = 3
# A signal is strong if its t test passes Bonferroni's level for so many chromosomes like its own, at an α of 0.05.
_CHROMOSOMES = 10
# An outlier's lone carrier passes any t test, and would take the evidence against itself away. So a signal leaves the
# residuals' shape only if it passes with that shape intact, at a level this much stricter than a strong signal's.
_STRICTER_FOR_SHAPE = 100
_CANDIDATES, _CANDIDATE_FROM = 256, 3.0  # The signals are sought among so many of the markers whose |z| passes this.
_LEAST_FREE = 0.1  # A marker of which the signals leave a smaller share is not told from them.
_MARKERS_AT_ONCE = 4096

ScoreMarkers = Callable[[Array], BlockTests]  # It reads and scores the markers with these rising indices.


def _large_scores(tests: BlockTests, trait: GroupTrait, markers: Array) -> Array:
    """Rows of marker and |z|."""
    scores = tests.scored[trait.projector].scores
    large = np.flatnonzero(np.abs(scores.z[:, trait.column]) >= _CANDIDATE_FROM)
    return np.column_stack([markers[scores.tests.markers[large]], np.abs(scores.z[large, trait.column])])


def _stepwise(whitened: Array, model: LinearModel, log_level: float) -> list[int]:
    """The strongest of the tests float[test, n], and then the strongest given those, while they pass."""
    left, residuals, chosen = whitened / np.linalg.norm(whitened, axis=1, keepdims=True), model.residuals, list[int]()
    while len(chosen) < min(_MOST_SIGNALS, model.dof - 3) and np.mean(residuals**2) > 1e-8:
        free = np.einsum("ij,ij->i", left, left)
        squares = (left @ residuals) ** 2 / np.mean(residuals**2) / np.maximum(free, _LEAST_FREE) * (free > _LEAST_FREE)
        best = int(np.argmax(squares >= squares.max() * (1 - 1e-5)))  # Of a marker's copies, the first is taken.
        if log_score_tail(np.sqrt(squares[best]), model.n, model.dof - len(chosen)) > log_level:
            break
        unit = left[best] / np.sqrt(free[best])
        left, residuals = left - np.outer(left @ unit, unit), residuals - unit * (unit @ residuals)
        chosen.append(best)
    return chosen


def _effects(values: Array, whitened: Array, model: LinearModel) -> Array:
    """float[n]: the joint effects of the markers float[marker, n], in the trait's units."""
    return np.linalg.lstsq(whitened.T, model.residuals, rcond=None)[0] @ values / math.sqrt(model.weight_scale)


def _log_p(whitened: Array, model: LinearModel) -> Array:
    """Each marker's corrected one, under this fit."""
    size, observed = Sphere(model.n, model.dof), model.exchangeable_fit.residuals
    return corrected_log_p(model.in_exchangeable_fit(whitened), model.errors, size, observed)


def _without_signals(model: LinearModel, scores: Scores, present: Array, log_level: float) -> LinearModel:
    """`scores` are those of the candidates. A fit that would weaken the lead is no gain, and is not taken."""
    values = scores.genotypes.dense(scores.tests)[:, present]
    whitened = model.project_out(model.whitening.apply(values))
    if not (chosen := _stepwise(whitened, model, log_level)):
        return model
    values, whitened = values[chosen], whitened[chosen]
    log_p = _log_p(whitened, model)
    with suppress(FitError):  # The signals may explain the trait completely.
        refit = model.variance_without(_effects(values, whitened, model))
        if refit is not model and (refit_log_p := _log_p(whitened, refit))[0] <= log_p[0]:
            model, log_p = refit, refit_log_p
    if (beyond_doubt := log_p <= log_level - math.log(_STRICTER_FOR_SHAPE)).any():
        refit = replace(model, signal_effects=_effects(values[beyond_doubt], whitened[beyond_doubt], model))
        with suppress(FitError):
            if not refit.with_corrections().corrected_for or _log_p(whitened, refit).min() <= log_p.min():
                return refit
    return model


def models_without_signals(
    score: ScoreMarkers, markers: Array, models: Mapping[GroupTrait, LinearModel]
) -> Iterator[tuple[GroupTrait, LinearModel]]:
    """Those of a group's `models` that change, from the `markers` of one chromosome."""
    if not models:
        return
    log_level = math.log(0.05 / _CHROMOSOMES / len(markers))
    large: dict[GroupTrait, list[Array]] = {trait: [] for trait in models}
    for start, stop in even_spans(len(markers), _MARKERS_AT_ONCE):
        tests = score(markers[start:stop])
        for trait, pieces in large.items():
            pieces.append(_large_scores(tests, trait, markers[start:stop]))
    for trait, model in models.items():
        marker, size = np.vstack(large[trait]).T
        if log_score_tail(size.max(initial=0.0), model.n, model.dof) > log_level:
            continue
        tests = score(np.unique(marker[np.argsort(-size, kind="stable")[:_CANDIDATES]]).astype(np.intp))
        present = tests.group.projectors[trait.projector].present.chosen
        refit = _without_signals(model, tests.scored[trait.projector].scores, present, log_level)
        if refit is not model:
            yield trait, refit
