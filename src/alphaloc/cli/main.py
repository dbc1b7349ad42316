"""The program: its commands, and the one place where a failure becomes a message and an exit code."""

import io
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import typer

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.version import __version__
from alphaloc.cli import (
    adjust,
    cis,
    combine,
    compile,
    contrasts,
    demo,
    export,
    kinship,
    permute,
    report,
    run,
    sets,
    threshold,
)
from alphaloc.cli.examples import epilog
from alphaloc.io.atomic import Staging

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Analyse": (run.run, threshold.threshold, adjust.adjust, permute.permute, cis.cis, sets.sets, contrasts.contrasts),
    "Use the results": (report.report, export.export),
    "On a cluster": (kinship.kinship, combine.combine, compile.compile),
    "Get started": (demo.demo,),
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(epilog=epilog(_command.__name__), rich_help_panel=_panel)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"alphaloc {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Permutation's significance threshold for a GWAS, at the cost of one association scan."""


def _stop(number: int, frame: object) -> None:
    """Leave at once. An exception would be swallowed if it landed in a finaliser or a callback from C."""
    try:
        Staging.discard_all()
        clear_progress = "\r\x1b[K\x1b[?25h" if os.isatty(2) else ""
        os.write(2, f"{clear_progress}Stopped by {signal.Signals(number).name}. No partial file was left.\n".encode())
    finally:
        os._exit(128 + number)


def execute(arguments: list[str]) -> int:
    """Run one command line, and return its exit code."""
    try:
        app(arguments, prog_name="alphaloc")
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else 1
    except AlphalocError as error:
        code, message = 2 if isinstance(error, UsageError) else 1, str(error)
    except OSError as error:
        code, message = (1, f"{error.filename or 'I/O'}: {error.strerror or error}. Check the path and the disk.")
    except MemoryError:
        code, message = 1, "out of memory. Lower --threads or --block-size, or run one --chr at a time."
    else:
        return 0
    from alphaloc.report.console import complain

    complain("Error", message)
    return code


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    code = execute(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now. After an error, an orderly exit would wait for the blocks still being scanned.
    os._exit(code)
