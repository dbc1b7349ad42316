"""The peer for a panel of inbred lines: 10,000 permutations of each trait, as float32 matrix products.

Usage: permute_in_numpy.py PREFIX TRAITS. It prints each trait's 95% point of the largest correlation.
"""

import sys
from pathlib import Path

import numpy as np
from bed_reader import open_bed

PERMUTATIONS, AT_ONCE = 10_000, 250

if __name__ == "__main__":
    calls, rng = open_bed(Path(f"{sys.argv[1]}.bed")).read(dtype="float32"), np.random.default_rng(1)
    for trait in np.genfromtxt(sys.argv[2], skip_header=1, dtype=np.float32)[:, 2:].T:
        measured = ~np.isnan(trait)
        markers, values = np.nan_to_num(calls[measured] - np.nanmean(calls[measured], axis=0)), trait[measured]
        markers /= np.maximum(np.linalg.norm(markers, axis=0), 1e-9)
        permuted = rng.permuted(np.tile(values - values.mean(), (PERMUTATIONS, 1)), axis=1)
        products, maxima = np.empty((AT_ONCE, markers.shape[1]), np.float32), []
        for batch in np.split(permuted, PERMUTATIONS // AT_ONCE):
            np.matmul(batch, markers, out=products)
            maxima.append(np.maximum(products.max(axis=1), -products.min(axis=1)))
        print(np.quantile(maxima, 0.95) / np.linalg.norm(permuted[0]))
