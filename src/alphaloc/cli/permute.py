from typing import Annotated

import typer

from alphaloc.cli.shared import ALSO, MARKERS, RUNNING, SAMPLES, THRESHOLD, TRAITS, Bfile, Out, Shared, takes, without
from alphaloc.monitor import Monitor
from alphaloc.options import SCHEMES, Resampling


@takes(*without(TRAITS, "joint_traits"), *SAMPLES, *MARKERS, *THRESHOLD, *ALSO, *RUNNING)
def permute(
    shared: Shared,
    bfile: Bfile,
    out: Out,
    scheme: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(SCHEMES)}.")] = Resampling.scheme,
    resamples: Annotated[int, typer.Option(metavar="B", help="Number of resamples.")] = Resampling.resamples,
    step_down: Annotated[bool, typer.Option("--step-down", help="Add Westfall and Young's p_step_down.")] = False,
    min_p: Annotated[bool, typer.Option("--min-p", help="Resample on the scale of calibrated p-values.")] = False,
) -> None:
    """maxT by permutation or bootstrap, beside the analytic thresholds."""
    resampling = Resampling(scheme=scheme, resamples=resamples, step_down=step_down, min_p=min_p)
    from alphaloc.cli.delivery import deliver
    from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
    from alphaloc.jobs.permute import permute_study
    from alphaloc.results.draft import Draft
    from alphaloc.study.study import load_study

    def job(monitor: Monitor) -> Draft:
        study = load_study(open_fileset(FilesetName(bfile)), shared.pheno, shared.covar, shared.options, monitor)
        return permute_study(study, resampling, monitor)

    deliver(job, out, shared, bfile)
