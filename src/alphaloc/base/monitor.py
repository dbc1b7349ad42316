"""Where a job sends its warnings, notes and progress, knowing nothing of terminals."""

import re
from collections.abc import Iterable

_MOST_ALIKE = 3
_ENDING = 40  # A message's last characters hold its mend, which is the same for every trait.


def summed_up(messages: Iterable[str]) -> list[str]:
    """Where many messages are of one kind, the first stands for them all."""
    by_kind: dict[str, list[str]] = {}
    for message in messages:
        by_kind.setdefault(re.sub(r"\S*\d\S*", "", message)[-_ENDING:], []).append(message)
    return [
        message
        for alike in by_kind.values()
        for message in (
            alike if len(alike) <= _MOST_ALIKE else [f"{alike[0]} ({len(alike) - 1:,} more like this are in the JSON.)"]
        )
    ]


class Monitor:
    """Collects messages and ignores progress. The command line's subclass draws a bar."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.doubts: list[str] = []
        self.notes: list[str] = []

    def warn(self, message: str, doubt: bool = False) -> None:
        """A `doubt` means that the result may be wrong, and must not be published as it is."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.doubts += [message] * doubt

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def take_over(self, other: "Monitor") -> None:
        """Its messages. Work on several threads has a monitor for each piece, so that they keep their order."""
        for warning in other.warnings:
            self.warn(warning, warning in other.doubts)
        for note in other.notes:
            self.note(note)

    def start(self, label: str, total: int) -> None:
        """A stage of `total` units of work begins."""

    def advance(self, units: float) -> None:
        """Some of the stage's work is done. May be called from any thread."""
