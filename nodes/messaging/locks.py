"""Locks that end with their process, however it ends."""

import fcntl
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from online_wiener.core.errors import InputError


@contextmanager
def holding(path: Path, taken: str) -> Iterator[None]:
    """Hold a lock on the file `path`, or raise with the message `taken`."""
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(taken) from None
        yield


def claim(folder: Path, name: str) -> AbstractContextManager[None]:
    """Be the only process that is, or that writes, `name` in a mission's `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    taken = f"{folder} is in use by a running mission ({name}). Stop it, or choose another --out."
    return holding(folder / f".{name}.lock", taken)
