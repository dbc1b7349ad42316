from pathlib import Path
from typing import Annotated

import typer

from alphaloc.base.errors import UsageError
from alphaloc.cli.shared import Prefix, Shared, takes


@takes("quiet")
def report(
    shared: Shared,
    prefix: Prefix,
    figures: Annotated[str | None, typer.Option(metavar="FORMAT", help="Also write each figure as png or pdf.")] = None,
    genes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Genes to name, as BED, GFF3, GTF or gene.loc.")
    ] = None,
) -> None:
    """One self-contained HTML page, and figures for a paper."""
    if figures not in (None, "png", "pdf"):
        raise UsageError(f"--figures takes png or pdf; not '{figures}'.")
    from alphaloc.io.result_files import open_result
    from alphaloc.report.console import say
    from alphaloc.report.page import write_report

    for path in write_report(open_result(prefix, with_curves=False), figures, genes):
        if not shared.quiet:
            say(f"Wrote {path}")
