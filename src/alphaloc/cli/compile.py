from alphaloc.base.errors import AlphalocError
from alphaloc.cli.shared import Shared, takes


@takes("quiet")
def compile(shared: Shared) -> None:
    """Compile ahead of time, as when a container image is built, so that no run has to."""
    from alphaloc.cli.delivery import monitored
    from alphaloc.compiled import cache
    from alphaloc.jobs.compile import compile_kernels
    from alphaloc.report.console import say

    if not cache.can_keep_kernels():
        raise AlphalocError(f"{cache.cache_folder()}: cannot write there. Set NUMBA_CACHE_DIR to a writable folder.")
    with monitored(shared) as monitor:
        compile_kernels(monitor)
    if not shared.quiet:
        say(f"The compiled code is in {cache.cache_folder()}")
