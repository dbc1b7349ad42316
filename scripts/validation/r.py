"""Beside R."""

import numpy as np
from commands import Report, alphaloc, read_table, rscript
from numpy.typing import ArrayLike
from real_data import real_fileset
from simulate import read_dosages

from validation import OUT, PEER, begin, check, european_study

# The protease example of the lecture "Applied Statistical Genetics in R", part II.
LECTURE_P = """
3.732500e-12 9.782323e-10 1.432468e-06 2.286695e-06 5.749467e-06 8.924013e-05 4.171618e-04 9.500604e-04
1.115441e-03 1.219064e-03 1.489381e-03 2.025621e-03 2.556156e-03 4.198935e-03 7.765537e-03 1.113762e-02
1.557464e-02 1.574864e-02 2.392427e-02 2.508445e-02 2.722251e-02 3.441981e-02 5.570492e-02 5.748494e-02
6.375590e-02 1.089171e-01 1.167541e-01 1.556130e-01 2.540249e-01 2.618606e-01 2.896151e-01 2.945370e-01
3.257741e-01 3.356589e-01 3.441678e-01 3.619516e-01 3.761893e-01 4.268153e-01 4.480744e-01 4.906612e-01
5.311825e-01 5.342250e-01 5.440101e-01 6.677043e-01 6.998280e-01 8.050362e-01 9.938846e-01
"""


def _adjustments(report: Report, name: str, p: ArrayLike) -> None:
    np.savetxt(f"{PEER}.p", p)
    read = f"p <- scan('{PEER}.p', quiet = TRUE);"
    methods = {"bonferroni": "bonferroni", "holm": "holm", "hochberg": "hochberg", "bh": "BH", "by": "BY"}
    alphaloc("adjust", f"{PEER}.p", "--also", ",".join([*methods, "qvalue"]), "--out", OUT)
    ours = read_table(OUT, "assoc")
    theirs = rscript(read + "".join(f"cat(p.adjust(p, '{method}'), '');" for method in methods.values()))
    check(
        report, f"{name}: five methods of `p.adjust`", np.concatenate([ours[f"p_{m}"] for m in methods]), theirs, 1e-6
    )
    check(
        report,
        f"{name}: `qvalue`, λ = 0.5",
        ours["q_value"],
        rscript(read + "cat(qvalue::qvalue(p, lambda = 0.5)$qvalues)"),
        1e-6,
    )
    alphaloc("adjust", f"{PEER}.p", "--also", "qvalue", "--pi0", "bootstrap", "--out", OUT)
    theirs = rscript(read + "cat(qvalue::qvalue(p, pi0.method = 'bootstrap')$qvalues)")
    check(report, f"{name}: `qvalue`, bootstrap", read_table(OUT, "assoc")["q_value"], theirs, 1e-6)


def r(report: Report) -> None:
    begin(report, "Against R")
    alphaloc("run", *european_study(covariates=False), "--out", OUT)
    assoc = read_table(OUT, "assoc")
    _adjustments(report, "EUR_subset", assoc["p_value"].drop_nulls())
    _adjustments(report, "47 p-values", np.array(LECTURE_P.split(), float))
    # The lecture's qvalue drew its bootstrap at random, and landed on λ = 0.85. Today's has a closed form.
    alphaloc("adjust", f"{PEER}.p", "--also", "bonferroni,bh,by,qvalue", "--pi0", 0.85, "--out", OUT)
    fifth = read_table(OUT, "assoc").select("p_bonferroni", "p_bh", "p_by", "q_value").row(4)
    printed = [2.702250e-04, 5.404499e-05, 2.398497e-04, 7.665956e-06]
    check(report, "47 p-values: as the lecture prints them", fifth, printed, 1e-6)

    prefix, marker = real_fileset("EUR_subset"), assoc["rsid"].index_of("rs5028988")
    dosages = read_dosages(prefix)
    np.savetxt(f"{PEER}.x", dosages[:, marker])
    alphaloc("contrasts", *european_study(covariates=False), "--snp", "rs5028988", "--out", OUT)
    theirs = rscript(
        f"fam <- read.table('{prefix}.fam'); fam$x <- factor(scan('{PEER}.x', quiet = TRUE));"
        f"traits <- read.table('{prefix}.pheno2.covars', header = TRUE, na.strings = c('NA', '-9'));"
        "d <- merge(fam, traits, by.x = 'V2', by.y = 'IID');"
        "cat(TukeyHSD(aov(PHENO ~ x, d))$x)"
    )
    ours = read_table(OUT, "contrasts").select("difference", "tukey_lower", "tukey_upper", "p_tukey")
    check(report, "`contrasts` against `TukeyHSD`", ours.to_numpy().T.ravel(), theirs, 1e-3)

    np.savetxt(f"{PEER}.r", np.corrcoef(dosages[:, marker - 10 : marker + 10].T))
    for p, flags in ((1e-3, []), (0.02, []), (1e-3, ["--one-sided"])):
        np.savetxt(f"{PEER}.p", [p] + [0.5] * 19)
        alphaloc("sets", "--corr", f"{PEER}.r", "--p-values", f"{PEER}.p", *flags, "--out", OUT)
        limits = (
            f"rep(-Inf, 20), rep(qnorm(1 - {p}), 20)"
            if flags
            else f"rep(qnorm({p / 2}), 20), rep(qnorm(1 - {p / 2}), 20)"
        )
        theirs = rscript(
            f"set.seed(1); r <- unname(as.matrix(read.table('{PEER}.r')));"
            f"cat(1 - mvtnorm::pmvnorm({limits}, corr = r, maxpts = 3e6, abseps = 1e-6)[1])"
        )
        check(
            report,
            f"P_ACT of 20 real markers against `pmvnorm`, p = {p} {' '.join(flags)}",
            read_table(OUT, "sets")["p_act"],
            theirs,
            0.03,
        )
