"""`permute`: an ordinary run, and then each trait's maxT."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from alphaloc.arrays import Array
from alphaloc.errors import UsageError
from alphaloc.jobs.fits import Fit
from alphaloc.jobs.run import scan_study
from alphaloc.jobs.sweep import even_spans
from alphaloc.monitor import Monitor
from alphaloc.options import Resampling
from alphaloc.parallel import ordered_map
from alphaloc.resampling.choice import SCHEME_TYPES, choose_scheme
from alphaloc.resampling.engine import Tile, calibrate, resample, tile_tests
from alphaloc.resampling.maxima import Maxima, rejections_allowed
from alphaloc.results.draft import Draft
from alphaloc.rounding import rounded
from alphaloc.scan.block_tests import BlockTests
from alphaloc.study.study import Study
from alphaloc.tails.tail import KNOTS

_FEW_EXCEEDANCES = 50


@dataclass(frozen=True)
class _Prepared:
    """A tile without its genotypes, which every batch reads again."""

    markers: Array
    tile: Tile


@dataclass(frozen=True)
class _Resampled:
    maxima: Maxima
    markers: Array  # int[test]
    observed: Array  # float[test]


def _check_resamples(resamples: int, alpha: float, monitor: Monitor) -> None:
    allowed = rejections_allowed(alpha, resamples)
    advice = f"Use --resamples {_FEW_EXCEEDANCES / alpha:.0f} or more."
    if allowed == 0:
        raise UsageError(
            f"--resamples {resamples} is too small for α = {alpha:g}: no adjusted p-value can be below"
            f" 1/{resamples + 1}, so nothing could be significant. {advice}"
        )
    if allowed < _FEW_EXCEEDANCES:
        monitor.warn(f"--resamples {resamples} is small for α = {alpha:g}: α_loc rests on {allowed} maxima. {advice}")


class _TraitResampler:
    def __init__(self, study: Study, fit: Fit, number: int, scheme: str, min_p: bool) -> None:
        group, trait = next((group, own) for group in fit.groups for own in group.traits if own.number == number)
        model = fit.cohorts[number].model
        assert model is not None and trait.tail is not None
        self.study, self.group, self.column, self.tail = study, group, trait.column, trait.tail
        self.name, self.scheme, self.min_p = scheme, SCHEME_TYPES[scheme](model), min_p

    def _prepare(self, markers: Array) -> _Prepared:
        tests = BlockTests(
            self.group, self.study.fileset.genotypes.read(markers), self.study.coding, self.study.on_y(markers)
        )
        scores = tests.scored[0].scores
        z = scores.z[:, self.column].copy()
        observed = self.scheme.observed(scores, self.tail.comparable_z(scores, self.column))
        calibration = self.tail.calibration(scores) if self.min_p else None
        if calibration is not None:
            column = observed.astype(np.float32)[:, None].copy()
            calibrate(column, calibration, KNOTS)
            observed = column[:, 0].astype(float)
        bare = replace(scores, genotypes=scores.genotypes.take(markers[:0]), folded=None)
        return _Prepared(markers, Tile(bare, z, rounded(observed), calibration))

    def _tiles(self, prepared: list[_Prepared]) -> Iterator[Tile]:
        for own in prepared:
            genotypes = self.study.fileset.genotypes.read(own.markers).of_samples(self.group.samples)
            yield replace(own.tile, scores=replace(own.tile.scores, genotypes=genotypes))

    def run(self, chromosomes: list[Array], resampling: Resampling, monitor: Monitor) -> _Resampled:
        """`chromosomes` has the tested markers of each."""
        options = self.study.options
        longest = max(1, tile_tests(self.scheme) // len(options.models))
        # Tiles stay within a chromosome, so that a part does the very sums that a whole run does.
        spans = [markers[a:b] for markers in chromosomes for a, b in even_spans(len(markers), longest)]
        prepared = list(ordered_map(self._prepare, spans, options.threads))
        markers = np.concatenate([np.zeros(0, int), *(own.markers[own.tile.scores.tests.markers] for own in prepared)])
        observed = np.concatenate([np.zeros(0), *(own.tile.observed for own in prepared)])
        monitor.start("Resampling", len(markers) * resampling.resamples)
        largest, intervals = resample(
            self.scheme,
            lambda: self._tiles(prepared),
            resampling.resamples,
            options.seed,
            resampling.step_down,
            options.threads,
            monitor.advance,
        )
        calibrated = self.min_p and options.p_value == "saddlepoint"
        maxima = Maxima(self.name, largest, intervals, None if calibrated else self.tail.sphere)
        return _Resampled(maxima, markers, observed)


def permute_study(study: Study, resampling: Resampling, monitor: Monitor) -> Draft:
    options = study.options
    if options.test_df > 1:
        raise UsageError("permute resamples tests with one degree of freedom. Use `run` for --model genotypic.")
    if resampling.min_p and options.p_value == "normal":
        raise UsageError("--min-p resamples calibrated p-values, so it cannot go with --p-value normal.")
    _check_resamples(resampling.resamples, options.alpha, monitor)
    cells = int(study.markers.tally.kept.sum()) * len(options.models) * resampling.resamples
    models = [(cohort.name, cohort.model) for cohort in study.cohorts if cohort.model]
    schemes = [choose_scheme(resampling.scheme, name, model, cells * model.n, monitor) for name, model in models]
    scan = scan_study(study, "permute", monitor)
    draft, rows = scan.draft, dict(scan.draft.rows)
    found: list[list[_Resampled]] = [[] for _ in schemes]
    # With --loco each chromosome has residuals of its own, which the same seed permutes alike.
    chromosomes = study.markers.chromosomes
    for together in [[own] for own in chromosomes] if options.loco and chromosomes else [chromosomes]:
        fit = scan.fits.on(together[0].key) if together else scan.fits.whole
        for number, scheme in enumerate(schemes):
            tested = [own.markers[np.isin(own.markers, scan.tested_markers[number])] for own in together]
            resampler = _TraitResampler(study, fit, number, scheme, resampling.min_p)
            found[number].append(resampler.run(tested, resampling, monitor))
    for family, parts in zip(draft.families, found, strict=True):
        family.maxima = reduce(Maxima.merged, (part.maxima for part in parts))
        if resampling.min_p and family.maxima.sphere and options.p_value == "auto":
            monitor.note(f"{family.name}: every marker has the same t tail, so minP is maxT.")
        order = np.argsort(np.concatenate([part.markers for part in parts]), kind="stable")
        statistic = rows[family.name].p.copy()
        statistic[~np.isnan(statistic)] = np.concatenate([part.observed for part in parts])[order]
        rows[family.name] = replace(rows[family.name], statistic=statistic)
    return replace(draft, rows=rows, record=draft.record.changed(resampling=resampling))
