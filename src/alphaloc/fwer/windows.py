"""P_ACT at every level for many overlapping windows of one chromosome, from one set of draws.

A window of L tests has the error rate L p E[1 / S], where S tests reject given that a random one, the anchor, does.
Anchors and draws follow from the markers' places on the chromosome, and every product is exact. So a window's curve
is the same whatever other windows share the work.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alphaloc.fwer.curve import hazard
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.fwer.window_kernels import add_in_order, add_window_scores, summed_hazards
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.log_tails import log_normal_tail

# M_eff is smooth, so these normal deviates are enough to interpolate it.
LOG_LEVELS = log_normal_tail(np.array([0.25, 0.5, 1, 1.5, 2, 2.5, 3, 3.25, 3.5, 4, 4.5, 5, 6, 8, 12, 20, 37.2]))
_DEPTHS = np.sqrt(-LOG_LEVELS)
_RARITY_LEVEL = 11  # At this level, chance rejections far from the anchor no longer hide how LD differs by frequency.
RARITY_CLASSES = 12  # Each class has half the minor allele frequency of the one before.
_PRIOR_ANCHORS = 3  # A class with few anchors is drawn towards its window's mean, as by this many more.
# One round of this effort gives a standard error of about 3%. A finer precision takes more rounds.
_PRECISION_OF_A_ROUND, _ANCHORS, _REPEATS, _NULL_DRAWS = 0.03, 1500, 2, 256
_MOST_REPEATS = 256  # A window of a few markers takes more draws of each, but no more than there are null draws.
_TRAITS_WITH_ALL_DRAWS = 8  # A larger group takes fewer null draws, which bounds its memory.
_PLAIN_FROM = 0.75  # Above this error rate, the null draws' own maxima beat importance sampling.
_ANCHORS_AT_ONCE = 96  # More would widen the product beyond the anchors' windows, and fewer would slow it.
_GRID = 2.0**11  # Unit vectors in multiples of its inverse have products that float32 holds exactly, in any order.
# Multiples of these irrational steps are evenly spread, alone and together. They choose an anchor, and then its
# null draw, its trait and its excess.
_STEPS_BY_MARKER = np.array([(5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5])
_STEPS_BY_REPEAT = np.array([0.0, 11**0.5, 13**0.5, (5**0.5 - 1) / 2])


def _on_grid(units: Array) -> tuple[Array, Array]:
    """Round float32[..., place] to whole numbers in place. Also returns the inverses of the new lengths."""
    units *= np.float32(_GRID)
    np.rint(units, out=units)
    return units, np.maximum(np.einsum("...i,...i->...", units, units), 1) ** np.float32(-0.5)


@dataclass(frozen=True)
class WindowTests:
    """Some neighbouring tests of a chromosome, in the order of their positions."""

    vectors: Array  # float32[test, place], in whole numbers
    scales: Array  # float32[test]: what makes those unit vectors
    places: Array  # int[test]: its marker's rank on the chromosome
    rarity: Array  # int[test], below RARITY_CLASSES
    dof: int
    excluded: Array | None  # the covariates' orthonormal rows; None if the vectors are a sketch

    @classmethod
    def of(cls, units: Array, places: Array, frequency: Array, dof: int, excluded: Array | None) -> "WindowTests":
        return cls(*_on_grid(units), places, rarity_classes(frequency), dof, excluded)

    def take(self, tests: slice) -> "WindowTests":
        by_test = (values[tests] for values in (self.vectors, self.scales, self.places, self.rarity))
        vectors, scales, places, rarity = by_test
        return WindowTests(vectors, scales, places, rarity, self.dof, self.excluded)

    def correlations(self, vectors: Array, scales: Array, tests: slice = slice(None)) -> Array:
        products = vectors @ self.vectors[tests].T
        products *= scales[:, None]
        products *= self.scales[tests]
        return products

    def null_draws(self, between: Array, count: int, rng: np.random.Generator) -> Array:
        """float32[trait, draw, test], for traits with these correlations."""
        values, directions = np.linalg.eigh(between)
        width = self.vectors.shape[1]
        noise = np.tensordot(directions * np.sqrt(values.clip(0)), rng.standard_normal((len(values), count, width)), 1)
        noise = noise.reshape(-1, width)
        if self.excluded is not None:
            noise -= noise @ self.excluded.T @ self.excluded
        vectors, scales = _on_grid((noise / np.linalg.norm(noise, axis=1, keepdims=True)).astype(np.float32))
        if self.excluded is None:  # A sketch spans only some of the sphere's dimensions.
            scales *= np.float32(math.sqrt(width / self.dof))
        return self.correlations(vectors, scales).reshape(len(values), count, -1)


def rarity_classes(frequency: Array) -> Array:
    minor = np.maximum(np.minimum(frequency, 1 - frequency), 1e-9)
    return np.minimum(-np.log2(2 * minor), RARITY_CLASSES - 1).astype(np.int64)


@dataclass(frozen=True)
class WindowCurve:
    """That of tests which each reject just as often as their level says."""

    shares: Array  # float[level]: M_eff over the number of tests
    by_rarity: Array  # float[class]: E[1 / S] of a class of markers, over that of the window

    def hazards(self, log_tails: Array, tests: Array) -> Array:
        """−log P(no test rejects) by level, for so many `tests` of each kind, with the chances [kind, level, 2]."""
        return summed_hazards(log_tails, tests, _DEPTHS, self.shares)


def _share_rejecting(null: Array, spans: Array, critical: Array) -> Array:
    """float[window, level]: the share of null draws in which any of a window's tests rejects."""
    cuts, places = np.unique(spans, return_inverse=True)
    by_stretch = np.maximum.reduceat(np.abs(null[..., : cuts[-1]]).max(axis=0), cuts[:-1], axis=1).T.copy()
    maxima = np.array([by_stretch[first:last].max(axis=0) for first, last in places.reshape(-1, 2).tolist()])
    return (maxima[:, :, None] >= critical).mean(axis=1)


@dataclass(frozen=True)
class _Round:
    error_rates: Array  # float[window, level], over the level
    by_rarity: Array  # float[window, class, 2]: the sum of 1 / S, and the anchors


def _one_round(tests: WindowTests, spans: Array, between: Array, anchors_wanted: int, seed: Sequence[int]) -> _Round:
    rng, traits, sizes = np.random.default_rng(seed), len(between), spans[:, 1] - spans[:, 0]
    offsets, count = rng.random(4), max(32, _NULL_DRAWS * _TRAITS_WITH_ALL_DRAWS // max(traits, _TRAITS_WITH_ALL_DRAWS))
    null, table = tests.null_draws(between, count, rng), quantile_table(tests.dof, False) / math.sqrt(tests.dof)
    plain = _share_rejecting(null, spans, critical_values(table, LOG_LEVELS))
    windows = np.column_stack([spans, np.minimum((plain > _PLAIN_FROM).sum(axis=1), _RARITY_LEVEL)])

    # A window's anchors are its markers of lowest priority, so a larger window's are among a smaller one's.
    priority, density = (offsets[0] + tests.places * _STEPS_BY_MARKER[0]) % 1, np.zeros(len(tests.places))
    shares, repeats = anchors_wanted / sizes, np.clip(_REPEATS * anchors_wanted // sizes, _REPEATS, _MOST_REPEATS)
    for (first, last), share in zip(spans.tolist(), shares, strict=True):
        np.maximum(density[first:last], share, out=density[first:last])
    chosen = np.flatnonzero(priority < density)

    sums, by_rarity = np.zeros(plain.shape), np.zeros((len(spans), RARITY_CLASSES, 2))
    for start in range(0, len(chosen), _ANCHORS_AT_ONCE):
        anchors = chosen[start : start + _ANCHORS_AT_ONCE]
        serves = (
            (spans[:, 0] <= anchors[:, None]) & (anchors[:, None] < spans[:, 1]) & (priority[anchors, None] < shares)
        )
        near = np.flatnonzero(serves.any(axis=0))
        wanted, first, last = (
            np.ascontiguousarray(serves[:, near] * repeats[near]),
            spans[near].min(),
            spans[near].max(),
        )
        steps = np.outer(_STEPS_BY_MARKER, tests.places[anchors])[..., None]
        _, draw, trait, depth = (
            offsets[:, None, None] + steps + np.outer(_STEPS_BY_REPEAT, range(wanted.max()))[:, None]
        ) % 1
        scores, near_sums, near_classes = np.zeros((*wanted.shape, len(LOG_LEVELS))), sums[near], by_rarity[near]
        add_window_scores(
            tests.correlations(tests.vectors[anchors], tests.scales[anchors], slice(first, last)),
            first,
            anchors,
            (draw * count).astype(np.int64),
            (trait * traits).astype(np.int64),
            -np.log1p(-depth),
            null,
            between,
            table,
            LOG_LEVELS,
            windows[near],
            wanted,
            scores,
        )
        add_in_order(scores, wanted, tests.rarity[anchors], _RARITY_LEVEL, near_sums, near_classes)
        sums[near], by_rarity[near] = near_sums, near_classes

    sampled = sums * (traits * sizes / np.maximum(by_rarity[..., 1].sum(axis=1), 1))[:, None]
    # A share of 1 is held back by half a draw, so that its hazard is finite.
    plain = np.minimum(plain, 1 - 0.5 / count) * np.exp(-LOG_LEVELS)
    return _Round(np.where(np.arange(len(LOG_LEVELS)) < windows[:, 2:], plain, sampled), by_rarity)


def window_curves(
    tests: WindowTests, spans: Array, between: Array, precision: float, seed: Sequence[int]
) -> list[WindowCurve]:
    """`spans` is int[window, 2], with a test or more in each. `between` is float[trait, trait]."""
    effort = (_PRECISION_OF_A_ROUND / precision) ** 2
    count = math.ceil(effort - 1e-9)
    error_rates, by_rarity = np.zeros((len(spans), len(LOG_LEVELS))), np.zeros((len(spans), RARITY_CLASSES, 2))
    for number in range(count):
        drawn = _one_round(tests, spans, between, math.ceil(_ANCHORS * effort / count), [*seed, number])
        error_rates, by_rarity = error_rates + drawn.error_rates / count, by_rarity + drawn.by_rarity
    levels, sizes = np.exp(LOG_LEVELS), len(between) * (spans[:, 1:] - spans[:, :1])
    m_eff = error_rates * hazard(error_rates * levels) / hazard(levels)
    # Where hardly a draw stays clear, the last sound value is held. M_eff falls as p rises, so that is conservative.
    sound = 1 + np.where(error_rates * levels > 0.98, np.arange(len(levels)), -1).max(axis=1, keepdims=True)
    m_eff = np.take_along_axis(m_eff, np.maximum(np.arange(len(levels)), sound), axis=1).clip(1, sizes)
    scores, anchors = np.moveaxis(by_rarity, 2, 0)
    mean = (scores.sum(axis=1, keepdims=True) + 1e-12) / (anchors.sum(axis=1, keepdims=True) + 1e-12)
    return list(map(WindowCurve, m_eff / sizes, (scores / mean + _PRIOR_ANCHORS) / (anchors + _PRIOR_ANCHORS)))
