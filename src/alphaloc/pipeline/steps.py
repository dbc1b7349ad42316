"""The three steps in a row: all that `run`, `threshold` and `adjust` do with genotypes."""

from collections.abc import Iterator

from alphaloc.base.monitor import Monitor
from alphaloc.pipeline.gather import gather_blocks
from alphaloc.pipeline.plan import Plan, plan_study
from alphaloc.pipeline.reading import map_blocks
from alphaloc.pipeline.signals import with_signals
from alphaloc.results.draft import Draft
from alphaloc.scan.block import BlockResult, scan_block
from alphaloc.study.study import Study


def scanned_blocks(plan: Plan, monitor: Monitor) -> Iterator[BlockResult]:
    monitor.start("Scanning", sum(len(block.region.markers) for block in plan.blocks))
    for result in map_blocks(scan_block, plan, plan.blocks):
        monitor.advance(len(result.plan.region.markers))
        yield result


def run_study(study: Study, monitor: Monitor) -> Draft:
    plan = plan_study(study)
    return with_signals(gather_blocks(plan, scanned_blocks(plan, monitor), "run", monitor), plan, monitor)


def scan_study(study: Study, command: str, monitor: Monitor) -> Draft:
    plan = plan_study(study)
    return gather_blocks(plan, scanned_blocks(plan, monitor), command, monitor)
