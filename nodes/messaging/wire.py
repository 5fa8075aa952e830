"""A message on the wire: one frame of its topic, a zero byte, and a msgpack envelope."""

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

_PACKER = msgpack.Packer()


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


def prefix(topic: str) -> bytes:
    """Return the subscription that matches `topic` and no longer name."""
    return topic.encode() + b"\0"


def encode(topic: str, kind: str, source: str, sequence: int, message: Message | bytes) -> bytes:
    """Return the frame of a `message` of the ROS type `kind`, which may be `packed` already.

    `source` names the sender, and `sequence` counts its messages on `topic`.
    """
    if isinstance(message, bytes):  # it takes the place of an empty map, which is one byte
        return encode(topic, kind, source, sequence, {})[:-1] + message
    envelope = {"type": kind, "source": source, "sequence": sequence, "message": message}
    body: bytes = _PACKER.pack(envelope)
    return prefix(topic) + body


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
    try:
        topic = name.decode()
    except UnicodeDecodeError:
        topic = ""
    if not (zero and topic.startswith("/") and len(topic) <= MAX_NAME and topic.isprintable()):
        raise Refused("malformed message", "a frame must start with /topic and a zero byte")
    kind, source, sequence, message = _open(topic, body)
    return Envelope(topic, kind, source, sequence, _checked(topic, kind, message), frame)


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


def _checked(topic: str, kind: str, message: Any) -> Message:
    if topics.TYPES.get(topic, kind) != kind:
        raise Refused(f"{topic}: wrong type", f"it must be {topics.TYPES[topic]}")
    try:
        return checker(kind)(message) if is_known(kind) else _custom(topic, message)
    except ValidationError as error:
        problem = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, problem["loc"])) or "message"
        raise Refused(f"{topic}: invalid field", f"{place}: {problem['msg']}") from None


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
