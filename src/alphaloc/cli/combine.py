from typing import Annotated

import typer

from alphaloc.cli.shared import ALSO, Out, Shared, takes


@takes(*ALSO, "report", "quiet")
def combine(
    shared: Shared,
    parts: Annotated[list[str], typer.Argument(metavar="PREFIX...", help="The parts' --out.", show_default=False)],
    out: Out,
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="Some chromosomes are left out on purpose.")
    ] = False,
) -> None:
    """Merge runs made per chromosome into the result of one whole run."""
    from alphaloc.cli.delivery import deliver
    from alphaloc.io.result_files import result_paths
    from alphaloc.jobs.combine import combine_parts

    inputs = [path for part in parts for path in result_paths(part.removesuffix(".json"))]
    deliver(lambda monitor, scratch: combine_parts(parts, allow_missing, shared.options, monitor), out, shared, inputs)
