"""`cis` from its inputs to its result, whole or from parts."""

from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.io.result_files import StoredResult
from alphaloc.molecular.discoveries import Candidates, compare_genes
from alphaloc.molecular.genes import CisStudy
from alphaloc.molecular.plan import gene_regions
from alphaloc.molecular.scan import NO_MARKER, RegionScan, ScannedGene
from alphaloc.numeric.parallel import ordered_map
from alphaloc.pipeline.gather import fileset_record
from alphaloc.pipeline.parts import combined_record
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import GeneRecord, RunRecord
from alphaloc.results.assoc_frame import assoc_frame
from alphaloc.results.draft import LAST_COLUMNS
from alphaloc.results.result import Result
from alphaloc.scan.rows import no_rows


def _candidates(cis: CisStudy, scanned: list[ScannedGene]) -> Candidates:
    fileset, names = cis.study.fileset, pl.Series(cis.traits.names).cast(pl.Categorical)
    parts = [pairs | {"gene": np.full(len(pairs["trait"]), gene.row)} for gene in scanned for pairs in gene.pairs]
    empty = no_rows(True, fileset.dosages) | {
        "trait": np.zeros(0, int),
        "gene": np.zeros(0, int),
        "p_adjusted": np.zeros(0),
    }
    columns = {
        name: np.concatenate([values, *(part.pop(name) for part in parts if name in part)])
        for name, values in empty.items()
    }
    columns["model"] = columns["note"] = np.zeros(len(columns["marker"]), np.uint8)
    frame = assoc_frame(columns, fileset.markers, "", ("additive",))
    last = [name for name in ("note", *LAST_COLUMNS) if name in frame.columns]
    frame = frame.with_columns(
        trait=names.gather(columns["trait"]), p_adjusted=columns["p_adjusted"], significant=pl.lit(1, pl.Int8)
    )
    return Candidates(frame.select("trait", pl.exclude("trait", *last), *last), names.gather(columns["gene"]))


def map_cis(cis: CisStudy, monitor: Monitor) -> Result:
    study, fileset = cis.study, fileset_record(cis.study)
    left_to_others = set(fileset.uncovered)
    genes, scanned = [gene for gene in cis.genes if gene.key not in left_to_others], list[ScannedGene]()
    monitor.start("Genes", len(genes))
    for of_region in ordered_map(
        lambda region: RegionScan(cis, region).genes(), gene_regions(cis, genes), study.options.threads
    ):
        scanned += of_region
        monitor.advance(len(of_region))
    record = RunRecord(
        command="cis",
        job="cis",
        inputs=study.inputs,
        filesets=[fileset],
        traits=[cis.samples_record],
        cis=cis.record,
        options=stored_options(study.options),
        seed=study.options.seed,
        uncovered_chromosomes=fileset.uncovered,
    )
    return compare_genes([gene.record for gene in scanned], _candidates(cis, scanned), record, monitor)


def _merged_genes(parts: list[StoredResult]) -> list[GeneRecord]:
    """A gene on a chromosome that one part's fileset lacks may have been tested by another part."""
    genes: dict[tuple[bool, str], GeneRecord] = {}
    values_by_names: dict[str, str] = {}
    for part in parts:
        if part.record.cis is None or part.record.cis.genes is None:
            raise AlphalocError(f"{part.prefix}.json: it is a whole study, and no part. Run it again by --chr.")
        if values_by_names.setdefault(part.record.cis.names, part.record.cis.values) != part.record.cis.values:
            raise AlphalocError(
                f"{part.prefix}.json: differs from other parts in the traits' values. Rerun it to match."
            )
    for gene in chain.from_iterable(part.record.cis.genes or [] for part in parts if part.record.cis):
        known = genes.setdefault(name := (gene.group is None, gene.group or gene.trait), gene)
        if known is not gene and known.lead and gene.lead:
            raise AlphalocError(f"{parts[0].prefix}.json: two parts have tested {name[1]}. Give each trait one name.")
        genes[name] = max(known, gene, key=lambda record: (record.n_tests, record.note != NO_MARKER))
    return list(genes.values())


def combine_cis(parts: list[StoredResult], allow_missing: bool, asked: Options, monitor: Monitor) -> Result:
    """The options are the parts', but for --pi0 if `asked` has it."""
    record, options = combined_record(parts, allow_missing, monitor)
    options = options if asked.pi0 == Options.pi0 else replace(options, pi0=asked.pi0)
    genes, stored = _merged_genes(parts), pl.concat([part.table("candidates") for part in parts], how="diagonal")
    record = record.changed(
        traits=parts[0].record.traits, cis=parts[0].record.cis, options=stored_options(options), seed=options.seed
    )
    return compare_genes(genes, Candidates(stored.drop("gene"), stored["gene"]), record, monitor)
