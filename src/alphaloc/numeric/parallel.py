"""Threads over fixed pieces of work, so that results do not depend on their number."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def _cgroup_quotas(root: Path, membership: Path) -> Iterator[float]:
    """CPU quotas of this process's control group and its ancestors, under cgroup v2 and v1."""
    folders = [root, root / "cpu"]
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            folders += [base / part for base in (root, root / "cpu") for part in (group, *group.parents)]
    for folder in set(folders):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                if int(quota) > 0:
                    yield int(quota) / int(period)


def usable_cores(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """The least of the CPU affinity, a container's quota and a scheduler's grant."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [math.ceil(quota) for quota in _cgroup_quotas(root, membership)]
    grants = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")
    limits += [int(os.environ[name]) for name in grants if os.environ.get(name, "").isdecimal()]
    return max(1, min(limits))


_cores = cache(usable_cores)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be limited)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS splits sums by its thread count, which would show in the last digits."""
    return _thread_pools().limit(limits=1, user_api="blas")


def even_spans(size: int, longest: int) -> Iterator[tuple[int, int]]:
    """The starts and stops of the fewest equal pieces of at most `longest` items."""
    count = -(-size // longest)
    return ((k * size // count, (k + 1) * size // count) for k in range(count))


class Workers:
    """One pool of threads for the stages of a pipeline."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self._pool, self.threads = pool, threads

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item], ahead: int = 0) -> Iterator[Outcome]:
        """In order, with at most `ahead` items started beyond the one awaited."""
        if self.threads == 1:
            yield from map(function, items)
            return
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, item))
            if len(pending) > (ahead or 3 * self.threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def workers(threads: int | None) -> Iterator[Workers]:
    threads = threads or _cores()
    pool = ThreadPoolExecutor(threads)
    try:
        with one_blas_thread():
            yield Workers(pool, threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def ordered_map(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None) -> Iterator[Outcome]:
    with workers(threads) as pool:
        yield from pool.map(function, items)
