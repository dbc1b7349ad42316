"""Permutation's significance threshold for a GWAS, at the cost of one association scan.

The names in `__all__` are the public API. Submodules are internal, and may change in any release.
"""

from typing import TYPE_CHECKING, Any

from alphaloc.base.errors import AlphalocError
from alphaloc.base.options import Options
from alphaloc.base.version import __version__

__all__ = ["AlphalocError", "Options", "Result", "__version__", "adjust", "cis", "permute", "run", "threshold"]

if TYPE_CHECKING:
    from alphaloc.api.commands import adjust, cis, permute, run, threshold
    from alphaloc.results.result import Result
else:

    def __getattr__(name: str) -> Any:
        # The numeric libraries take a second to import, which `alphaloc --help` must not pay.
        if name not in __all__:
            raise AttributeError(f"module 'alphaloc' has no attribute {name!r}")
        from alphaloc.api import commands

        return getattr(commands, name)
