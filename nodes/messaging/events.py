"""Rows of survey events on the wire. SurveyEvent.msg has the same kinds."""

import zlib
from collections.abc import Iterable, Sequence

from nodes.messaging.schemas import Message
from online_wiener.mission.rows import ROW, Row


def chained(checksum: int, rows: Iterable[Row]) -> int:
    """Return the checksum of a mission, once `rows` have followed."""
    for row in rows:
        checksum = zlib.crc32(ROW.pack(*row), checksum)
    return checksum


def to_messages(rows: Sequence[Row]) -> list[Message]:
    """Return SurveyEvent messages."""
    return [{"kind": row[0], "time": row[1], "values": list(row[2:])} for row in rows]


def from_messages(events: Iterable[Message]) -> list[Row]:
    """Return the row of each SurveyEvent message. It undoes `to_messages`."""
    return [(event["kind"], event["time"], *event["values"]) for event in events]
