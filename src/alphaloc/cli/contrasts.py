from typing import Annotated

import typer

from alphaloc.cli.shared import GENOTYPES, SAMPLES, TRAITS, Out, Shared, takes, without


@takes(
    *GENOTYPES,
    *without(TRAITS, "p_value", "variance", "joint_traits", "case"),
    *SAMPLES,
    "kinship",
    "alpha",
    "report",
    "quiet",
)
def contrasts(
    shared: Shared,
    snp: Annotated[str, typer.Option(metavar="ID", help="The marker.", show_default=False)],
    out: Out,
) -> None:
    """Tukey-Kramer and Scheffé comparisons of one marker's genotypes."""
    from alphaloc.base.monitor import Monitor
    from alphaloc.cli.delivery import deliver
    from alphaloc.jobs.contrasts import compare_genotypes
    from alphaloc.results.result import Result

    def job(monitor: Monitor, scratch: object) -> Result:
        return compare_genotypes(shared.inputs(monitor), snp, monitor)

    deliver(job, out, shared, tables=["contrasts"])
