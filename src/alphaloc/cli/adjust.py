from dataclasses import replace
from typing import Annotated

import typer

from alphaloc.base.errors import UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.cli.shared import (
    ALSO,
    FOR_HERITABILITY,
    GENOTYPES,
    RUNNING,
    SAMPLES,
    THRESHOLD,
    IdColumn,
    Out,
    PColumn,
    Shared,
    takes,
)


@takes(*GENOTYPES, *SAMPLES, *FOR_HERITABILITY, "model", "chr_set", *THRESHOLD, *ALSO, *RUNNING)
def adjust(
    shared: Shared,
    results: Annotated[
        list[str],
        typer.Argument(
            metavar="SUMSTATS...", help="Another tool's results: all its files, or a {chr} pattern.", show_default=False
        ),
    ],
    out: Out,
    earlier: Annotated[
        str | None,
        typer.Option("--from", metavar="PREFIX", help="Reuse this run's curve; --pheno-name picks its trait."),
    ] = None,
    p_column: PColumn = None,
    id_column: IdColumn = None,
) -> None:
    """Adjust the results of plink, regenie, SAIGE, GEMMA, GCTA or another tool."""
    options = shared.options
    if shared.has_genotypes and earlier:
        raise UsageError("Give genotypes (such as --bfile) or --from, not both.")
    for_ld = (shared.covar, shared.pheno, options.keep, options.remove, options.kinship, options.heritability)
    if not shared.has_genotypes and (any(for_ld) or options.condition or options.model != "additive"):
        raise UsageError(
            "--covar, --condition, --keep, --remove, --kinship and --model describe the LD of --bfile, which is not"
            " given."
        )
    from alphaloc.cli.delivery import deliver
    from alphaloc.io.patterns import files_named
    from alphaloc.io.result_files import open_result, result_paths
    from alphaloc.io.sumstats import read_sumstats
    from alphaloc.jobs.adjust import adjust_from_run, adjust_with_study, adjust_without_ld
    from alphaloc.results.draft import Draft

    sumstats = [path for name in results for path in files_named(name)]

    def job(monitor: Monitor, scratch: object) -> Draft:
        stats = read_sumstats(sumstats, p_column, id_column, monitor)
        if shared.has_genotypes:
            return adjust_with_study(
                stats, lambda coded: replace(shared, options=coded).inputs(monitor), options, monitor
            )
        if earlier:
            return adjust_from_run(stats, open_result(earlier), options, monitor)
        return adjust_without_ld(stats, options, monitor)

    deliver(job, out, shared, [*sumstats, *(result_paths(earlier.removesuffix(".json")) if earlier else [])])
