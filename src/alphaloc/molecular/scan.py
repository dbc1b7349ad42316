"""Scanning a region: each gene's best test, its curve, and all that it may report once the genes are compared."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.fwer.rare_event import critical_values, quantile_table
from alphaloc.fwer.sampler import text_seed
from alphaloc.fwer.windows import WindowCurve, window_curves
from alphaloc.models.null_model import FitError, NullModel
from alphaloc.molecular.curve import HIGHEST_ERROR_RATE, GeneCurve, level_at
from alphaloc.molecular.genes import CisStudy, Gene, GeneSamples
from alphaloc.molecular.plan import GeneRegion, Window
from alphaloc.molecular.region_tests import RegionTests, TraitTests
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.rounding import SMALLEST_P, p_of_log, rounded
from alphaloc.record.structures import GeneRecord, LeadRecord, SelectedSignals
from alphaloc.results.signal_records import NamedSelection
from alphaloc.scan.rows import Columns, statistic_columns
from alphaloc.scores.projector import spread
from alphaloc.signals.selection import MarginalTests, Selection

_TRAITS_AT_ONCE = 16  # More neighbours would each be tested against many markers outside their own windows.
NO_MARKER = "no_marker"


@dataclass(frozen=True)
class ScannedGene:
    row: int  # of its best trait, in the BED
    record: GeneRecord
    pairs: list[Columns]  # for each trait, the tests that pass the most lenient threshold that the gene can get


@dataclass(frozen=True)
class _FittedTrait:
    row: int
    samples: GeneSamples
    model: NullModel
    window: Window


def gene_record(cis: CisStudy, gene: Gene, row: int, **findings: object) -> GeneRecord:
    traits = cis.traits
    return GeneRecord(
        trait=traits.names[row],
        group=gene.group,
        chromosome=traits.chromosomes[row],
        start=int(traits.starts[row]),
        end=int(traits.ends[row]),
        n=int(np.count_nonzero(~np.isnan(traits.values[row]))),
    ).changed(**findings)


def _between_traits(traits: list[TraitTests]) -> Array:
    """The correlations of their residuals, to which a sample that either lacks adds nothing."""
    units = np.array(
        [spread(t.model.residuals / np.linalg.norm(t.model.residuals), t.region.samples.present.chosen) for t in traits]
    )
    between = (units @ units.T).round(9)
    np.fill_diagonal(between, 1.0)
    return between


class RegionScan:
    def __init__(self, cis: CisStudy, region: GeneRegion) -> None:
        self.cis, self.region, self.options = cis, region, cis.study.options
        self._samples = {cis.samples.present.chosen.tobytes(): cis.samples}
        self._notes: dict[int, str] = {}  # why a trait cannot be tested, by its row

    def _fitted(self, window: Window, row: int) -> _FittedTrait | None:
        values, kinship = self.cis.traits.values[row], self.region.kinship
        present = ~np.isnan(values)
        try:
            if (key := present.tobytes()) not in self._samples:
                self._samples[key] = GeneSamples(present, self.cis.covariates if present.any() else [], Monitor())
            if np.ptp(values[present]) > 0:
                kinship = kinship and kinship.among(present[self.cis.samples.present.chosen])
                return _FittedTrait(
                    row, self._samples[key], self._samples[key].fit(values, self.options, kinship), window
                )
            self._notes[row] = "constant"
        except AlphalocError:
            self._notes[row] = "too_few_samples"
        except FitError:
            self._notes[row] = "explained_by_covariates"
        return None

    def _trait_tests(self, traits: list[_FittedTrait]) -> Iterator[TraitTests]:
        """Of those traits that have any test."""
        study, markers = self.cis.study, self.region.markers
        order = np.argsort(markers)
        genotypes = study.fileset.genotypes.read(markers[order])
        genotypes = genotypes.take(np.argsort(order)) if np.any(np.diff(markers) < 0) else genotypes
        alike: dict[int, list[_FittedTrait]] = {}
        for trait in traits:
            alike.setdefault(id(trait.model.whitening), []).append(trait)
        for sharing in alike.values():
            tests = RegionTests(genotypes, sharing[0].samples, sharing[0].model, study.coding, study.on_y(markers))
            spans = [tests.span(t.window.first - self.region.first, t.window.stop - self.region.first) for t in sharing]
            tested = [(trait, span) for trait, span in zip(sharing, spans, strict=True) if span.stop > span.start]
            for start in range(0, len(tested), _TRAITS_AT_ONCE):
                batch = tested[start : start + _TRAITS_AT_ONCE]
                first, stop = min(span.start for _, span in batch), max(span.stop for _, span in batch)
                z = tests.z_scores([trait.model for trait, _ in batch], slice(first, stop))
                for (trait, span), scores in zip(batch, z, strict=True):
                    in_window = scores[span.start - first : span.stop - first].copy()
                    yield TraitTests(trait.row, trait.model, tests, span, in_window)

    def _window_curves(self, genes: list[list[TraitTests]]) -> dict[int, WindowCurve]:
        """By the gene's place in the list. A group takes its LD from the trait that has the most samples."""
        seed, precision, curves = (self.options.seed, text_seed(self.region.key)), self.options.precision, {}
        fullest = [max(traits, key=lambda trait: trait.model.n) for traits in genes]
        by_region = sorted(range(len(genes)), key=lambda k: id(fullest[k].region))
        for tests, sharing in groupby(by_region, lambda k: fullest[k].region):
            sampled, alone = tests.for_sampling(self.region.first), []
            for k in sharing:
                if len(genes[k]) == 1:
                    alone.append(k)
                else:
                    window, whole = sampled.take(fullest[k].span), np.array([[0, len(fullest[k].z)]])
                    (curves[k],) = window_curves(window, whole, _between_traits(genes[k]), precision, seed)
            if alone:
                spans = np.array([(fullest[k].span.start, fullest[k].span.stop) for k in alone])
                curves |= zip(alone, window_curves(sampled, spans, np.ones((1, 1)), precision, seed), strict=True)
        return curves

    def _rows(self, trait: TraitTests, tests: Array, curve: GeneCurve) -> Columns:
        in_region = trait.span.start + tests
        counts, association = trait.region.counts.take(in_region), trait.least_squares().association(tests, ())
        columns = statistic_columns(association, np.arange(len(tests)), len(tests))
        return columns | {
            "trait": np.full(len(tests), trait.row),
            "marker": self.region.markers[trait.region.markers[in_region]],
            "n": np.full(len(tests), trait.model.n, np.int32),
            "effect_allele_frequency": rounded(counts.frequency),
            "p_adjusted": rounded(curve.adjusted(columns["p_value"])),
            **({"info": rounded(counts.info)} if self.cis.study.fileset.dosages else {}),
        }

    def _passing(self, trait: TraitTests, level: float, curve: GeneCurve) -> Columns:
        """The tests that pass a level, or nearly, and the best one in any case."""
        (n, dof), sizes = trait.region.size, np.abs(trait.z)
        critical = critical_values(quantile_table(dof, False), np.log(level)) * math.sqrt(n / dof)
        return self._rows(trait, np.flatnonzero(sizes >= min(0.999 * critical, (1 - 1e-6) * sizes.max())), curve)

    def _signals(self, trait: TraitTests, level: float) -> list[SelectedSignals]:
        tests, every = trait.least_squares(), np.arange(len(trait.z))
        association = tests.association(every, ())
        statistics = statistic_columns(association, every, len(every))
        named = self.cis.study.fileset.markers[self.region.markers[trait.region.markers[trait.span]]].with_columns(
            **{name: statistics[name] for name in ("beta", "standard_error", "p_value")}, log_p=association.log_p
        )
        judged = np.log(rounded(p_of_log(association.log_p))) + np.minimum(
            association.log_p - math.log(SMALLEST_P), 0.0
        )
        selection = Selection(tests, MarginalTests(every, judged, np.zeros(len(every))), math.log(level))
        return NamedSelection(selection, named).by_level(SMALLEST_P)

    def _scanned(self, gene: Gene, traits: list[TraitTests], window: WindowCurve) -> ScannedGene:
        tests, normal = sum(len(trait.z) for trait in traits), all(trait.has_normal_noise() for trait in traits)
        curve = GeneCurve.of(window, [trait.kinds(window, self.options.precision) for trait in traits], tests, normal)
        log_levels = curve.log_levels().tolist()
        level = level_at(log_levels, HIGHEST_ERROR_RATE)
        pairs = [self._passing(trait, level, curve) for trait in traits]
        best = int(np.argmax([rows["neg_log_10_p_value"].max() for rows in pairs]))
        lead = {name: values[pairs[best]["neg_log_10_p_value"].argmax()].item() for name, values in pairs[best].items()}
        marker = self.cis.study.fileset.markers.row(lead["marker"], named=True)
        with_signals = self.cis.record.mapping.independent and lead["p_adjusted"] <= HIGHEST_ERROR_RATE
        record = gene_record(
            self.cis,
            gene,
            traits[best].row,
            n_tests=tests,
            lead=LeadRecord(
                *(marker[name] for name in ("rsid", "base_pair_location", "effect_allele")),
                *(lead[name] for name in ("beta", "standard_error", "p_value", "p_adjusted")),
            ),
            log_levels=log_levels,
            signals=self._signals(traits[best], max(level, lead["p_value"])) if with_signals else None,
        )
        return ScannedGene(traits[best].row, record, pairs if lead["p_adjusted"] <= HIGHEST_ERROR_RATE else [])

    def genes(self) -> list[ScannedGene]:
        windows = self.region.windows
        fitted = [self._fitted(w, row) for w in windows for row in w.gene.traits if w.stop > w.first]
        tests = {trait.row: trait for trait in self._trait_tests([trait for trait in fitted if trait])}
        by_gene = [(w.gene, [tests[row] for row in w.gene.traits if row in tests]) for w in windows]
        tested = [(gene, traits) for gene, traits in by_gene if traits]
        curves = self._window_curves([traits for _, traits in tested])
        scanned = [self._scanned(gene, traits, curves[k]) for k, (gene, traits) in enumerate(tested)]
        for gene in (gene for gene, traits in by_gene if not traits):
            row = gene.traits[0]
            scanned.append(ScannedGene(row, gene_record(self.cis, gene, row, note=self._notes.get(row, NO_MARKER)), []))
        return scanned
