"""A message on the wire: one frame of its topic, a zero byte, and a msgpack envelope."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import msgpack
from pydantic_core import ValidationError

from nodes.messaging import topics
from nodes.messaging.schemas import Message, checker, is_known

PROTOCOL_VERSION = 1
MAX_NAME = 255
"""The most characters in the name of a topic, a type or a source."""
MAX_INPUT_BYTES = 2**18
"""The largest frame that the estimator takes. A larger limit lets one message delay it longer."""
MAX_OUTPUT_BYTES = 2**30
"""The largest frame that is taken from a node. A posterior of K coefficients has 9 K² bytes."""
MAX_SEQUENCE = 2**63 - 1
MAX_NESTING = 32
"""The deepest nesting of maps and arrays in a message whose type has no definition here.

It is far beyond any real message, and keeps code that recurses over one within Python's stack.
"""

NAMES_KEPT = 256
"""Topics whose names are not checked or packed again. More serve more senders, in more memory."""

_PACKER = msgpack.Packer()
_MESSAGE_KEY = _PACKER.pack("message")


class Refused(Exception):
    """A message that cannot be used. It is counted under `reason`, and `detail` says more."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason, self.detail = reason, detail


class Envelope(NamedTuple):
    """A checked `message`, its topic, ROS type, sender and number, and the `frame` it came in."""

    topic: str
    type: str
    source: str
    sequence: int
    message: Message
    frame: bytes
    lost: int = 0
    """How many messages of this topic and source went missing just before it."""


@lru_cache(NAMES_KEPT)
def prefix(topic: str) -> bytes:
    """Return the subscription that matches `topic` and no longer name."""
    return topic.encode() + b"\0"


def encode(topic: str, kind: str, source: str, sequence: int, message: Message | bytes) -> bytes:
    """Return the frame of a `message` of the ROS type `kind`, which may be `packed` already.

    `source` names the sender, and `sequence` counts its messages on `topic`.
    """
    body = message if isinstance(message, bytes) else _PACKER.pack(message)
    return b"".join((_opening(topic, kind, source), _PACKER.pack(sequence), _MESSAGE_KEY, body))


@lru_cache(NAMES_KEPT)
def _opening(topic: str, kind: str, source: str) -> bytes:
    """Return a frame up to the value of its envelope's `sequence`."""
    parts = map(_PACKER.pack, ("type", kind, "source", source, "sequence"))
    return b"".join((prefix(topic), _PACKER.pack_map_header(4), *parts))


def packed(message: Message) -> bytes:
    """Return a message as msgpack, so that a worker can do the packing for the sending process."""
    body: bytes = _PACKER.pack(message)
    return body


def decode(frame: bytes, limit: int = MAX_INPUT_BYTES) -> Envelope:
    """Return the checked content of `frame`.

    Raise Refused if it has over `limit` bytes, is malformed, is of another protocol version, or has
    a field that does not fit its type.
    """
    if len(frame) > limit:
        raise Refused("oversized message", f"{len(frame):,} bytes, and the limit is {limit:,}")
    name, zero, body = frame.partition(b"\0")
    topic = _topic_named(name) if zero and len(name) <= 4 * MAX_NAME else ""
    if not topic:
        raise Refused("malformed message", "a frame must start with /topic and a zero byte")
    kind, source, sequence, message = _open(topic, body)
    try:
        checked = _checker_of(topic, kind)(message)
    except ValidationError as error:
        problem = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, problem["loc"])) or "message"
        raise Refused(f"{topic}: invalid field", f"{place}: {problem['msg']}") from None
    return Envelope(topic, kind, source, sequence, checked, frame)


@lru_cache(NAMES_KEPT)
def _topic_named(name: bytes) -> str:
    """Return `name` as text, or "" if it is no topic."""
    try:
        topic = name.decode()
    except UnicodeDecodeError:
        return ""
    return topic if topic.startswith("/") and len(topic) <= MAX_NAME and topic.isprintable() else ""


def _open(topic: str, body: bytes) -> tuple[str, str, int, Any]:
    try:
        envelope = msgpack.unpackb(body)
    except msgpack.StackError:
        raise Refused("deeply nested message", topic) from None
    except (ValueError, TypeError, OverflowError):
        raise Refused("malformed message", f"{topic} is not msgpack") from None
    try:
        kind, source, sequence = envelope["type"], envelope["source"], envelope["sequence"]
        message, version = envelope["message"], envelope.get("version", PROTOCOL_VERSION)
    except (KeyError, TypeError):
        detail = f"{topic} needs a map of type, source, sequence and message"
        raise Refused("malformed message", detail) from None
    if not (
        type(kind) is type(source) is str
        and len(kind) <= MAX_NAME >= len(source)
        and type(sequence) is int
        and 0 <= sequence <= MAX_SEQUENCE
    ):
        detail = f"{topic} needs short strings for type and source, and a count for sequence"
        raise Refused("malformed message", detail)
    if version != PROTOCOL_VERSION:
        raise Refused(
            "unknown protocol version", f"{topic}: this release speaks {PROTOCOL_VERSION}"
        )
    return kind, source, sequence, message


@lru_cache(NAMES_KEPT)
def _checker_of(topic: str, kind: str) -> Callable[[Any], Message]:
    if topics.TYPES.get(topic, kind) != kind:
        raise Refused(f"{topic}: wrong type", f"it must be {topics.TYPES[topic]}")
    return checker(kind) if is_known(kind) else partial(_custom, topic)


def _custom(topic: str, message: Any) -> Message:
    """Check a message of an unknown type: its depth of nesting, and its header if it has one."""
    if type(message) is not dict:
        raise Refused(f"{topic}: invalid field", "message must be a map")
    level: list[Any] = [message]
    for _ in range(MAX_NESTING):
        inner = (v for outer in level for v in (outer.values() if type(outer) is dict else outer))
        level = [value for value in inner if type(value) in (dict, list)]
    if level:
        raise Refused("deeply nested message", topic)
    if "header" in message:
        message["header"] = checker("std_msgs/msg/Header")(message["header"])
    return message
