"""Work in short steps, shared among processes. Threads would only take turns at Python's lock.

A helper is a fresh interpreter, which ends when its parent does. It is never needed: while it starts, or if it fails,
the parent does the work itself, and so raises any error as it would alone.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import Any, BinaryIO, NoReturn

from alphaloc.numeric.parallel import Item, Outcome, ordered_map

_PIPE_FAILURES = (OSError, EOFError, ValueError, pickle.UnpicklingError)
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}


class _Helper:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )

    def ask(self, message: bytes) -> Any:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(message)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def stop(self) -> None:
        self._process.kill()
        with suppress(OSError):
            self._process.__exit__(None, None, None)


def map_in_processes(function: Callable[[Item], Outcome], items: Iterable[Item], processes: int) -> Iterator[Outcome]:
    """In order. Each process has its own copy of `function`, and gives it one item at a time."""
    idle = SimpleQueue[_Helper | None]()  # None stands for this process.
    idle.put(None)
    pickled_function = pickle.dumps(function, pickle.HIGHEST_PROTOCOL) if processes > 1 else b""

    def enlist(helper: _Helper) -> None:
        with suppress(*_PIPE_FAILURES):
            helper.ask(pickled_function)
            idle.put(helper)

    def work(item: Item) -> Outcome:
        while helper := idle.get():
            with suppress(*_PIPE_FAILURES):
                outcome = helper.ask(pickle.dumps(item))
                idle.put(helper)
                return outcome
        try:
            return function(item)
        finally:
            idle.put(None)

    with ExitStack() as helpers:
        for _ in range(processes - 1):
            with suppress(OSError):
                helpers.callback((helper := _Helper()).stop)
                threading.Thread(target=enlist, args=[helper], daemon=True).start()
        yield from ordered_map(work, items, processes)


def _listen(requests: BinaryIO, inbox: SimpleQueue[Any]) -> NoReturn:
    """The pipe closes when the parent ends, however that comes about."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def _serve() -> NoReturn:
    """The first request is the function, and each later one an item."""
    inbox, answers = SimpleQueue[Any](), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must stay out of the answers.
    threading.Thread(target=_listen, args=[sys.stdin.buffer, inbox]).start()
    try:
        function, outcome = inbox.get(), None
        while True:
            pickle.dump(outcome, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
            outcome = function(inbox.get())
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
