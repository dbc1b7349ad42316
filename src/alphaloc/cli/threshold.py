from alphaloc.cli.shared import MARKERS, RUNNING, SAMPLES, THRESHOLD, Corr, MaybeBfile, Out, Shared, takes
from alphaloc.errors import UsageError
from alphaloc.monitor import Monitor


@takes(*SAMPLES, *MARKERS, *THRESHOLD, "weights", "df", *RUNNING)
def threshold(shared: Shared, out: Out, bfile: MaybeBfile = None, corr: Corr = None) -> None:
    """The threshold alone, from genotypes or a correlation matrix."""
    if (bfile is None) == (corr is None) or (corr and shared.covar):
        raise UsageError("Give either --bfile, with --covar if you like, or --corr.")
    from alphaloc.cli.delivery import deliver
    from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
    from alphaloc.io.matrix import read_matrix
    from alphaloc.jobs.matrix import matrix_draft
    from alphaloc.jobs.run import scan_study
    from alphaloc.results.draft import Draft
    from alphaloc.study.study import load_study

    def job(monitor: Monitor) -> Draft:
        if corr:
            return matrix_draft(read_matrix(corr), shared.options, monitor)
        study = load_study(
            open_fileset(FilesetName(bfile or "")), None, shared.covar, shared.options, monitor, with_traits=False
        )
        return scan_study(study, "threshold", monitor).draft

    deliver(job, out, shared, bfile, [corr])
