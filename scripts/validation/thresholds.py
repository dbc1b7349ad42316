"""Thresholds beside known answers and permutation."""

from pathlib import Path

import numpy as np
from commands import Report, alphaloc, read_table
from real_data import real_fileset
from scipy import optimize, special, stats
from simulate import read_dosages

from validation import OUT, PEER, begin, check, european_study, summary

# m, order 2 and full for `threshold --maf 0.01`, from an independent prototype.
THRESHOLDS = {
    "EUR_subset": (54_050, 1.06909e-6, 1.2625e-6),
    "HLC": (358_396, 1.60210e-7, 1.8728e-7),
    "mouse_hs1940": (9113, None, 1.491e-5),
}
SCORES = {"rs34151105": -1.609664, "rs143500173": 1.060101, "rs5028988": -5.370362, "rs5752916": 4.783772}


def plain_order2(prefix: Path) -> float:
    """Equation (9) by Owen's T, in float64. Duplicate neighbours need that: float32 shifts it by 3e-4."""
    bim = np.loadtxt(f"{prefix}.bim", usecols=(0, 3))
    x = read_dosages(prefix)
    kept = (np.abs(x.mean(axis=0) - 1) <= 0.98) & (bim[:, 1] >= 0)
    x, linked = stats.zscore(x[:, kept]), np.diff(bim[kept, 0]) == 0
    r = np.minimum(np.abs(np.mean(x[:, 1:] * x[:, :-1], axis=0)), 1) * linked
    a = np.sqrt((1 - r) / (1 + r)) + 1e-30

    def log_gamma(p: float) -> float:
        c = stats.norm.isf(p / 2)
        return np.log1p(-p) + np.log1p(-(4 * special.owens_t(c, a) + 4 * special.owens_t(c, 1 / a) - p) / (1 - p)).sum()

    return optimize.brentq(lambda p: log_gamma(p) - np.log(0.95), 1e-7, 1e-3, xtol=1e-16)


def thresholds(report: Report) -> None:
    begin(report, "Thresholds and scores on real data")
    for name, (m, order2, full) in THRESHOLDS.items():
        alphaloc("threshold", "--bfile", real_fileset(name), "--maf", 0.01, "--block-size", 2048, "--out", OUT)
        rows = summary()
        check(report, f"{name}: m", rows["full"]["m"], m, 0)
        check(report, f"{name}: order 2", rows["order2"]["alpha_loc"], order2 or plain_order2(real_fileset(name)), 1e-4)
        check(report, f"{name}: `full`", rows["full"]["alpha_loc"], full, 0.02)
    for order, ratio in ((3, 1.22), (10, 1.33), (100, 1.36), (1000, 1.365)):
        alphaloc("threshold", "--bfile", real_fileset("EUR_subset"), "--maf", 0.01, "--order", order, "--out", OUT)
        check(
            report,
            f"EUR_subset: order {order} over Bonferroni",
            summary()[f"order{order}"]["ratio_to_bonferroni"],
            ratio,
            0.02,
        )
    alphaloc("run", *european_study(), "--out", OUT)
    rows, z = summary(), dict(read_table(OUT, "assoc").select("rsid", "score_z").rows())
    check(report, "`run`: order 2", rows["order2"]["alpha_loc"], 1.069278e-6, 1e-4)
    check(report, "`run`: its M_eff", rows["order2"]["m_eff"], 47_970.0, 1e-4)
    check(report, "`run`: `full`", rows["full"]["alpha_loc"], 1.262e-6, 0.02)
    check(report, "`run`: `score_z`", [z[name] for name in SCORES], list(SCORES.values()), 1e-5)


def maxt(report: Report) -> None:
    report.table(
        "Against maxT, with 100,000 resamples",
        "Fileset",
        "alphaloc",
        "maxT (95% interval)",
        "Ratio",
        "Bound",
    )
    for name in THRESHOLDS:
        ids = [line.split()[:2] for line in Path(f"{real_fileset(name)}.fam").read_text().splitlines()]
        values = np.random.default_rng(1).permutation(special.ndtri((np.arange(len(ids)) + 0.5) / len(ids)))
        Path(f"{PEER}.trait").write_text(
            "".join(f"{fid} {iid} {y}\n" for (fid, iid), y in zip(ids, values, strict=True))
        )
        trait, permuting = ["--pheno", f"{PEER}.trait"], "raw"
        if name == "mouse_hs1940":  # Relatives need a mixed model, and permutation takes its spread as constant.
            trait, permuting = ["--kinship", "auto", "--variance", "constant"], "freedman-lane"
        common = ["--bfile", real_fileset(name), *trait, "--maf", 0.01, "--resamples", 100_000]
        # Permuting keeps the trait's own values, as `attained` does. Rotating makes them normal, as `full` assumes.
        for scheme, method in ((permuting, "attained"), ("rotation", "full")):
            alphaloc("permute", *common, "--scheme", scheme, "--out", OUT)
            ours, row = summary()[method]["alpha_loc"], summary()["maxt"]
            level, lower, upper = row["alpha_loc"], row["alpha_loc_lower"], row["alpha_loc_upper"]
            cells = (
                f"{name}: `{method}` and `{scheme}`",
                f"{ours:.3e}",
                f"{level:.3e} ({lower:.3e}–{upper:.3e})",
                f"{ours / level:.3f}",
            )
            report.row(*cells, "within 2% of the interval", passed=0.98 * lower <= ours <= 1.02 * upper)
