from typing import Annotated

import typer

from alphaloc.base.options import SCHEMES, Resampling
from alphaloc.cli.shared import (
    ALSO,
    GENOTYPES,
    MARKERS,
    RELATED,
    RUNNING,
    SAMPLES,
    THRESHOLD,
    TRAITS,
    Out,
    Shared,
    takes,
    without,
)


@takes(
    *GENOTYPES, *without(TRAITS, "joint_traits"), *SAMPLES, *RELATED, *MARKERS, *THRESHOLD, *ALSO, "pfilter", *RUNNING
)
def permute(
    shared: Shared,
    out: Out,
    scheme: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(SCHEMES)}.")] = Resampling.scheme,
    resamples: Annotated[int, typer.Option(metavar="B", help="Number of resamples.")] = Resampling.resamples,
    step_down: Annotated[bool, typer.Option("--step-down", help="Add Westfall and Young's p_step_down.")] = False,
    min_p: Annotated[bool, typer.Option("--min-p", help="Resample on the scale of calibrated p-values.")] = False,
) -> None:
    """maxT by permutation or bootstrap, beside the analytic thresholds."""
    resampling = Resampling(scheme=scheme, resamples=resamples, step_down=step_down, min_p=min_p)
    from alphaloc.cli.delivery import deliver
    from alphaloc.jobs.permute import permute_study

    deliver(lambda monitor, scratch: permute_study(shared.inputs(monitor), resampling, monitor, scratch), out, shared)
