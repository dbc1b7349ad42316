from alphaloc.cli.shared import GENOTYPES, MARKERS, Out, Shared, takes, without


@takes(*GENOTYPES, "keep", "remove", *without(MARKERS, "chr", "model", "min_carriers"), "threads", "quiet")
def kinship(shared: Shared, out: Out) -> None:
    """Write the kinship matrix once, for many runs to share."""
    from alphaloc.cli.delivery import check_outputs, write_files
    from alphaloc.io.kinship_files import kinship_paths
    from alphaloc.jobs.kinship import make_kinship

    check_outputs(kinship_paths(out), shared)
    write_files(lambda monitor: make_kinship(shared.inputs(monitor).fileset, out, shared.options, monitor), shared)
