"""A stored result's loci, signals and credible sets, as the page needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from alphaloc.io.chromosomes import chromosome_key
from alphaloc.io.result_files import StoredResult
from alphaloc.record.structures import SignalsRecord
from alphaloc.report.regions import LocusDetail
from alphaloc.results.loci import find_loci, significant_tests
from alphaloc.results.sentences import Row
from alphaloc.results.signals import leads_as_signals

_WHOLE_NUMBERS = (
    "selected", "m", "n", "n_significant", "n_signals", "n_tests", "n_a", "n_b", "df", "start", "end", "rank",
    "base_pair_location", "credible_start", "credible_end", "credible_size", "distance", "significant",
)  # fmt: skip


def typed_table(stored: StoredResult, name: str, texts: Sequence[str]) -> pl.DataFrame:
    frame = stored.table(name)
    whole = [column for column in frame.columns if column in _WHOLE_NUMBERS]
    return frame.with_columns(
        pl.exclude(*texts, *whole).cast(pl.Float64, strict=False), pl.col(whole).cast(pl.Int64, strict=False)
    )


@dataclass(frozen=True)
class Findings:
    loci: pl.DataFrame
    signals: pl.DataFrame
    credible: pl.DataFrame
    records: dict[str, SignalsRecord | None]  # by trait

    @classmethod
    def of(cls, stored: StoredResult) -> "Findings":
        """A result of an earlier format has loci by distance."""
        if "signals" in stored.tables:
            texts = ["trait", "chromosome", "rsid", "effect_allele"]
            tables = {name: typed_table(stored, name, texts) for name in ("loci", "signals", "credible")}
        else:
            loci = find_loci(significant_tests(stored.scan("assoc"), stored.record), None, stored.options.clump_kb)
            tables = {"loci": loci} | leads_as_signals(loci)
        return cls(**tables, records={trait.name: trait.signals for trait in stored.record.traits})

    def detail(self, locus: Row) -> LocusDetail:
        of_trait, record = pl.col("trait") == locus["trait"], self.records.get(locus["trait"])
        inside = pl.col("base_pair_location").is_between(locus["start"], locus["end"])
        signals = self.signals.filter(of_trait, inside, chromosome=locus["chromosome"]).to_dicts()
        members = self.credible.filter(of_trait, pl.col("rank").is_in([signal["rank"] for signal in signals]))
        known = {
            (ld.rsid or "NA", ld.position): ld
            for chromosome in (record.chromosomes if record else [])
            if chromosome.key == chromosome_key(locus["chromosome"])
            for ld in chromosome.ld
        }
        leads = [(row["rsid"] or "NA", row["base_pair_location"]) for row in (locus, *signals)]
        ld = next((known[lead] for lead in leads if lead in known), None)
        return LocusDetail(signals, members["base_pair_location"].drop_nulls().to_list(), ld)
