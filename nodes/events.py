"""Survey events as they travel and are stored: a kind, a time and three numbers, unrounded."""

import math
import struct
import zlib
from collections.abc import Iterable, Sequence

from nodes.schemas import Message
from nodes.wire import Refused
from online_wiener.mission.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost

NEW_LEG, FIX, VELOCITY, VELOCITY_LOST, SAMPLE = range(5)
"""The kinds of SurveyEvent.msg, which are also in the order of events at one instant."""

Row = tuple[int, float, float, float, float]
ROW = struct.Struct("<B4d")


def to_row(event: Event) -> Row:
    """Return an event's kind, time and values."""
    match event:
        case Sample():
            return SAMPLE, event.time, event.value, 0.0, 0.0
        case Velocity():
            return VELOCITY, event.time, event.vx, event.vy, 0.0
        case Fix():
            return FIX, event.time, event.x, event.y, math.nan if event.std is None else event.std
        case VelocityLost():
            return VELOCITY_LOST, event.time, event.overdue, 0.0, 0.0
    return NEW_LEG, event.time, 0.0, 0.0, 0.0


def from_row(kind: int, time: float, a: float, b: float, c: float) -> Event:
    """Undo `to_row`."""
    if kind == SAMPLE:
        return Sample(time, a)
    if kind == VELOCITY:
        return Velocity(time, a, b)
    if kind == FIX:
        return Fix(time, a, b, None if math.isnan(c) else c)
    if kind not in (NEW_LEG, VELOCITY_LOST):
        raise Refused("unknown kind of event", str(kind))
    return NewLeg(time) if kind == NEW_LEG else VelocityLost(time, a)


def chained(checksum: int, rows: Iterable[Row]) -> int:
    """Return the checksum of a mission, once `rows` have followed."""
    for row in rows:
        checksum = zlib.crc32(ROW.pack(*row), checksum)
    return checksum


def to_messages(rows: Sequence[Row]) -> list[Message]:
    """Return SurveyEvent messages."""
    return [{"kind": row[0], "time": row[1], "values": list(row[2:])} for row in rows]
