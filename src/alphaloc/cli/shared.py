"""Options that several commands take, each declared once so that all spell it alike."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_type_hints

import typer

from alphaloc.base.errors import UsageError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import CLASSICAL, FAMILIES, LIST_OPTIONS, Options

if TYPE_CHECKING:
    from alphaloc.genotypes.sources.fileset import FilesetName
    from alphaloc.study.study import StudyInputs

Value = TypeVar("Value")
_hints = cache(get_type_hints)

# For each help panel: an option's name, the name of its value, and its help.
_PANELS = {
    "Genotypes (give one; {chr} stands for each chromosome)": {
        "bfile": ("PREFIX", "PLINK 1 fileset: .bed, .bim and .fam."),
        "pfile": ("PREFIX", "PLINK 2 fileset: .pgen, .pvar and .psam."),
        "bgen": ("PATH", "BGEN file."),
        "sample": ("PATH", "The .sample file of --bgen. Default: the IDs in the BGEN."),
        "vcf": ("PATH", "VCF file, plain or compressed."),
        "bcf": ("PATH", "BCF file."),
        "pedmap": ("PREFIX", "PLINK text fileset: .ped and .map."),
        "hapmap": ("FILE", "HapMap file, as for TASSEL and GAPIT."),
        "geno_table": ("FILE", "Table of 0/1/2 or -1/0/1, with samples in rows or in columns."),
        "map": ("FILE", "Marker, chromosome and position for --geno-table, unless those are its first columns."),
    },
    "Traits": {
        "pheno": ("FILE", "Table of traits. Default: those of the .fam or .psam."),
        "pheno_name": ("LIST", "Traits to test: names, a range A-B, or all."),
        "family": ("NAME", f"One of {', '.join(FAMILIES)}. Auto is binomial for a binary trait, else gaussian."),
        "case": ("WORD", "Which of a trait's two words or numbers marks a case."),
        "rank_normalize": ("", "Replace a quantitative trait's residuals by their normal scores."),
        "p_value": ("NAME", "auto corrects each p-value where the trait needs it; or t, normal, or saddlepoint."),
        "variance": (
            "NAME",
            "auto lets a quantity's spread follow covariates and kinship; or constant, or covariates.",
        ),
        "joint_traits": ("", "Correct over all the traits as one family."),
    },
    "Samples and covariates": {
        "covar": ("FILE", "Table of covariates."),
        "covar_name": ("LIST", "Covariates to use: names or ranges. Default: all."),
        "categorical": ("LIST", "Covariates whose numbers are category codes."),
        "condition": ("IDS", "Markers to take as covariates: a list, or a file of them."),
        "input_missing_phenotype": ("LIST", "Codes for a missing trait or covariate, beside NA. Default: -9,NONE."),
        "average_replicates": ("", "Average the rows of a sample that a table lists several times."),
        "keep": ("FILE", "Use only these samples."),
        "remove": ("FILE", "Leave out these samples."),
    },
    "Related samples": {
        "kinship": ("auto|FILE", "Fit a mixed model, with this kinship matrix or one from the genotypes."),
        "loco": ("", "With --kinship auto, leave out the chromosome that is being tested."),
        "heritability": ("H", "With --kinship: the trait's h², in place of --pheno."),
    },
    "Markers": {
        "extract": ("FILE", "Use only these markers."),
        "exclude": ("FILE", "Leave out these markers."),
        "chr": ("LIST", "Use only these chromosomes, such as 1-3,X."),
        "autosome": ("", "Use only the autosomes."),
        "chr_set": ("N", "The species' number of autosomes; X is then N+1. Default: 22, unless the labels show more."),
        "maf": ("X", "Least minor allele frequency."),
        "mac": ("N", "Least minor allele count."),
        "geno": ("X", "Greatest share of missing calls."),
        "mach_r2_filter": ("X", "Least imputation quality (the column info) of dosages."),
        "model": ("LIST", "additive, dominant, recessive or several of them; or genotypic."),
        "min_carriers": ("N", "Least group size of a non-additive test. Default: 20 with several models or genotypic."),
    },
    "Threshold": {
        "alpha": ("X", "Familywise error rate."),
        "order": ("K", "1, 2, 3, any higher order, or full, in place of --method."),
        "method": ("NAME", "attained or hunter-worsley. Default: attained with a trait, else --order full."),
        "weights": ("FILE", "Marker IDs or BED intervals, with a weight. A test's level is weight × α_loc."),
        "df": ("N", "Degrees of freedom of the chi-square tests behind --corr."),
        "block_size": ("N", "Tests in a block. Default: about 2048, or more where LD is long; all of --corr."),
        "precision": ("X", "Relative standard error that sampling aims for."),
        "compare": ("", "Add other methods to the summary, with the FWER that each achieves."),
        "also": ("LIST", f"Add a column for each of {', '.join(CLASSICAL)}."),
        "pi0": ("X", "Storey's λ for q-values, or bootstrap."),
        "clump_kb": ("N", "Make one locus of significant markers within this many kb. Default: loci follow LD."),
        "pfilter": ("P", "Write only the rows with a p-value up to this. No threshold, locus or signal changes."),
    },
    "Running": {
        "seed": ("N", "Seed of all sampling."),
        "threads": ("N", "Default: the cores that this job may use."),
        "report": ("", "Also write PREFIX.report.html."),
        "quiet": ("", "Print only warnings and errors."),
    },
}
GENOTYPES, TRAITS, SAMPLES, _, MARKERS, _, RUNNING = (list(options) for options in _PANELS.values())
RELATED = ["kinship", "loco"]
FOR_HERITABILITY = ["pheno", "pheno_name", "family", "case", "rank_normalize", "variance", *RELATED, "heritability"]
_LIST_FILES = ("covar", "keep", "remove", "extract", "exclude", "weights")
_KINDS = {
    "bfile": "bed",
    "pfile": "pgen",
    "bgen": "bgen",
    "vcf": "vcf",
    "bcf": "vcf",
    "pedmap": "pedmap",
    "hapmap": "hapmap",
    "geno_table": "table",
}
THRESHOLD = ["alpha", "order", "method", "block_size", "precision", "compare"]
ALSO = ["also", "pi0", "clump_kb"]

Out = Annotated[str, typer.Option(metavar="PREFIX", help="Prefix of the result files.", show_default=False)]
Prefix = Annotated[str, typer.Argument(metavar="PREFIX", help="A finished run's --out.", show_default=False)]
Corr = Annotated[Path | None, typer.Option(metavar="FILE", help="Square correlation matrix, as text or .npy.")]
PColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="Column of p-values; -log10 p if its name has log10.")
]
IdColumn = Annotated[str | None, typer.Option(metavar="NAME", help="Column of marker IDs.")]


@dataclass(frozen=True)
class Shared:
    """The values of the shared options."""

    options: Options
    pheno: Path | None = None
    covar: Path | None = None
    report: bool = False
    quiet: bool = False
    bfile: str | None = None
    pfile: str | None = None
    bgen: str | None = None
    sample: str | None = None
    vcf: str | None = None
    bcf: str | None = None
    pedmap: str | None = None
    hapmap: str | None = None
    geno_table: str | None = None
    map: str | None = None

    def __post_init__(self) -> None:
        if len(self._named) > 1:
            raise UsageError(f"Give the genotypes once, not as --{' and --'.join(self._named).replace('_', '-')}.")
        if self.sample and not self.bgen:
            raise UsageError("--sample lists the samples of --bgen, which is not given.")
        if self.map and not self.geno_table:
            raise UsageError("--map places the markers of --geno-table, which is not given.")

    @property
    def _named(self) -> list[str]:
        return [option for option in _KINDS if getattr(self, option) is not None]

    @property
    def has_genotypes(self) -> bool:
        return bool(self._named)

    @property
    def genotypes(self) -> "FilesetName":
        if not self._named:
            raise UsageError(
                "Give the genotypes, with --bfile, --pfile, --bgen, --vcf, --bcf, --pedmap, --hapmap or --geno-table."
            )
        from alphaloc.genotypes.sources.fileset import FilesetName

        return FilesetName(getattr(self, self._named[0]), _KINDS[self._named[0]], self.sample, self.map)

    def inputs(self, monitor: Monitor) -> "StudyInputs":
        from alphaloc.genotypes.sources.fileset import open_fileset
        from alphaloc.study.study import StudyInputs

        return StudyInputs(open_fileset(self.genotypes, self.options, monitor), self.pheno, self.covar, self.options)


def _is_repeatable(name: str) -> bool:
    """Of any other option the last value counts, as is usual. Here that would drop a user's input."""
    return name in LIST_OPTIONS or name in _LIST_FILES


def only_one(name: str, values: Sequence[Value] | None) -> Value | None:
    if len(set(values or [])) > 1:
        raise UsageError(f"--{name} takes one file, but got {listing(values or [])}. Merge them into one.")
    return values[0] if values else None


def _merged(name: str, values: list[str]) -> str | Path | None:
    if name in LIST_OPTIONS:
        return ",".join(values)
    return only_one(name, list(map(Path, values)))


def _parameter(name: str) -> inspect.Parameter:
    panel = next(panel for panel, options in _PANELS.items() if name in options)
    metavar, text = _PANELS[panel][name]
    owner = Shared if name in Shared.__annotations__ else Options
    kind = str | None if metavar in ("K", "auto|FILE") else _hints(owner)[name]
    default = getattr(owner, name)
    if _is_repeatable(name):
        kind, default, text = list[str] | None, None, f"{text} Default: {default}." if default else text
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar or " ", help=text, rich_help_panel=panel)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def takes(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these shared options, which it receives as its parameter `shared`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def call(**values: Any) -> None:
            given = {name: value for name in names if (value := values.pop(name)) not in (None, [])}
            given |= {name: _merged(name, value) for name, value in given.items() if _is_repeatable(name)}
            options = Options(**{f.name: given.pop(f.name) for f in dataclasses.fields(Options) if f.name in given})
            if options.threads:  # Polars sizes its pool of threads when it is imported, which is still to come.
                os.environ.setdefault("POLARS_MAX_THREADS", str(options.threads))
            command(shared=Shared(options, **given), **values)

        declared = [p for p in inspect.signature(command).parameters.values() if p.name != "shared"]
        parameters = declared + [_parameter(name) for name in names]
        vars(call)["__signature__"] = inspect.Signature(parameters)
        call.__name__, call.__doc__ = command.__name__, command.__doc__
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return call

    return decorate


def without(names: list[str], *unwanted: str) -> list[str]:
    return [name for name in names if name not in unwanted]
