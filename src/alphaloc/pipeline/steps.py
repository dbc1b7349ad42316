"""The three steps in a row: all that `run`, `threshold` and `adjust` do with genotypes."""

from collections.abc import Iterator
from functools import partial

from alphaloc.base.monitor import Monitor
from alphaloc.io.atomic import Scratch
from alphaloc.pipeline.batches import Drafter, analyse_in_batches
from alphaloc.pipeline.gather import Gathered, gather_blocks
from alphaloc.pipeline.plan import Plan, plan_study
from alphaloc.pipeline.reading import map_blocks
from alphaloc.pipeline.signals import with_signals
from alphaloc.results.draft import Draft
from alphaloc.results.result import Result
from alphaloc.scan.block import BlockResult, scan_block
from alphaloc.study.study import Study, StudyInputs


def scanned_blocks(plan: Plan, monitor: Monitor) -> Iterator[BlockResult]:
    monitor.start("Scanning", sum(len(block.region.markers) for block in plan.blocks))
    for result in map_blocks(scan_block, plan, plan.blocks):
        monitor.advance(len(result.plan.region.markers))
        yield result


def _with_tests(study: Study, monitor: Monitor) -> list[Drafter]:
    plan = plan_study(study)
    gathered = Gathered(plan, scanned_blocks(plan, monitor), "run")

    def draft(family: tuple[int, int], messages: Monitor) -> Draft:
        return with_signals(gathered.draft([family], messages), plan, messages)

    return [partial(draft, family) for family in gathered.families]


def run_study(inputs: StudyInputs, monitor: Monitor, scratch: Scratch | None = None) -> Result:
    return analyse_in_batches(inputs, _with_tests, False, monitor, scratch)


def scan_study(study: Study, command: str, monitor: Monitor) -> Draft:
    plan = plan_study(study)
    return gather_blocks(plan, scanned_blocks(plan, monitor), command, monitor)
