"""The estimator's inputs on disk, so that a process that is killed loses none that it took.

journal.bin has a header with the mission's config, and then each event in the order in which it was
handled. intake.bin has the events that had to wait in the reorder window since the last checkpoint.
Each of those has a serial number, which its record in the journal repeats, so a restart can tell
which were still waiting.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from nodes.estimator.window import Numbered
from nodes.messaging.appender import MOST_UNWRITTEN, Appender
from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.data.building import EVENTS_AT_ONCE, EventBlocks, Rows
from online_wiener.data.rows import EVENT, ROW, Row

JOURNAL_FILE = "journal.bin"
JOURNAL_MAGIC = b"online-wiener journal\n"
JOURNAL_VERSION = 1
JOURNAL_HEADER = struct.Struct(f"<{len(JOURNAL_MAGIC)}sIQ")
"""The magic, the format version, and the config's length or, in the intake, a count of events."""
TRAILER = struct.Struct("<QI")
"""What follows each row: its serial number in the intake or 0, and a CRC-32.

In the journal the CRC covers the config and every row so far. In the intake it covers one row.
"""
RECORD_SIZE = ROW.size + TRAILER.size
RECORDS_PER_READ = 65_536
"""Records that are read at once. More make fewer calls, and take more memory."""


class Journal:
    """Opens the journal in `folder`, or begins one with the TOML text `config`.

    A record that a crash left half written is cut off. `total` is the number of events, `checksum`
    their CRC-32, and `config` the text that the journal began with. Creating it raises InputError
    if the file is damaged before its end, or is of a later format version.
    """

    def __init__(self, folder: Path, config: str) -> None:
        path, self._intake_path = folder / JOURNAL_FILE, folder / "intake.bin"
        if not path.exists():
            self._intake_path.unlink(missing_ok=True)
            with replacing(path) as scratch:
                text = config.encode()
                scratch.write_bytes(
                    JOURNAL_HEADER.pack(JOURNAL_MAGIC, JOURNAL_VERSION, len(text)) + text
                )
        self._scan(path)
        self._events = Appender(path, self._start + RECORD_SIZE * self.total)
        self.waiting, self._serial = self._read_intake()
        """The events that were in the reorder window when the last process ended."""
        self._intake = self._write_intake(self.waiting)

    def _scan(self, path: Path) -> None:
        """Read the config, and count the events up to the first whose checksum is wrong."""
        with path.open("rb") as file:
            text = file.read(_read_header(path, file.read(JOURNAL_HEADER.size)))
            self.config, self._start = text.decode(errors="replace"), file.tell()
            self.total, self._first_checksum = 0, zlib.crc32(text)
            self.checksum = self._first_checksum
            while len(record := file.read(RECORD_SIZE)) == RECORD_SIZE:
                checksum = zlib.crc32(record[: ROW.size], self.checksum)
                if checksum != TRAILER.unpack_from(record, ROW.size)[1]:
                    break
                self.total, self.checksum = self.total + 1, checksum
            damaged = len(file.read(RECORD_SIZE * RECORDS_PER_READ).strip(b"\0")) > RECORD_SIZE
        if damaged:
            raise InputError(
                f"{path} is damaged after event {self.total:,}. Replay the recording to get the "
                "map, and start the estimator with another --out."
            )

    @property
    def error(self) -> OSError | None:
        """The error with which the disk last refused a write, or None if all is written."""
        return self._events.error or self._intake.error

    @property
    def has_room(self) -> bool:
        """Whether more events can be kept, on disk or else in memory."""
        return len(self._events.unwritten) + len(self._intake.unwritten) < MOST_UNWRITTEN

    def accept(self, row: Row) -> int:
        """Write an event that must wait to the intake, and return its serial number."""
        self._serial += 1
        self._intake.append(_intake_record(self._serial, row))
        return self._serial

    def append(self, serial: int, row: Row) -> None:
        """Write a handled event to the journal, with its `serial` in the intake or else 0."""
        data = ROW.pack(*row)
        self.total, self.checksum = self.total + 1, zlib.crc32(data, self.checksum)
        self._events.append(data + TRAILER.pack(serial, self.checksum))

    def rows(self, first: int, count: int) -> list[Row]:
        """Return up to `count` events, starting at the index `first`."""
        return [ROW.unpack_from(record) for record in self._records(first, count)]

    def checksum_at(self, count: int) -> int:
        """Return the CRC-32 of the config and the first `count` events."""
        if count == 0:
            return self._first_checksum
        return int(TRAILER.unpack_from(self._records(count - 1, 1)[0], ROW.size)[1])

    def retry(self) -> None:
        """Write what the disk refused, if it now has room."""
        self._events.retry()
        self._intake.retry()

    def sync(self, waiting: Iterable[Numbered]) -> None:
        """Force the journal to the disk, and rewrite the intake with only the `waiting` events.

        Raise OSError if the disk refuses either.
        """
        self._events.sync()
        old, self._intake = self._intake, self._write_intake(waiting)
        old.close()

    def close(self) -> None:
        """Close both files."""
        self._events.close()
        self._intake.close()

    def _records(self, first: int, count: int) -> list[bytes]:
        count = max(min(count, self.total - first), 0)
        data = self._events.read(self._start + RECORD_SIZE * first, RECORD_SIZE * count)
        return [data[i : i + RECORD_SIZE] for i in range(0, len(data), RECORD_SIZE)]

    def _read_intake(self) -> tuple[list[Numbered], int]:
        """Return the intake's events that are not in the journal, and its last serial number."""
        if not self._intake_path.exists():
            return [], 0
        data, rows = self._intake_path.read_bytes(), {}
        since = min(_read_header(self._intake_path, data[: JOURNAL_HEADER.size]), self.total)
        for at in range(JOURNAL_HEADER.size, len(data) - RECORD_SIZE + 1, RECORD_SIZE):
            serial, checksum = TRAILER.unpack_from(data, at + ROW.size)
            if serial and checksum == zlib.crc32(data[at : at + ROW.size]):
                rows[serial] = ROW.unpack_from(data, at)
        last = max(rows, default=0)
        for first in range(since, self.total, RECORDS_PER_READ):
            for record in self._records(first, RECORDS_PER_READ):
                rows.pop(TRAILER.unpack_from(record, ROW.size)[0], None)
        return list(rows.items()), last

    def _write_intake(self, waiting: Iterable[Numbered]) -> Appender:
        data = JOURNAL_HEADER.pack(JOURNAL_MAGIC, JOURNAL_VERSION, self.total)
        data += b"".join(_intake_record(*each) for each in waiting)
        with replacing(self._intake_path) as scratch:
            scratch.write_bytes(data)
        return Appender(self._intake_path, len(data))


class JournalReader:
    """Follows the journal in `folder` from another process, while the estimator writes it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL_FILE
        self.count = 0
        """The number of events that it has yielded."""
        with self._path.open("rb") as file:
            self._start = JOURNAL_HEADER.size + _read_header(
                self._path, file.read(JOURNAL_HEADER.size)
            )

    @property
    def behind(self) -> int:
        """The number of events on the disk that it has not yet yielded."""
        return (self._path.stat().st_size - self._start) // RECORD_SIZE - self.count

    def events(self) -> EventBlocks:
        """Return those events, to be read once. Any that come meanwhile wait for the next call."""
        return EventBlocks(self._blocks())

    def _blocks(self) -> Iterator[Rows]:
        last = self.count + self.behind
        with self._path.open("rb") as file:
            file.seek(self._start + RECORD_SIZE * self.count)
            while count := min(last - self.count, EVENTS_AT_ONCE):
                self.count += count
                data = file.read(RECORD_SIZE * count)
                yield np.ndarray(count, EVENT, data, strides=RECORD_SIZE).copy()


def _intake_record(serial: int, row: Row) -> bytes:
    data = ROW.pack(*row)
    return data + TRAILER.pack(serial, zlib.crc32(data))


def _read_header(path: Path, data: bytes) -> int:
    """Check a header's magic and version, and return its last field."""
    magic, version, number = JOURNAL_HEADER.unpack(data.ljust(JOURNAL_HEADER.size))
    if magic != JOURNAL_MAGIC:
        raise InputError(f"{path} is damaged, or is no journal. Use another --out.")
    if version > JOURNAL_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade online-wiener.")
    return int(number)
