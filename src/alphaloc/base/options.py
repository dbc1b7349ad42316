"""What a user may choose, with its defaults and its checks."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from alphaloc.base.errors import UsageError

FilePath = str | PathLike[str]

FAMILIES = ("auto", "gaussian", "binomial", "poisson")
MODELS = ("additive", "dominant", "recessive", "genotypic")
CLASSICAL = ("bonferroni", "sidak", "holm", "hochberg", "bh", "by", "qvalue")
SCHEMES = (
    "auto", "raw", "freedman-lane", "still-white", "huh-jhun", "rotation", "ter-braak", "lambda",
    "bootstrap", "residual-bootstrap", "case-bootstrap",
)  # fmt: skip
LIST_OPTIONS = (
    "pheno_name", "covar_name", "categorical", "condition", "input_missing_phenotype", "case", "chr", "model", "also",
)  # fmt: skip
DEFAULT_BLOCK = 2048  # A block of this many tests outreaches human LD, so the cuts cost under 1% of the level.
MAX_TESTS = 20_000  # A block, set or matrix of more tests would need gigabytes for its correlations.
MAX_RESAMPLES = 10_000_000  # Each resample's maximum is stored in the JSON, which bounds their number.


def split_list(text: str | None) -> list[str]:
    """The distinct items of a comma-separated list."""
    return list(dict.fromkeys(item.strip() for item in (text or "").split(",") if item.strip()))


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise UsageError(message)


def _choose(option: str, values: Sequence[str], allowed: Sequence[str]) -> None:
    for value in values:
        _require(value in allowed, f"{option} takes {', '.join(allowed)}; not '{value}'.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the command-line option of the same name. A list is a list, or comma-separated text."""

    pheno_name: str | None = None
    covar_name: str | None = None
    categorical: str | None = None
    condition: str | None = None
    family: str = "auto"
    rank_normalize: bool = False
    joint_traits: bool = False
    p_value: str = "auto"
    variance: str = "auto"
    input_missing_phenotype: str | None = None
    case: str | None = None
    average_replicates: bool = False
    kinship: FilePath | None = None
    loco: bool = False
    heritability: float | None = None

    keep: FilePath | None = None
    remove: FilePath | None = None
    extract: FilePath | None = None
    exclude: FilePath | None = None
    chr: str | None = None
    autosome: bool = False
    chr_set: int | None = None
    maf: float = 0.0
    mac: int = 0
    geno: float = 1.0
    mach_r2_filter: float = 0.0
    model: str = "additive"
    min_carriers: int | None = None

    alpha: float = 0.05
    order: int | str | None = None
    method: str | None = None
    weights: FilePath | None = None
    df: int = 1
    block_size: int | None = None
    precision: float = 0.01
    compare: bool = False
    also: str | None = None
    pi0: str = "0.5"
    clump_kb: float | None = None
    pfilter: float | None = None

    seed: int = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        for name in LIST_OPTIONS:
            if (items := getattr(self, name)) is not None and not isinstance(items, str):
                several = isinstance(items, Iterable)
                object.__setattr__(self, name, ",".join(map(str, items)) if several else str(items))
        _require(self.chr_set is None or self.chr_set >= 1, "--chr-set takes the number of autosomes, 1 or more.")
        _require(0 <= (self.clump_kb or 0) < 1e9, "--clump-kb takes a distance in kb, 0 or more.")
        _choose("--family", [self.family], FAMILIES)
        _choose("--p-value", [self.p_value], ("auto", "t", "normal", "saddlepoint"))
        _choose("--variance", [self.variance], ("auto", "constant", "covariates"))
        _choose("--model", split_list(self.model) or [""], MODELS)
        _choose("--also", split_list(self.also), CLASSICAL)
        _choose("--method", [self.method] if self.method else [], ["attained", "hunter-worsley"])
        _require(1e-290 <= self.alpha < 1, "--alpha must lie between 0 and 1, and be at least 1e-290.")
        _require(0 <= self.maf <= 0.5, "--maf must lie between 0 and 0.5.")
        _require(0 <= self.geno <= 1, "--geno must lie between 0 and 1.")
        _require(0 <= self.mach_r2_filter <= 1, "--mach-r2-filter must lie between 0 and 1.")
        _require(1e-4 <= self.precision <= 0.2, "--precision must lie between 0.0001 and 0.2 (0.01 is 1%).")
        _require(self.pfilter is None or 0 < self.pfilter <= 1, "--pfilter takes a p-value above 0, up to 1.")
        _require(self.df >= 1, "--df must be 1 or more.")
        _require(self.threads is None or self.threads >= 1, "--threads must be 1 or more.")
        for name in ("mac", "min_carriers", "seed"):
            _require((getattr(self, name) or 0) >= 0, f"--{name.replace('_', '-')} cannot be negative.")
        size = self.block_size
        _require(size is None or 1 <= size <= MAX_TESTS, f"--block-size must lie between 1 and {MAX_TESTS:,}.")
        valid_pi0 = re.fullmatch(r"bootstrap|0|0?\.\d+", self.pi0)
        _require(bool(valid_pi0), "--pi0 takes 'bootstrap', or a fixed λ from 0 up to 1.")
        if self.order is not None:
            order = str(self.order)
            valid = order == "full" or (order.isdecimal() and 1 <= float(order) <= MAX_TESTS)
            _require(valid, f"--order takes 'full' or a whole number from 1 to {MAX_TESTS:,}; not '{order}'.")
            _require(not self.method, "--order and --method each choose the method: give only one.")
        _require(not self.loco or self.kinship == "auto", "--loco needs --kinship auto, to leave markers out of it.")
        _require(self.heritability is None or 0 <= self.heritability < 1, "--heritability must lie from 0 up to 1.")
        if self.weights is not None:
            _require(self.selected == "attained", "--weights needs attained levels: leave out --order and --method.")
        if "genotypic" in self.models:
            alone = len(self.models) == 1 and not self.joint_traits
            _require(alone, "--model genotypic cannot share a family with other models or traits.")
        if self.test_df > 1:
            _require(
                self.selected in ("sidak", "order2", "hunter-worsley", "attained") and not self.compare,
                "Tests with several degrees of freedom take --method attained or hunter-worsley, --order 1 or"
                " --order 2, and no --compare.",
            )

    @property
    def files(self) -> list[FilePath]:
        kinship = None if self.kinship == "auto" else self.kinship
        lists = (self.keep, self.remove, self.extract, self.exclude, self.weights, self.condition_file)
        return [path for path in (*lists, kinship) if path]

    @property
    def condition_file(self) -> str | None:
        """`condition` is a file if there is one of that name, and otherwise a list."""
        with suppress(OSError):  # A list can be too long for a file's name.
            if self.condition and Path(self.condition).exists():
                return self.condition
        return None

    @property
    def storey_lambda(self) -> float | None:
        return None if self.pi0 == "bootstrap" else float(self.pi0)

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(split_list(self.model))

    @property
    def test_df(self) -> int:
        return 2 if "genotypic" in self.models else self.df

    @property
    def selected(self) -> str:
        """The summary's name for the method asked for, where no trait is seen."""
        if self.order is None:
            return self.method or (trait_free_method(self) if self.weights is None else "attained")
        return "full" if self.order == "full" else "sidak" if int(self.order) == 1 else f"order{int(self.order)}"


def trait_free_method(options: Options) -> str:
    """The best method that needs only the tests' correlations."""
    return "hunter-worsley" if options.test_df > 1 else "full"


def method_with_traits(options: Options) -> str:
    return "attained" if options.order is None and options.method is None else options.selected


CIS_PRECISION = 0.03  # A gene's adjusted p-value is then about as precise as from 20,000 permutations, at 0.05.


@dataclass(frozen=True, kw_only=True)
class CisMapping:
    window_kb: float = 1000.0
    independent: bool = False
    fdr: float = 0.05

    def __post_init__(self) -> None:
        _require(0 <= self.window_kb < 1e9, "--window-kb takes a distance in kb, 0 or more.")
        _require(0 < self.fdr < 1, "--fdr must lie between 0 and 1.")


@dataclass(frozen=True, kw_only=True)
class Resampling:
    scheme: str = "auto"
    resamples: int = 10_000
    step_down: bool = False
    min_p: bool = False

    def __post_init__(self) -> None:
        _choose("--scheme", [self.scheme], SCHEMES)
        _require(1 <= self.resamples <= MAX_RESAMPLES, f"--resamples must lie between 1 and {MAX_RESAMPLES:,}.")
