"""What other tools call the columns and the tests in their results."""

import re
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class ResultFormat:
    """A header fits if it has each `mark` and a column that matches one of `p`, the preferred first."""

    name: str
    mark: tuple[str, ...]
    p: tuple[str, ...]  # patterns
    effect_allele: tuple[str, ...] = ("A1",)
    test: str | None = None  # the column that tells a marker's rows apart
    mixed: bool = False

    def p_columns(self, header: list[str]) -> list[str]:
        return next((columns for pattern in self.p if (columns := [n for n in header if re.fullmatch(pattern, n)])), [])


FORMATS = (
    ResultFormat("GWAS-SSF", ("base_pair_location",), ("p_value", "neg_log_10_p_value"), ("effect_allele",), "model"),
    ResultFormat("regenie", ("GENPOS", "ID"), ("LOG10P", r"LOG10P\..+"), ("ALLELE1",), "TEST", mixed=True),
    ResultFormat("regenie", ("Name", "Ref", "Alt"), ("Pval",), ("Alt",), "Model", mixed=True),
    ResultFormat("BOLT-LMM", ("SNP",), ("P_BOLT_LMM", "P_BOLT_LMM_INF"), ("ALLELE1",), mixed=True),
    ResultFormat("BOLT-LMM", ("SNP",), ("P_LINREG",), ("ALLELE1",)),
    ResultFormat("SAIGE", ("Allele2",), (r"p\.value",), ("Allele2",), mixed=True),
    ResultFormat("GEMMA", ("rs", "n_obs"), ("p_wald", "p_lrt", "p_score"), ("allele1",)),
    ResultFormat("GEMMA", ("rs",), ("p_wald", "p_lrt", "p_score"), ("allele1",), mixed=True),
    ResultFormat("GCTA MLMA", ("Chr", "SNP", "bp"), ("p",), mixed=True),
    ResultFormat("GCTA fastGWA", ("SNP", "POS", "AF1"), ("P",), mixed=True),
    ResultFormat("GMMAT", ("SNP", "SCORE", "VAR"), ("PVAL",), ("A2", "ALT"), mixed=True),
    ResultFormat("FaST-LMM", ("SNP", "ChrPos"), ("PValue",), mixed=True),
    ResultFormat("GENESIS", (), (r"SPA\.pval", r"Score\.pval", r"Wald\.pval"), ("effect.allele", "alt"), mixed=True),
    ResultFormat("EMMAX", ("emmax_id",), ("p",), mixed=True),
    ResultFormat("statgenGWAS", ("snp", "LOD"), ("pValue",), mixed=True),
    ResultFormat("METAL", ("MarkerName",), ("P-value", r"log\(P\)"), ("Allele1",)),
    ResultFormat("rvtests", ("N_INFORMATIVE",), ("PVALUE", "Pvalue"), ("ALT",), "Test"),
    ResultFormat("GAPIT", ("SNP",), (r"P\.value",), mixed=True),
    ResultFormat("TASSEL", ("Marker", "marker_F"), ("p", "marker_p"), test="marker_df"),
    ResultFormat("TASSEL", ("Marker", "Trait"), ("p",), test="df", mixed=True),
    ResultFormat("rMVP", ("SNP",), (r".+\.(MLM|FarmCPU)",), ("ALT",), mixed=True),
    ResultFormat("rMVP", ("SNP",), (r".+\.GLM",), ("ALT",)),
    ResultFormat("plink 2", ("ID", "A1"), ("P", "LOG10_P", "NEG_LOG10_P"), test="TEST"),
    ResultFormat("plink 1.9", ("CHR", "SNP"), ("P",), test="TEST"),
    ResultFormat(
        "plain", (), (r"(?i)p([-_. ]?val(ue)?)?", r"(?i)(-|neg_?|m)?log_?10[_(]?p([-_.]?val(ue)?)?\)?"),
        ("effect_allele", "EA", "A1", "ALLELE1", "ALT"), "TEST",
    ),
)  # fmt: skip

# The other columns go by these names in any format, in either case, the preferred first.
IDS = (
    "rsid",
    "MarkerID",
    "SNP",
    "ID",
    "rs",
    "MarkerName",
    "Marker",
    "Name",
    "variant_id",
    "SNPID",
    "variant.id",
    "emmax_id",
)
CHROMOSOMES = ("chromosome", "CHROM", "CHR", "Locus")
POSITIONS = ("base_pair_location", "BP", "POS", "ps", "Position", "Site", "GENPOS", "ChrPos")
ALLELES = (
    "effect_allele",
    "other_allele",
    "REF",
    "ALT",
    "A1",
    "A2",
    "ALLELE0",
    "ALLELE1",
    "ALLELE2",
    "EA",
    "NEA",
    "OA",
)
BETAS = ("BETA", "b", "Effect", "ALT_EFFSIZE", "SnpWeight", "Est")
ERRORS = ("standard_error", "SE", "LOG(OR)_SE", "StdErr", "SnpWeightSE", "Est.SE")
SAMPLE_SIZES = ("n", "obs_ct", "nmiss", "n_obs", "nobs", "n_informative", "sample_size")
ODDS_RATIOS = ("odds_ratio", "OR")
OTHER_P = re.compile(r"p\.value_c|p_(wald|lrt|score)|(add|dom)_p|.+\.(GLM|MLM|FarmCPU)")

# A COVARIATE row is no test of a marker. An OTHER row is a test whose LD is not known.
COVARIATE, OTHER = "covariate", "other"
_CODINGS = {
    "additive": r"ADD(-CONDTL)?|TREND|ALLELIC|additive",
    "dominant": r"DOM(-CONDTL)?|dominant",
    "recessive": r"REC(-CONDTL)?|recessive",
    "genotypic": r"GENO(_2DF)?|genotypic",
    OTHER: r"(ADD|DOM|DOMDEV|REC|HET|HOM)(x.+)?|(USER|FULL)_\d+DF|\w+-INT_(SNP(x.+)?|\d+DF)",
    COVARIATE: r"\w+-INT_.+",
}


def _coding(test: str, form: ResultFormat) -> str | None:
    """None where the name does not say."""
    if form.name == "TASSEL":  # TASSEL gives a test's degrees of freedom.
        return {"1": "additive", "2": "genotypic"}.get(test.removesuffix(".0"), OTHER)
    if form.name == "regenie":  # With --htp, regenie appends the method to the test's name.
        test = re.sub(r"(-WGR)?(-(LR|LOG|FIRTH|SPA|POISSON|COX))*$", "", test)
    coding = next((name for name, pattern in _CODINGS.items() if re.fullmatch(pattern, test)), None)
    if coding or form.name == "GWAS-SSF":
        return coding
    return OTHER if form.name == "regenie" else COVARIATE if form.name.startswith("plink") else None


def row_codings(tests: pl.Series, form: ResultFormat) -> pl.Series:
    if form.name == "rvtests":  # A marker's row is named by its position.
        return pl.select(pl.when(~tests.str.contains(r":\d+")).then(pl.lit(COVARIATE))).to_series()
    codings = {test: _coding(test, form) for test in tests.unique()}
    if form.name == "plain" and any(codings.values()):
        # A plain table with plink's names for tests is plink's, with fewer columns.
        codings = {test: coding or COVARIATE for test, coding in codings.items()}
    if "ADD" in codings and 2 * (tests == "DOMDEV").sum() > (tests == "ADD").sum():
        codings["ADD"] = OTHER  # The additive test is then adjusted for the dominance deviation.
    return tests.replace_strict(codings, return_dtype=pl.String)
