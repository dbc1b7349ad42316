"""A result in brief, as lines and tables that the terminal and a notebook each draw in their own way."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import polars as pl

from alphaloc.base.monitor import summed_up
from alphaloc.record.formats import options_of
from alphaloc.record.structures import RunRecord
from alphaloc.results import gene_sentences, sentences
from alphaloc.results.correction_sentences import correction_lines

_CONTRAST_COLUMNS = ("trait", "genotype_a", "genotype_b", "difference", "p_tukey", "p_scheffe")
_TOP_SIGNALS, _TOP_TRAITS = 10, 20
_MOST_IN_FULL = 3  # With more traits, each gets one line.


@dataclass(frozen=True)
class Line:
    text: str
    bold: bool = False

    def plain(self) -> str:
        return self.text

    def html(self) -> str:
        return f"<p><b>{escape(self.text)}</b></p>" if self.bold else f"<p>{escape(self.text)}</p>"


@dataclass(frozen=True)
class Table:
    headings: list[str]
    cells: list[list[str]]
    marked: Sequence[object] = ()

    def plain(self) -> str:
        rows = [self.headings, *self.cells]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)

    def html(self) -> str:
        lines = ["<tr>" + "".join(f"<th>{escape(heading)}</th>" for heading in self.headings) + "</tr>"]
        for k, row in enumerate(self.cells):
            opening = '<tr class="marked">' if self.marked and self.marked[k] else "<tr>"
            lines.append(opening + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>")
        return '<div class="scroll"><table>' + "\n".join(lines) + "</table></div>"


def inputs_in_brief(record: RunRecord) -> Iterator[Line]:
    lines = [line for trait in record.traits for line in sentences.trait_lines(trait)]
    if len(record.traits) > _MOST_IN_FULL:  # Only the lines that all traits share are shown. The rest is in the record.
        lines = [line for line, times in Counter(lines).items() if times == len(record.traits)]
    return map(Line, [*summed_up(record.notes or []), *lines, *correction_lines(record)])


def answer_in_brief(tables: Mapping[str, pl.DataFrame], record: RunRecord) -> Iterator[Line | Table]:
    families, loci, alpha = record.families or [], tables.get("loci"), options_of(record).alpha
    if "genes" in tables:
        genes = tables["genes"]
        yield Table(*gene_sentences.strongest_genes(genes, _TOP_SIGNALS))
        yield from map(Line, gene_sentences.gene_lines(genes, len(tables["pairs"]), tables.get("signals"), record))
        yield Line(gene_sentences.genes_verdict(genes, record), bold=True)
    elif "contrasts" in tables:
        yield Table(*sentences.frame_table(tables["contrasts"].select(_CONTRAST_COLUMNS).to_dicts()))
    elif "sets" in tables:
        yield Table(*sentences.frame_table(sentences.strongest_sets(tables["sets"], 5)))
        yield Line(sentences.sets_verdict(tables["sets"], alpha), bold=True)
    elif len(families) > _MOST_IN_FULL:
        strongest = sentences.strongest_traits(tables["summary"], tables.get("signals"), record, _TOP_TRAITS)
        yield from map(Line, filter(None, [sentences.overview_line(strongest, tables.get("signals"))]))
        yield from [Table(*sentences.overview_table(strongest, record))] * bool(strongest)
        yield from map(Line, sentences.spread_lines(record))
        yield Line(sentences.traits_verdict(tables["summary"], record), bold=True)
    else:
        for family in families:
            rows = sentences.family_rows(tables["summary"], family)
            if loci is not None and len(signals := sentences.family_signals(tables["signals"], loci, family)):
                yield Line(sentences.signals_line(signals, sentences.family_loci(loci, family), rows, _TOP_SIGNALS))
                yield Table(*sentences.signals_table(signals.head(_TOP_SIGNALS).to_dicts(), rows, family, record))
            yield Table(*sentences.method_table(rows), [row.selected for row in rows])
            yield from map(Line, sentences.family_lines(family, record))
            yield Line(sentences.verdict(sentences.selected_row(rows), record), bold=True)
