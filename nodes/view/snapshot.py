"""What the view knew at one moment, and the two documents that report it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nodes.messaging.health import STALE
from nodes.messaging.schemas import Message
from nodes.view.documents import Document, to_json

NODE_SILENCE = 3.0
"""Seconds without diagnostics after which a node is shown as stale.

A shorter time shows a dead node sooner, and more often flags one that is only busy.
"""


@dataclass(frozen=True)
class Snapshot:
    """An unchanging copy of what the view knows, which the server's threads may read.

    Ages are worked out at each request, so that they grow even if the node's loop is stuck.
    """

    shared: Mapping[str, Any]
    """Keys of both documents."""
    page: Mapping[str, Any]
    """Keys of /live.json alone."""
    history: Mapping[str, Any]
    """Keys of /state.json alone, besides the map."""
    map_json: Document
    nodes: Mapping[str, tuple[float, Message]]
    """Each node's last status, with the monotonic time at which it came."""
    state_heard: float | None
    """The monotonic time of the last state with a new stamp."""

    def live_json(self) -> bytes:
        """Return what the page polls: all that is small, and the versions of what is not."""
        return to_json({**self._present(), **self.page})

    def state_json(self) -> bytes:
        """Return everything, for other programs."""
        rest = to_json({**self._present(), **self.history})
        return b'{"map":' + self.map_json() + b"," + rest.removeprefix(b"{")

    def _present(self) -> dict[str, Any]:
        now, silent = time.monotonic(), {"level": STALE, "message": "silent"}
        nodes = [
            status | silent if now - heard > NODE_SILENCE else status
            for _, (heard, status) in sorted(self.nodes.items())
        ]
        age = None if self.state_heard is None else now - self.state_heard
        return {**self.shared, "nodes": nodes, "age": age}
