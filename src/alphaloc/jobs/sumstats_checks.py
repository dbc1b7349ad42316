"""Whether another tool's results are the whole family of tests, and of which coding."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from alphaloc.base.errors import AlphalocError, UsageError, listing
from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.result_formats import OTHER
from alphaloc.io.sumstats import Sumstats
from alphaloc.numeric.arrays import Array
from alphaloc.study.markers import chromosome_codes


def looks_filtered(stats: Sumstats) -> bool:
    """Whether the largest p-value is too small for chance, if one test in ten is independent."""
    p = stats.p[~np.isnan(stats.p)]
    return bool(p.max() <= 0.55 and p.max() ** max(len(p) / 10, 1) < 0.005)


def _only_hits(stats: Sumstats) -> str:
    return f"{stats.source}: its largest p-value is {np.nanmax(stats.p):.2g}, so it looks like a list of top hits."


def require_whole_fileset(stats: Sumstats, fileset: Fileset, listed: int, monitor: Monitor) -> None:
    """For a list of top hits, whose family is every marker that was tested."""
    if len(fileset.markers) < 1.5 * listed:
        raise AlphalocError(
            f"{_only_hits(stats)} A threshold for those alone would be far too lenient, and {fileset.name} has few"
            " other markers. Give the whole results, or the whole fileset."
        )
    monitor.warn(
        f"{_only_hits(stats)} The threshold is for all the markers of {fileset.name}: check that no others were tested."
    )


def warn_of_top_hits(stats: Sumstats, options: Options, monitor: Monitor) -> None:
    if options.also and looks_filtered(stats):
        monitor.warn(
            f"{_only_hits(stats)} The columns of --also count only these tests, and are then NOT valid.", doubt=True
        )


def warn_of_raw_ld(stats: Sumstats, monitor: Monitor) -> None:
    if stats.format.mixed:
        monitor.warn(
            f"{stats.source}: {stats.format.name} fits a mixed model. If the samples are related or structured, their"
            " raw LD makes this threshold too lenient. Give --kinship auto, with --pheno or --heritability, and"
            " --loco if the tool left each chromosome out.",
            doubt=True,
        )


def warn_of_absent_chromosomes(stats: Sumstats, fileset: Fileset, covered: Array, monitor: Monitor) -> None:
    """`covered` is bool[marker]."""
    codes, labels = chromosome_codes(fileset.markers["chromosome"])
    sizes, tests = np.bincount(codes), np.bincount(codes, covered)
    absent = [label for label, count in zip(labels.values(), tests, strict=True) if not count]
    others = [key for key in fileset.siblings if key not in labels]
    if absent or others:
        # Many studies leave out the sex chromosomes and the scaffolds, and mean to.
        major = others or any(
            key.isdecimal() and 0 < int(key) < 23 and label in absent for key, label in labels.items()
        )
        much = major or sizes[tests == 0].sum() > 0.1 * len(codes)
        (partial(monitor.warn, doubt=True) if much else monitor.note)(
            f"{stats.source}: it has no test on chromosome {listing(absent + others)}. If those were tested too, this"
            " threshold is too lenient: give all the files, or a {chr} pattern."
        )


def coded_options(stats: Sumstats, options: Options, monitor: Monitor) -> tuple[Options, Array]:
    """The options with the coding that most tests have, and bool[test]: whether a test has it."""
    if len(options.models) > 1:
        raise UsageError("adjust takes one --model. Further tests of a marker count as independent.")
    codings = stats.coding.filter(~np.isnan(stats.p)).fill_null(options.model)
    counts = Counter(dict(codings.filter(codings != OTHER).value_counts().iter_rows()))
    best = min(counts, key=lambda name: (-counts[name], name), default=options.model)
    if best != options.model and counts[options.model] < counts[best] / 2:
        monitor.note(f"{stats.source}: its tests are {best}, so the LD is that of --model {best}.")
        options = replace(options, model=best, min_carriers=0)
    return options, (codings == options.model).to_numpy()
