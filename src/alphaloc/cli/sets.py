from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from alphaloc.base.errors import UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.cli import shared as common
from alphaloc.cli.shared import GENOTYPES, MARKERS, RELATED, RUNNING, SAMPLES, TRAITS, Shared, takes


@takes(
    *GENOTYPES,
    *TRAITS,
    *SAMPLES,
    *RELATED,
    *MARKERS,
    "alpha",
    "order",
    "precision",
    "clump_kb",
    *RUNNING,
)
def sets(
    shared: Shared,
    out: common.Out,
    set_files: Annotated[
        list[Path] | None,
        typer.Option("--sets", metavar="FILE", help="Genes as BED, GFF3 or GTF, or lines of set and marker."),
    ] = None,
    per_marker: Annotated[bool, typer.Option("--per-marker", help="Make each marker a set.")] = False,
    step_down: Annotated[bool, typer.Option("--step-down", help="Write each test's sequential P_ACT.")] = False,
    corr: common.Corr = None,
    p_values: Annotated[Path | None, typer.Option(metavar="FILE", help="The p-values of the tests in --corr.")] = None,
    one_sided: Annotated[bool, typer.Option("--one-sided", help="The tests in --corr are upper-tailed.")] = False,
    p_column: common.PColumn = None,
    id_column: common.IdColumn = None,
) -> None:
    """P_ACT for each gene or region, over its markers, models and traits."""
    sets = common.only_one("sets", set_files)
    if shared.has_genotypes and (
        corr or p_values or one_sided or p_column or id_column or (sets is None) != per_marker
    ):
        raise UsageError("With genotypes, give either --sets or --per-marker, and none of the options for --corr.")
    if not shared.has_genotypes and (not corr or not p_values or per_marker or shared.pheno or shared.covar):
        raise UsageError(
            "Give genotypes (such as --bfile); or --corr with --p-values, and no --per-marker, --pheno or --covar."
        )
    if shared.options.order not in (None, "full"):
        raise UsageError("sets takes --order full, for P_ACT at nominal levels, and no other order.")
    if shared.options.test_df > 1:
        raise UsageError("P_ACT is for tests with one degree of freedom. Use --model additive,dominant,recessive.")
    from alphaloc.cli.delivery import deliver
    from alphaloc.io.matrix import read_matrix
    from alphaloc.io.result_files import SCAN_TABLES
    from alphaloc.io.sumstats import read_sumstats
    from alphaloc.jobs.matrix_sets import matrix_sets
    from alphaloc.jobs.p_act import Judge
    from alphaloc.jobs.sets import fileset_sets
    from alphaloc.results.result import Result

    def job(monitor: Monitor, scratch: object) -> Result:
        if corr and p_values:
            stats = read_sumstats([p_values], p_column, id_column, monitor)
            return matrix_sets(read_matrix(corr), stats, sets, Judge(shared.options, step_down, one_sided), monitor)
        judge = Judge(replace(shared.options, joint_traits=True), step_down)
        return fileset_sets(shared.inputs(monitor), sets, judge, monitor)

    tables = [*(SCAN_TABLES if shared.has_genotypes else []), "sets", *["tests"] * step_down]
    deliver(job, out, shared, [sets, corr, p_values], tables)
