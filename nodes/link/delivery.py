"""Takes the link's bytes from the disk to the estimator as events, each exactly once.

Before events are sent, a bookmark notes how far the bytes have been decoded, and how many events
the estimator will then have. After a restart of either node, the estimator's own count says from
which bookmark to go on.
"""

import math
import time
from collections import deque
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from nodes.messaging import messages, topics
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import Tally
from nodes.messaging.raw import NOTE, RAW_HEADER, RawLog
from nodes.messaging.transport import Publisher
from online_wiener.data.corrections import Corrections
from online_wiener.data.rows import Row
from online_wiener.sensors.front.live import LiveRules
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.readings import Chunk, Pair
from online_wiener.sensors.reception import Reception

BYTES_AT_ONCE, EVENTS_AT_ONCE = 2**14, 500
"""The most that is decoded in one turn, and sent in one message. More work off a backlog faster,
and hold up a set-point or the state for longer."""
RESEND_WAIT = 0.5
"""Seconds with no answer after which a message is sent again. Less recovers sooner from a restart
of the estimator, and sends a busy one more copies."""
BOOKMARK_LIFE = 60.0
"""Seconds, besides a checkpoint's period, for which events can be delivered again. An estimator
that lacks older ones has gone on from its checkpoint, which has them."""


class Bookmark(NamedTuple):
    """The estimator has `total` events once the records up to the offset `end` are delivered.

    The records from `start` on are needed to decode what follows.
    """

    total: int
    start: int
    end: int


class Delivery:
    """Owns raw.bin at `path`, decodes what is added to it, and sends the events on `publisher`."""

    def __init__(
        self, mission: MissionConfig, path: Path, publisher: Publisher, tally: Tally
    ) -> None:
        self._mission, self._publisher, self._tally = mission, publisher, tally
        self._bookmarks: deque[tuple[float, Bookmark]] = deque()
        self._chosen: dict[str, Any] = {}
        """The `system` and the `value` that this mission has settled on."""
        self.log = RawLog(path, self._on_note)
        self.system: int | None = mission.live.link.system or self._chosen.get("system")
        """The MAVLink system to follow, which the node sets if it is None."""
        self.reception: Reception | None = None
        """None until the estimator has said how many events it has."""
        self.origin: Pair | None = None
        """The estimator's, which the node keeps up to date."""
        self._starts: deque[int] = deque()
        """The offset of each chunk in the reception's head."""
        self._offset = self._total = self._delivered = 0
        self._pending: list[Row] = []
        self._sent, self._answered = -math.inf, time.monotonic()

    @property
    def waited(self) -> float:
        """The seconds for which the estimator has owed an answer."""
        return time.monotonic() - self._answered if self._pending or not self.reception else 0.0

    @property
    def is_done(self) -> bool:
        """Whether the estimator has the events of all that was received."""
        unread = (each for each in self.log.records(self._offset) if each.chunk.protocol != NOTE)
        return bool(self.reception) and not self._pending and next(unread, None) is None

    def advance(self) -> None:
        """Decode and send what is new, or repeat what has had no answer."""
        if self.reception and not self._pending:
            self._decode(self.reception)
        is_owed = self._pending or not self.reception
        is_due = time.monotonic() - self._sent >= RESEND_WAIT
        if is_owed and is_due and self._publisher.wanted(topics.EVENTS):
            self._send()

    def acknowledge(self, total: int) -> None:
        """Take the estimator's count of events."""
        if not self.reception or not self._total <= total <= self._total + len(self._pending):
            self._resume(total)
        elif total > self._total:
            self._total, self._pending = total, self._pending[total - self._total :]
        else:
            return  # the answer to a copy
        self._sent, self._answered = -math.inf, time.monotonic()

    def _send(self) -> None:
        self._sent = time.monotonic()
        if not self.reception:
            self._publisher.send(topics.REQUEST, messages.request(messages.FLUSH, 0))
            return
        if not self.origin and (own := self.reception.front.origin):
            self._publisher.send(topics.ORIGIN, {"x": own[0], "y": own[1], "z": 0.0})
        events = messages.survey_events(self._pending[:EVENTS_AT_ONCE])
        self._publisher.send(topics.EVENTS, {"first": self._total, "events": events})

    def _decode(self, reception: Reception) -> None:
        chunks, limit = list[Chunk](), self._offset + BYTES_AT_ONCE
        for chunk, start, end in takewhile(
            lambda e: e.start < limit, self.log.records(self._offset)
        ):
            self._offset = end
            if chunk.protocol != NOTE:
                chunks.append(chunk)
                self._starts.append(start)
        reception.system = self.system
        events = reception.take(chunks)
        while len(self._starts) > len(reception.head):
            self._starts.popleft()
        chosen = {
            "system": self.system,
            "value": reception.chosen and reception.chosen.value_source,
        }
        if news := {key: x for key, x in chosen.items() if x and x != self._chosen.get(key)}:
            self._note(news | {"asked": self._mission.live.link.value} if "value" in news else news)
        self._pending = events[self._delivered :]
        self._delivered = max(self._delivered - len(events), 0)
        if self._pending:
            total = self._total + len(self._pending)
            self._note(Bookmark(total, self._starts[0], self._offset))
            self._answered = time.monotonic()

    def _resume(self, total: int) -> None:
        """Begin a reception from the last bookmark that the estimator's `total` has reached."""
        marks = [mark for _, mark in self._bookmarks]
        reached = [mark for mark in marks if mark.total <= total]
        mark = (reached or marks or [Bookmark(total, RAW_HEADER.size, RAW_HEADER.size)])[-1]
        if marks and not reached:
            self._tally.add("the estimator lacks earlier events", "link/raw.bin has their bytes")
        is_partway = reached and marks[-1].total > total
        self._delivered = total - mark.total if is_partway else 0
        if not self._delivered:
            self._note(mark._replace(total=total))
        head = takewhile(lambda each: each.start < mark.end, self.log.records(mark.start))
        kept = [each for each in head if each.chunk.protocol != NOTE]
        self.reception = self._new_reception()
        self.reception.recall([each.chunk for each in kept])
        self._starts = deque(each.start for each in kept)
        self._offset, self._total, self._pending = mark.end, total, []

    def _new_reception(self) -> Reception:
        live, settings = self._mission.live, self._mission.settings
        corrections = settings.corrections or Corrections()
        keys = live.link.only(["value", "fix", "motion", "heading", "no_reading"])
        if self._chosen.get("asked") == live.link.value:
            keys["value"] = self._chosen["value"]
        keys |= {"quality": live.quality, "rotation": live.rotation}
        vars(options := LogKeys()).update(keys, wants_tilt=bool(corrections.tilt_limit))
        window = live.reorder_window if live.mavlink else 0.0  # sentences come in their order
        rules = LiveRules(window, live.velocity_timeout, corrections, settings.start or (0.0, 0.0))
        reception = Reception(live.links, options, rules, self.origin)
        reception.system = self.system
        return reception

    def _note(self, content: Any) -> None:
        self._on_note(self.log.note(content), content)

    def _on_note(self, noted: float, content: Any) -> None:
        if isinstance(content, dict):
            self._chosen |= content
            return
        marks = self._bookmarks
        marks.append((noted, Bookmark(*content)))
        life = BOOKMARK_LIFE + self._mission.live.checkpoint_period
        # Each but the last has been delivered, so the one before that must stay, however old.
        while len(marks) > 2 and marks[1][0] < noted - life:
            marks.popleft()
