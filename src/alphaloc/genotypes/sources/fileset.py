"""Opening a fileset in any format, or one such fileset for each chromosome."""

import importlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.operands import SampleSet
from alphaloc.genotypes.sources.recognition import recognise
from alphaloc.genotypes.sources.source import Chain, Fileset, Format, Request, SomeSamples
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.patterns import PLACEHOLDER, matches
from alphaloc.io.rows import Rows

_LABEL = r"[0-9]+|XY|MT|[XYM]"
_KIND_OF_ENDING = {
    "bed": "bed",
    "pgen": "pgen",
    "bgen": "bgen",
    "vcf": "vcf",
    "bcf": "vcf",
    "hmp": "hapmap",
    "ped": "pedmap",
}


@dataclass(frozen=True)
class FilesetName:
    """What a user typed, and the module of this package that reads it."""

    text: str
    kind: str = "bed"
    sample: str | None = None  # the list of samples, where that is a file apart
    map: str | Rows | None = None  # likewise, the markers' places

    @property
    def format(self) -> Format:
        return importlib.import_module(f"{__package__}.{self.kind}").FORMAT

    def prefixes(self) -> list[str]:
        prefix, suffixes = self.text, self.format.suffixes
        if not Path(prefix + suffixes[0]).exists():
            prefix = next((prefix.removesuffix(suffix) for suffix in suffixes if prefix.endswith(suffix)), prefix)
        return list(matches(prefix, suffixes).values()) if PLACEHOLDER in prefix else [prefix]

    def paths(self) -> list[Path]:
        files = [Path(prefix + suffix) for prefix in self.prefixes() for suffix in self.format.suffixes]
        return [*files, *(Path(name) for name in (self.sample, self.map) if isinstance(name, str))]

    @classmethod
    def guessed(cls, text: str) -> "FilesetName":
        """For a program, which names no format: by the file's ending, or by the files beside a prefix."""
        if ending := re.search(rf"\.({'|'.join(_KIND_OF_ENDING)})(\.\w+){{0,2}}$", text):
            return cls(text, _KIND_OF_ENDING[ending[1]])
        for suffix in ("bed", "pgen", "ped", "ped.gz"):
            if _matches_any(text, f".{suffix}"):
                return cls(text, _KIND_OF_ENDING[suffix.removesuffix(".gz")])
        if not _matches_any(text, ""):
            return cls(text)
        recognised = recognise(next(iter(matches(text, ("",)).values())) if PLACEHOLDER in text else text)
        return cls(text, (recognised and recognised.kind) or "table")


def _matches_any(prefix: str, suffix: str) -> bool:
    return bool(matches(prefix, (suffix,))) if PLACEHOLDER in prefix else Path(prefix + suffix).exists()


def _may_hold(form: Format, prefix: str, key: str) -> bool:
    """Whether a fileset starts with this chromosome. One that cannot be read is taken at its name."""
    try:
        label = form.first_chromosome(prefix) if form.first_chromosome else key
    except (OSError, AlphalocError):
        return True
    return Karyotype.of([key]).find(chromosome_key(label), [key]) is not None


def _siblings(form: Format, prefix: str, key: str) -> tuple[str, ...]:
    """If this is chr7 of chr1, chr2, ..., those chromosomes: `combine` will miss them."""
    spots = [token for token in re.finditer(_LABEL, prefix) if chromosome_key(token[0]) == key]
    for spot in reversed(spots):
        prefixes = matches(prefix[: spot.start()] + PLACEHOLDER + prefix[spot.end() :], form.suffixes)
        named = {chromosome_key(label): other for label, other in prefixes.items() if re.fullmatch(_LABEL, label)}
        # The number in batch1 and batch2 is no chromosome, and only the files' content can tell.
        keys = [chromosome for chromosome, other in named.items() if _may_hold(form, other, chromosome)]
        if len(keys) > 1:
            return tuple(keys)
    return ()


def _refuse_shared_chromosomes(filesets: list[Fileset]) -> None:
    """A pattern that also catches a copy, such as chr1_qc beside chr1, would test markers twice."""
    owners: dict[str, str] = {}
    for fileset in filesets:
        for key in map(chromosome_key, fileset.markers["chromosome"].unique()):
            if owners.setdefault(key, fileset.name) != fileset.name:
                raise AlphalocError(
                    f"{fileset.name}: chromosome {key} is also in {owners[key]}. Make the {PLACEHOLDER}"
                    " pattern fit one fileset for each chromosome."
                )


def _open_one(name: FilesetName, prefix: str, request: Request) -> Fileset:
    labels = matches(name.text, name.format.suffixes) if PLACEHOLDER in name.text else {}
    label = next((label for label, labelled in labels.items() if labelled == prefix), "")
    sample = name.sample and name.sample.replace(PLACEHOLDER, label)
    marker_map = Path(name.map.replace(PLACEHOLDER, label)) if isinstance(name.map, str) else name.map
    try:
        fileset = name.format.open(prefix, replace(request, sample=sample, map=marker_map))
    except AlphalocError as error:
        suffix = name.format.suffixes[0]
        if not (suffix and Path(prefix + suffix).exists()) and (other := recognise(prefix)) and other.kind != name.kind:
            raise AlphalocError(f"{prefix}: this is {other.what}. {other.mend}.") from error
        raise
    if label and set(fileset.markers["chromosome"].unique()) <= {"0", "NA", "---"}:
        # Some BGENs leave the chromosome blank, and have it only in the file's name.
        return replace(fileset, markers=fileset.markers.with_columns(chromosome=pl.lit(label).cast(pl.Categorical)))
    return fileset


def _with_common_samples(filesets: list[Fileset], options: Options, monitor: Monitor) -> list[Fileset]:
    """A biobank's X may lack a few samples. If the user chooses samples, those that every file has will do."""
    first = filesets[0].samples
    if all((each.samples.fids, each.samples.iids) == (first.fids, first.iids) for each in filesets):
        return filesets
    ids = [list(zip(each.samples.fids or [], each.samples.iids, strict=True)) for each in filesets]
    common = set(ids[0]).intersection(*ids)
    for fileset, listed in zip(filesets, ids, strict=True):
        same_order = [key for key in listed if key in common] == [key for key in ids[0] if key in common]
        if listed != ids[0] and not (common and same_order and (options.keep or options.remove)):
            mend = (
                "Give --keep the samples that all have"
                if common and same_order
                else "Write them with the same --indiv-sort"
            )
            raise AlphalocError(f"{fileset.samples.path}: its samples or their order differ from {first.path}. {mend}.")
    monitor.warn(
        f"{len(set().union(*ids)) - len(common):,} samples are not in every file of genotypes, and are left out."
    )
    chosen = [np.array([key in common for key in listed]) for listed in ids]
    return [
        replace(
            each,
            samples=each.samples.take(np.flatnonzero(kept)),
            genotypes=SomeSamples(each.genotypes, SampleSet(kept)),
            females=None if each.females is None else each.females[kept],
        )
        for each, kept in zip(filesets, chosen, strict=True)
    ]


def open_fileset(name: FilesetName, options: Options, monitor: Monitor) -> Fileset:
    prefixes = name.prefixes()
    if not prefixes:
        raise AlphalocError(f"{name.text}: no fileset fits this pattern. {PLACEHOLDER} stands for the chromosome.")
    needs_probabilities = options.models != ("additive",)
    request = Request(monitor, needs_probabilities, options.chr, options.chr_set, options.threads)
    first = _open_one(name, prefixes[0], request)
    if len(prefixes) == 1:
        labels = first.markers["chromosome"].unique()
        siblings = _siblings(name.format, prefixes[0], chromosome_key(labels[0])) if len(labels) == 1 else ()
        return replace(first, name=name.text, siblings=siblings)
    filesets = [first]
    for prefix in prefixes[1:]:
        fileset = _open_one(name, prefix, request)
        alike = (fileset.samples.fids, fileset.samples.iids) == (first.samples.fids, first.samples.iids)
        filesets.append(replace(fileset, samples=first.samples) if alike else fileset)  # One copy of the IDs is kept.
    filesets = _with_common_samples(filesets, options, monitor)
    _refuse_shared_chromosomes(filesets)
    return replace(
        filesets[0],
        name=name.text,
        markers=pl.concat([fileset.markers for fileset in filesets], rechunk=True),
        genotypes=Chain(filesets, needs_probabilities),
        dosages=any(fileset.dosages for fileset in filesets),
        fingerprints={path: value for fileset in filesets for path, value in fileset.fingerprints.items()},
    )
