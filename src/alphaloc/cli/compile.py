from alphaloc.cli.shared import Shared, takes
from alphaloc.errors import AlphalocError


@takes("quiet")
def compile(shared: Shared) -> None:
    """Compile ahead of time, as when a container image is built, so that no run has to."""
    from alphaloc import jit
    from alphaloc.cli.delivery import monitored
    from alphaloc.jobs.compile import compile_kernels
    from alphaloc.report.console import say

    if not jit.can_keep_kernels():
        raise AlphalocError(f"{jit.cache_folder()}: cannot write there. Set NUMBA_CACHE_DIR to a writable folder.")
    with monitored(shared) as monitor:
        compile_kernels(monitor)
    if not shared.quiet:
        say(f"The compiled code is in {jit.cache_folder()}")
