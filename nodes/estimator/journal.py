"""The estimator's inputs on disk, so that a process that is killed loses none that it took.

journal.bin has a header with the mission's config, and then each event as it was handled.
intake.bin has the events that entered the reorder window since the last checkpoint.
"""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from nodes.estimator.window import Numbered
from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.mission.events import Event
from online_wiener.mission.rows import ROW, Row, from_row

JOURNAL_FILE = "journal.bin"
MAGIC = b"online-wiener journal\n"
FORMAT_VERSION = 1
HEADER = struct.Struct(f"<{len(MAGIC)}sIQ")
"""The magic, the format version, and the config's length or, in the intake, a count of events."""
TRAILER = struct.Struct("<QI")
"""After a row: its serial number in the intake, and the checksum of all up to and with it."""
RECORD_SIZE = ROW.size + TRAILER.size
MOST_UNWRITTEN = 2**26
"""Bytes that may wait in memory while the disk is full."""
RECORDS_PER_READ = 65_536


class _Appender:
    """Writes at a file's end, and keeps what the disk refuses until it has room."""

    def __init__(self, path: Path, size: int) -> None:
        self._file, self._size, self.unwritten = os.open(path, os.O_RDWR), size, bytearray()
        os.ftruncate(self._file, size)
        self.error: OSError | None = None

    def append(self, data: bytes) -> None:
        self.unwritten += data
        if self.error is None:
            self.retry()

    def retry(self) -> None:
        try:
            while self.unwritten:
                written = os.pwrite(self._file, self.unwritten, self._size)
                self._size += written
                del self.unwritten[:written]
            self.error = None
        except OSError as error:
            self.error = error

    def read(self, offset: int, size: int) -> bytes:
        data = os.pread(self._file, max(min(size, self._size - offset), 0), offset)
        return data + self.unwritten[max(offset - self._size, 0) :][: size - len(data)]

    def sync(self) -> None:
        self.retry()
        if self.error:
            raise self.error
        os.fsync(self._file)

    def close(self) -> None:
        os.close(self._file)


class Journal:
    """Opens the journal in `folder`, or begins one with `config`. A torn end is cut off."""

    def __init__(self, folder: Path, config: str) -> None:
        path, self._intake_path = folder / JOURNAL_FILE, folder / "intake.bin"
        if not path.exists():
            self._intake_path.unlink(missing_ok=True)
            with replacing(path) as scratch:
                text = config.encode()
                scratch.write_bytes(HEADER.pack(MAGIC, FORMAT_VERSION, len(text)) + text)
        with path.open("rb") as file:
            text = file.read(_open_header(path, file.read(HEADER.size)))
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
        self._events = _Appender(path, self._start + RECORD_SIZE * self.total)
        self.waiting, self._serial = self._read_intake()
        """What was in the window when the last process ended."""
        self._intake = self._write_intake(self.waiting)

    @property
    def error(self) -> OSError | None:
        """Why the disk takes no more, if it does not."""
        return self._events.error or self._intake.error

    @property
    def has_room(self) -> bool:
        """Whether more events can be kept, on disk or else in memory."""
        return len(self._events.unwritten) + len(self._intake.unwritten) < MOST_UNWRITTEN

    def accept(self, row: Row) -> int:
        """Note an event that enters the window, and return its serial number."""
        self._serial += 1
        self._intake.append(_intake_record(self._serial, row))
        return self._serial

    def append(self, serial: int, row: Row) -> None:
        """Note an event that is handled."""
        data = ROW.pack(*row)
        self.total, self.checksum = self.total + 1, zlib.crc32(data, self.checksum)
        self._events.append(data + TRAILER.pack(serial, self.checksum))

    def rows(self, first: int, count: int) -> list[Row]:
        """Return up to `count` events, from number `first`."""
        return [ROW.unpack_from(record) for record in self._records(first, count)]

    def checksum_at(self, count: int) -> int:
        """Return the checksum of the mission after `count` events."""
        if count == 0:
            return self._first_checksum
        return int(TRAILER.unpack_from(self._records(count - 1, 1)[0], ROW.size)[1])

    def retry(self) -> None:
        """Write what the disk refused, if it now has room."""
        self._events.retry()
        self._intake.retry()

    def settle(self, waiting: Iterable[Numbered]) -> None:
        """Put all on the disk, and cut the intake down to what is `waiting`."""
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
        if not self._intake_path.exists():
            return [], 0
        data, rows = self._intake_path.read_bytes(), {}
        since = min(_open_header(self._intake_path, data[: HEADER.size]), self.total)
        for at in range(HEADER.size, len(data) - RECORD_SIZE + 1, RECORD_SIZE):
            serial, checksum = TRAILER.unpack_from(data, at + ROW.size)
            if serial and checksum == zlib.crc32(data[at : at + ROW.size]):
                rows[serial] = ROW.unpack_from(data, at)
        last = max(rows, default=0)
        for first in range(since, self.total, RECORDS_PER_READ):
            for record in self._records(first, RECORDS_PER_READ):
                rows.pop(TRAILER.unpack_from(record, ROW.size)[0], None)
        return list(rows.items()), last

    def _write_intake(self, waiting: Iterable[Numbered]) -> _Appender:
        data = HEADER.pack(MAGIC, FORMAT_VERSION, self.total)
        data += b"".join(_intake_record(*each) for each in waiting)
        with replacing(self._intake_path) as scratch:
            scratch.write_bytes(data)
        return _Appender(self._intake_path, len(data))


class JournalReader:
    """Follows the journal in `folder` from another process, while the estimator writes it."""

    def __init__(self, folder: Path) -> None:
        self._path, self.count = folder / JOURNAL_FILE, 0
        """How many events it has given."""
        with self._path.open("rb") as file:
            self._start = HEADER.size + _open_header(self._path, file.read(HEADER.size))

    @property
    def behind(self) -> int:
        """How many further events are on the disk."""
        return (self._path.stat().st_size - self._start) // RECORD_SIZE - self.count

    def events(self) -> Iterator[Event]:
        """Yield the events that it is `behind` by."""
        last = self.count + self.behind
        with self._path.open("rb") as file:
            file.seek(self._start + RECORD_SIZE * self.count)
            while self.count < last:
                self.count += 1
                yield from_row(*ROW.unpack_from(file.read(RECORD_SIZE)))


def _intake_record(serial: int, row: Row) -> bytes:
    data = ROW.pack(*row)
    return data + TRAILER.pack(serial, zlib.crc32(data))


def _open_header(path: Path, data: bytes) -> int:
    magic, version, number = HEADER.unpack(data.ljust(HEADER.size))
    if magic != MAGIC:
        raise InputError(f"{path} is damaged, or is no journal. Use another --out.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade online-wiener.")
    return int(number)
