"""Work for the tests of processes, in a module that a helper can import."""

import os
import signal
import time
from functools import partial

from alphaloc.numeric.processes import map_in_processes


def square(parent, folder, fault, number):
    """The parent's first item lasts until a helper has begun one, so that both take part."""
    if os.getpid() != parent:
        print("noise")
        (folder / "helper").write_text(str(os.getpid()))
        if fault == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "slow":
            time.sleep(600)
    until(lambda: (folder / "helper").exists())
    if fault == "error" and number:
        raise KeyError(number)
    return number**2, os.getpid()


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def squares(folder, fault=None, count=12):
    return list(map_in_processes(partial(square, os.getpid(), folder, fault), range(count), 2))
