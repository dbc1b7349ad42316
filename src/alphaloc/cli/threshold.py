from alphaloc.base.errors import UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.cli.shared import (
    FOR_HERITABILITY,
    GENOTYPES,
    MARKERS,
    RUNNING,
    SAMPLES,
    THRESHOLD,
    Corr,
    Out,
    Shared,
    takes,
)


@takes(*GENOTYPES, *SAMPLES, *FOR_HERITABILITY, *MARKERS, *THRESHOLD, "weights", "df", *RUNNING)
def threshold(shared: Shared, out: Out, corr: Corr = None) -> None:
    """The threshold alone, from genotypes or a correlation matrix."""
    if shared.has_genotypes == (corr is not None) or (corr and (shared.covar or shared.pheno)):
        raise UsageError("Give either genotypes (such as --bfile), with --covar if you like, or --corr.")
    from alphaloc.cli.delivery import deliver
    from alphaloc.io.matrix import read_matrix
    from alphaloc.io.result_files import SCAN_TABLES
    from alphaloc.jobs.matrix import matrix_draft
    from alphaloc.pipeline.steps import scan_study
    from alphaloc.results.draft import Draft

    def job(monitor: Monitor, scratch: object) -> Draft:
        if corr:
            return matrix_draft(read_matrix(corr), shared.options, monitor)
        return scan_study(shared.inputs(monitor).load(monitor, with_traits=False), "threshold", monitor)

    deliver(job, out, shared, [corr], SCAN_TABLES[:3])
