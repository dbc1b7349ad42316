"""What surrounds every job: check the output first; then work, write and print."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from alphaloc import jit
from alphaloc.cli.first_run import begin_compiling
from alphaloc.cli.shared import Shared
from alphaloc.io.atomic import prepare_outputs
from alphaloc.io.result_files import SCAN_TABLES, open_result, output_path, result_paths
from alphaloc.monitor import Monitor
from alphaloc.report.console import TerminalMonitor, complain, say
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


@contextmanager
def monitored(shared: Shared) -> Iterator[Monitor]:
    monitor = TerminalMonitor(shared.quiet)
    jit.before_compiling[:] = [lambda: begin_compiling(shared)]
    try:
        with monitor:
            yield monitor
    finally:
        jit.before_compiling.clear()
        for warning in monitor.warnings:  # they often explain an error
            complain("Warning", warning)


def write_files(job: Callable[[Monitor], list[Path]], shared: Shared) -> None:
    """For a job that writes something other than a result."""
    with monitored(shared) as monitor:
        written = job(monitor)
    for line in [] if shared.quiet else [*monitor.notes, f"Wrote {', '.join(map(str, written))}"]:
        say(line)


def deliver(
    job: Callable[[Monitor], Draft | Result],
    out: str,
    shared: Shared,
    inputs: Iterable[Path | None] = (),
    tables: Iterable[str] = SCAN_TABLES,
) -> None:
    page = output_path(out, "report.html")
    sources = check_outputs(result_paths(out, tables) + [page] * shared.report, shared, inputs)
    with monitored(shared) as monitor:
        found = job(monitor)
        result = found if isinstance(found, Result) else assemble(found, monitor)
        written = result.write(out)
    if shared.report:
        from alphaloc.report.page import write_report

        written += write_report(open_result(out))
    for path in [*result_paths(out), page]:
        if path.exists() and path not in written and path not in sources:
            complain("Warning", f"{path} is left from an earlier run, and is not part of this result.")
    if not shared.quiet:
        print_result(result, written)
