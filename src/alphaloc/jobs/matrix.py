"""`threshold --corr`: the curves of tests whose correlation matrix is given."""

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.fwer.correlations import MatrixCorrelations, nearest_valid
from alphaloc.fwer.curve_set import CurveSet
from alphaloc.fwer.methods import LinkedTests, block_curves, order_of
from alphaloc.fwer.sampler import family_target
from alphaloc.io.matrix import Matrix
from alphaloc.numeric.parallel import even_spans, one_blas_thread
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, RunRecord, TraitRecord
from alphaloc.results.assoc_frame import assoc_frame
from alphaloc.results.draft import Draft, TraitRows
from alphaloc.results.family import Family, as_stored, curve_methods
from alphaloc.scan.rows import Columns
from alphaloc.study.cohort import NO_TRAIT

_GENOTYPE_OPTIONS = (
    "pheno_name", "covar_name", "categorical", "family", "rank_normalize", "joint_traits", "p_value", "keep",
    "variance", "weights", "kinship", "chr_set", "mach_r2_filter", "heritability", "condition", "pfilter",
    "remove", "extract", "exclude", "chr", "autosome", "maf", "mac", "geno", "model", "min_carriers",
)  # fmt: skip
# Rounding and pairwise deletion move a correlation by less, so a larger repair means a wrong matrix.
_REPAIR_LIMIT = 0.05


def refuse_genotype_options(options: Options, instead: str) -> None:
    defaults = Options()
    for name in _GENOTYPE_OPTIONS:
        if getattr(options, name) != getattr(defaults, name):
            raise UsageError(f"--{name.replace('_', '-')} applies to genotypes, so it cannot go with {instead}.")


def valid_correlations(matrix: Matrix, monitor: Monitor) -> MatrixCorrelations:
    """Rounding and pairwise deletion leave slightly negative eigenvalues, which are dropped."""
    tests = MatrixCorrelations(matrix.values)
    factor = tests.factor
    bands = (slice(start, start + 512) for start in range(0, len(tests), 512))
    if factor.shape[1] == len(tests) or all(np.abs(factor[b] @ factor.T - tests.rows(b)).max() < 1e-4 for b in bands):
        return tests
    repaired = nearest_valid(matrix.values)
    change = float(np.abs(repaired - matrix.values).max())
    if change > _REPAIR_LIMIT:
        raise AlphalocError(
            f"{matrix.source}: not positive semidefinite; no tests can have these correlations (the nearest that can"
            f" differ by {change:.2f}). Compute them all from the same samples."
        )
    if change > 1e-3:
        monitor.warn(
            f"{matrix.source}: not quite positive semidefinite. Correlations were moved by up to {change:.2g}."
        )
    return MatrixCorrelations(repaired)


def _curves(tests: MatrixCorrelations, methods: list[str], options: Options, monitor: Monitor) -> CurveSet:
    size, lags = len(tests), np.array([tests.band(1), tests.band(2)])
    total = CurveSet()
    monitor.start("Sampling", size)
    for number, (start, stop) in enumerate(even_spans(size, options.block_size or size)):
        target = family_target(options.precision, (stop - start) / size, size)
        block = LinkedTests(lags[:, :stop], start, lambda a, b: tests.subset(slice(a, b)), options.df)
        total.add(block_curves(block, methods, target, [options.seed, number]).shared)
        monitor.advance(stop - start)
    return as_stored(total)


def matrix_draft(matrix: Matrix, options: Options, monitor: Monitor) -> Draft:
    refuse_genotype_options(options, "--corr")
    if options.selected == "attained":
        raise UsageError("--method attained needs genotypes, so it cannot go with --corr.")
    methods, size = curve_methods(options, options.selected), len(matrix.values)
    with one_blas_thread():
        # Methods that look at pairs alone hold whenever each pair does, so they skip the cubic check.
        pairwise = all(order_of(method) == 2 or method == "hunter-worsley" for method in methods)
        tests = MatrixCorrelations(matrix.values) if pairwise else valid_correlations(matrix, monitor)
        curves = _curves(tests, methods, options, monitor)
    zeros = np.zeros(size, np.uint8)
    columns: Columns = {"marker": np.arange(size), "model": zeros, "note": zeros}
    frame = assoc_frame(columns, pl.DataFrame({"rsid": matrix.labels}), NO_TRAIT, ("NA",))
    record = RunRecord(
        command="threshold",
        job="matrix",
        inputs={matrix.source: matrix.fingerprint},
        traits=[TraitRecord(NO_TRAIT, markers=Accounting.of(size, {}))],
        options=stored_options(options),
    )
    family, rows = Family(NO_TRAIT, [NO_TRAIT], {"NA": curves}), TraitRows(frame, np.full(size, np.nan))
    return Draft(options, methods, options.selected, [family], {NO_TRAIT: rows}, record)
