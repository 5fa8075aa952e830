"""The state's message, packed quickly by filling in a template, since it answers every sample."""

import re
import struct
from operator import itemgetter

from nodes.messaging import messages, wire
from nodes.messaging.config import Live
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array

_MARKS = (-1234567891, 987654321, *(1.0 / prime for prime in (3, 7, 11, 13, 17, 19, 23)))
"""Distinctive stand-ins for the seconds, nanoseconds, position, covariance and velocity."""
_CODES = "iIddddddd"
"""The `struct` code of each."""


class StatePacker:
    """Packs the message of `messages.odometry` as msgpack, without building its dicts.

    It packs one message of `_MARKS`, and finds where each number lies among the bytes. Every number
    keeps its full width, so those places never move.

    `unseen` is a variance along each axis, in m², that it adds to every position's.
    """

    def __init__(self, live: Live, unseen: float = 0.0) -> None:
        self._unseen = unseen
        sec, nanosec, x, y, xx, xy, yy, vx, vy = _MARKS
        message = messages.odometry(live, 0.0, (x, y), ((xx, xy), (xy, yy)), (vx, vy))
        message["header"]["stamp"] = {"sec": sec, "nanosec": nanosec}
        marks = [struct.pack(f">{code}", mark) for code, mark in zip(_CODES, _MARKS, strict=True)]
        self._pieces = re.split(b"(%b)" % b"|".join(map(re.escape, marks)), wire.packed(message))
        order = [marks.index(piece) for piece in self._pieces[1::2]]
        self._in_order = itemgetter(*order)
        texts = [f"{len(piece)}s" for piece in self._pieces[::2]]
        codes = [_CODES[index] for index in order]
        self._layout = struct.Struct(">" + "".join(map(str.__add__, texts, [*codes, ""])))

    def pack(self, time: float, position: Moments, velocity: Array) -> bytes:
        """Return the packed state at `time` seconds, from east and north in metres and m/s (2,)."""
        (xx, xy), (_, yy) = position.cov.tolist()
        xx, yy = xx + self._unseen, yy + self._unseen
        numbers = (*messages.stamp(time), *position.mean.tolist(), xx, xy, yy, *velocity.tolist())
        self._pieces[1::2] = self._in_order(numbers)
        return self._layout.pack(*self._pieces)
