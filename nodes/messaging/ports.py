"""A block of free loopback ports, so that systems on one machine keep out of each other's way."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager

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
        with socket.socket() as claim:
            try:
                claim.bind(("127.0.0.1", first + PORTS - 1))
                for port in range(first, first + PORTS - 1):
                    with socket.socket() as probe:
                        probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            yield first
            return
    raise InputError("No free ports were found on loopback. Set port in [live].")
