"""`sets` from genotypes: the usual run on the sets' markers, and P_ACT for each set on the way."""

import threading
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from alphaloc.arrays import Array
from alphaloc.errors import AlphalocError
from alphaloc.fwer.attained import AttainedLevels
from alphaloc.genotypes.block import GenotypeBlock
from alphaloc.io.set_lists import read_sets
from alphaloc.jobs.p_act import Judge, JudgedSet, Label, SetRow
from alphaloc.jobs.run import StudyScan, scan_study
from alphaloc.jobs.sweep import ScannedBlock
from alphaloc.monitor import Monitor
from alphaloc.options import MAX_TESTS
from alphaloc.parallel import ordered_map
from alphaloc.results.assemble import assemble
from alphaloc.results.result import Result
from alphaloc.rounding import p_of_log, rounded
from alphaloc.scan.block_tests import BlockTests
from alphaloc.study.study import Study, StudyInputs

_HELD_BYTES = 2**29  # of genotypes kept for sets that span blocks; any beyond that are read again


@dataclass(frozen=True)
class _MarkerSet:
    name: str
    markers: Array  # rising indices in the fileset


class _SetScan:
    """Judges a set in the block that holds all of it. Those that span blocks wait, with their genotypes."""

    def __init__(self, study: Study, sets: list[_MarkerSet], judge: Judge) -> None:
        self.study, self.sets, self.judge = study, sets, judge
        self.judged = {k: JudgedSet(SetRow(own.name, 0), []) for k, own in enumerate(sets) if not len(own.markers)}
        # Each membership, in the markers' order.
        markers = np.concatenate([own.markers for own in sets])
        order = np.argsort(markers, kind="stable")
        self.sizes = np.array([len(own.markers) for own in sets])
        self.member_marker, self.member_set = markers[order], np.repeat(np.arange(len(sets)), self.sizes)[order]
        self.held: dict[int, GenotypeBlock] = {}  # by marker
        self.held_bytes, self.lock = 0, threading.Lock()

    def _judge(self, numbers: list[int], tests: BlockTests, markers: Array, levels: AttainedLevels | None) -> None:
        p, model = np.empty(len(tests)), np.empty(len(tests), int)
        for trait in tests.group.traits:
            candidates, own = tests.scored[trait.projector].candidates, tests.projector == trait.projector
            p[own] = rounded(p_of_log(tests.association(trait).log_p))
            model[own] = candidates.model[candidates.tested]
        study, tested = self.study, markers[tests.markers]
        labels = [
            Label(rsid, study.cohorts[k].name, study.options.models[j])
            for rsid, k, j in zip(study.fileset.markers["rsid"].gather(tested), tests.projector, model, strict=True)
        ]
        correlations = tests.correlations(0, len(tests))
        for number in numbers:
            named = self.sets[number]
            starts, stops = (np.searchsorted(tested, named.markers, side) for side in ("left", "right"))
            own = np.concatenate([np.arange(start, stop) for start, stop in zip(starts, stops, strict=True)])
            self.judged[number] = self.judge.judge(
                named.name, correlations.subset(own), p[own], [labels[k] for k in own], levels and levels.take(own)
            )

    def visit(self, block: ScannedBlock) -> None:
        span = slice(*np.searchsorted(self.member_marker, [block.covered[0], block.covered[-1] + 1]))
        here = np.isin(self.member_marker[span], block.covered)
        members, owners = self.member_marker[span][here], self.member_set[span][here]
        numbers, counts = np.unique(owners, return_counts=True)
        whole = numbers[counts == self.sizes[numbers]]
        self._judge(whole.tolist(), block.tests, block.markers, block.levels[0] if block.levels else None)
        with self.lock:
            for marker in np.intersect1d(members[~np.isin(owners, whole)], block.markers).tolist():
                if self.held_bytes < _HELD_BYTES:
                    self.held[marker] = block.genotypes.take(np.searchsorted(block.markers, [marker]))
                    self.held_bytes += self.held[marker].nbytes

    def _judge_spanning(self, number: int, scan: StudyScan, tested: Array) -> None:
        study, markers = self.study, self.sets[number].markers
        markers = markers[tested[markers]]
        if len(markers) and all(marker in self.held for marker in markers.tolist()):
            first, *rest = (self.held[marker] for marker in markers.tolist())
            genotypes = first.followed_by(rest)
        else:
            genotypes = study.fileset.genotypes.read(markers)
        chromosomes = np.unique(study.markers.chromosome_of[markers])
        fit = scan.fits.on(study.markers.keys[chromosomes[0]]) if len(chromosomes) == 1 else scan.fits.whole
        tests = BlockTests(fit.groups[0], genotypes, study.coding, study.on_y(markers))
        attained = len(tests) and scan.draft.selected == "attained"
        self._judge([number], tests, markers, tests.attained(tests.group.traits) if attained else None)

    def finish(self, scan: StudyScan, monitor: Monitor) -> list[JudgedSet]:
        waiting = [number for number in range(len(self.sets)) if number not in self.judged]
        tested = np.bincount(np.concatenate(scan.tested_markers), minlength=len(self.study.fileset.markers)) > 0
        monitor.start("P_ACT", len(waiting))
        for _ in ordered_map(
            lambda number: self._judge_spanning(number, scan, tested), waiting, self.study.options.threads
        ):
            monitor.advance(1)
        return [self.judged[number] for number in range(len(self.sets))]


def fileset_sets(inputs: StudyInputs, path: Path | None, judge: Judge, monitor: Monitor) -> Result:
    """Without `path`, each marker is a set."""
    fileset, listed, only = inputs.fileset, None, None
    if path:
        listed = read_sets(path, fileset.markers, judge.options.chr_set, monitor)
        only = np.bincount(np.concatenate(list(listed.values())), minlength=len(fileset.markers)) > 0
    study = replace(inputs, options=judge.options).load(monitor, only=only)
    kept = study.markers.tally.kept
    if listed is None:
        sets = list(map(_MarkerSet, fileset.markers["rsid"].filter(kept), np.flatnonzero(kept)[:, None]))
    else:
        sets = [_MarkerSet(name, members[kept[members]]) for name, members in listed.items()]
    for own in sets:
        if (size := len(own.markers) * len(study.options.models) * len(study.cohorts)) > MAX_TESTS:
            raise AlphalocError(f"Set {own.name} has {size:,} tests, past the limit of {MAX_TESTS:,}. Split it.")
    set_scan = _SetScan(study, sets, judge)
    scan = scan_study(study, "sets", monitor, set_scan.visit)
    judged = set_scan.finish(scan, monitor)
    result = assemble(scan.draft, monitor)
    return replace(result, tables=result.tables | judge.tables(judged))
