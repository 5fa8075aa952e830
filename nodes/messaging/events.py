"""Survey events as messages. A row is an event's kind, time and three values, as in SurveyEvent."""

import zlib
from collections.abc import Iterable, Sequence

from nodes.messaging.schemas import Message
from online_wiener.data.rows import ROW, Row


def chained(checksum: int, rows: Iterable[Row]) -> int:
    """Return the CRC-32 of a journal whose `checksum` was as given before `rows` were appended."""
    for row in rows:
        checksum = zlib.crc32(ROW.pack(*row), checksum)
    return checksum


def to_messages(rows: Sequence[Row]) -> list[Message]:
    """Return a SurveyEvent message for each row."""
    return [{"kind": row[0], "time": row[1], "values": list(row[2:])} for row in rows]


def from_messages(events: Iterable[Message]) -> list[Row]:
    """Return the row of each SurveyEvent message. It undoes `to_messages`."""
    return [(event["kind"], event["time"], *event["values"]) for event in events]
