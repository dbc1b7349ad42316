"""Other tools' association results, recognised by their headers."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError, listing
from alphaloc.io.rows import Rows, read_rows
from alphaloc.io.values import numbers
from alphaloc.monitor import Monitor
from alphaloc.record.structures import SumstatsColumns
from alphaloc.rounding import SMALLEST_P


@dataclass(frozen=True)
class _Format:
    """Each field lists a column's names, the preferred first. A file fits if it has `mark` and a `p`."""

    name: str
    mark: tuple[str, ...]
    p: tuple[str, ...]
    id: tuple[str, ...]
    chromosome: tuple[str, ...]
    position: tuple[str, ...]


_FORMATS = (
    _Format(
        "GWAS-SSF", ("base_pair_location",), ("p_value", "neg_log_10_p_value"), ("rsid", "variant_id"),
        ("chromosome",), ("base_pair_location",),
    ),
    _Format("regenie", ("GENPOS", "ID"), ("LOG10P",), ("ID",), ("CHROM",), ("GENPOS",)),
    _Format("BOLT-LMM", ("SNP",), ("P_BOLT_LMM", "P_BOLT_LMM_INF", "P_LINREG"), ("SNP",), ("CHR",), ("BP",)),
    _Format("SAIGE", ("Allele2",), ("p.value",), ("MarkerID", "rsid", "SNPID"), ("CHR",), ("POS",)),
    _Format("GEMMA", ("rs",), ("p_wald", "p_lrt", "p_score"), ("rs",), ("chr",), ("ps",)),
    _Format("plink 2", ("ID", "A1"), ("P", "LOG10_P", "NEG_LOG10_P"), ("ID",), ("#CHROM",), ("POS",)),
    _Format("plink 1.9", ("CHR", "SNP"), ("P",), ("SNP",), ("CHR",), ("BP",)),
    _Format(
        "plain", (), ("P", "p", "p_value", "pval", "pvalue", "P-value"), ("rsid", "SNP", "ID", "id"),
        ("chromosome", "CHR", "CHROM", "#CHROM", "chr"), ("base_pair_location", "BP", "POS", "pos"),
    ),
)  # fmt: skip
# What plink's TEST column calls a test of the genotype. Its other rows are covariates.
_GENOTYPE_TEST = r"^(ADD|DOM|DOMDEV|REC|HET|HOM|GENO|GENO_2DF|USER_\d+DF|TREND|ALLELIC)(x.+)?$"


@dataclass(frozen=True)
class Sumstats:
    format: str
    header: list[str]
    rows: Rows
    columns: SumstatsColumns
    p: Array  # NaN for a row that is not a test
    dropped: dict[str, int]

    def cells(self, name: str | None) -> pl.Series | None:
        return self.rows.columns([self.header.index(name)])[0] if name in self.header else None


def is_logarithmic(column: str) -> bool:
    return bool(re.search(r"(?i)log_?10|mlogp|^lp$", column))


def neg_log10(cells: pl.Series, values: Array) -> Array:
    """-log10 of p-values, read from the text where a double would underflow."""
    result = -np.log10(np.maximum(values, SMALLEST_P))
    for row in np.flatnonzero(values < SMALLEST_P).tolist():
        mantissa, _, exponent = cells[row].lower().replace(",", ".").replace("\u2212", "-").partition("e")
        if exponent and float(mantissa) > 0:
            result[row] = -np.log10(float(mantissa)) - float(exponent)
    return result


def _split_header(rows: Rows, p_column: str | None, monitor: Monitor) -> tuple[_Format, list[str], Rows]:
    for at in range(min(len(rows), 50)):
        header = rows.cells(at)
        for form in _FORMATS:
            if set(form.mark) <= set(header) and set(form.p) & set(header) and (p_column or header[0]) in header:
                break
        else:
            if p_column not in header:
                continue
        body = rows.take(slice(at + 1, None))
        repeats = (body.lines == rows.lines[at]).to_numpy()
        if repeats.any():
            monitor.note(f"{rows.path}: skipped {repeats.sum():,} repeats of the header.")
        return form, header, body.take(np.flatnonzero(~repeats)) if repeats.any() else body
    if p_column is None and re.fullmatch(r"[0-9.][0-9.eE+-]*", rows.lines[0]):
        return _FORMATS[-1], ["p"], rows
    cause = f"no column is named '{p_column}'" if p_column else "the header is not one that is recognised"
    raise AlphalocError(f"{rows.path}: {cause}. Give --p-column and --id-column, from {listing(rows.cells(0), 30)}.")


def _p_values(cells: pl.Series, name: str, rows: Rows) -> Array:
    logarithmic = is_logarithmic(name)
    if logarithmic:
        cells = cells.str.replace(r"(?i)^inf$", "1e99")
    values = numbers(cells, ";", rows.error)
    # plink prints -9 for a test that it could not do.
    values[values == -9] = np.nan
    wrong = np.flatnonzero((values < 0) | ((values > 1) & (not logarithmic)))
    if len(wrong):
        kind = "-log10 of a p-value" if logarithmic else "a p-value. A column of -log10 p needs log10 in its name"
        raise rows.error(wrong[0], f"{name} is {cells[int(wrong[0])]}, which is not {kind}. Check --p-column.")
    return np.maximum(10.0**-values if logarithmic else values, SMALLEST_P)


def read_sumstats(path: Path, p_column: str | None, id_column: str | None, monitor: Monitor) -> Sumstats:
    form, header, rows = _split_header(read_rows(path), p_column, monitor)
    if id_column is not None and id_column not in header:
        raise AlphalocError(f"{path}: no column is named '{id_column}'. Choose --id-column from {listing(header, 30)}.")
    if not len(rows):
        raise AlphalocError(f"{path}: a header with no results under it. Check the run that wrote it.")
    rows.require_width(len(header), f"the header has {len(header)}")
    if (rows.widths(trailing=True) > len(header)).any():
        rows = replace(rows, lines=rows.lines.str.split("\t").list.head(len(header)).list.join("\t"))

    def first(names: tuple[str, ...]) -> str | None:
        return next((name for name in names if name in header), None)

    columns = SumstatsColumns(
        p_column or first(form.p) or "p", id_column or first(form.id), first(form.chromosome), first(form.position)
    )
    stats = Sumstats(form.name, header, rows, columns, np.zeros(0), {})
    cells, test = stats.cells(columns.p), stats.cells("TEST")
    assert cells is not None
    p = _p_values(cells, columns.p, rows)
    covariate = np.zeros(len(p), bool)
    if test is not None and form.name.startswith("plink"):
        covariate = ~test.str.contains(_GENOTYPE_TEST).to_numpy()
    dropped = {"covariate_row": int(covariate.sum()), "no_p_value": int((np.isnan(p) & ~covariate).sum())}
    p[covariate] = np.nan
    if np.isnan(p).all():
        raise AlphalocError(f"{path}: no row is a marker's test with a p-value in {columns.p}. Check --p-column.")
    return replace(stats, p=p, dropped=dropped)
