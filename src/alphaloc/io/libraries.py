"""Libraries that have no wheel on some platforms."""

import importlib
from typing import Any

from alphaloc.base.errors import AlphalocError


def library(name: str, extra: str, path: object) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise AlphalocError(
            f"{path}: reading it needs the library {name}. Install alphaloc again with its extra: '.[{extra}]'."
        ) from error
