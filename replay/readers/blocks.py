"""Readings as arrays, a block at a time, so that a long log takes little time and memory."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array, Mask

Block = NDArray[np.void]

ROWS_PER_BLOCK = 2**13
MOST_READINGS_HELD = 100_000
"""Readings that may wait for a later one."""
NOWHERE = complex(math.nan, math.nan)

READING = np.dtype(
    [
        ("time", float),
        ("place", np.int64),
        ("channel", np.int32),
        ("fault", np.int32),
        ("value", float),
        ("quality", float),
        ("fix_std", float),
        ("yaw", float),
        ("heading", float),
        ("fix", complex),
        ("pose", complex),
        ("velocity", complex),
        ("body", complex),
        ("lost", bool),
        ("restarts", bool),
    ],
    align=True,
)
"""A `Reading`, with NaN for None, a complex number for a pair, and a number for each name.
`lost` says that the velocity has not been renewed for too long."""
QUANTITIES = ("value", "fix", "pose", "velocity", "body", "yaw", "heading")

_BYTES = np.dtype((np.void, READING.itemsize))
_BLANK = np.array([(0.0, 0, 0, 0, *[math.nan] * 5, *[NOWHERE] * 4, False, False)], READING)


def blank(count: int) -> Block:
    """Return readings that hold nothing."""
    return np.repeat(_BLANK.view(_BYTES), count).view(READING)


def joined(*blocks: Block) -> Block:
    """Return one block. As plain bytes, NumPy copies it many times faster than field by field."""
    return np.concatenate([block.view(_BYTES) for block in blocks]).view(READING)


def picked(block: Block, chosen: Mask | NDArray[np.intp]) -> Block:
    """Return block[chosen], in the same way."""
    return block.view(_BYTES)[chosen].view(READING)


def has(block: Block, name: str) -> Mask:
    """Return which readings hold a quantity. A value with a fault counts, even if it is NaN."""
    found = ~np.isnan(block[name])
    return np.asarray(found | (block["fault"] > 0) if name == "value" else found)


def looking_ahead(
    blocks: Iterable[Block], name: str, count: int, most: int = MOST_READINGS_HELD
) -> Iterator[tuple[Block, int]]:
    """Yield readings, of which the first so many are new and to be passed on.

    The rest hold the next `count` of the quantity `name`, unless those take over `most` readings.
    """
    held = blank(0)
    for block in blocks:
        rows = joined(held, block)
        last = np.flatnonzero(has(rows, name))[-count:]
        ready = int(next(iter(last[last >= len(rows) - most]), len(rows)))
        held = rows[ready:].copy()
        if ready:
            yield rows, ready
    if len(held):
        yield held, len(held)


def without_followers(suspects: Mask) -> Mask:
    """Clear each suspect that follows one that is kept, since it was compared with a false one."""
    for index in np.flatnonzero(suspects[1:] & suspects[:-1]).tolist():
        suspects[index + 1] = not suspects[index]
    return suspects


class Latest:
    """Carries a quantity on to the readings that lack it, from block to block."""

    def __init__(self) -> None:
        self._time, self._value = math.nan, math.nan

    def __call__(self, times: Array, values: Array) -> tuple[Array, Array]:
        """Return for each reading the time and the value of the last that was not NaN."""
        times, values = np.append(self._time, times), np.append(self._value, values)
        last = np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))
        self._time, self._value = times[last[-1]], values[last[-1]]
        return times[last[1:]], values[last[1:]]
