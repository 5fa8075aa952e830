"""Claims on ports and files, so that missions on one machine keep out of each other's way.

The system releases each claim however its process ends. The file locks need POSIX.
"""

import fcntl
import secrets
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from nodes.messaging.config import PORTS
from online_wiener.core.errors import InputError

BLOCKS = range(20_000, 32_000, PORTS)
"""The first ports of the blocks. They lie below those that Linux gives to outgoing connections."""
PORT_ATTEMPTS = 100
"""Random blocks to try. More succeed on a crowded machine, and take longer to give up."""


@contextmanager
def free_ports() -> Iterator[int]:
    """Yield the first of `PORTS` free ports on loopback, or raise InputError if none are found.

    The last port of the block stays bound meanwhile, so that no other caller takes the same block.
    """
    for _ in range(PORT_ATTEMPTS):
        first = secrets.choice(BLOCKS)
        with socket.socket() as holder:
            try:
                holder.bind(("127.0.0.1", first + PORTS - 1))
                for port in range(first, first + PORTS - 1):
                    with socket.socket() as probe:
                        probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            yield first
            return
    raise InputError("No free ports were found on loopback. Set port in [live].")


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
