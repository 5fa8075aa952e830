"""raw.bin: every byte that the link has received, written before anything is made of it.

After a header, each record has a kind, a time, a length and a CRC-32, and then its body. The body
is a chunk of bytes, or a note in msgpack by which the link finds its place again after a restart.
"""

import math
import shutil
import struct
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from nodes.messaging.appender import MOST_UNWRITTEN, Appender
from nodes.messaging.folder import first_unused
from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.sensors.readings import Chunk

RAW_MAGIC = b"online-wiener link\n"
RAW_VERSION = 1
RAW_HEADER = struct.Struct(f"<{len(RAW_MAGIC)}sI")
RAW_KINDS = ("", "nmea", "mavlink", "note")
"""The `protocol` of each kind of record. Stored files hold their numbers."""
NOTE = "note"
LARGEST_BODY = 2**16

_FIELDS, _CHECKSUM = struct.Struct("<BdI"), struct.Struct("<I")
_LEAD = _FIELDS.size + _CHECKSUM.size


class RawRecord(NamedTuple):
    """A chunk or a note, which lies from the offset `start` up to `end`."""

    chunk: Chunk
    start: int
    end: int


def records(read: Callable[[int, int], bytes], start: int) -> Iterator[RawRecord]:
    """Yield the records from the offset `start`, up to the first that is not whole.

    `read` takes an offset and a size, and returns those bytes of the file.
    """
    data, at, has_more = b"", 0, True
    while True:
        if has_more and len(data) - at < _LEAD + LARGEST_BODY:
            more = read(start + len(data) - at, 2 * LARGEST_BODY)
            data, at, has_more = data[at:] + more, 0, len(more) == 2 * LARGEST_BODY
        if len(data) - at < _LEAD:
            return
        kind, arrival, size = _FIELDS.unpack_from(data, at)
        fields, body = data[at : at + _FIELDS.size], data[at + _LEAD : at + _LEAD + size]
        checksum = _CHECKSUM.unpack_from(data, at + _FIELDS.size)[0]
        if kind >= len(RAW_KINDS) or checksum != zlib.crc32(body, zlib.crc32(fields)):
            return
        yield RawRecord(Chunk(RAW_KINDS[kind], arrival, body), start, start + _LEAD + size)
        at, start = at + _LEAD + size, start + _LEAD + size


def stored_records(path: Path, start: int = RAW_HEADER.size) -> Iterator[RawRecord]:
    """Yield the records of the file at `path`, which another process may be writing.

    Raises:
        InputError: It is no such file, or is of a later format version.
    """
    with path.open("rb") as file:
        magic, version = RAW_HEADER.unpack(file.read(RAW_HEADER.size).ljust(RAW_HEADER.size))
        if magic != RAW_MAGIC:
            raise InputError(f"{path} is damaged, or is not the link's. Use another --out.")
        if version > RAW_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade online-wiener.")

        def read(offset: int, size: int) -> bytes:
            file.seek(offset)
            return file.read(size)

        yield from records(read, start)


class RawLog:
    """Opens or begins the file at `path`. Any thread may add to it.

    What a crash left half written is cut off. If more than that is damaged, a copy is kept first.
    `on_note` is called with the time and the content of each note that the file has.
    """

    def __init__(self, path: Path, on_note: Callable[[float, Any], None]) -> None:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(RAW_HEADER.pack(RAW_MAGIC, RAW_VERSION))
        size, self._latest = RAW_HEADER.size, -math.inf
        for chunk, _, end in stored_records(path):
            size, self._latest = end, chunk.arrival
            if chunk.protocol == NOTE:
                on_note(chunk.arrival, msgpack.unpackb(chunk.data))
        self.set_aside: Path | None = None
        """The copy of a damaged file."""
        if path.stat().st_size - size > _LEAD + LARGEST_BODY:
            self.set_aside = first_unused(path.parent, path.stem, path.suffix)
            shutil.copy(path, self.set_aside)
        self._file, self._lock = Appender(path, size), threading.Lock()
        self._epoch = max(time.time(), self._latest) - time.monotonic()
        self.dropped = 0
        """The bytes for which neither the disk nor the memory had room."""

    @property
    def now(self) -> float:
        """Seconds since 1970, on a clock that setting the machine's does not move."""
        return self._epoch + time.monotonic()

    @property
    def error(self) -> OSError | None:
        """The error with which the disk last refused a write, or None if all is written."""
        return self._file.error

    def add(self, protocol: str, data: bytes) -> float:
        """Append a chunk, and return its arrival."""
        with self._lock:
            self._latest = max(self.now, math.nextafter(self._latest, math.inf))
            fields = _FIELDS.pack(RAW_KINDS.index(protocol), self._latest, len(data))
            if len(self._file.unwritten) < MOST_UNWRITTEN:
                checksum = _CHECKSUM.pack(zlib.crc32(data, zlib.crc32(fields)))
                self._file.append(fields + checksum + data)
            else:
                self.dropped += len(data)
            return self._latest

    def note(self, content: Any) -> float:
        """Append a note, and return its time."""
        return self.add(NOTE, msgpack.packb(content))

    def records(self, start: int) -> Iterator[RawRecord]:
        """Yield the records from the offset `start` on, whether or not the disk has taken them."""
        return records(self._read, start)

    def sync(self) -> None:
        """Force to the disk all that it will take. It may raise OSError."""
        with self._lock:
            self._file.retry()
        self._file.flush()

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _read(self, offset: int, size: int) -> bytes:
        with self._lock:
            return self._file.read(offset, size)
