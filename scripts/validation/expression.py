"""`cis` on 608 real genes, beside permutation in plain NumPy and QTLtools."""

import gzip
from itertools import chain
from pathlib import Path

import numpy as np
from commands import BUILD, Report, alphaloc, read_table, rscript
from qtltools import permutation_pass
from real_data import expression_study

from validation import OUT, check

PERMUTATIONS, AT_ONCE, WINDOW = 100_000, 5000, 1_000_000


def _table(path: Path, first: int) -> tuple[list[list[str]], list[str], list[list[str]]]:
    """The leading columns, the samples, and their cells."""
    with gzip.open(path, "rt") as stream:
        header, *rows = (line.split() for line in stream if not line.startswith("##"))
    return [row[:first] for row in rows], header[first:], [row[first:] for row in rows]


def permuted_p_values(genes: list[str]) -> np.ndarray:
    """Each gene's residuals are permuted, and fitted again. The results are kept, as they take ten minutes."""
    files, folder = expression_study(), BUILD / "validate" / "permuted"
    folder.mkdir(parents=True, exist_ok=True)
    places, samples, values = _table(files["--pheno"], 6)
    (sites, called, calls), (_, measured, covariates) = _table(files["--vcf"], 9), _table(files["--covar"], 1)
    assert samples == called == measured
    design = np.column_stack([np.ones(len(samples)), np.array(covariates, float).T])
    residual_space = np.linalg.qr(design, "complete")[0][:, design.shape[1] :].astype(np.float32)

    def units(vectors: np.ndarray) -> np.ndarray:
        projected = vectors.astype(np.float32) @ residual_space
        return projected / np.linalg.norm(projected, axis=-1, keepdims=True)

    counts = np.array([[call.count("1") for call in row] for row in calls], np.int8)
    positions, rng = np.array([int(site[1]) for site in sites]), np.random.default_rng(1)
    orders = rng.permuted(np.tile(np.arange(len(samples), dtype=np.int16), (PERMUTATIONS, 1)), axis=1)
    for (_, start, end, gene, *_), trait in zip(places, np.array(values, float), strict=True):
        if gene in genes and not (folder / gene).exists():
            window = np.unique(counts[(positions > int(start) - WINDOW) & (positions <= int(end) + WINDOW)], axis=0)
            markers, unit = units(window[window.std(axis=1) > 0]), units((trait - trait.mean()) / trait.std())
            best, residuals, exceeding = np.abs(markers @ unit).max(), residual_space @ unit, 0
            for batch in np.split(orders, PERMUTATIONS // AT_ONCE):
                products = units(residuals[batch]) @ markers.T
                exceeding += np.count_nonzero(np.maximum(products.max(axis=1), -products.min(axis=1)) >= best)
            (folder / gene).write_text(str(exceeding / PERMUTATIONS))
    return np.array([float((folder / gene).read_text()) for gene in genes])


def cis(report: Report) -> None:
    alphaloc("cis", *chain(*expression_study().items()), "--out", OUT)
    genes = read_table(OUT, "genes")
    middling = genes.filter(genes["p_act"].is_between(0.001, 0.5))
    ratios = middling["p_act"].to_numpy() / permuted_p_values(middling["trait"].to_list())
    low, median, high = np.quantile(ratios, [0.05, 0.5, 0.95])
    report.table("`cis` on 608 real genes", "Quantity", "Found", "Expected", "Relative difference", "Bound")
    check(report, f"Median of p_act over {PERMUTATIONS:,} permutations', {len(ratios)} genes", median, 1, 0.03)
    report.row("Nine in ten of those ratios", f"{low:.2f} to {high:.2f}", "", "", "", passed=None)

    peer = permutation_pass()
    check(report, "Tests of each gene, against QTLtools", genes["n_tests"], [peer.tests[g] for g in genes["trait"]], 0)
    (BUILD / "qtltools" / "p.txt").write_text("\n".join(map(str, peer.adjusted.values())))
    # Both lists get the same rule for π₀, so that only their adjusted p-values are compared.
    q = rscript(f"cat(qvalue::qvalue(scan('{BUILD / 'qtltools' / 'p.txt'}', quiet = TRUE), lambda = 0.5)$qvalues)")
    theirs = {gene for gene, value in zip(peer.adjusted, q, strict=True) if value <= 0.05}
    ours = set(genes.filter(significant=1)["trait"])
    share = len(ours & theirs) / len(theirs)
    found = f"{share:.1%}, among {len(ours)}"
    report.row(f"Of QTLtools' {len(theirs)} significant genes", found, "", "", "≥ 98%", passed=share >= 0.98)
