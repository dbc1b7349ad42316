from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from alphaloc.base.monitor import Monitor
from alphaloc.base.options import CIS_PRECISION, CisMapping
from alphaloc.cli.shared import GENOTYPES, MARKERS, RELATED, RUNNING, SAMPLES, Out, Shared, takes, without


@takes(
    *GENOTYPES,
    "rank_normalize",
    "variance",
    *SAMPLES,
    *RELATED,
    *without(MARKERS, "model", "min_carriers"),
    "pi0",
    *RUNNING,
)
def cis(
    shared: Shared,
    pheno: Annotated[
        Path, typer.Option(metavar="FILE", help="A BED of traits, with a column for each sample.", show_default=False)
    ],
    out: Out,
    window_kb: Annotated[
        float, typer.Option(metavar="N", help="Test the markers within this many kb.")
    ] = CisMapping.window_kb,
    groups: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Lines of trait and group. A group is corrected as one.")
    ] = None,
    independent: Annotated[
        bool, typer.Option("--independent", help="Add each gene's signals and credible sets.")
    ] = False,
    fdr: Annotated[float, typer.Option(metavar="X", help="False discovery rate over the genes.")] = CisMapping.fdr,
    precision: Annotated[float, typer.Option(metavar="X", help="Relative standard error of p_act.")] = CIS_PRECISION,
) -> None:
    """Map expression and other molecular QTL, without permutations."""
    mapping = CisMapping(window_kb=window_kb, independent=independent, fdr=fdr)
    shared = replace(shared, options=replace(shared.options, precision=precision))

    from alphaloc.cli.delivery import deliver
    from alphaloc.io.result_files import CIS_TABLES
    from alphaloc.molecular.genes import load_genes
    from alphaloc.molecular.steps import map_cis
    from alphaloc.results.result import Result

    def job(monitor: Monitor, scratch: object) -> Result:
        return map_cis(load_genes(shared.inputs(monitor), pheno, groups, mapping, monitor), monitor)

    deliver(job, out, shared, [pheno, groups], [*CIS_TABLES, *["signals", "credible"] * independent])
