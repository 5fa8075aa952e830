"""The estimator's events and settings, read back from a recording."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nodes.messaging import topics
from nodes.messaging.config import RECORDING_VERSION
from nodes.messaging.schemas import typestore
from nodes.recorder.mcap_file import Entry, Scan
from online_wiener.core.config import Config, parse_config
from online_wiener.core.errors import InputError
from online_wiener.data.events import Event
from online_wiener.data.rows import from_row


def journal_batch(entry: Entry) -> Any:
    """Return the Journal message in `entry` as a rosbags object, or None for any other topic."""
    if entry.topic != topics.JOURNAL:
        return None
    return typestore().deserialize_cdr(entry.data, topics.TYPES[topics.JOURNAL])


class Recording:
    """A bag that the recorder wrote.

    `config` has the keys that the mission was given, and the origin if a fix set it. `is_simulated`
    says whether the simulator ran. After `events` is exhausted, `whole` is False if the file was
    cut.
    """

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self.config, self.whole = path, config, True
        self.is_simulated = False

    @classmethod
    def open(cls, path: Path) -> "Recording | None":
        """Return the recording at `path`, or None if its first message is not a Journal.

        Raise InputError if its config is invalid, or of a later format version.
        """
        entries = iter(Scan(path))
        if not ((entry := next(entries, None)) and (first := journal_batch(entry))):
            return None
        self = cls(path, parse_config(first.config, str(path), RECORDING_VERSION))
        for entry in entries:
            self.is_simulated |= entry.topic == topics.TRUE_STATE
            if entry.topic == topics.SETTINGS and "origin" not in self.config:
                message: Any = typestore().deserialize_cdr(entry.data, entry.kind)
                if origin := parse_config(message.data, str(path)).get("origin"):
                    self.config["origin"] = origin
        return self

    def events(self, report: Callable[[float], None] | None = None) -> Iterator[Event]:
        """Yield the events in the order in which the estimator handled them.

        `report` takes a rough share of the file that has been read. Raise InputError if events are
        missing before the end.
        """
        scan, count, read, size = Scan(self.path), 0, 0, self.path.stat().st_size
        for entry in scan:
            read += len(entry.data)
            if (batch := journal_batch(entry)) is None:
                continue
            if batch.first != count:
                raise InputError(f"{self.path} is damaged: it lacks the events from {count:,}.")
            count += len(batch.events)
            for event in batch.events:
                yield from_row(event.kind, event.time, *event.values.tolist())
            if report:
                report(read / (read + size))  # the size before compression is not known
        self.whole = scan.whole
