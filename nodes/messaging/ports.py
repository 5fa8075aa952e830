"""A block of free loopback ports, so that systems on one machine keep out of each other's way."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from nodes.messaging.config import PORTS
from online_wiener.core.errors import InputError

BLOCKS = range(20_000, 32_000, PORTS)
"""Below the ports that the system hands to outgoing connections."""
ATTEMPTS = 100


@contextmanager
def free_ports() -> Iterator[int]:
    """Yield the first port of a free block, and hold its last so that no other caller takes it."""
    for _ in range(ATTEMPTS):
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
