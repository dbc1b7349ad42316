from pathlib import Path
from typing import Annotated

import typer

from alphaloc.cli.shared import ALSO, RUNNING, SAMPLES, THRESHOLD, IdColumn, MaybeBfile, Out, PColumn, Shared, takes
from alphaloc.errors import UsageError
from alphaloc.monitor import Monitor


@takes("pheno_name", *SAMPLES, "model", *THRESHOLD, *ALSO, *RUNNING)
def adjust(
    shared: Shared,
    sumstats: Annotated[Path, typer.Argument(metavar="SUMSTATS", help="Another tool's results.", show_default=False)],
    out: Out,
    bfile: MaybeBfile = None,
    earlier: Annotated[
        str | None,
        typer.Option("--from", metavar="PREFIX", help="Reuse this run's curve; --pheno-name picks its trait."),
    ] = None,
    p_column: PColumn = None,
    id_column: IdColumn = None,
) -> None:
    """Adjust the results of plink, regenie, SAIGE, BOLT-LMM or GEMMA."""
    options = shared.options
    if bfile and earlier:
        raise UsageError("Give --bfile or --from, not both.")
    if not bfile and (shared.covar or options.keep or options.remove or options.model != "additive"):
        raise UsageError("--covar, --keep, --remove and --model describe the LD of --bfile, which is not given.")
    from alphaloc.cli.delivery import deliver
    from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
    from alphaloc.io.result_files import open_result, result_paths
    from alphaloc.io.sumstats import read_sumstats
    from alphaloc.jobs.adjust import adjust_from_run, adjust_with_fileset, adjust_without_ld
    from alphaloc.results.draft import Draft

    def job(monitor: Monitor) -> Draft:
        stats = read_sumstats(sumstats, p_column, id_column, monitor)
        if bfile:
            return adjust_with_fileset(stats, open_fileset(FilesetName(bfile)), shared.covar, options, monitor)
        if earlier:
            return adjust_from_run(stats, open_result(earlier), options, monitor)
        return adjust_without_ld(stats, options, monitor)

    deliver(job, out, shared, bfile, [sumstats, *(result_paths(earlier.removesuffix(".json")) if earlier else [])])
