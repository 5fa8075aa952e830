"""The bodies of the server's responses, each made only when a client asks for it."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from nodes.messaging.health import ERROR, OK, STALE, WARN
from nodes.messaging.schemas import Message

Document = Callable[[], bytes]
"""Makes a body. The server's threads call it, so it must read nothing that is changed in place."""
NODE_SILENCE = 3.0
"""Seconds without diagnostics after which a node is shown as stale, unless it has ended.

A shorter time shows a dead node sooner, and more often flags one that is only busy.
"""


def to_json(value: Any) -> bytes:
    """Return compact JSON. A browser's JSON has no NaN or infinity, so they become null."""
    dumps = partial(json.dumps, allow_nan=False, separators=(",", ":"))
    try:
        return dumps(value).encode()
    except ValueError:
        return dumps(json.loads(json.dumps(value), parse_constant=lambda _: None)).encode()


def json_document(value: Any) -> Document:
    """Return a document that serialises `value` once at most."""
    return cache(lambda: to_json(value))


def version(content: bytes) -> str:
    """Return a short hash of `content`, by which the page knows whether it has that already."""
    return hashlib.sha256(content).hexdigest()[:16]


def has_ended(status: Message) -> bool:
    """Return whether a node's `status`, with its values by key, was its last before a clean end."""
    return bool(status["values"].get("ended") == "true")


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
        now = time.monotonic()
        is_over = any(status["values"].get("ending") == "true" for _, status in self.nodes.values())
        nodes = [
            _as_shown(status, now - heard > NODE_SILENCE, is_over)
            for _, (heard, status) in sorted(self.nodes.items())
        ]
        age = None if self.state_heard is None else now - self.state_heard
        return {**self.shared, "nodes": nodes, "age": age}


def _as_shown(status: Message, is_silent: bool, is_over: bool) -> Message:
    """Return a node's last `status`, given whether it `is_silent` and the mission `is_over`.

    The estimator's last word says what was saved. Of any other node's, only an error still holds.
    """
    if not has_ended(status):
        return status | {"level": STALE, "message": "silent"} if is_silent else status
    if status["name"] == "estimator" or status["level"] == ERROR:
        return status
    if is_silent and not is_over:
        return status | {"level": WARN, "message": "it has ended, but the mission goes on"}
    return status | {"level": OK, "message": "ended"}
