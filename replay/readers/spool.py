"""Stores rows that are read more than once, and may be too many to keep in memory."""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from replay.readers.blocks import ROWS_PER_BLOCK, Block

MOST_IN_MEMORY = 2**22
"""Bytes that stay in memory. A larger spool goes to a scratch file, which is a little slower."""


class Spool:
    """Rows of one `dtype` in a scratch file, deleted with the object. Add all before reading."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._dtype, self._file = dtype, SpooledTemporaryFile(MOST_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.count = 0

    def add(self, block: Block) -> None:
        """Append the rows of `block`."""
        self._file.write(block.tobytes())
        self.count += len(block)

    def blocks(self, first: int = 0, end: int | None = None) -> Iterator[Block]:
        """Yield writable copies of the rows from `first` up to `end`, a block at a time."""
        end, size = self.count if end is None else end, self._dtype.itemsize
        for start in range(first, end, ROWS_PER_BLOCK):
            self._file.seek(start * size)
            data = self._file.read(min(ROWS_PER_BLOCK, end - start) * size)
            yield np.frombuffer(bytearray(data), self._dtype)
