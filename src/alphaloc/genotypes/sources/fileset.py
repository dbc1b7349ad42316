"""Opening a fileset in any format, or one such fileset for each chromosome."""

import importlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.sources.source import Chain, Fileset, Format, Request
from alphaloc.io.chromosomes import Karyotype, chromosome_key
from alphaloc.io.patterns import PLACEHOLDER, matches

_LABEL = r"[0-9]+|XY|MT|[XYM]"


@dataclass(frozen=True)
class FilesetName:
    """What a user typed, and the module of this package that reads it."""

    text: str
    kind: str = "bed"
    sample: str | None = None  # the list of samples, where that is a file apart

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
        return [*files, Path(self.sample)] if self.sample else files

    @classmethod
    def guessed(cls, text: str) -> "FilesetName":
        """For a program, which names no format: by the file's ending, or by the files beside a prefix."""
        if ending := re.search(r"\.(bed|pgen|bgen|vcf|bcf)(\.\w+)?$", text):
            return cls(text, "vcf" if ending[1] == "bcf" else ending[1])
        only_pgen = not _matches_any(text, ".bed") and _matches_any(text, ".pgen")
        return cls(text, "pgen" if only_pgen else "bed")


def _matches_any(prefix: str, suffix: str) -> bool:
    return bool(matches(prefix, (suffix,))) if PLACEHOLDER in prefix else Path(prefix + suffix).exists()


def _may_hold(form: Format, prefix: str, key: str) -> bool:
    """Whether a fileset starts with this chromosome. One that cannot be read is taken at its name."""
    try:
        label = form.first_chromosome(prefix)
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


def open_fileset(name: FilesetName, options: Options, monitor: Monitor) -> Fileset:
    prefixes = name.prefixes()
    if not prefixes:
        raise AlphalocError(f"{name.text}: no fileset fits this pattern. {PLACEHOLDER} stands for the chromosome.")
    needs_probabilities = options.models != ("additive",)
    request = Request(monitor, needs_probabilities, options.chr is None, options.threads)

    def open_one(prefix: str) -> Fileset:
        labels = matches(name.text, ("",)) if name.sample and PLACEHOLDER in name.text else {}
        label = next((label for label, labelled in labels.items() if labelled == prefix), "")
        return name.format.open(
            prefix, replace(request, sample=name.sample and name.sample.replace(PLACEHOLDER, label))
        )

    first = open_one(prefixes[0])
    if len(prefixes) == 1:
        labels = first.markers["chromosome"].unique()
        siblings = _siblings(name.format, prefixes[0], chromosome_key(labels[0])) if len(labels) == 1 else ()
        return replace(first, name=name.text, siblings=siblings)
    filesets = [first]
    for prefix in prefixes[1:]:
        fileset = open_one(prefix)
        if (fileset.samples.fids, fileset.samples.iids) != (first.samples.fids, first.samples.iids):
            raise AlphalocError(
                f"{fileset.samples.path}: its samples or their order differ from {first.samples.path}. Write the"
                " filesets with the same --keep and --indiv-sort."
            )
        filesets.append(replace(fileset, samples=first.samples))
    _refuse_shared_chromosomes(filesets)
    return replace(
        first,
        name=name.text,
        markers=pl.concat([fileset.markers for fileset in filesets], rechunk=True),
        genotypes=Chain(filesets, needs_probabilities),
        dosages=any(fileset.dosages for fileset in filesets),
        fingerprints={path: value for fileset in filesets for path, value in fileset.fingerprints.items()},
    )
