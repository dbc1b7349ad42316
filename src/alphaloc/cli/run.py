from alphaloc.cli.shared import ALSO, MARKERS, RUNNING, SAMPLES, THRESHOLD, TRAITS, Bfile, Out, Shared, takes
from alphaloc.monitor import Monitor


def analyse(shared: Shared, bfile: str, out: str) -> None:
    from alphaloc.cli.delivery import deliver
    from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
    from alphaloc.jobs.run import scan_study
    from alphaloc.results.draft import Draft
    from alphaloc.study.study import load_study

    def job(monitor: Monitor) -> Draft:
        study = load_study(open_fileset(FilesetName(bfile)), shared.pheno, shared.covar, shared.options, monitor)
        return scan_study(study, "run", monitor).draft

    deliver(job, out, shared, bfile)


@takes(*TRAITS, *SAMPLES, *MARKERS, *THRESHOLD, "weights", *ALSO, *RUNNING)
def run(shared: Shared, bfile: Bfile, out: Out) -> None:
    """Score tests, the threshold and adjusted p-values."""
    analyse(shared, bfile, out)
