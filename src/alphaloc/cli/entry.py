"""The first thing that runs: what must be settled before any library is imported."""

import gc
import os
import sys
from contextlib import suppress

_FITTING_COMMANDS = ("run", "permute", "sets", "demo")


def _keep_freed_memory() -> None:
    """Each block asks for tens of megabytes, which glibc would fetch from the system, and have zeroed, every time."""
    import ctypes

    trim_threshold, mmap_threshold = -1, -3
    with suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 2**25)
        mallopt(trim_threshold, 2**27)


def main() -> None:
    # Work is threaded over blocks; pools that the libraries start on import would only compete with it.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.set_threshold(1_000_000)  # imports make many objects and little garbage
    words = sys.argv[1:]
    if words and words[0] in _FITTING_COMMANDS and "--help" not in words:
        from alphaloc.fitter import start_helper

        _keep_freed_memory()
        start_helper()
    from alphaloc.cli.main import main as run_command_line

    run_command_line()
