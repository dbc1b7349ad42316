"""Lines and progress on the terminal. Whatever a user wrote is shown as text, never as markup."""

import re

from rich.console import Console
from rich.progress import Progress, TaskID
from rich.text import Text

from alphaloc.base.monitor import Monitor


def plain(text: object, style: str = "") -> Text:
    """Control characters are spelt out, so that a name cannot drive the terminal."""
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text)), style)


def say(message: str, style: str = "") -> None:
    Console().print(plain(message, style), soft_wrap=True)


def inform(message: str) -> None:
    """Of the work and not of its result, so apart from it."""
    Console(stderr=True).print(plain(message, "dim"), soft_wrap=True)


def complain(kind: str, message: str) -> None:
    label = Text(f"{kind}: ", "bold red" if kind == "Error" else "bold yellow")
    Console(stderr=True).print(Text.assemble(label, plain(message)), soft_wrap=True)


class TerminalMonitor(Monitor):
    """Draws a progress bar on standard error, if that is a terminal."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        console = Console(stderr=True)
        self._bar = Progress(console=console, transient=True, disable=quiet or not console.file.isatty())
        self._task: TaskID = self._bar.add_task("Reading", total=None)

    def __enter__(self) -> None:
        if not self._bar.disable:
            self._bar.start()

    def __exit__(self, *failure: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def start(self, label: str, total: int) -> None:
        self._bar.reset(self._task, description=label, total=total)

    def advance(self, units: float) -> None:
        self._bar.advance(self._task, units)
