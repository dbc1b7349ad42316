"""Short digests that tell whether two runs saw the same thing."""

import hashlib
from pathlib import Path


def digest(*parts: bytes | memoryview) -> str:
    state = hashlib.sha256()
    for part in parts:
        state.update(len(part).to_bytes(8, "little"))
        state.update(part)
    return state.hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def ends_digest(path: Path) -> str:
    """For a file too large to read twice: its size, and its first and last megabyte."""
    if not path.is_file():
        return "pipe"
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(2**20)
        stream.seek(max(size - 2**20, 0))
        return digest(str(size).encode(), head, stream.read())
