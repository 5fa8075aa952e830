"""Blocks that are wanted more than once, and are too many to keep in memory."""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from replay.readers.blocks import ROWS_PER_BLOCK, Block

MOST_IN_MEMORY = 2**22
"""Bytes. More go to a scratch file."""


class Spool:
    """Rows of one `dtype`, which are all added before any is read."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._dtype, self._file = dtype, SpooledTemporaryFile(MOST_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.count = 0

    def add(self, block: Block) -> None:
        """Put rows at the end."""
        self._file.write(block.tobytes())
        self.count += len(block)

    def blocks(self, first: int = 0, end: int | None = None) -> Iterator[Block]:
        """Yield copies of the rows from `first` up to `end`."""
        end, size = self.count if end is None else end, self._dtype.itemsize
        for start in range(first, end, ROWS_PER_BLOCK):
            self._file.seek(start * size)
            data = self._file.read(min(ROWS_PER_BLOCK, end - start) * size)
            yield np.frombuffer(bytearray(data), self._dtype)
