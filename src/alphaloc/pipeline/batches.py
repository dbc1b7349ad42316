"""A study's traits a batch at a time, so that memory does not grow with their number.

A batch is scanned together, on several threads. Each of its families is then finished alone, and written. In a small
study whose traits share no work, each trait is a batch, and several processes take them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from alphaloc.base.errors import AlphalocError, UntestableTrait
from alphaloc.base.monitor import Monitor
from alphaloc.io.atomic import Scratch
from alphaloc.numeric.parallel import usable_cores, workers
from alphaloc.numeric.processes import map_in_processes
from alphaloc.pipeline.batching import TraitCosts, in_batches, markers_read, suits_processes
from alphaloc.results.assemble import HELD_ROWS, Assembly
from alphaloc.results.draft import Draft
from alphaloc.results.finish import FinishedFamily, finish_family
from alphaloc.results.result import Result
from alphaloc.study.cohort import CohortBuilder
from alphaloc.study.study import Sources, Study, StudyInputs
from alphaloc.study.traits import Trait

Drafter = Callable[[Monitor], Draft]  # It makes the draft of one family.
Scan = Callable[[Study, Monitor], list[Drafter]]

_MOST_PROCESSES = 8  # One process writes for all, and could not keep up with more.


@dataclass(frozen=True)
class _Outcome:
    name: str
    family: FinishedFamily | str  # or the reason why it cannot be analysed
    messages: Monitor  # of finishing it


class _BatchMonitor(Monitor):
    """Counts a batch's scan as half of its traits, on a bar of all the traits."""

    def __init__(self, whole: Monitor, traits: int) -> None:
        super().__init__()
        self._whole, self._left, self._rate = whole, traits / 2, 0.0

    def start(self, label: str, total: int) -> None:
        self._rate = self._left / max(total, 1) * (label == "Scanning")

    def advance(self, units: float) -> None:
        self._left -= self._rate * units
        self._whole.advance(self._rate * units)


@dataclass(frozen=True)
class _Analyst:
    study: Study  # without cohorts
    builder: CohortBuilder
    scan: Scan
    spells_rows: bool  # whether there are too many rows to hold

    @classmethod
    def of(cls, sources: Sources, scan: Scan, monitor: Monitor) -> "_Analyst":
        study, options, traits = sources.study, sources.study.options, len(sources.phenotypes.traits)
        rows = traits * int(study.markers.retention.kept.sum()) * (options.pfilter or 1.0)
        several = traits > 1 and not options.joint_traits
        return cls(study, sources.builder(monitor), scan, several and rows > HELD_ROWS)

    def _finished(self, drafter: Drafter) -> _Outcome:
        draft = drafter(messages := Monitor())
        try:
            return _Outcome(draft.families[0].name, finish_family(draft, messages, self.spells_rows), messages)
        except UntestableTrait as error:
            return _Outcome(draft.families[0].name, str(error), Monitor())

    def batch(self, traits: list[Trait], monitor: Monitor) -> Iterator[_Outcome]:
        cohorts, options = [], self.study.options
        for trait in traits:
            try:
                cohorts.append(self.builder.cohort(trait, monitor))
            except UntestableTrait as error:
                if options.joint_traits:  # A smaller family would have another threshold.
                    raise
                yield _Outcome(trait.name, str(error), Monitor())
        drafters = self.scan(replace(self.study, cohorts=cohorts), monitor) if cohorts else []
        with workers(options.threads) as pool:
            yield from pool.map(self._finished, drafters, pool.threads)
        self.builder.forget()

    def alone(self, trait: Trait) -> tuple[_Outcome, Monitor]:
        (outcome,) = self.batch([trait], messages := Monitor())
        return outcome, messages


def _on_threads(sources: Sources, scan: Scan, costs: TraitCosts, monitor: Monitor) -> Iterator[_Outcome]:
    analyst, traits = _Analyst.of(sources, scan, monitor), sources.phenotypes.traits
    if len(traits) < 2 or sources.study.options.joint_traits:
        yield from analyst.batch(traits, monitor)
        return
    monitor.start(f"{len(traits):,} traits", len(traits))
    for batch in in_batches(traits, costs):
        for outcome in analyst.batch(batch, messages := _BatchMonitor(monitor, len(batch))):
            yield outcome
            monitor.advance(0.5)
        monitor.take_over(messages)


def _in_processes(sources: Sources, scan: Scan, monitor: Monitor) -> Iterator[_Outcome]:
    processes = min(sources.study.options.threads or usable_cores(), _MOST_PROCESSES)
    traits = sources.phenotypes.traits
    analyst = _Analyst.of(sources.for_one_thread(markers_read(sources)), scan, monitor)
    monitor.start(f"{len(traits):,} traits", len(traits))
    for outcome, messages in map_in_processes(analyst.alone, traits, processes):
        monitor.take_over(messages)
        yield outcome
        monitor.advance(1)


def analyse_in_batches(
    inputs: StudyInputs, scan: Scan, holds_rows: bool, monitor: Monitor, scratch: Scratch | None
) -> Result:
    """`holds_rows` says that the scan makes every trait's rows at once. A trait that cannot be analysed is skipped."""
    sources, options = inputs.checked_sources(monitor), inputs.options
    assembly, costs = Assembly(monitor, options.threads, scratch), TraitCosts(sources, holds_rows)
    assembly.skipped |= sources.phenotypes.unreadable
    if assembly.skipped and options.joint_traits:
        raise AlphalocError(next(iter(assembly.skipped.values())))
    spread = not options.joint_traits and suits_processes(sources, costs)
    for outcome in _in_processes(sources, scan, monitor) if spread else _on_threads(sources, scan, costs, monitor):
        if isinstance(outcome.family, str):
            assembly.skipped[outcome.name] = outcome.family
        else:
            assembly.add(outcome.family, outcome.messages)
    return assembly.result()
