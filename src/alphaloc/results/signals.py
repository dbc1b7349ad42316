"""The tables of signals and of their credible sets, at the level that a run has arrived at."""

import math
from dataclasses import dataclass

import polars as pl

from alphaloc.base.errors import listing
from alphaloc.base.monitor import Monitor
from alphaloc.record.structures import SelectedSignals, SignalRecord, SignalsRecord

_TEXT, _WHOLE, _NUMBER = pl.String, pl.Int64, pl.Float64
SIGNALS = {
    "trait": _TEXT, "chromosome": _TEXT, "rank": _WHOLE, "rsid": _TEXT, "base_pair_location": _WHOLE,
    "effect_allele": _TEXT, "p_value": _NUMBER, "beta_joint": _NUMBER, "standard_error_joint": _NUMBER,
    "p_joint": _NUMBER, "credible_start": _WHOLE, "credible_end": _WHOLE, "credible_size": _WHOLE,
}  # fmt: skip
CREDIBLE = {"trait": _TEXT, "rank": _WHOLE, "rsid": _TEXT, "base_pair_location": _WHOLE, "probability": _NUMBER}


@dataclass(frozen=True)
class TraitSignals:
    trait: str
    signals: list[SignalRecord]  # the strongest first
    log_level: float

    def span(self, signal: SignalRecord) -> tuple[int | None, int | None]:
        """From its first significant marker to its last."""
        positions = [position for position, log_p in signal.reach if log_p <= self.log_level]
        positions += [signal.position] if signal.position else []
        return min(positions, default=signal.position), max(positions, default=signal.position)


def signals_at(record: SignalsRecord, trait: str, level: float, monitor: Monitor) -> TraitSignals:
    log_level, chosen = math.log(level), list[SelectedSignals]()
    for chromosome in record.chromosomes:
        chosen += [selected for selected in chromosome.by_level if selected.lowest_log_level <= log_level][:1]
    if stopped := [selected for selected in chosen if selected.unfinished]:
        where = listing(f"{selected.signals[0].chromosome} (at {len(selected.signals)})" for selected in stopped)
        monitor.warn(
            f"The selection of signals for {trait} stopped early on chromosome {where}, so there may be more. To go"
            " on, give those that were found to --condition."
        )
    signals = [signal for selected in chosen for signal in selected.signals]
    return TraitSignals(trait, sorted(signals, key=lambda signal: signal.log_p), log_level)


def signal_tables(traits: list[TraitSignals]) -> dict[str, pl.DataFrame]:
    signals, members = [], []
    for of_trait in traits:
        for rank, signal in enumerate(of_trait.signals, 1):
            positions = [member.position for member in signal.credible if member.position is not None]
            marker = (signal.rsid, signal.position, signal.effect_allele, signal.p_value)
            joint = (signal.beta_joint, signal.standard_error_joint, signal.p_joint)
            credible = (min(positions, default=None), max(positions, default=None), len(signal.credible))
            signals.append((of_trait.trait, signal.chromosome, rank, *marker, *joint, *credible))
            members += [
                (of_trait.trait, rank, member.rsid, member.position, member.probability)
                for member in sorted(signal.credible, key=lambda member: -member.probability)
            ]
    return {
        "signals": pl.DataFrame(signals, SIGNALS, orient="row"),
        "credible": pl.DataFrame(members, CREDIBLE, orient="row"),
    }


def leads_as_signals(loci: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Without LD, each locus has one signal, which has no joint effect and no credible set."""
    leads = loci.with_row_index().sort(pl.col("index").min().over("trait"), "p_value", maintain_order=True)
    leads = leads.with_columns(rank=pl.int_range(1, pl.len() + 1).over("trait"))
    columns = (
        (pl.col(name) if name in leads else pl.lit(None)).cast(kind).alias(name) for name, kind in SIGNALS.items()
    )
    return {"signals": leads.select(columns), "credible": pl.DataFrame(schema=CREDIBLE)}
