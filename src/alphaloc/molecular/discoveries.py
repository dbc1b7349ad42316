"""Comparing the genes: q-values, each gene's threshold, and the tables. A whole run and `combine` both end here."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.fwer import classical
from alphaloc.io.chromosomes import chromosome_key, natural_order
from alphaloc.molecular.curve import HIGHEST_ERROR_RATE, level_at
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P, rounded, rounded_number
from alphaloc.record.formats import options_of
from alphaloc.record.structures import ChromosomeSignals, GeneRecord, RunRecord, SignalsRecord
from alphaloc.results.assemble import result_of
from alphaloc.results.result import Result
from alphaloc.results.signals import signal_tables, signals_at

_TEXT, _WHOLE, _NUMBER = pl.String, pl.Int64, pl.Float64
_GENES = {
    "trait": _TEXT, "group": _TEXT, "chromosome": _TEXT, "start": _WHOLE, "end": _WHOLE, "n": _WHOLE,
    "n_tests": _WHOLE, "rsid": _TEXT, "base_pair_location": _WHOLE, "distance": _WHOLE, "effect_allele": _TEXT,
    "beta": _NUMBER, "standard_error": _NUMBER, "p_value": _NUMBER, "p_act": _NUMBER, "q_value": _NUMBER,
    "alpha_loc": _NUMBER, "significant": pl.Int8, "note": _TEXT,
}  # fmt: skip


@dataclass(frozen=True)
class Candidates:
    """The pairs that pass their gene's most lenient threshold, in the columns of O.pairs.tsv."""

    pairs: pl.DataFrame
    gene: pl.Series  # for each pair, the name of its gene's best trait


def gene_level(p_act: Array, passing: Array, fdr_over_pi0: float) -> float:
    """Midway between the last gene that passes and the first that fails.

    If no gene passes, it is what the first would have needed; and if all do, what the last had to reach.
    """
    if not passing.any():
        return min(fdr_over_pi0 / max(len(p_act), 1), HIGHEST_ERROR_RATE)
    level = fdr_over_pi0 if passing.all() else (p_act[passing].max() + p_act[~passing].min()) / 2
    return min(float(level), HIGHEST_ERROR_RATE)


def _gene_row(
    gene: GeneRecord, error_rate: float, q: float | None = None, significant: bool = False
) -> dict[str, object]:
    row = {
        name: getattr(gene, name) for name in ("trait", "group", "chromosome", "start", "end", "n", "n_tests", "note")
    }
    if (lead := gene.lead) is None or gene.log_levels is None:
        return row
    # Interpolation must not move a gene's best test across its threshold.
    level = rounded_number(level_at(gene.log_levels, error_rate))
    level = max(level, lead.p_value) if significant else min(level, rounded_number(lead.p_value * (1 - 1e-6)))
    return row | {
        "rsid": lead.rsid,
        "base_pair_location": lead.position,
        "distance": min(lead.position - gene.start - 1, 0) + max(lead.position - max(gene.end, gene.start + 1), 0),
        **{name: getattr(lead, name) for name in ("effect_allele", "beta", "standard_error", "p_value", "p_act")},
        "q_value": q,
        "alpha_loc": level,
        "significant": int(significant),
    }


def _pairs(candidates: Candidates, genes: pl.DataFrame) -> pl.DataFrame:
    """Those that pass a significant gene's threshold, in the genes' order."""
    found = genes.with_row_index("place").filter(significant=1).select("place", "alpha_loc", gene="trait")
    pairs = candidates.pairs.with_columns(gene=candidates.gene.cast(_TEXT)).join(found, "gene", maintain_order="left")
    pairs = pairs.filter(pl.col("p_value").cast(_NUMBER) <= pl.col("alpha_loc")).sort("place", maintain_order=True)
    return pairs.select(candidates.pairs.columns)


def _signal_tables(genes: list[GeneRecord], table: pl.DataFrame, monitor: Monitor) -> dict[str, pl.DataFrame]:
    signals = [
        signals_at(SignalsRecord(0.0, [ChromosomeSignals("", gene.signals, [])]), gene.trait, level, monitor)
        for gene, level, significant in zip(genes, table["alpha_loc"], table["significant"], strict=True)
        if significant and gene.signals
    ]
    return signal_tables(signals)


def _check(table: pl.DataFrame, record: RunRecord, monitor: Monitor) -> None:
    if uncovered := record.uncovered_chromosomes:
        monitor.warn(
            f"This is a partial run: its q-values and thresholds cover only its own genes, not those of chromosome"
            f" {listing(uncovered)}. Merge all the parts with `alphaloc combine`.",
            doubt=True,
        )
    elif not table["p_act"].count():
        raise AlphalocError(
            f"{listing(record.inputs, 1)}: no gene can be tested ({listing(table['note'].unique().sort())}). Check the"
            " genome build, --window-kb and the filters."
        )


def compare_genes(genes: list[GeneRecord], candidates: Candidates, record: RunRecord, monitor: Monitor) -> Result:
    assert record.cis is not None and record.filesets is not None
    mapping, input_warnings = record.cis.mapping, list(monitor.warnings)
    order = {label: natural_order(chromosome_key(label)) for label in {gene.chromosome for gene in genes}}
    genes = sorted(genes, key=lambda gene: (order[gene.chromosome], gene.start, gene.end, gene.trait))
    # A part keeps the genes of chromosomes that no fileset has, but only the whole study lists them.
    covered = {key for fileset in record.filesets for key in fileset.analysed}
    listed = [g for g in genes if g.lead or not record.uncovered_chromosomes or chromosome_key(g.chromosome) in covered]

    p_act = np.array([gene.lead.p_act for gene in listed if gene.lead])
    pi0 = classical.null_proportion(p_act, options_of(record).storey_lambda) if len(p_act) else 1.0
    q = rounded(np.maximum(classical.q_values(p_act, pi0), SMALLEST_P))
    passing = (q <= mapping.fdr) & (p_act <= HIGHEST_ERROR_RATE)
    level, verdicts = gene_level(p_act, passing, mapping.fdr / pi0), zip(q.tolist(), passing.tolist(), strict=True)
    rows = [_gene_row(gene, level, *next(verdicts)) if gene.lead else _gene_row(gene, level) for gene in listed]
    table = pl.DataFrame(rows, _GENES)
    _check(table, record, monitor)

    tables = {"genes": table, "pairs": _pairs(candidates, table)}
    tables |= _signal_tables(listed, table, monitor) if mapping.independent else {}
    may_be_a_part = bool(record.uncovered_chromosomes) or len(covered) == 1
    if may_be_a_part:
        tables["candidates"] = candidates.pairs.with_columns(gene=candidates.gene)
    cis = record.cis.changed(
        pi0=rounded_number(pi0), gene_level=rounded_number(level), genes=genes if may_be_a_part else None
    )
    return result_of(tables, record.changed(cis=cis, input_warnings=input_warnings), monitor)
