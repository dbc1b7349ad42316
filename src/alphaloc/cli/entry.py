"""The first thing that runs: what must be settled before any library is imported."""

import os


def main() -> None:
    # Work is threaded over blocks, so the pools that BLAS starts on import would only compete with it.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from alphaloc.cli.main import main as run_command_line

    run_command_line()
