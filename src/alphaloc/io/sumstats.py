"""Other tools' association results, recognised by their headers and checked by their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io import result_formats as known
from alphaloc.io.fingerprint import ends_digest
from alphaloc.io.result_formats import COVARIATE, FORMATS, ResultFormat, row_codings
from alphaloc.io.rows import Rows, read_rows
from alphaloc.io.values import numbers
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P
from alphaloc.record.structures import SumstatsColumns

_NAMES_A_LOG_P = re.compile(r"(?i)log_?(10)?[_( ]?p(?![a-z])|log_?(10)?_?pval|^lp$")
_NUMBER = r"[-+]?\d*\.?\d+([eE][-+]?\d+)?"
_TELLING = 200  # From this many rows on, the values alone show their scale.


@dataclass(frozen=True)
class Sumstats:
    """The rows of one or more files. The arrays and series have an item for each."""

    source: str
    format: ResultFormat
    header: list[str]
    cells_by_column: list[pl.Series]
    columns: SumstatsColumns
    p: Array  # NaN for a row that is not a test
    coding: pl.Series  # where the row names it: a model, or OTHER
    dropped: dict[str, int]
    fingerprints: dict[str, str]

    def cells(self, name: str | None) -> pl.Series | None:
        return self.cells_by_column[self.header.index(name)] if name in self.header else None

    def uncorrected_p(self) -> Array | None:
        """The t tests' p-values, if these are alphaloc's own results and it corrected them."""
        cells = self.cells("p_nominal")
        if cells is None or self.columns.p not in ("p_value", "neg_log_10_p_value"):
            return None
        nominal = np.maximum(cells.cast(pl.Float64, strict=False).to_numpy(), SMALLEST_P)
        return nominal if np.any(np.abs(np.log(nominal / self.p)) > 1e-3) else None

    def alleles(self) -> list[pl.Series]:
        wanted = {name.lower() for name in known.ALLELES}
        return [cells for name, cells in zip(self.header, self.cells_by_column, strict=True) if name.lower() in wanted]


def _bare(header: list[str]) -> list[str]:
    return [name.removeprefix("#") for name in header]


def _split_header(rows: Rows, p_column: str | None, monitor: Monitor) -> tuple[ResultFormat, list[str], Rows]:
    first = rows.cells(0)
    if (
        len(first) > 1
        and all(re.fullmatch(_NUMBER, cell) for cell in first[-2:])
        and rows.widths()[:2].min() == len(first)
    ):
        if len(first) in (3, 4) and ".ps" in rows.path.suffixes and not p_column:
            return (
                next(form for form in FORMATS if form.name == "EMMAX"),
                ["emmax_id", "beta", *["SE"] * (len(first) - 3), "p"],
                rows,
            )
        raise AlphalocError(
            f"{rows.path}: it has no header, as its first row holds numbers. Add a line that names its columns, with"
            " SNP for the markers and P for the p-values."
        )
    for at in range(min(len(rows), 50)):
        header = rows.cells(at)
        fitting = (
            candidate
            for candidate in FORMATS
            if set(candidate.mark) <= set(_bare(header)) and candidate.p_columns(header)
        )
        form = next(fitting, FORMATS[-1] if p_column else None)
        if form is None or (p_column and p_column not in header):
            continue
        body = rows.take(slice(at + 1, None))
        repeats = (body.lines == rows.lines[at]).to_numpy()
        if repeats.any():
            monitor.note(f"{rows.path}: skipped {repeats.sum():,} repeats of the header.")
        skipped = repeats | (body.lines.str.starts_with("#") & (form.name == "rvtests")).to_numpy()
        body = body.take(np.flatnonzero(~skipped)) if skipped.any() else body
        if len(body) and np.all(body.widths() == len(header) + 1) and body.columns([0])[0].str.contains(r"^\d+$").all():
            header = ["row", *header]  # R writes row names without a heading.
        return form, header, body
    if p_column is None and re.fullmatch(r"[0-9.][0-9.eE+-]*", rows.lines[0]):
        return FORMATS[-1], ["p"], rows
    cause = f"no column is named '{p_column}'" if p_column else "the header is not one that is recognised"
    raise AlphalocError(f"{rows.path}: {cause}. Give --p-column and --id-column, from {listing(rows.cells(0), 30)}.")


def _columns(
    form: ResultFormat, header: list[str], p_column: str | None, id_column: str | None, path: Path
) -> SumstatsColumns:
    if id_column is not None and id_column not in header:
        raise AlphalocError(f"{path}: no column is named '{id_column}'. Choose --id-column from {listing(header, 30)}.")
    candidates = [p_column] if p_column else form.p_columns(header)
    if len(candidates) > 1:
        raise AlphalocError(
            f"{path}: it has several traits' p-values. Give --p-column, from {listing(candidates, 30)}."
        )
    by_name = dict(zip(reversed([name.lower() for name in _bare(header)]), reversed(header), strict=True))
    trait = candidates[0].removeprefix("LOG10P") if candidates[0].startswith("LOG10P.") else ""

    def first(names: tuple[str, ...], suffix: str = "") -> str | None:
        return next((by_name[key] for name in names if (key := (name + suffix).lower()) in by_name), None)

    # The Effect of regenie's --htp is an odds ratio for a binary trait, and nothing else in the file says which.
    has_beta = form.test != "Model" and not candidates[0].endswith("_c")
    return SumstatsColumns(
        p=candidates[0],
        id=id_column or first(known.IDS),
        chromosome=first(known.CHROMOSOMES),
        position=first(known.POSITIONS),
        effect_allele=first(form.effect_allele),
        beta=first(known.BETAS, trait) if has_beta else None,
        odds_ratio=first(known.ODDS_RATIOS),
        standard_error=first(known.ERRORS, trait),
    )


def _is_logarithmic(name: str, values: Array, path: Path) -> bool:
    """Values above 1 show a logarithm, if the name allows one. A trait's name may hold log10 too."""
    sizes = np.abs(values[~np.isnan(values)])
    if not _NAMES_A_LOG_P.search(name):
        return bool(re.search(r"(?i)log_?10|mlogp", name) and np.any(sizes > 1))
    if len(sizes) >= _TELLING and sizes.max() <= 1 and np.median(sizes) > 0.4:
        raise AlphalocError(f"{path}: {name} is named as a logarithm, but its values are like p-values. Rename it.")
    if len(sizes) >= _TELLING and "10" not in name and np.median(sizes) > 0.55:
        raise AlphalocError(f"{path}: {name} may hold natural logarithms. If its base is 10, name it log10_p.")
    return True


def _p_values(cells: pl.Series, name: str, rows: Rows) -> tuple[Array, bool]:
    values = numbers(cells.str.replace(r"(?i)^(-?)inf$", "${1}1e99"), ";", rows.error)
    values[(cells == "-9").to_numpy()] = np.nan  # PLINK writes -9 for a test that it could not do.
    logarithmic = _is_logarithmic(name, values, rows.path)
    values = -values if logarithmic and not np.any(values > 0) else values
    wrong = np.flatnonzero((values < 0) | ((values > 1) & (not logarithmic)))
    if len(wrong):
        kind = "-log10 of a p-value" if logarithmic else "a p-value. A column of -log10 p needs log10 in its name"
        raise rows.error(wrong[0], f"{name} is {cells[int(wrong[0])]}, which is not {kind}. Check --p-column.")
    return np.maximum(10.0**-values if logarithmic else values, SMALLEST_P), logarithmic


def _read_one(source: Path | Rows, p_column: str | None, id_column: str | None, monitor: Monitor) -> Sumstats:
    form, header, rows = _split_header(source if isinstance(source, Rows) else read_rows(source), p_column, monitor)
    path = rows.path
    columns = _columns(form, header, p_column, id_column, path)
    if not len(rows):
        raise AlphalocError(f"{path}: a header with no results under it. Check the run that wrote it.")
    rows.require_width(len(header), f"the header has {len(header)}")
    cells = rows.columns(range(len(header)))
    p, logarithmic = _p_values(cells[header.index(columns.p)], columns.p, rows)
    coding = pl.repeat(None, len(p), dtype=pl.String, eager=True)
    if form.test in header:
        coding = row_codings(cells[header.index(form.test)], form)
    covariate = (coding == COVARIATE).fill_null(False).to_numpy()
    dropped = {"covariate_row": int(covariate.sum()), "no_p_value": int((np.isnan(p) & ~covariate).sum())}
    p[covariate] = np.nan
    columns = columns.changed(logarithmic=logarithmic)
    return Sumstats(str(path), form, header, cells, columns, p, coding, dropped, {str(path): ends_digest(path)})


def read_sumstats(
    paths: Sequence[Path | Rows], p_column: str | None, id_column: str | None, monitor: Monitor
) -> Sumstats:
    first, *rest = parts = [_read_one(path, p_column, id_column, monitor) for path in paths]
    file_by_fingerprint = {value: name for name, value in first.fingerprints.items()}
    for part in rest:
        if (part.header, part.columns) != (first.header, first.columns):
            raise AlphalocError(
                f"{part.source}: its columns differ from those of {first.source}. Give one run's files."
            )
        if (fingerprint := part.fingerprints[part.source]) in file_by_fingerprint and fingerprint != "pipe":
            raise AlphalocError(
                f"{part.source}: the same results as {file_by_fingerprint[fingerprint]}. Name each file once."
            )
        file_by_fingerprint[fingerprint] = part.source
    source, p = listing((part.source for part in parts), 2), np.concatenate([part.p for part in parts])
    if np.isnan(p).all():
        raise AlphalocError(
            f"{source}: no row is a marker's test with a p-value in {first.columns.p}. Check --p-column."
        )
    if not p_column and (others := [n for n in first.header if known.OTHER_P.fullmatch(n) and n != first.columns.p]):
        monitor.note(f"{source}: it also has p-values in {listing(others)}. To adjust those, give --p-column.")
    return Sumstats(
        source,
        first.format,
        first.header,
        [pl.concat(column) for column in zip(*(part.cells_by_column for part in parts), strict=True)],
        first.columns,
        p,
        pl.concat([part.coding for part in parts]),
        {reason: sum(part.dropped[reason] for part in parts) for reason in first.dropped},
        {name: value for part in parts for name, value in part.fingerprints.items()},
    )
