"""How another tool's results become scores from which signals can be selected."""

import numpy as np

from alphaloc.base.monitor import Monitor
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.io import result_formats
from alphaloc.io.sumstats import Sumstats
from alphaloc.numeric.arrays import Array
from alphaloc.pipeline.signals import ChromosomeTests, Conditioning
from alphaloc.results.draft import RowScores
from alphaloc.signals.conditional import ConditionalTests, LeastSquares
from alphaloc.signals.ld import LdColumns
from alphaloc.study.located import Located
from alphaloc.tails.tail import Sphere

_SAME_SAMPLES_WITHIN = 1.25  # Results with up to so many times the genotypes' samples are taken as theirs.


def scores_by_row(stats: Sumstats, located: Located, usable: Array, scanned: RowScores) -> RowScores:
    """The first usable test of each scanned marker gets its LD. `usable` is bool[test]."""
    rows = np.flatnonzero(~np.isnan(stats.p))[usable]
    markers, in_results, in_scan = np.intersect1d(located.marker[usable], scanned.marker, return_indices=True)
    marker, variance = np.zeros(len(stats.p), np.intp), np.full(len(stats.p), np.nan)
    marker[rows[in_results]], variance[rows[in_results]] = markers, scanned.variance[in_scan]
    return RowScores(marker, np.zeros(len(marker), np.uint8), variance, np.full(len(marker), np.nan))


def _stated_samples(stats: Sumstats) -> int | None:
    column = next((name for name in stats.header if name.lower() in result_formats.SAMPLE_SIZES), None)
    cells = stats.cells(column)
    size = None if cells is None else cells.cast(float, strict=False).drop_nans().median()
    return int(size) if isinstance(size, float) and 3 < size < 1e9 else None


def conditioning_of(stats: Sumstats, located: Located, coding: str, monitor: Monitor) -> Conditioning:
    """The scores come from the p-values, and their signs from the effects."""
    columns, stated_samples = stats.columns, _stated_samples(stats)
    if not columns.effect_allele or not (columns.beta or columns.odds_ratio) or coding == "genotypic":
        monitor.note(
            f"{stats.source}: it gives no direction of effect, so signals are told apart by LD alone, and have no"
            " joint effects."
        )
        return ChromosomeTests.without_directions
    # A dominant or recessive test's LD is already that of its own allele. An unknown allele has no direction.
    orientation = np.zeros(len(stats.p))
    orientation[~np.isnan(stats.p)] = np.where(located.flipped & (coding == "additive"), -1, 1) * ~located.foreign

    uncorrected_p = stats.uncorrected_p()

    def conditional_tests(tests: ChromosomeTests) -> ConditionalTests:
        beta, log_p = np.nan_to_num(tests.named["beta"].to_numpy()), tests.named["log_p"].to_numpy()
        if uncorrected_p is not None:  # Only these scores follow the LD.
            log_p = np.log(uncorrected_p[tests.rows])
        signs, (genotyped, covariates) = orientation[tests.rows], tests.cohort.design.shape
        if not signs[log_p.argmin()] * beta[log_p.argmin()]:
            monitor.note(f"{stats.source}: where a lead's allele or effect is unknown, signals rest on LD alone.")
            return tests.without_directions()
        other_samples = (stated_samples or 0) > _SAME_SAMPLES_WITHIN * genotyped
        n = stated_samples if stated_samples and other_samples else genotyped
        size = Sphere(n, n - covariates)
        z = np.sign(beta) * np.abs(signs) * critical_values(quantile_table(size.dof, False), log_p)
        z *= np.sqrt(n / size.dof)
        ld = LdColumns(lambda signals: tests.correlations(signals) * np.outer(signs[signals], signs))
        steps = np.abs(beta) / np.where(z == 0, np.nan, np.abs(z))
        return LeastSquares(z, ld, size, steps, genotyped if other_samples else None)

    return conditional_tests
