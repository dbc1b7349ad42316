from alphaloc.cli.shared import (
    ALSO,
    GENOTYPES,
    MARKERS,
    RELATED,
    RUNNING,
    SAMPLES,
    THRESHOLD,
    TRAITS,
    Out,
    Shared,
    takes,
)


def analyse(shared: Shared, out: str) -> None:
    from alphaloc.cli.delivery import deliver
    from alphaloc.pipeline.steps import run_study

    deliver(lambda monitor, scratch: run_study(shared.inputs(monitor), monitor, scratch), out, shared)


@takes(*GENOTYPES, *TRAITS, *SAMPLES, *RELATED, *MARKERS, *THRESHOLD, "weights", *ALSO, "pfilter", *RUNNING)
def run(shared: Shared, out: Out) -> None:
    """Test every marker, and find the threshold, the adjusted p-values and the signals."""
    analyse(shared, out)
