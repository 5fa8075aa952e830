"""Stores rows that are read more than once, and may be too many to keep in memory."""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from replay.readers.blocks import ROWS_PER_BLOCK, Block

MOST_IN_MEMORY = 2**20
"""Bytes that stay in memory. A larger spool goes to a scratch file, which is a little slower."""


class Spool:
    """Rows of one `dtype` in a scratch file, deleted with the object. Add all before reading."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._dtype, self._file = dtype, SpooledTemporaryFile(MOST_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.count = 0

    def add(self, block: Block) -> None:
        """Append the rows of `block`."""
        self._file.write(np.ascontiguousarray(block).view(np.uint8).data)
        self.count += len(block)

    def read(self, first: int, end: int) -> Block:
        """Return a writable copy of the rows from `first` up to `end`."""
        rows = np.empty(end - first, self._dtype)
        self._file.seek(first * self._dtype.itemsize)
        self._file.readinto(rows.view(np.uint8).data)
        return rows

    def blocks(self, first: int = 0, end: int | None = None) -> Iterator[Block]:
        """Yield the same a block at a time. The default is all the rows."""
        end = self.count if end is None else end
        for start in range(first, end, ROWS_PER_BLOCK):
            yield self.read(start, min(start + ROWS_PER_BLOCK, end))
