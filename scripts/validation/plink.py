"""Beside PLINK, in every format."""

from pathlib import Path

import numpy as np
import polars as pl
from commands import Report, alphaloc, measure, read_table
from real_data import real_fileset, real_vcf
from scipy import special

from validation import OUT, PEER, begin, check, european_study, summary


def plink(report: Report) -> None:
    begin(report, "Against PLINK, on EUR_subset")
    alphaloc("run", *european_study(), "--out", OUT)
    ours, level = read_table(OUT, "assoc").drop_nulls("p_value"), summary()["order2"]["alpha_loc"]
    # plink2 would take a text covariate's NA for a category, so it is told which samples have all values.
    table = pl.read_csv(
        f"{real_fileset('EUR_subset')}.pheno2.covars", separator=" ", null_values=["NA", "-9"], infer_schema=False
    )
    table.drop_nulls().write_csv(f"{PEER}.table", separator="\t")
    complete = [f"{PEER}.table" if str(word).endswith("covars") else word for word in european_study()]
    measure("plink2", *complete, "--glm", "omit-ref", "--out", PEER)
    theirs = pl.read_csv(f"{PEER}.PHENO.glm.linear", separator="\t", null_values="NA").filter(TEST="ADD")
    both = ours.join(theirs, left_on="rsid", right_on="ID")
    for own, peer in (("beta", "BETA"), ("standard_error", "SE"), ("p_value", "P")):
        check(report, f"`{own}` against `plink2 --glm`", both[own], both[peer], 1e-3)
    alphaloc("adjust", f"{PEER}.PHENO.glm.linear", "--bfile", real_fileset("EUR_subset"), *complete[6:], "--out", OUT)
    check(report, "`adjust` on that output: order 2", summary()["order2"]["alpha_loc"], level, 1e-6)

    resamples = 20_000
    alphaloc("permute", *european_study(covariates=False), "--resamples", resamples, "--out", OUT)
    measure(
        "plink1.9",
        *european_study(covariates=False),
        "--allow-no-sex",
        "--assoc",
        f"mperm={resamples}",
        "--seed",
        1,
        "--out",
        PEER,
    )
    theirs = np.genfromtxt(f"{PEER}.qassoc.mperm", skip_header=1, usecols=3)
    gap = np.nanmax(np.abs(read_table(OUT, "assoc")["p_adjusted"].to_numpy() - theirs))
    bound = 1.95 * np.sqrt(2 / resamples)  # Kolmogorov and Smirnov's, at the 0.1% level
    report.row(
        "maxT against `plink1.9 --assoc mperm`: largest gap in adjusted p",
        f"{gap:.4f}",
        "",
        "",
        f"{bound:.4f}",
        passed=gap <= bound,
    )


def _glm(path: str) -> pl.DataFrame:
    return pl.read_csv(path, separator="\t", null_values="NA", infer_schema_length=None).drop_nulls("P")


def firth(report: Report) -> None:
    begin(report, "Effects of a binary trait's hits, against `plink2 --glm firth`")
    prefix, rng = real_fileset("EUR_subset"), np.random.default_rng(1)
    ids = [line.split()[:2] for line in Path(f"{prefix}.fam").read_text().splitlines()]
    age = rng.normal(size=len(ids))
    case = 1 + (rng.random(len(ids)) < special.expit(age - 2))
    rows = (f"{fid} {iid} {y} {x}\n" for (fid, iid), y, x in zip(ids, case, age, strict=True))
    Path(f"{PEER}.table").write_text("FID IID y age\n" + "".join(rows))
    common = ["--bfile", prefix, "--chr", 22, "--pheno", f"{PEER}.table", "--pheno-name", "y"]
    common += ["--covar", f"{PEER}.table", "--covar-name", "age"]
    alphaloc("run", *common, "--out", OUT)
    measure("plink2", *common, "--glm", "firth", "omit-ref", "hide-covar", "--out", PEER)
    hits = read_table(OUT, "assoc").filter(pl.col("p_value") <= 0.01)
    both = hits.join(_glm(f"{PEER}.y.glm.firth"), left_on="rsid", right_on="ID")
    check(report, "`beta`", both["beta"], both["OR"].log(), 1e-3)
    # This plink2 leaves the penalty out of the information. With it, a 2 × 2 table has the usual add-a-half error.
    gap = (both["standard_error"] / both["LOG(OR)_SE"] - 1).abs().max()
    report.row("`standard_error`, defined differently", f"{len(both):,} values", "", f"{gap:.1e}", "", passed=None)


def formats(report: Report) -> None:
    """plink2 writes each file, and then both programs test it."""
    begin(report, "p-values against `plink2 --glm` on the same file")
    real, rng = real_vcf(), np.random.default_rng(1)
    sources = {
        "HLC's calls": ["--bfile", real_fileset("HLC"), "--chr", 22],
        "Beagle's dosages": ["--vcf", real, "dosage=DS"],
    }
    for name, source in sources.items():
        dosage = ["dosage=DS"] * (source[0] == "--vcf")
        field = ["vcf-dosage=DS-force"] * len(dosage)
        measure("plink2", *source, "--make-pgen", "vzs", "--out", f"{PEER}0")
        iids = pl.read_csv(f"{PEER}0.psam", separator="\t", infer_schema=False).select(pl.col("^#?IID$").alias("#IID"))
        iids.write_csv(f"{PEER}0.psam")
        iids.with_columns(y=rng.normal(size=len(iids)), x=rng.normal(size=len(iids))).write_csv(
            f"{PEER}.table", separator="\t"
        )
        for export in (["bgen-1.2", "bits=8", "ref-first"], ["vcf", "bgz", *field], ["bcf", *field]):
            measure("plink2", "--pfile", f"{PEER}0", "vzs", "--export", *export, "--out", f"{PEER}1")
        measure("plink2", "--pfile", f"{PEER}0", "vzs", "--export", "bgen-1.3", "ref-first", "--out", f"{PEER}2")
        files = {
            "PGEN": (["--pfile", f"{PEER}0"], ["vzs"]),
            "BGEN 1.2, 8 bits": (["--sample", f"{PEER}1.sample", "--bgen", f"{PEER}1.bgen"], ["ref-first"]),
            "BGEN 1.3, 16 bits": (["--sample", f"{PEER}2.sample", "--bgen", f"{PEER}2.bgen"], ["ref-first"]),
            "VCF": (["--vcf", f"{PEER}1.vcf.gz"], dosage),
            "BCF": (["--bcf", f"{PEER}1.bcf"], dosage),
        } | ({"the VCF as it comes": (["--vcf", real], dosage)} if dosage else {})
        traits = ["--pheno", f"{PEER}.table", "--pheno-name", "y", "--covar", f"{PEER}.table", "--covar-name", "x"]
        for kind, (words, modifiers) in files.items():
            alphaloc("run", *words, *traits, "--mac", 1, "--order", 2, "--out", OUT)
            measure("plink2", *words, *modifiers, *traits, "--glm", "omit-ref", "hide-covar", "--out", PEER)
            ours = read_table(OUT, "assoc").drop_nulls("p_value")
            both = ours.join(_glm(f"{PEER}.y.glm.linear"), left_on=["rsid", "effect_allele"], right_on=["ID", "A1"])
            assert len(both) > 0.99 * len(ours)
            check(report, f"{name}, {kind}", both["p_value"], both["P"], 2e-3)
