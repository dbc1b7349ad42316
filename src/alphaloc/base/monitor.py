"""Where a job sends its warnings, notes and progress, knowing nothing of terminals."""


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

    def start(self, label: str, total: int) -> None:
        """A stage of `total` units of work begins."""

    def advance(self, units: int) -> None:
        """Some of the stage's work is done. May be called from any thread."""
