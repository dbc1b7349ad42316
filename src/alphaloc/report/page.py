"""The self-contained HTML page of a finished run, made from its result files alone."""

import base64
import io
import warnings
from collections.abc import Sequence
from html import escape
from pathlib import Path

import matplotlib
import polars as pl

from alphaloc.io.atomic import Staging, prepare_outputs
from alphaloc.io.result_files import StoredResult, output_path
from alphaloc.record.structures import FamilyRecord
from alphaloc.report import sentences
from alphaloc.report.figures import STYLE, Plot, family_plots
from alphaloc.report.methods_text import methods_paragraph
from alphaloc.report.points import TOP_TESTS, Points, family_points, read_tests
from alphaloc.results.family import Family
from alphaloc.results.tables import SummaryRow

_PICTURE_BUDGET = 3_500_000  # bytes; later families then get tables only, which keeps the page under 5 MB


def _tag(name: str, text: object, kind: str = "") -> str:
    return f"""<{name}{f' class="{kind}"' if kind else ""}>{escape(str(text))}</{name}>"""


def _table(headings: list[str], cells: list[list[str]], marked: Sequence[object] = ()) -> str:
    lines = ["<tr>" + "".join(_tag("th", heading) for heading in headings) + "</tr>"]
    for k, row in enumerate(cells):
        opening = '<tr class="marked">' if marked and marked[k] else "<tr>"
        lines.append(opening + "".join(_tag("td", cell) for cell in row) + "</tr>")
    return '<div class="scroll"><table>' + "\n".join(lines) + "</table></div>"


def _typed(stored: StoredResult, name: str, texts: Sequence[str]) -> pl.DataFrame:
    frame = stored.table(name)
    whole = [
        column
        for column in frame.columns
        if column in ("selected", "m", "n_significant", "n_tests", "n_a", "n_b", "df")
    ]
    return frame.with_columns(
        pl.exclude(*texts, *whole).cast(pl.Float64, strict=False), pl.col(whole).cast(pl.Int64, strict=False)
    )


def _power_of_ten(height: float) -> str:
    """10^-height as text, which needs no double to hold it."""
    if height < 3:
        return f"{10**-height:.3g}"
    mantissa, exponent = f"{10 ** (-height % 1):.2e}".split("e")
    return f"{mantissa}e{int(-height // 1) + int(exponent)}"


def _hits(points: Points, hits: int) -> str:
    top = points.top.head(max(min(hits, TOP_TESTS), 5))
    varying = [name for name in ("trait", "model") if top[name].n_unique() > 1]
    cells = [
        [
            str(row["marker"]),
            row["chromosome"],
            "NA" if row["position"] is None else f"{row['position']:,.0f}",
            *(row[name] for name in varying),
            _power_of_ten(row["height"]),
            f"{row['p_adjusted']:.3g}",
            "yes" if row["significant"] else "no",
        ]
        for row in top.to_dicts()
    ]
    title = f"The {len(top)} strongest of {hits:,} significant tests" if hits > len(top) else "Strongest tests"
    headings = ["marker", "chromosome", "position", *varying, "p", "adjusted p", "significant"]
    return _tag("h3", title) + _table(headings, cells, top["significant"].to_list())


class _Page:
    def __init__(self, stored: StoredResult, figures: str | None, staging: Staging) -> None:
        self.stored, self.record, self.figures, self.staging = stored, stored.record, figures, staging
        self.families = self.record.families or []
        if self.families:
            self.summary, self.tests = _typed(stored, "summary", ["trait", "method"]), read_tests(stored)
        self.picture_bytes = 0

    def rows(self, family: FamilyRecord) -> tuple[list[SummaryRow], SummaryRow]:
        rows = sentences.family_rows(self.summary, family)
        return rows, sentences.selected_row(rows)

    def figure(self, plot: Plot, number: int, embed: bool) -> str:
        if self.figures:
            which = f"{number + 1}." if len(self.families) > 1 else ""
            path = output_path(self.stored.prefix, f"{which}{plot.name}.{self.figures}")
            plot.figure.savefig(self.staging.stage(path), format=self.figures, dpi=300)
        if not embed:
            return ""
        picture = io.BytesIO()
        plot.figure.savefig(picture, format="png", dpi=150)
        data = base64.b64encode(picture.getvalue()).decode()
        self.picture_bytes += len(data)
        kind = "wide" if plot.figure.get_figwidth() > 8 else "half"
        image = f'<img alt="{escape(plot.caption)}" src="data:image/png;base64,{data}">'
        return f'<figure class="{kind}">{image}{_tag("figcaption", plot.caption)}</figure>'

    def family(self, number: int, family: FamilyRecord) -> list[str]:
        (rows, chosen), record = self.rows(family), self.record
        if not chosen.m:
            return []
        points, embed = family_points(self.tests, family.traits), self.picture_bytes < _PICTURE_BUDGET
        parts = [_tag("h2", family.name)] if len(self.families) > 1 else []
        parts += [_hits(points, chosen.n_significant or 0)] if points else []
        inflation = [t.inflation for t in record.traits if t.name in family.traits and t.inflation is not None]
        label = "λ = " + ", ".join(f"{value:.3f}" for value in inflation[:5])
        if embed or self.figures:
            plots = family_plots(Family.from_record(family), rows, points, record.analytic_method or "", label)
            parts += ['<div class="plots">', *(self.figure(plot, number, embed) for plot in plots), "</div>"]
        if not embed:
            parts.append(_tag("p", "To keep this page small, these figures come only with --figures png.", "muted"))
        parts += [
            _tag("h3", "Methods side by side"),
            _table(*sentences.method_table(rows), [row.selected for row in rows]),
        ]
        parts += [_tag("p", line) for line in sentences.family_lines(family, record)]
        return [
            *parts,
            _tag("h3", "For a methods section"),
            _tag("p", methods_paragraph(family, chosen, record, self.stored.tool_version), "methods"),
        ]

    def own_table(self) -> list[str]:
        """The answer of `sets` or `contrasts`."""
        alpha = self.stored.options.alpha
        if "sets" in self.stored.tables:
            sets = _typed(self.stored, "sets", ["set", "best_rsid"])
            answer, rows = sentences.sets_verdict(sets, alpha), sentences.strongest_sets(sets, TOP_TESTS)
            marked = [(row["p_adjusted"] or 1) <= alpha for row in rows]
            return [_tag("p", answer, "answer"), _table(*sentences.frame_table(rows), marked)]
        if "contrasts" in self.stored.tables:
            rows = _typed(self.stored, "contrasts", ["trait", "rsid", "genotype_a", "genotype_b"]).to_dicts()
            return [_table(*sentences.frame_table(rows), [row["p_tukey"] <= alpha for row in rows])]
        return []

    def html(self) -> str:
        record, title = self.record, f"alphaloc: {Path(self.stored.prefix).name}"
        accounts = [line for trait in record.traits for line in sentences.trait_lines(trait)]
        return "\n".join(
            [
                '<!doctype html><html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                _tag("title", title),
                f"<style>{Path(__file__).with_suffix('.css').read_text()}</style></head><body>",
                _tag("h1", title),
                _tag("p", f"alphaloc {record.command}, version {self.stored.tool_version}", "muted"),
                *(_tag("p", sentences.verdict(self.rows(family)[1], record), "answer") for family in self.families),
                *(_tag("p", f"Warning: {warning}", "warning") for warning in record.warnings or []),
                *self.own_table(),
                *(part for number, family in enumerate(self.families) for part in self.family(number, family)),
                _tag("h2", "Samples and markers"),
                *(_tag("p", line) for line in [*accounts, *(record.notes or [])]),
                _tag("p", f"Inputs: {', '.join(record.inputs)}", "muted"),
                "</body></html>\n",
            ]
        )


def write_report(stored: StoredResult, figures: str | None) -> list[Path]:
    """`figures` is the format of the separate figure files, if they are wanted."""
    path = output_path(stored.prefix, "report.html")
    prepare_outputs([path], map(Path, stored.record.inputs))
    with Staging() as staging, matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # a label in a script that the font lacks
        temporary = staging.stage(path)
        temporary.write_text(_Page(stored, figures, staging).html(), encoding="utf-8", errors="backslashreplace")
    return list(staging.pending)
