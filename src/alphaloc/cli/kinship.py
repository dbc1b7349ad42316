from alphaloc.cli.shared import GENOTYPES, MARKERS, Out, Shared, takes, without


@takes(*GENOTYPES, "keep", "remove", *without(MARKERS, "chr", "model", "min_carriers"), "threads", "quiet")
def kinship(shared: Shared, out: Out) -> None:
    """Write the kinship matrix once, for many runs to share."""
    from alphaloc.cli.delivery import check_outputs, monitored
    from alphaloc.io.kinship_files import kinship_paths
    from alphaloc.jobs.kinship import make_kinship
    from alphaloc.report.console import say

    check_outputs(kinship_paths(out), shared)
    with monitored(shared.quiet) as monitor:
        written = make_kinship(shared.fileset(monitor), out, shared.options, monitor)
    for line in [] if shared.quiet else [*monitor.notes, f"Wrote {', '.join(map(str, written))}"]:
        say(line)
