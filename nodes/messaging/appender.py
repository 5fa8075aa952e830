"""A file that only grows, and that outlasts a full disk."""

import os
from pathlib import Path

MOST_UNWRITTEN = 2**26
"""Bytes that may wait in memory while the disk is full, before inputs are refused.

More outlast a longer outage, and take more memory. All of them are lost if the process is killed.
"""


class Appender:
    """Writes at a file's end, and keeps what the disk refuses until it has room."""

    def __init__(self, path: Path, size: int) -> None:
        self._file, self._size, self.unwritten = os.open(path, os.O_RDWR), size, bytearray()
        os.ftruncate(self._file, size)
        self.error: OSError | None = None

    def append(self, data: bytes) -> None:
        """Write `data`, or only keep it while the last write has failed."""
        self.unwritten += data
        if self.error is None:
            self.retry()

    def retry(self) -> None:
        """Write all that is kept, and set or clear `error`."""
        try:
            while self.unwritten:
                written = os.pwrite(self._file, self.unwritten, self._size)
                self._size += written
                del self.unwritten[:written]
            self.error = None
        except OSError as error:
            self.error = error

    def read(self, offset: int, size: int) -> bytes:
        """Return up to `size` bytes at `offset`, whether they are on the disk or only kept."""
        data = os.pread(self._file, max(min(size, self._size - offset), 0), offset)
        return data + self.unwritten[max(offset - self._size, 0) :][: size - len(data)]

    def sync(self) -> None:
        """Force everything to the disk, or raise OSError."""
        self.retry()
        if self.error:
            raise self.error
        self.flush()

    def flush(self) -> None:
        """Force to the disk what it has taken, or raise OSError."""
        os.fsync(self._file)

    def close(self) -> None:
        """Close the file."""
        os.close(self._file)
