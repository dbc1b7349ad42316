"""The eigenvalue rules of thumb for M_eff. None of them is derived from the FWER."""

import numpy as np

from alphaloc.numeric.arrays import Array


def eigenvalue_estimates(correlations: Array) -> dict[str, float]:
    """M_eff by each rule, from the eigenvalues λ of float[M, M].

    Cheverud–Nyholt: 1 + (M − 1)(1 − var λ / M). Li–Ji: Σ (1 if λ ≥ 1, plus λ mod 1).
    simpleM: how many hold 99.5% of Σ λ. Galwey: (Σ √λ)² / Σ λ.
    """
    size = len(correlations)
    values = np.linalg.eigvalsh(correlations.astype(np.float64))[::-1]
    # Li and Ji's rule jumps at whole numbers, and Galwey's square root magnifies rounding near 0.
    values = np.maximum(values, 0).round(4)
    spread = values.var(ddof=1) if size > 1 else 0.0
    return {
        "cheverud-nyholt": float(1 + (size - 1) * (1 - spread / size)),
        "li-ji": float(np.sum((values >= 1) + values % 1)),
        "simplem": float(np.searchsorted(np.cumsum(values), 0.995 * values.sum()) + 1),
        "galwey": float(np.sqrt(values).sum() ** 2 / values.sum()),
    }
