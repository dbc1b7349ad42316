"""A run that must compile says so, and shares that work with a second process."""

import subprocess
import sys

from alphaloc import jit
from alphaloc.cli.shared import Shared
from alphaloc.parallel import usable_cores
from alphaloc.report.console import inform

_HELPER = "from alphaloc.jobs.compile import compile_late_kernels; compile_late_kernels()"


def begin_compiling(shared: Shared) -> None:
    folder = jit.cache_folder() if jit.can_keep_kernels() else None
    cores = shared.options.threads or usable_cores()
    if folder and not any(folder.glob("*.nbc")) and shared.has_genotypes and cores > 1:
        silent = subprocess.DEVNULL
        subprocess.Popen([sys.executable, "-P", "-c", _HELPER], stdin=silent, stdout=silent, stderr=silent)
    if not shared.quiet:
        later = "Later runs skip this." if folder else "To keep the result, set NUMBA_CACHE_DIR to a writable folder."
        inform(f"Compiling for this processor, which takes some seconds. {later}")
