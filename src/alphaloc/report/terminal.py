"""A result as a short table on standard output."""

from pathlib import Path

from rich import box, table
from rich.console import Console

from alphaloc.record.formats import from_plain
from alphaloc.report.console import plain, say
from alphaloc.results.digest import Table, answer_in_brief, inputs_in_brief
from alphaloc.results.result import Result


def _print_table(content: Table) -> None:
    drawn = table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=len(content.headings) > 6)
    for k, heading in enumerate(content.headings):
        drawn.add_column(heading, justify="right" if k else "left", overflow="fold")
    for k, row in enumerate(content.cells):
        drawn.add_row(*map(plain, row), style="bold" if content.marked and content.marked[k] else None)
    console = Console()
    if not console.is_terminal:  # A log has no edge to fit.
        console.width = 200
    console.print(drawn)


def print_result(result: Result, written: list[Path]) -> None:
    record = from_plain(result.record)
    for line in inputs_in_brief(record):
        say(line.text)
    say(f"Wrote {', '.join(map(str, written))}")
    for part in answer_in_brief(result.tables, record):
        if isinstance(part, Table):
            _print_table(part)
        else:
            say(part.text, "bold" if part.bold else "")
