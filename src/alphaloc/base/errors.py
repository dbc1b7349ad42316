"""The failures that a user can mend."""

from collections.abc import Iterable


class AlphalocError(Exception):
    """Bad data or failed I/O. The message names the file, the cause and the mend."""


class UsageError(AlphalocError):
    """Options that are out of range or do not go together."""


class UntestableTrait(AlphalocError):
    """A fault of one trait, which need not stop the others."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Items for a message, cut short when there are many or they are long."""
    texts = [str(item) for item in items]
    shown = ", ".join(text if len(text) <= 60 else text[:57] + "..." for text in texts[:limit])
    return shown + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")
