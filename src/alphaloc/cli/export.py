from pathlib import Path
from typing import Annotated

import typer

from alphaloc.cli.shared import Prefix, Shared, takes


@takes("quiet")
def export(
    shared: Shared,
    prefix: Prefix,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A name that ends in .tsv or .tsv.gz.", show_default=False)],
    pheno_name: Annotated[str | None, typer.Option(metavar="NAME", help="The trait, if the run has several.")] = None,
    genome_assembly: Annotated[str | None, typer.Option(metavar="NAME", help="Such as GRCh38.")] = None,
) -> None:
    """One trait's results as the GWAS Catalog takes them, with their metadata."""
    from alphaloc.cli.delivery import write_files
    from alphaloc.io.result_files import open_result
    from alphaloc.jobs.export import export_trait

    write_files(
        lambda monitor: export_trait(open_result(prefix, with_curves=False), out, pheno_name, genome_assembly, monitor),
        shared,
    )
