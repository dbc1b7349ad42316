"""`export`: one trait's tests in GWAS-SSF, as the GWAS Catalog takes them, with the file of metadata."""

import datetime
import gzip
import hashlib
import json
from pathlib import Path

import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.io.atomic import Staging, prepare_outputs
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.result_files import StoredResult, result_paths
from alphaloc.record.structures import TraitRecord

# The Catalog has 25 for the mitochondria.
_CATALOG_NUMBERS = {number: number for number in range(1, 25)} | {26: 25}
_STATISTICS = ("beta", "standard_error", "effect_allele_frequency")


def _chosen_trait(stored: StoredResult, name: str | None) -> TraitRecord:
    traits = {trait.name: trait for trait in stored.record.traits if trait.distribution}
    if not traits or "assoc" not in stored.tables:
        raise AlphalocError(f"{stored.prefix}.json: export takes the output of run, permute or combine.")
    if name not in traits and (name is not None or len(traits) > 1):
        raise UsageError(f"{stored.prefix}.json: choose one trait with --pheno-name, from {listing(traits, 30)}.")
    return traits[name or next(iter(traits))]


def _catalog_numbers(stored: StoredResult, labels: list[str]) -> dict[str, int | None]:
    karyotype = Karyotype.of(list(map(chromosome_key, labels)), stored.options.chr_set)
    if karyotype.autosomes != 22:
        raise AlphalocError(
            f"{stored.prefix}.json: its chromosomes are not human, and the GWAS Catalog takes no others."
        )
    return {
        label: _CATALOG_NUMBERS.get(karyotype.number(karyotype.carrier(chromosome_key(label))) or 0) for label in labels
    }


def _catalog_rows(stored: StoredResult, trait: str, model: str, monitor: Monitor) -> pl.DataFrame:
    rows = stored.scan("assoc").filter(trait=trait, model=model).collect()
    numbers = _catalog_numbers(stored, rows["chromosome"].unique().to_list())
    rows = rows.with_columns(
        pl.col("chromosome").replace_strict(numbers, return_dtype=pl.Int8),
        pl.col("base_pair_location").cast(pl.Int64),
        pl.col("effect_allele").str.to_uppercase(),
        # The first of several other alleles is the reference allele.
        pl.col("other_allele").str.to_uppercase().str.replace(",.*", ""),
    )
    faults = {
        "not tested, or without an effect size": pl.any_horizontal(pl.col("p_value", *_STATISTICS) == "NA"),
        "not placed on a chromosome": pl.col("chromosome").is_null() | (pl.col("base_pair_location") < 1),
        "with alleles other than A, C, G and T": ~(pl.col("effect_allele") + pl.col("other_allele")).str.contains(
            "^[ACGT]+$"
        ),
    }
    for reason, fault in faults.items():
        if count := rows.select(fault.sum()).item():
            monitor.warn(f"Left out {count:,} markers {reason}.")
            rows = rows.filter(~fault)
    if not len(rows):
        raise AlphalocError(f"{stored.prefix}.assoc.tsv: no row is left that the GWAS Catalog takes. See the warnings.")
    if absent := sorted(set(range(1, 23)) - set(rows["chromosome"].unique())):
        monitor.warn(
            f"No marker is on chromosome {listing(absent)}. The GWAS Catalog refuses a file that lacks an autosome."
        )
    name, is_rs = pl.col("rsid"), pl.col("rsid").str.contains(r"^rs\d+$")
    by_place = pl.concat_str("chromosome", "base_pair_location", "other_allele", "effect_allele", separator="_")
    underflows = (rows["p_value"].cast(pl.Float64) < 1e-300).any()
    return rows.sort("chromosome", "base_pair_location", maintain_order=True).select(
        "chromosome",
        "base_pair_location",
        "effect_allele",
        "other_allele",
        *_STATISTICS,
        "neg_log_10_p_value" if underflows else "p_value",
        pl.when(is_rs).then(name).alias("rsid"),
        by_place.alias("variant_id"),
        *([pl.col("info").cast(pl.Float64).clip(0, 1)] if "info" in rows.columns else []),
        "n",
    )


def _metadata(stored: StoredResult, trait: TraitRecord, path: Path, checksum: str, assembly: str | None) -> str:
    """YAML, whose values but the date are written as JSON, so that any name stays text."""
    assert trait.samples is not None
    samples: dict[str, object] = {"sample_size": trait.samples.analysed, "sample_ancestry_category": ["NR"]}
    if trait.cases is not None:
        samples |= {"case_control_study": True, "case_count": trait.cases, "control_count": trait.controls}
    fields = {
        "trait_description": [trait.name],
        "genome_assembly": assembly or "unknown",
        "coordinate_system": "1-based",
        "samples": [samples],
        "adjusted_covariates": list(dict.fromkeys(name.partition("=")[0] for name in trait.covariates or [])),
        "analysis_software": f"alphaloc {stored.tool_version}",
        "minor_allele_freq_lower_limit": stored.options.maf,
        "data_file_name": path.name,
        "data_file_md5sum": checksum,
        "file_type": "GWAS-SSF v1.0",
        "is_harmonised": False,
        "is_sorted": True,
    }
    lines = [f"{name}: {json.dumps(value)}\n" for name, value in fields.items()]
    return "".join([*lines, f"date_metadata_last_modified: {datetime.date.today().isoformat()}\n"])


def export_trait(
    stored: StoredResult, path: Path, name: str | None, assembly: str | None, monitor: Monitor
) -> list[Path]:
    trait, models, metadata = _chosen_trait(stored, name), stored.options.models, Path(f"{path}-meta.yaml")
    if stored.options.pfilter is not None and stored.options.pfilter < 1:
        raise AlphalocError(
            f"{stored.prefix}.json: it lacks the rows above --pfilter, which the Catalog needs. Run it without."
        )
    if not path.name.endswith((".tsv", ".tsv.gz")):
        raise UsageError(f"--out {path}: the GWAS Catalog takes a name that ends in .tsv or .tsv.gz.")
    if "additive" not in models and (len(models) > 1 or stored.options.test_df > 1):
        raise AlphalocError(
            f"{stored.prefix}.json: export needs one effect for each marker. Run with --model additive."
        )
    prepare_outputs([path, metadata], [*result_paths(stored.prefix), *map(Path, stored.record.inputs)])
    rows = _catalog_rows(stored, trait.name, "additive" if "additive" in models else models[0], monitor)
    for doubt in stored.record.doubts or []:
        monitor.warn(doubt)
    with Staging() as staging:
        with (temporary := staging.stage(path)).open("wb") as file:
            stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if path.suffix == ".gz" else file
            for number, part in enumerate(rows.iter_slices(100_000)):
                stream.write(part.write_csv(separator="\t", null_value="#NA", include_header=not number).encode())
            stream.close()
        with temporary.open("rb") as written:
            checksum = hashlib.file_digest(written, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
        staging.stage(metadata).write_text(_metadata(stored, trait, path, checksum, assembly))
    monitor.note(f"Exported {len(rows):,} markers of {trait.name}.")
    wanting = "the genotyping technology and the ancestry" + ("" if assembly else ", and the genome assembly")
    monitor.note(f"Before you submit, add what only you know to {metadata}: {wanting}.")
    return [path, metadata]
