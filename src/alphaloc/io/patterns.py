"""File names in which {chr} stands for each chromosome."""

import glob
import re
from pathlib import Path

from alphaloc.base.errors import AlphalocError
from alphaloc.io.chromosomes import chromosome_key, natural_order

PLACEHOLDER = "{chr}"


def matches(pattern: str, suffixes: tuple[str, ...]) -> dict[str, str]:
    """Label to prefix, for the filesets that fit a pattern, in chromosome order."""
    first, *rest = pattern.split(PLACEHOLDER)
    shape = re.escape(first) + "([^/]+)" + r"(?:\1)".join(map(re.escape, rest))
    wildcard = "*".join(map(glob.escape, [first, *rest]))
    # Any one of the files counts, so that a lost .bed is an error and not a lost chromosome.
    prefixes = {name.removesuffix(end) for end in suffixes for name in glob.glob(wildcard + end)}  # noqa: PTH207
    by_label = {match[1]: prefix for prefix in prefixes if (match := re.fullmatch(shape, prefix))}
    return {
        label: by_label[label] for label in sorted(by_label, key=lambda label: natural_order(chromosome_key(label)))
    }


def files_named(name: str) -> list[Path]:
    names = list(matches(name, ("",)).values()) if PLACEHOLDER in name else [name]
    if not names:
        raise AlphalocError(f"{name}: no file fits this pattern. {PLACEHOLDER} stands for the chromosome.")
    return list(map(Path, names))
