"""Run the commands of the README, the tutorial and the recipes as written, and check what they claim: `make test-docs`.

Each line of a `text` block must be printed by the `sh` block before it. Claims made in prose are listed below.
"""

import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
from bed_reader import open_bed
from commands import BUILD, ROOT, Report, alphaloc, measure, read_table, run_sections
from real_data import expression_study, real_fileset, real_vcf

_SET_UP = re.compile(r"(?m)^(make |\. \.venv|cd ).*$")  # what this script has done in its own way


def run_page(report: Report, page: str, folder: Path) -> None:
    report.table(page, "Command or claim")
    environment, variables, printed = (
        os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        "",
        "",
    )
    for language, block in re.findall(r"```(sh|text)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "sh" and (commands := _SET_UP.sub("", block).strip()):
            variables += "".join(re.findall(r"(?m)^\w+=.*\n", block))
            done = subprocess.run(
                ["bash", "-ec", variables + commands], cwd=folder, env=environment, capture_output=True, text=True
            )
            printed = done.stdout + done.stderr
            report.row(f"`{commands.splitlines()[-1].strip()[:70]}`", passed=done.returncode == 0)
        elif language == "text" and page != "README.md":  # the tests compare the README's, figure by figure
            for line in block.splitlines():
                report.row(f"prints '{line}'", passed=line in printed)


def _levels(prefix: Path) -> dict[str, float]:
    return dict(read_table(prefix, "summary").select("method", "alpha_loc").rows())


def tutorial(report: Report) -> None:
    folder = real_fileset("EUR_subset").parent
    expression_study()
    run_page(report, "docs/tutorial.md", folder)
    people, permuted, mice = (_levels(folder / name) for name in ("eur", "eur-maxt", "mice"))
    loci = read_table(folder / "mice", "loci")
    claims = {
        "about 1.4e-6, against 9.25e-7": f"{people['attained']:.1e} {people['bonferroni']:.2e}" == "1.4e-06 9.25e-07",
        "an adjusted p-value near 0.002": 0.001 < read_table(folder / "eur", "loci")["p_adjusted"].min() < 0.003,
        "`maxt` within 5% of `attained`": abs(permuted["maxt"] / permuted["attained"] - 1) < 0.05,
        "`full` about a tenth stricter": all(
            0.85 < permuted["full"] / permuted[own] < 0.94 for own in ("maxt", "attained")
        ),
        "over a thousand markers pass": read_table(folder / "naive", "summary")["n_significant"][-1] > 1000,
        "eighteen markers with two signals, and one more": loci.select("n_significant", "n_signals").rows()
        == [(18, 2), (1, 0)],
        "about 1.2e-5, over twice Bonferroni's": f"{mice['attained']:.1e}" == "1.2e-05"
        and mice["attained"] > 2 * mice["bonferroni"],
        "about 315 genes": abs(read_table(folder / "eqtl", "genes")["significant"].sum() - 315) < 8,
    }
    for claim, holds in claims.items():
        report.row(claim, passed=holds)


def _gapit_files(folder: Path, fileset: Path) -> None:
    with open_bed(f"{fileset}.bed") as bed:
        some = np.s_[:, ::20]
        taxa, names = pl.DataFrame({"taxa": bed.iid}), bed.sid[some[1]].tolist()
        places = {"SNP": names, "Chromosome": bed.chromosome[some[1]], "Position": bed.bp_position[some[1]]}
        files = {
            "numeric": taxa.hstack(pl.DataFrame(bed.read(some), names).fill_nan(None).cast(pl.Int8)),
            "SNP_information": pl.DataFrame(places),
            "traits": taxa.hstack(
                pl.DataFrame(np.random.default_rng(1).normal(size=(len(taxa), 2)), ["EarHT", "dpoll"])
            ),
        }
    for name, table in files.items():
        table.write_csv(folder / f"mdp_{name}.txt", separator="\t", null_value="NA")


def _stand_ins(folder: Path) -> None:
    """Public genotypes and made-up traits, under the names that the recipes use."""
    rng, people, mice = np.random.default_rng(1), real_fileset("EUR_subset"), real_fileset("mouse_hs1940")
    for name, source in (("study", people), ("mice", mice)):
        for suffix in ("bed", "bim", "fam"):
            shutil.copy(f"{source}.{suffix}", folder / f"{name}.{suffix}")
    text = real_vcf().read_text()
    (folder / "chr22.dose.vcf.gz").write_bytes(gzip.compress(text.encode()))
    imputed = next(line for line in text.splitlines() if line.startswith("#CHROM")).split("\t")[9:]
    ids = pl.DataFrame(
        {"IID": sorted({*imputed, *(line.split()[1] for line in Path(f"{people}.fam").read_text().splitlines())})}
    )
    n = len(ids)
    ids.with_columns(height=rng.normal(size=n), disease=1 + (rng.random(n) < 0.3)).write_csv(
        folder / "traits.txt", separator="\t"
    )
    ids.with_columns(age=rng.integers(20, 70, n), PC1=rng.normal(size=n)).write_csv(
        folder / "covariates.txt", separator="\t"
    )
    (folder / "genes.gff3").write_text("19\t.\tgene\t28000000\t29000000\t.\t+\t.\tName=EXAMPLE\n")
    measure("plink2", "--bfile", mice, "--export", "vcf", "bgz", "id-paste=iid", "--out", folder / "lines")
    rows = [line.split() for line in Path(f"{mice}.fam").read_text().splitlines()]
    (folder / "trial.csv").write_text("Taxa,yield\n" + "".join(f"{row[1]},{row[5]}\n" for row in rows * 2))
    _gapit_files(folder, people)
    alphaloc(
        "run", "--bfile", people, "--pheno", folder / "traits.txt", "--pheno-name", "height", "--out", folder / "tests"
    )
    tests = read_table(folder / "tests", "assoc").select(
        CHROM="chromosome",
        GENPOS="base_pair_location",
        ID="rsid",
        ALLELE0="other_allele",
        ALLELE1="effect_allele",
        TEST=pl.lit("ADD"),
        BETA="beta",
        SE="standard_error",
        LOG10P="neg_log_10_p_value",
    )
    for (chromosome,), own in tests.group_by("CHROM"):
        own.write_csv(folder / f"height_chr{chromosome}.regenie", separator=" ", null_value="NA")


def recipes(report: Report) -> None:
    folder = BUILD / "recipes"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    _stand_ins(folder)
    run_page(report, "docs/recipes.md", folder)
    alphaloc("adjust", folder / "output/mice.assoc.txt", "--bfile", folder / "mice", "--out", folder / "raw")
    claims = {
        "the trait is recognised as binary": '"family": "binomial"' in (folder / "disease.json").read_text(),
        "dosages have `info`": read_table(folder / "height", "assoc")["info"].min() >= 0.3,
        "regenie draws the warning": "fits a mixed model" in (folder / "height-regenie.json").read_text(),
        "too lenient without `--kinship`": _levels(folder / "raw")["full"]
        > 1.1 * _levels(folder / "mice-gemma")["full"],
    }
    for claim, holds in claims.items():
        report.row(claim, passed=holds)


if __name__ == "__main__":
    run_sections(
        {"readme": lambda report: run_page(report, "README.md", ROOT), "tutorial": tutorial, "recipes": recipes}
    )
