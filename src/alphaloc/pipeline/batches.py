"""A study's traits a batch at a time, so that memory does not grow with their number.

A batch is scanned together. Each of its families is then finished alone, and written.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from alphaloc.base.errors import AlphalocError, UntestableTrait
from alphaloc.base.monitor import Monitor
from alphaloc.io.atomic import Scratch
from alphaloc.numeric.parallel import workers
from alphaloc.results.assemble import Assembly
from alphaloc.results.draft import Draft
from alphaloc.results.finish import FinishedFamily, finish_family
from alphaloc.results.result import Result
from alphaloc.study.relatedness import GivenKinship
from alphaloc.study.study import Sources, Study, StudyInputs
from alphaloc.study.traits import Trait

Drafter = Callable[[Monitor], Draft]  # It makes the draft of one family.
Scan = Callable[[Study, Monitor], list[Drafter]]

_BATCH_BYTES = 350 * 2**20
_MOST_TRAITS, _MOST_SETS_OF_SAMPLES = 256, 32  # More would share no more work, and would hold up the progress bar.
# A trait takes about so many bytes for each test: as a score beside other traits', or with rows of its own.
_SCORE_BYTES, _ROW_BYTES = 14, 130


def _batches(sources: Sources, holds_rows: bool) -> Iterator[list[Trait]]:
    study, options, kinship = sources.study, sources.study.options, sources.kinship
    tests, columns = (
        int(study.markers.retention.kept.sum()) * len(options.models),
        len(sources.phenotypes.covariates) + 2,
    )
    is_dense = kinship is not None and not (isinstance(kinship, GivenKinship) and kinship.stored.sparse)
    plain = not (holds_rows or kinship or options.p_value == "saddlepoint" or options.test_df > 1)
    batch, size, sample_sets = list[Trait](), 0, set[bytes]()
    for trait in sources.phenotypes.traits:
        present = ~np.isnan(trait.values)
        n, key = int(present.sum()), np.packbits(present).tobytes()
        shares = plain and trait.distribution == "gaussian" and key in sample_sets
        cost = tests * (_SCORE_BYTES if shares else _ROW_BYTES) + 8 * n * (columns + 8 if shares else 10 * columns)
        cost += is_dense * n**2 * (8 if key in sample_sets else 32)
        is_full = (
            size + cost > _BATCH_BYTES or len(batch) == _MOST_TRAITS or len(sample_sets | {key}) > _MOST_SETS_OF_SAMPLES
        )
        if batch and is_full and not options.joint_traits:
            yield batch
            batch, size, sample_sets = [], 0, set()
        batch.append(trait)
        size += cost
        sample_sets.add(key)
    yield batch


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


def _finished(drafter: Drafter) -> tuple[str, FinishedFamily | UntestableTrait, Monitor]:
    draft = drafter(messages := Monitor())
    try:
        return draft.families[0].name, finish_family(draft, messages), messages
    except UntestableTrait as error:
        return draft.families[0].name, error, messages


def analyse_in_batches(
    inputs: StudyInputs, scan: Scan, holds_rows: bool, monitor: Monitor, scratch: Scratch | None
) -> Result:
    """`holds_rows` says that the scan makes every trait's rows at once. A trait that cannot be analysed is skipped."""
    sources, options = inputs.checked_sources(monitor), inputs.options
    builder, traits = sources.builder(monitor), sources.phenotypes.traits
    assembly, several = Assembly(monitor, options.threads, scratch), len(traits) > 1 and not options.joint_traits
    assembly.skipped |= sources.phenotypes.unreadable
    if several:
        monitor.start(f"{len(traits):,} traits", len(traits))
    for batch in _batches(sources, holds_rows):
        cohorts, messages = [], _BatchMonitor(monitor, len(batch)) if several else monitor
        for trait in batch:
            try:
                cohorts.append(builder.cohort(trait, messages))
            except UntestableTrait as error:
                assembly.skipped[trait.name] = str(error)
        if assembly.skipped and options.joint_traits:  # A smaller family would have another threshold.
            raise AlphalocError(next(iter(assembly.skipped.values())))
        drafters = scan(replace(sources.study, cohorts=cohorts), messages) if cohorts else []
        with workers(options.threads) as pool:
            for name, outcome, of_family in pool.map(_finished, drafters, pool.threads):
                if isinstance(outcome, UntestableTrait):
                    assembly.skipped[name] = str(outcome)
                else:
                    assembly.add(outcome, of_family)
                monitor.advance(several / 2)
        monitor.take_over(messages)
        builder.forget()
        del drafters, cohorts  # The next batch is scanned before these names would be bound again.
    return assembly.result()
