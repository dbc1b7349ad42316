"""The mixed model on the mice, beside known answers and GEMMA."""

import json
from pathlib import Path

import polars as pl
from commands import Report, alphaloc, measure, read_table
from real_data import real_fileset
from scipy import stats

from validation import OUT, PEER, begin, check, summary

# From a plain float64 mixed model, and its simulated threshold.
HERITABILITY, LEVEL = 0.606719, 1.194e-5
P_VALUES = {"rs13482968": 5.31e-16, "rs6249614": 2.907e-15, "rs13482967": 3.232e-15}


def _heritability() -> float:
    return json.loads(Path(f"{OUT}.json").read_text())["traits"][0]["heritability"]


def mixed_model(report: Report) -> None:
    begin(report, "The mice's first trait, with `--kinship`")
    mice = real_fileset("mouse_hs1940")
    alphaloc("run", "--bfile", mice, "--maf", 0.01, "--kinship", "auto", "--out", OUT)
    rows, p = summary(), dict(read_table(OUT, "assoc").select("rsid", "p_value").rows())
    check(report, "m", rows["full"]["m"], 9100, 0)
    check(report, "h²", _heritability(), HERITABILITY, 1e-5)
    check(report, "The three smallest p-values", [p[name] for name in P_VALUES], list(P_VALUES.values()), 1e-3)
    for method in ("full", "attained"):
        check(report, f"`{method}` against the simulated level", rows[method]["alpha_loc"], LEVEL, 0.04)

    # GEMMA fits h² again for each marker, which moves the strongest p-values; its score test does not.
    gemma, kinship = ["gemma", "-bfile", mice, "-outdir", PEER.parent, "-o", PEER.name], f"{PEER}.cXX.txt"
    measure(*gemma, "-gk")
    measure(*gemma, "-k", kinship, "-lmm", 4)
    alphaloc("run", "--bfile", mice, "--maf", 0.01, "--kinship", kinship, "--out", OUT)
    pve = next(line for line in Path(f"{PEER}.log.txt").read_text().splitlines() if "pve estimate" in line)
    check(report, "h² against GEMMA's, from its matrix", _heritability(), float(pve.split("=")[1]), 1e-3)
    theirs = pl.read_csv(f"{PEER}.assoc.txt", separator="\t", infer_schema_length=None)
    both, level = read_table(OUT, "assoc").join(theirs, left_on="rsid", right_on="rs"), summary()["full"]["alpha_loc"]
    small, samples = both.filter(pl.col("p_score") < 0.01), both["n"].max()
    # GEMMA refers the score statistic to F, where we refer least squares' statistic to t.
    as_gemma = stats.f.logsf(small["score_z"].to_numpy() ** 2, 1, samples - 2)
    check(
        report, "log p from `score_z` against its score test, where p < 0.01", as_gemma, small["p_score"].log(), 0.005
    )
    check(report, "log p against its Wald test, there", small["p_value"].log(), small["p_wald"].log(), 0.1)
    theirs.filter(pl.col("rs").is_in(both["rsid"].implode())).write_csv(f"{PEER}.assoc.txt", separator="\t")
    alphaloc("adjust", f"{PEER}.assoc.txt", "--bfile", mice, "--kinship", kinship, "--out", OUT)
    check(report, "`adjust` on its output against `run`", summary()["full"]["alpha_loc"], level, 0.02)
