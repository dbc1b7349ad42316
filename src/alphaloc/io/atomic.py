"""Files appear under their final names whole, or not at all."""

import os
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, Self

from alphaloc.base.errors import AlphalocError


def prepare_outputs(outputs: list[Path], inputs: Iterable[Path]) -> None:
    """Make the folder, and refuse now what would otherwise fail or do harm after the work."""
    folder = outputs[0].parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        existing = [path for path in outputs if path.exists()]
    except OSError as error:
        raise AlphalocError(f"{folder}: cannot write there ({error.strerror}). Choose another --out.") from error
    sources = [path for path in inputs if path.exists()]
    for path in existing:
        if not path.is_file():
            raise AlphalocError(f"{path}: is not a plain file, so it cannot be replaced. Choose another --out.")
        if any(path.samefile(source) for source in sources):
            raise AlphalocError(f"{path}: --out would overwrite this input. Choose another --out.")


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(stop, lambda number, frame: caught.append(number)) for stop in stops]
    try:
        yield
    finally:
        for stop, handler in zip(stops, handlers, strict=True):
            signal.signal(stop, handler)
        for number in caught:
            signal.raise_signal(number)


class Staging:
    """Hands out temporary names, and on a clean exit renames them all, in the order asked for."""

    _open: ClassVar[set["Staging"]] = set()

    @classmethod
    def discard_all(cls) -> None:
        """For a signal handler that will not return."""
        for staging in cls._open:
            staging._discard()

    def _discard(self) -> None:
        for temporary in self.pending.values():
            temporary.unlink(missing_ok=True)

    def __init__(self) -> None:
        self.pending: dict[Path, Path] = {}

    def stage(self, final: Path) -> Path:
        self.pending[final] = final.with_name(f".alphaloc-{uuid.uuid4().hex[:12]}.tmp")
        return self.pending[final]

    def adopt(self, temporary: Path, final: Path) -> None:
        self.pending[final] = temporary

    def __enter__(self) -> Self:
        self._open.add(self)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if isinstance(error, OSError):
                raise error
            if error is None:
                self._commit()
        except OSError as failure:
            raise AlphalocError(
                f"{next(reversed(self.pending))}: the write failed ({failure.strerror or failure})."
                " Free some space or choose another --out."
            ) from failure
        finally:
            self._discard()
            self._open.remove(self)

    def _commit(self) -> None:
        for temporary in self.pending.values():
            # Network filesystems and quotas may report a full disk only now.
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
        with _signals_deferred():
            for final, temporary in self.pending.items():
                temporary.replace(final)


class Scratch(Staging):
    """Temporary names in the output's folder, for files that are written while the work goes on. None is kept."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def path(self) -> Path:
        return self.stage(self.folder / str(len(self.pending)))

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._discard()
        self._open.remove(self)
