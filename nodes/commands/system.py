"""The check that this operating system can run the nodes."""

import os
from importlib.util import find_spec

from online_wiener.core.errors import InputError

POSIX_CALLS = ("fork", "killpg", "nice", "pread", "pwrite")
"""What the nodes need from `os`, besides the file locks of `fcntl`. Linux and macOS have it all."""


def require_posix(command: str) -> None:
    """Raise InputError, naming `command`, on a system such as Windows that lacks those calls.

    A command calls this before it imports any node, since that import would fail less clearly.
    """
    if find_spec("fcntl") is None or not all(hasattr(os, name) for name in POSIX_CALLS):
        raise InputError(
            f"{command} needs a POSIX system, for its file locks and process groups, and this is "
            "not one. Run it on Linux. The offline commands, such as replay, work here."
        )
