"""The bodies of the server's responses, each made only when a client asks for it."""

import hashlib
import json
from collections.abc import Callable
from functools import cache, partial
from typing import Any

Document = Callable[[], bytes]
"""Makes a body. The server's threads call it, so it must read nothing that is changed in place."""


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
