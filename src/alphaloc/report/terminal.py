"""A result as a short table on standard output."""

from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from alphaloc.record.formats import from_plain, options_of
from alphaloc.report import sentences
from alphaloc.report.console import plain, say
from alphaloc.results.result import Result

_CONTRAST_COLUMNS = ("trait", "genotype_a", "genotype_b", "difference", "p_tukey", "p_scheffe")


def _print_table(headings: list[str], cells: list[list[str]], bold: Sequence[bool] = ()) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for k, heading in enumerate(headings):
        table.add_column(heading, justify="right" if k else "left", overflow="fold")
    for k, row in enumerate(cells):
        table.add_row(*map(plain, row), style="bold" if bold and bold[k] else None)
    console = Console()
    if not console.is_terminal:  # a log has no edge to fit
        console.width = 200
    console.print(table)


def print_result(result: Result, written: list[Path]) -> None:
    record = from_plain(result.record)
    for line in [*(record.notes or []), *(line for trait in record.traits for line in sentences.trait_lines(trait))]:
        say(line)
    say(f"Wrote {', '.join(map(str, written))}")
    if "contrasts" in result.tables:
        _print_table(*sentences.frame_table(result.tables["contrasts"].select(_CONTRAST_COLUMNS).to_dicts()))
    elif "sets" in result.tables:
        _print_table(*sentences.frame_table(sentences.strongest_sets(result.tables["sets"], 5)))
        say(sentences.sets_verdict(result.tables["sets"], options_of(record).alpha), "bold")
    else:
        for family in record.families or []:
            rows = sentences.family_rows(result.summary, family)
            _print_table(*sentences.method_table(rows), [row.selected == 1 for row in rows])
            for line in sentences.family_lines(family, record):
                say(line)
            say(sentences.verdict(sentences.selected_row(rows), record), "bold")
