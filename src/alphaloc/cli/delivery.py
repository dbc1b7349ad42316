"""What surrounds every job: check the output first; then work, write and print."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from alphaloc.base.monitor import Monitor, summed_up
from alphaloc.cli.shared import Shared
from alphaloc.compiled import cache
from alphaloc.io.atomic import Scratch, prepare_outputs
from alphaloc.io.result_files import SCAN_TABLES, open_result, output_path, result_paths
from alphaloc.report.console import TerminalMonitor, complain, inform, say
from alphaloc.report.terminal import print_result
from alphaloc.results.assemble import assemble
from alphaloc.results.draft import Draft
from alphaloc.results.result import Result


def check_outputs(outputs: list[Path], shared: Shared, inputs: Iterable[Path | None] = ()) -> list[Path]:
    """Returns the inputs, none of which the outputs may replace."""
    sources = [Path(path) for path in (shared.pheno, shared.covar, *shared.options.files, *inputs) if path]
    sources += shared.genotypes.paths() if shared.has_genotypes else []
    prepare_outputs(outputs, sources)
    return sources


def _announce_compiling() -> None:
    unkept = "To keep the result, set NUMBA_CACHE_DIR to a writable folder."
    later = "Later runs skip this." if cache.can_keep_kernels() else unkept
    inform(f"Compiling for this processor, which takes some seconds. {later}")


@contextmanager
def monitored(shared: Shared) -> Iterator[Monitor]:
    monitor = TerminalMonitor(shared.quiet)
    cache.before_compiling[:] = [] if shared.quiet else [_announce_compiling]
    try:
        with monitor:
            yield monitor
    finally:
        cache.before_compiling.clear()
        # Warnings are shown after a failure too, since they often explain it.
        for warning in summed_up(monitor.warnings):
            complain("Warning", warning)


def write_files(job: Callable[[Monitor], list[Path]], shared: Shared) -> None:
    """For a job that writes something other than a result."""
    with monitored(shared) as monitor:
        written = job(monitor)
    for line in [] if shared.quiet else [*monitor.notes, f"Wrote {', '.join(map(str, written))}"]:
        say(line)


def deliver(
    job: Callable[[Monitor, Scratch], Draft | Result],
    out: str,
    shared: Shared,
    inputs: Iterable[Path | None] = (),
    tables: Iterable[str] = (*SCAN_TABLES, "skipped"),
) -> None:
    """A job may write what grows with its traits to scratch files, beside the output."""
    page = output_path(out, "report.html")
    sources = check_outputs(result_paths(out, tables) + [page] * shared.report, shared, inputs)
    with monitored(shared) as monitor, Scratch(page.parent) as scratch:
        outcome = job(monitor, scratch)
        result = outcome if isinstance(outcome, Result) else assemble(outcome, monitor, scratch)
        written = result.write(out)
    if shared.report:
        from alphaloc.report.page import write_report

        written += write_report(open_result(out, with_curves=False))
    for path in [*result_paths(out), page]:
        if path.exists() and path not in written and path not in sources:
            complain("Warning", f"{path} is left from an earlier run, and is not part of this result.")
    if not shared.quiet:
        print_result(result, written)
