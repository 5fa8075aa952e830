"""File locks, which the system releases however their process ends. They need POSIX."""

import fcntl
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from online_wiener.core.errors import InputError


@contextmanager
def holding(path: Path, taken: str) -> Iterator[None]:
    """Hold an exclusive lock on `path`, or raise InputError with the text `taken`."""
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(taken) from None
        yield


def claim(folder: Path, name: str) -> AbstractContextManager[None]:
    """Lock `name`, a node or a file, in a mission's `folder`, which is created if need be.

    Entering the result raises InputError if a running process holds the same claim.
    """
    folder.mkdir(parents=True, exist_ok=True)
    taken = f"{folder} is in use by a running mission ({name}). Stop it, or choose another --out."
    return holding(folder / f".{name}.lock", taken)
