"""The maxT engine: a batch of resampled responses times a tile of markers, keeping running maxima."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import ordered_map
from alphaloc.resampling.maxima import TIE, merge_intervals
from alphaloc.resampling.schemes import STRIP, Scheme
from alphaloc.scores.scores import Scores
from alphaloc.tails.tail import KNOTS

_OPERAND_CELLS = 2**25  # A batch of resampled traits takes at most 128 MB in float32.


@dataclass(frozen=True)
class Tile:
    scores: Scores
    z: Array  # signed scores
    observed: Array  # the sizes that resampled statistics are compared with
    calibration: Array | None = None  # float32[test, knot], for minP


def tile_tests(scheme: Scheme) -> int:
    return 2048 if scheme.single_product else int(np.clip(_OPERAND_CELLS // 4 // scheme.model.n, 16, 1024))


def batch_sizes(resamples: int, samples: int) -> list[int]:
    """Batches are the threads' units of work, so their sizes must not depend on the threads."""
    size = STRIP * int(np.clip(min(resamples // 16, _OPERAND_CELLS // samples) // STRIP, 1, 8))
    return [min(size, resamples - start) for start in range(0, resamples, size)]


@kernel
def calibrate(sizes: Array, calibration: Array, knots: Array) -> None:
    """Map float32[test, resample] in place, each test by its own broken line."""
    for j in range(len(sizes)):
        slopes = np.diff(calibration[j]) / np.diff(knots)
        row, total = sizes[j], np.zeros(sizes.shape[1], np.float32)
        top = row.max()
        for k in range(len(slopes)):
            if knots[k] < top:
                start, slope = np.float32(knots[k]), np.float32(slopes[k])
                span = np.float32(knots[k + 1] - knots[k] if k + 1 < len(slopes) else 1e30)
                for b in range(len(row)):
                    total[b] += slope * min(max(row[b] - start, np.float32(0)), span)
        row[:] = total


@kernel
def _tile_intervals(sizes: Array, observed: Array, order: Array, tie: float) -> Array:
    """Rows (resample, start, end) that cover [observed, resampled] for the tile's tests."""
    count = sizes.shape[1]
    start, end = np.zeros(count), np.full(count, -1.0)
    closed = [(0.0, 0.0, 0.0)][:0]
    for j in order:
        for b in range(count):
            reach = sizes[j, b] * tie
            if reach > end[b] and reach >= observed[j]:
                if observed[j] > end[b]:
                    if end[b] >= 0:
                        closed.append((float(b), start[b], end[b]))
                    start[b] = observed[j]
                end[b] = reach
    for b in range(count):
        if end[b] >= 0:
            closed.append((float(b), start[b], end[b]))
    return np.array(closed).reshape(-1, 3)


def resample(
    scheme: Scheme,
    tiles: Callable[[], Iterable[Tile]],
    resamples: int,
    seed: int,
    step_down: bool,
    threads: int | None,
    advance: Callable[[int], None],
) -> tuple[Array, Array | None]:
    """The `largest` and `intervals` of `Maxima`. Each batch takes its own pass over `tiles()`."""
    sizes = batch_sizes(resamples, scheme.model.n)
    abandoned = threading.Event()

    def run_batch(number: int) -> tuple[Array, Array]:
        batch = scheme.draw(np.random.default_rng([seed, number]), sizes[number])
        largest, intervals = np.zeros(sizes[number], np.float32), np.empty((0, 3))
        for tile in tiles():
            if abandoned.is_set():
                break
            statistics = np.abs(scheme.statistics(batch, tile.scores, tile.z))
            if tile.calibration is not None:
                calibrate(statistics, tile.calibration, KNOTS)
            np.maximum(largest, statistics.max(axis=0), out=largest)
            if step_down:
                of_tile = _tile_intervals(statistics, tile.observed, np.argsort(tile.observed), TIE)
                intervals = merge_intervals(np.vstack([intervals, of_tile]))
            advance(statistics.size)
        intervals[:, 0] += number * sizes[0]
        return largest.astype(np.float64) * TIE, intervals

    try:
        largest, intervals = zip(*ordered_map(run_batch, range(len(sizes)), threads), strict=True)
    finally:
        abandoned.set()
    return np.concatenate(largest), np.vstack(intervals) if step_down else None
