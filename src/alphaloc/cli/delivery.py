"""What surrounds every job: check the output first; then work, write and print."""

from collections.abc import Callable, Iterable
from pathlib import Path

from alphaloc.cli.shared import Shared
from alphaloc.genotypes.sources.fileset import FilesetName
from alphaloc.io.atomic import prepare_outputs
from alphaloc.io.result_files import TABLES, open_result, output_path, result_paths
from alphaloc.monitor import Monitor
from alphaloc.report.console import TerminalMonitor, complain
from alphaloc.report.terminal import print_result
from alphaloc.results.assemble import assemble
from alphaloc.results.draft import Draft
from alphaloc.results.result import Result


def deliver(
    job: Callable[[Monitor], Draft | Result],
    out: str,
    shared: Shared,
    bfile: str | None = None,
    inputs: Iterable[Path | None] = (),
    tables: Iterable[str] = TABLES[:3],
) -> None:
    options, page = shared.options, output_path(out, "report.html")
    named = [
        shared.pheno,
        shared.covar,
        options.keep,
        options.remove,
        options.extract,
        options.exclude,
        options.weights,
        *inputs,
    ]
    sources = [Path(path) for path in named if path] + (FilesetName(bfile).paths() if bfile else [])
    prepare_outputs(result_paths(out, tables) + [page] * shared.report, sources)
    monitor = TerminalMonitor(shared.quiet)
    try:
        with monitor:
            found = job(monitor)
            result = found if isinstance(found, Result) else assemble(found, monitor)
        written = result.write(out)
    finally:
        for warning in monitor.warnings:  # they often explain an error
            complain("Warning", warning)
    if shared.report:
        from alphaloc.report.page import write_report

        written += write_report(open_result(out), None)
    for path in [*result_paths(out), page]:
        if path.exists() and path not in written and path not in sources:
            complain("Warning", f"{path} is left from an earlier run, and is not part of this result.")
    if not shared.quiet:
        print_result(result, written)
