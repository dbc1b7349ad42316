"""The self-contained HTML page of a finished run, made from its result files alone."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from html import escape
from pathlib import Path

import matplotlib
import polars as pl

from alphaloc.base.monitor import summed_up
from alphaloc.io.atomic import Staging, prepare_outputs
from alphaloc.io.result_files import StoredResult, output_path
from alphaloc.record.structures import CisRecord, FamilyRecord
from alphaloc.report import peaks, regions
from alphaloc.report.canvas import STYLE, Plot
from alphaloc.report.figures import quantile_plot, threshold_plots
from alphaloc.report.findings import Findings, typed_table
from alphaloc.report.gene_figures import gene_plots
from alphaloc.report.genes import Genes
from alphaloc.report.methods_text import cis_paragraph, methods_paragraph
from alphaloc.report.points import Points, family_points
from alphaloc.report.species import looks_human
from alphaloc.results import gene_sentences, sentences
from alphaloc.results.correction_sentences import correction_lines
from alphaloc.results.digest import Table
from alphaloc.results.family import Family
from alphaloc.results.sentences import Row
from alphaloc.results.tables import SummaryRow
from alphaloc.results.tests_view import tests_view

_PICTURE_BUDGET = 3_800_000  # Pictures past this many bytes are left out, which keeps the page under 5 MB.
_LISTED_LOCI, _LISTED_SETS, _LISTED_TRAITS, _DRAWN_TRAITS = 30, 15, 200, 20
_ABOUT_SIGNALS = (
    "The effect is that of the allele shown, and a top hit's tends to be an overestimate. It and the joint p-value are"
    " given the chromosome's other signals. The 95% set holds the cause, if that is among the markers."
)
_MOST_IN_FULL = 3  # With more traits, each gets fewer pictures.


def _tag(name: str, text: object, kind: str = "") -> str:
    return f"""<{name}{f' class="{kind}"' if kind else ""}>{escape(str(text))}</{name}>"""


def _nearest_misses(points: Points) -> str:
    cells = [
        [
            row["rsid"] or "NA",
            sentences.place_text(row),
            sentences.power_of_ten(row["height"]),
            f"{row['p_adjusted']:.2g}",
        ]
        for row in points.top.to_dicts()
    ]
    return (
        _tag("p", "No locus is significant. The strongest tests:")
        + Table(["marker", "position", "p", "adjusted p"], cells).html()
    )


class _Page:
    def __init__(self, stored: StoredResult, figures: str | None, genes: Path | None, staging: Staging) -> None:
        self.stored, self.record, self.figures, self.staging = stored, stored.record, figures, staging
        self.families, self.picture_bytes, self.genes = self.record.families or [], 0, None
        self.in_full = len(self.families) <= _MOST_IN_FULL
        self.drawn: list[tuple[int, FamilyRecord]] = []
        if not self.families:
            return
        self.summary, self.findings = typed_table(stored, "summary", ["trait", "method"]), Findings.of(stored)
        self.strongest = sentences.strongest_traits(self.summary, self.findings.signals, self.record, _LISTED_TRAITS)
        # Of many traits, only the strongest get a section, and only their rows are read.
        drawn, assoc = {row["trait"] for row in self.strongest[:_DRAWN_TRAITS]}, stored.scan("assoc")
        self.drawn = [
            (k, stored.family(k)) for k, family in enumerate(self.families) if self.in_full or family.name in drawn
        ]
        self.tests = tests_view(assoc if self.in_full else assoc.filter(pl.col("trait").is_in(drawn)), self.record)
        self.human = looks_human(self.tests, stored.options.chr_set)
        if genes:
            labels = {*self.tests["chromosome"].unique(), *self.findings.loci["chromosome"]} - {"NA"}
            self.genes = Genes.read(genes, sorted(labels), stored.options.chr_set)

    def figure(self, plot: Plot, number: int, embed: bool = True) -> str:
        if self.figures:
            which = f"{number + 1}." if len(self.families) > 1 else ""
            path = output_path(self.stored.prefix, f"{which}{plot.name}.{self.figures}")
            plot.figure.savefig(self.staging.stage(path), format=self.figures, dpi=300)
        if not embed or self.picture_bytes > _PICTURE_BUDGET:
            return ""
        picture = io.BytesIO()
        plot.figure.savefig(picture, format="png", dpi=150 if self.in_full else 100)
        data = base64.b64encode(picture.getvalue()).decode()
        self.picture_bytes += len(data)
        kind = "wide" if plot.figure.get_figwidth() > 8 else "half"
        image = f'<img alt="{escape(plot.caption)}" src="data:image/png;base64,{data}">'
        return f'<figure class="{kind}">{image}{_tag("figcaption", plot.caption)}</figure>'

    def plots(self, plots: Iterator[Plot], number: int, embed: bool = True) -> str:
        if not self.figures and (not embed or self.picture_bytes > _PICTURE_BUDGET):
            return _tag("p", "To keep this page small, some figures come only with --figures png.", "muted")
        return '<div class="plots">' + "".join(self.figure(plot, number, embed) for plot in plots) + "</div>"

    def described(self, locus: Row, hits: pl.DataFrame) -> Row:
        """With its lead marker's row among the tests, and its genes."""
        place, alike = (
            locus["base_pair_location"],
            [pl.col("trait") == locus["trait"], pl.col("rsid").fill_null("NA") == (locus["rsid"] or "NA")],
        )
        lead_rows = hits.filter(*alike, (pl.col("base_pair_location") == place).fill_null(True))
        lead = {"height": -math.log10(locus["p_value"])}
        if len(lead_rows):
            lead = lead_rows.select("index", "height").row(lead_rows["height"].arg_max() or 0, named=True)
        return locus | lead | self.genes_of(locus, locus["start"], locus["end"])

    def genes_of(self, row: Row, start: int | None, end: int | None) -> Row:
        if not self.genes or (place := row["base_pair_location"]) is None:
            return {}
        return {"genes": self.genes.describe(row["chromosome"], start or place, end or place, place)}

    def signal_tables(self, family: FamilyRecord, rows: list[SummaryRow], loci: list[Row]) -> Iterator[str]:
        """`loci` are the strongest."""
        signals = sentences.family_signals(self.findings.signals, self.findings.loci, family)
        listed = signals.head(_LISTED_LOCI).to_dicts()
        if listed:
            listed = [row | self.genes_of(row, row["credible_start"], row["credible_end"]) for row in listed]
            yield _tag(
                "p",
                sentences.signals_line(signals, sentences.family_loci(self.findings.loci, family), rows, _LISTED_LOCI),
            )
            yield Table(*sentences.signals_table(listed, rows, family, self.record, intervals=True)).html()
            yield _tag("p", _ABOUT_SIGNALS, "muted")
        yield "<details><summary>The loci</summary>" + Table(*sentences.loci_table(loci, family)).html() + "</details>"

    def regional_plot(self, number: int, tests: pl.DataFrame, locus: Row, rows: list[SummaryRow]) -> Plot:
        detail = self.findings.detail(locus)
        caption = f"Around {locus['rsid']}{': ' + locus['genes'] if locus.get('genes') else ''}."
        caption += f" Colours give r² with {detail.ld.rsid}, and diamonds mark signals." if detail.ld else ""
        return Plot(f"locus{number}", caption, regions.region(tests, locus, detail, rows, self.genes))

    def family(self, number: int, family: FamilyRecord) -> Iterator[str]:
        rows, record = sentences.family_rows(self.summary, family), self.record
        if not (chosen := sentences.selected_row(rows)).m:
            return
        if len(self.families) > 1:
            yield f'<h2 id="trait{number + 1}">{escape(family.name)}</h2>'
            yield _tag("p", sentences.verdict(chosen, record))
        yield from (_tag("p", line) for line in sentences.family_lines(family, record))
        tests = self.tests if len(self.families) == 1 else self.tests.filter(pl.col("trait").is_in(family.traits))
        points, every = family_points(tests), sentences.family_loci(self.findings.loci, family)
        hits = tests.with_row_index().filter("significant")
        loci = [self.described(locus, hits) for locus in every.head(_LISTED_LOCI).to_dicts()]
        if loci:
            yield from self.signal_tables(family, rows, loci)
        elif points:
            yield _nearest_misses(points)

        def signals(points: Points) -> Iterator[Plot]:
            yield Plot(
                "manhattan",
                "Every test along the genome; significant ones are red.",
                peaks.manhattan(points, rows, loci, self.human),
            )
            placed = [locus for locus in loci if locus["base_pair_location"] and tests["base_pair_location"].count()]
            for rank, locus in enumerate(placed if self.in_full else placed[:2], 1):
                yield self.regional_plot(rank, tests, locus, rows)

        def checks() -> Iterator[Plot]:
            inflation = [t.inflation for t in record.traits if t.name in family.traits and t.inflation is not None]
            if points and not (record.sumstats and record.sumstats.only_hits) and self.stored.options.pfilter is None:
                yield quantile_plot(points, "λ = " + ", ".join(f"{value:.3f}" for value in inflation[:5]))
            yield from threshold_plots(Family.from_record(family), rows, record.analytic_method or "")

        if points:
            yield self.plots(signals(points), number)
        yield f"<details{' open' * self.in_full}><summary>For a methods section</summary>"
        yield _tag("p", methods_paragraph(family, chosen, record, self.stored.tool_version), "methods") + "</details>"
        yield f"<details{' open' * self.in_full}><summary>Checks, and the methods side by side</summary>"
        yield Table(*sentences.method_table(rows), [row.selected for row in rows]).html()
        yield self.plots(checks(), number, embed=self.in_full) + "</details>"

    def cis_answer(self, cis: CisRecord, banner: str) -> Iterator[str]:
        stored, record, texts = (
            self.stored,
            self.record,
            ["trait", "group", "chromosome", "rsid", "effect_allele", "note"],
        )
        genes, pairs = typed_table(stored, "genes", texts), stored.scan("pairs").select(pl.len()).collect().item()
        signals = typed_table(stored, "signals", ["trait"]) if "signals" in stored.tables else None
        yield _tag("p", gene_sentences.genes_verdict(genes, record), banner)
        yield from (_tag("p", line) for line in gene_sentences.gene_lines(genes, pairs, signals, record))
        yield self.plots(gene_plots(genes, cis), 0)
        yield _tag("h2", "The strongest") + Table(*gene_sentences.strongest_genes(genes, _LISTED_SETS)).html()
        yield _tag("h2", "For a methods section")
        yield _tag("p", cis_paragraph(genes["p_act"].count(), record, stored.tool_version), "methods")

    def answer(self) -> Iterator[str]:
        """A doubt takes the place of the banner, and the answer then stands in plain type."""
        record, alpha, tables = self.record, self.stored.options.alpha, self.stored.tables
        doubts = summed_up(record.doubts or [])
        if doubts:
            yield '<div class="doubt">' + _tag(
                "h2", "This result is in doubt" if self.in_full else "Some of these results are in doubt"
            )
            yield "".join(_tag("p", doubt) for doubt in doubts[:5]) + "</div>"
        banner = "" if doubts else "answer"
        if record.cis:
            yield from self.cis_answer(record.cis, banner)
        if "sets" in tables:
            sets = typed_table(self.stored, "sets", ["set", "best_rsid"])
            rows = sentences.strongest_sets(sets, _LISTED_SETS)
            yield _tag("p", sentences.sets_verdict(sets, alpha), banner)
            yield Table(*sentences.frame_table(rows), [(row["p_adjusted"] or 1) <= alpha for row in rows]).html()
        if "contrasts" in tables:
            rows = typed_table(self.stored, "contrasts", ["trait", "rsid", "genotype_a", "genotype_b"]).to_dicts()
            yield Table(*sentences.frame_table(rows), [row["p_tukey"] <= alpha for row in rows]).html()
        if len(self.families) == 1:
            chosen = sentences.selected_row(sentences.family_rows(self.summary, self.families[0]))
            yield _tag("p", sentences.verdict(chosen, record), "" if "sets" in tables else banner)
        elif self.families:
            headings, cells = sentences.overview_table(self.strongest, record)
            yield _tag("p", sentences.traits_verdict(self.summary, record), banner)
            yield _tag("p", sentences.overview_line(self.strongest, self.findings.signals))
            yield Table(headings, cells).html() * bool(cells)
            links = (f'<a href="#trait{k + 1}">{escape(family.name)}</a>' for k, family in self.drawn)
            yield f'<p class="muted">Go to: {" · ".join(links)}</p>'
        yield from (_tag("p", line) for line in correction_lines(record))
        if len(self.families) > _MOST_IN_FULL:
            yield from (_tag("p", line) for line in sentences.spread_lines(record))
        if (pfilter := self.stored.options.pfilter) is not None:
            yield _tag(
                "p",
                f"The run kept only the tests with p ≤ {pfilter:g}. A QQ plot would need the others too.",
                "muted",
            )
        yield from (
            _tag("p", f"Warning: {warning}", "warning")
            for warning in summed_up(record.warnings or [])
            if warning not in doubts[:5]
        )

    def html(self) -> str:
        record, title = self.record, f"alphaloc: {Path(self.stored.prefix).name}"
        drawn = {name for _, family in self.drawn for name in family.traits}
        traits = [trait for trait in record.traits if trait.name in drawn or not self.families]
        accounts = [line for trait in traits for line in sentences.trait_lines(trait)]
        return "\n".join(
            [
                '<!doctype html><html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                _tag("title", title),
                f"<style>{Path(__file__).with_suffix('.css').read_text()}</style></head><body>",
                _tag("h1", title),
                _tag("p", f"alphaloc {record.command}, version {self.stored.tool_version}", "muted"),
                *self.answer(),
                *(part for number, family in self.drawn for part in self.family(number, family)),
                _tag("h2", "Samples and markers"),
                *(_tag("p", line) for line in [*accounts, *summed_up(record.notes or [])]),
                _tag("p", f"Inputs: {', '.join(record.inputs)}", "muted"),
                "</body></html>\n",
            ]
        )


def write_report(stored: StoredResult, figures: str | None = None, genes: Path | None = None) -> list[Path]:
    """`figures` is the format of the separate figure files, if they are wanted."""
    path = output_path(stored.prefix, "report.html")
    prepare_outputs([path], [*map(Path, stored.record.inputs), *([genes] if genes else [])])
    with Staging() as staging, matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # A label may be in a script that the font lacks.
        temporary = staging.stage(path)
        page = _Page(stored, figures, genes, staging)
        temporary.write_text(page.html(), encoding="utf-8", errors="backslashreplace")
    return list(staging.pending)
