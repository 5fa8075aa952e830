"""The recorder node."""

import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from nodes.messaging import messages, topics
from nodes.messaging.claims import claim
from nodes.messaging.config import MissionConfig
from nodes.messaging.folder import RAW_FILE, RECORDING_FILE, first_unused
from nodes.messaging.health import ERROR, WARN, Health
from nodes.messaging.messages import chained, read_events
from nodes.messaging.node import Node
from nodes.messaging.schemas import Message, is_known
from nodes.messaging.wire import Envelope, Refused
from nodes.recorder.journal import journal_batch
from nodes.recorder.mcap_file import Entry, McapWriter, Scan, serialise
from nodes.recorder.raw_copy import RawCopy
from online_wiener.core.files import sync_folder

ASK_PERIOD = 0.2
"""Seconds between requests for the journal.

A shorter period keeps the recording closer behind the estimator, and interrupts that more often.
"""
FLUSH_PERIOD = 1.0
"""Seconds between flushes. A shorter period loses less in a crash, and compresses less well."""
REOPEN_PERIOD = 3.0
"""Seconds between attempts to reopen the file after a failed write.

A shorter period resumes sooner, but each attempt reads the whole file.
"""
LAST_BATCH_WAIT = 3.0
"""Seconds for which a stopping recorder waits for more of the journal.

A longer wait outlasts a busier estimator, and delays the exit if that has died.
"""
MOST_HELD_MESSAGES = 10_000
"""Messages kept until the file can take them. More bridge a longer outage, in more memory."""
MAP_RATE = 30_000
"""Bytes a second, before compression, that one channel's maps may take in the recording.

Maps beyond that rate are skipped, except the last. A higher rate keeps more, in a larger file.
"""
LARGEST_STUB = 4096
"""Bytes. A file up to this size with no readable message is overwritten, as a recording cut early.

Any other file is set aside. A smaller limit keeps more empty stubs, and risks fewer foreign files.
"""
UNRECORDED = (topics.PROGRESS, topics.SNAPSHOT)
"""Answers to one client's request, which say nothing new of the mission."""


class RecorderNode(Node):
    """Writes the topics to a bag, with the estimator's journal, which makes a replay exact.

    The bag is `path`, by default mission.mcap in the mission's folder. The node asks for the
    journal from where the file ends, so it may start late, stall or be killed. A file that holds
    another mission is renamed. Posteriors and tracks are not recorded. A link's bytes are copied
    from the mission's folder, likewise from where the file ends.
    """

    name = "recorder"
    endpoint: ClassVar[topics.Endpoint | None] = "recorder"

    def __init__(self, mission: MissionConfig, path: Path | None = None) -> None:
        super().__init__(mission)
        self.path = path or mission.out / RECORDING_FILE
        self._writer: McapWriter | None = None
        self._held: deque[Entry] = deque(maxlen=MOST_HELD_MESSAGES)
        self._count, self._checksum = 0, 0
        """The number of the journal's events that are in the file, and their checksum."""
        self._total = -1
        """The number of events in the estimator's journal, or -1 while that is unknown."""
        self._messages = 0
        self._error: OSError | None = None
        self._is_begun = False
        self._skipped_maps: dict[str, Envelope] = {}
        self._maps_due: dict[str, float] = {}
        self._raw = RawCopy(mission.out / RAW_FILE, None)

    def start(self) -> None:
        """Lock and open the file, subscribe to the nodes, and begin to ask for the journal."""
        self.resources.enter_context(claim(self.path.parent, self.path.name))
        self._reopen()
        self._requests = self.publish_on("inputs", hold=False)
        self.listen(self.network.subscriber((), topics.NODE_ENDPOINTS), self._record)
        self.subscribe(dict.fromkeys(topics.MAPS, self._on_map))
        self.every(ASK_PERIOD, self._ask)
        self.every(ASK_PERIOD, self._copy_raw)
        self.every(FLUSH_PERIOD, self._flush)
        self.every(REOPEN_PERIOD, self._retry)

    def finish(self) -> None:
        """Fetch the rest of the journal, and close the file. Raise OSError if it is unwritable."""
        self._retry()
        if self._requests.wanted(topics.REQUEST) and not self._error:
            self._requests.send(topics.REQUEST, messages.request(messages.FLUSH, 0))
            self.run_until(lambda: False, ASK_PERIOD)  # lets answers to earlier requests pass
            self._total, before = -1, -1
            while self._count not in (before, self._total):
                before = self._count
                self.run_until(lambda: self._total == self._count, LAST_BATCH_WAIT)
        self._copy_raw()
        while self._writer and self._raw.is_behind:
            self._copy_raw()
        for envelope in self._skipped_maps.values():
            self._record(envelope)
        if self._writer:
            self._writer.close()
        if self._error:
            raise OSError(self._error.errno, self._error.strerror, str(self.path))

    def health(self) -> Health:
        """Report a file that cannot be written. It is ready once the estimator has answered."""
        if self._error:
            return Health(ERROR, f"cannot write {self.path}: {self._error.strerror}")
        return Health() if self._total >= 0 else Health(WARN, "waiting for the estimator", False)

    def figures(self) -> Mapping[str, object]:
        """Return the events in the file, and the messages that this process has written."""
        return {"events": self._count, "messages": self._messages}

    def _reopen(self) -> None:
        """Continue the file from what can be read of it, or begin anew if it is no recording."""
        self._count, self._is_begun = 0, False
        self._raw = RawCopy(self.mission.out / RAW_FILE, None)
        for scratch in self.path.parent.glob(f".{self.path.stem}-*{self.path.suffix}"):
            scratch.unlink()
        first = next(iter(Scan(self.path)), None) if self.path.exists() else None
        if first is None or journal_batch(first) is None:
            if first or (self.path.exists() and self.path.stat().st_size > LARGEST_STUB):
                self._set_aside()
            self._writer = McapWriter(self.path)
            return
        self._writer = McapWriter(self.path, resume=True)
        batch = journal_batch(self._writer.last(topics.JOURNAL) or first)
        rows = [(e.kind, e.time, *e.values.tolist()) for e in batch.events]
        self._count, self._checksum = batch.first + len(rows), chained(batch.checksum, rows)
        self._is_begun = True
        if self.live.links:
            self._raw = RawCopy(self.mission.out / RAW_FILE, self._writer.last(topics.RAW))

    def _copy_raw(self) -> None:
        is_in_folder = self.path.parent == self.mission.out
        if self.live.links and is_in_folder and self._writer and self._is_begun:
            for message in self._raw.take():
                self._write(_entry(topics.RAW, topics.TYPES[topics.RAW], message))

    def _set_aside(self) -> None:
        path = self.path
        aside = path.rename(first_unused(path.parent, path.stem, path.suffix))
        sync_folder(self.path.parent)
        self.tally.add("the file held another mission", f"it is now {aside}")

    def _ask(self) -> None:
        if self._writer and self._requests.wanted(topics.REQUEST):
            self._requests.send(
                topics.REQUEST, messages.request(messages.SEND_JOURNAL, self._count)
            )

    def _on_map(self, envelope: Envelope) -> None:
        self._skipped_maps[topic := envelope.topic] = envelope
        if (now := time.monotonic()) >= self._maps_due.get(topic, 0.0):
            size = 8 * len(self._skipped_maps.pop(topic).message["mean"])
            self._maps_due[topic] = now + size / MAP_RATE - ASK_PERIOD
            self._record(envelope)

    def _record(self, envelope: Envelope) -> None:
        if envelope.topic == topics.JOURNAL:
            self._take_batch(envelope.message)
        elif not is_known(envelope.type):
            raise Refused(f"{envelope.topic}: only its samples are recorded", "its type is custom")
        elif envelope.topic not in UNRECORDED:
            self._held.append(_entry(envelope.topic, envelope.type, envelope.message))
        while self._held and self._writer and self._is_begun:
            self._write(self._held.popleft())

    def _take_batch(self, message: Message) -> None:
        """Write a Journal message that continues the file. Begin a new file for another mission."""
        first, events = message["first"], message["events"]
        if self._writer is None or (first != self._count and message["total"] >= self._count):
            return  # an answer to another request
        if self._is_begun and (first, message["checksum"]) != (self._count, self._checksum):
            self._writer.close()
            self._set_aside()
            self._reopen()
            return
        if events or not self._is_begun:
            self._write(_entry(topics.JOURNAL, topics.TYPES[topics.JOURNAL], message))
            rows = read_events(events)
            self._count, self._checksum = first + len(rows), chained(message["checksum"], rows)
        self._is_begun, self._total = True, message["total"]
        if self._count < self._total:
            self._ask()

    def _write(self, entry: Entry) -> None:
        try:
            if self._writer:
                self._writer.write(entry)
                self._messages += 1
        except OSError as error:
            self._give_up(error)

    def _flush(self) -> None:
        try:
            if self._writer:
                self._writer.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        writer, self._writer, self._error = self._writer, None, error
        self.tally.add("recording interrupted", error.strerror or "")
        if writer:
            with suppress(OSError):
                writer.close(finish=False)

    def _retry(self) -> None:
        if self._error:
            try:
                self._error = None
                self._reopen()
            except OSError as error:
                self._give_up(error)


class Listener(RecorderNode):
    """The recorder of `online-wiener record`. It binds no port, so it can run beside the node."""

    name, endpoint = "record", None


def _entry(topic: str, kind: str, message: Message) -> Entry:
    return Entry(topic, kind, "", time.time_ns(), serialise(kind, message))
