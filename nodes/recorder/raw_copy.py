"""The link's bytes, read from the mission's folder as messages for the recording."""

import math
from itertools import islice
from pathlib import Path
from typing import Any

from nodes.messaging.raw import NOTE, RAW_HEADER, stored_records
from nodes.messaging.schemas import Message, typestore
from nodes.recorder.mcap_file import Entry

RECORDS_AT_ONCE = 5000
"""More catch up sooner after a restart, and keep the recorder from its sockets for longer."""


class RawCopy:
    """Follows raw.bin at `path`, from after the `last` chunk that the recording has."""

    def __init__(self, path: Path, last: Entry | None) -> None:
        self._path, self._offset = path, RAW_HEADER.size
        copied: Any = last and typestore().deserialize_cdr(last.data, last.kind)
        self._copied = copied.arrival if copied else -math.inf
        self.is_behind = False
        """Whether the last `take` left some unread."""

    def take(self) -> list[Message]:
        """Return a Raw message for each of the next chunks. There are none if there is no file."""
        if not self._path.exists():
            return []
        found = list(islice(stored_records(self._path, self._offset), RECORDS_AT_ONCE))
        self._offset = found[-1].end if found else self._offset
        self.is_behind = len(found) == RECORDS_AT_ONCE
        chunks = (each.chunk for each in found if each.chunk.protocol != NOTE)
        return [chunk._asdict() for chunk in chunks if chunk.arrival > self._copied]
