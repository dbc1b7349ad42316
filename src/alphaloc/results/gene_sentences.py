"""The result of `cis` in words, for the terminal and the page alike."""

import numpy as np
import polars as pl

from alphaloc.record.structures import RunRecord
from alphaloc.results.sentences import count, p_text


def _noun(record: RunRecord) -> str:
    return "group" if record.cis and record.cis.groups else "gene"


def gene_lines(genes: pl.DataFrame, pairs: int, signals: pl.DataFrame | None, record: RunRecord) -> list[str]:
    assert record.cis is not None
    noun, tested, found = _noun(record), genes.filter(pl.col("p_act").is_not_null()), genes.filter(significant=1)
    notes = genes.filter(pl.col("p_act").is_null())["note"].value_counts().sort("note").iter_rows()
    reasons = ", ".join(f"{number:,} {note.replace('_', ' ')}" for note, number in notes)
    untested = f", {len(genes) - len(tested):,} not tested ({reasons})" if reasons else ""
    lines = [f"{noun.capitalize()}s: {len(genes):,} read{untested}, {len(tested):,} tested."]
    if len(tested):
        tests, reach = np.median(tested["n_tests"].to_numpy()), record.cis.mapping.window_kb
        lines.append(
            f"The median {noun} has {tests:,.0f} tests within {reach:,g} kb. Storey's π₀ = {record.cis.pi0:.3g}."
        )
    if len(found):
        lines.append(
            f"A {noun} is significant up to an adjusted p-value of {record.cis.gene_level:.3g}, which sets its own"
            f" threshold. {count(pairs, 'pair')} of trait and marker pass."
        )
    if signals is not None and len(found):
        several = signals.filter(rank=2).height
        lines.append(f"{count(len(signals), 'independent signal')}, with more than one in {count(several, noun)}.")
    return lines


def strongest_genes(genes: pl.DataFrame, most: int) -> tuple[list[str], list[list[str]]]:
    rows = genes.filter(pl.col("p_act").is_not_null()).sort("p_act", maintain_order=True).head(most).to_dicts()
    cells = [
        [
            row["trait"],
            row["rsid"] or "NA",
            f"{row['distance']:,}",
            f"{row['beta']:.3g}",
            *(p_text(row[name]) for name in ("p_value", "p_act", "q_value")),
        ]
        for row in rows
    ]
    return ["trait", "best marker", "distance", "effect", "p", "adjusted p", "q"], cells


def genes_verdict(genes: pl.DataFrame, record: RunRecord) -> str:
    assert record.cis is not None
    scope, found = (
        "On these chromosomes alone, at" if record.uncovered_chromosomes else "At",
        genes["significant"].sum(),
    )
    return (
        f"{scope} a false discovery rate of {record.cis.mapping.fdr:g}, {found:,} of"
        f" {count(genes['p_act'].count(), _noun(record))} {'has' if found == 1 else 'have'} a significant marker."
    )
