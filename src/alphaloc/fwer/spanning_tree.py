"""The maximum spanning tree behind Hunter and Worsley's bound."""

import numpy as np

from alphaloc.numeric.arrays import Array


def strongest_edges(correlations: Array) -> Array:
    """|r| along the edges of the maximum spanning tree, by Prim's algorithm.

    SciPy's version wants a sparse graph and sorts every edge, which a dense matrix cannot afford.
    """
    size = len(correlations)
    best, outside, edges = np.zeros(size), np.ones(size, bool), np.empty(size - 1)
    newest = 0
    for step in range(size - 1):
        outside[newest], best[newest] = False, -1.0
        np.maximum(best, np.abs(correlations[newest]), out=best, where=outside)
        newest = int(best.argmax())
        edges[step] = best[newest]
    return edges


def weaker_canonical(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The smaller singular value of [[a, b], [c, d]], elementwise.

    Two 2-df tests overlap more as either canonical correlation grows, so taking the smaller for
    both keeps a bound conservative.
    """
    return np.abs(np.hypot(a + d, b - c) - np.hypot(a - d, b + c)) / 2
