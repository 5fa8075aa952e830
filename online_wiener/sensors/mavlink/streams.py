"""The form into which every autopilot format is decoded: columns of numbers for each message."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array

Columns = dict[str, NDArray[Any]]
Wanted = Callable[[str], bool]
"""Says whether the messages of a name are to be decoded."""

DAMAGED = "message: damaged"
MATCHING_TIME = 2.0
"""Seconds within which one message, such as a status, applies to another. More suits a status that
is sent rarely, but applies it when it is stale."""


@dataclass(eq=False)
class Stream:
    """The messages of one name, instance and sender, as columns in the file's order.

    Every array has one entry for each message. `stream[name]` is a column as floats, in its unit.
    """

    name: str
    columns: Columns
    stamps: Array
    """Seconds on the sender's own clock, or NaN."""
    places: NDArray[Any]
    """Numbers that rise through the file, and so order the messages of different streams."""
    instance: str = ""
    """Which of several sensors or estimator cores it is, or ""."""
    sender: str = ""
    """A MAVLink system and component, as "1:1"."""
    arrivals: Array | None = None
    """Seconds on the ground station's clock, for a tlog."""
    units: Mapping[str, str] = field(default_factory=dict)
    divisors: Mapping[str, float] = field(default_factory=dict)
    """What to divide a column by, if it is stored in a fraction of its unit."""

    times: Array = field(init=False)
    """Seconds on the log's common clock, or NaN for a damaged stamp. `set_times` sets them."""
    boots: NDArray[np.intp] = field(init=False)
    """The number of reboots before each message. `set_times` sets them too."""
    peers: Sequence["Stream"] = field(init=False, default=())
    """The streams of the same vehicle."""

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name].astype(np.float64) / self.divisors.get(name, 1.0)

    @property
    def key(self) -> tuple[str, str, str]:
        """What tells this stream from the others: its name, sender and instance."""
        return self.name, self.sender, self.instance

    @property
    def system(self) -> str:
        """The MAVLink system, which is one vehicle or ground station."""
        return self.sender.partition(":")[0]

    def get(self, name: str, default: float) -> Array:
        """Return a column, or `default` throughout if this firmware has none of that name."""
        return self[name] if name in self.columns else np.full(len(self), default)

    def at(self, times: Array, column: Array, default: float) -> Array:
        """Return `column`, one of this stream's, at the message nearest to each of `times`.

        Where no message is within MATCHING_TIME, the result is `default`.
        """
        order = np.argsort(self.times)[: np.count_nonzero(np.isfinite(self.times))]
        if not len(order):
            return np.full(len(times), default)
        own = self.times[order]
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, times)
        return np.where(
            np.abs(own[nearest] - times) <= MATCHING_TIME, column[order][nearest], default
        )

    def beside(self, names: Sequence[str], column: str, default: float, own: bool) -> Array:
        """Return a column of the same sender's messages `names`, at this stream's times.

        The result is (instances, len(self)), and holds `default` where there is no such message.
        With `own`, only the instance that this stream has is taken.
        """
        rows = [
            peer.at(self.times, peer[column], default)
            for peer in self.peers
            if peer.name in names
            and column in peer.columns
            and peer.sender == self.sender
            and (not own or (peer.instance or "0") == (self.instance or "0"))
        ]
        return np.array(rows or [np.full(len(self), default)])


def unpack(records: bytes | bytearray, names: Sequence[str], layout: str, size: int) -> Columns:
    """Return the columns of packed little-endian records, as views of `records`.

    Each record has `size` bytes, and begins with the fields `names` in a `struct` `layout`. An
    array becomes the columns name[0], name[1] and so on.
    """
    columns: Columns = {}
    offset, count = 0, len(records) // size
    for name, (repeat, code) in zip(names, re.findall(r"(\d*)([a-zA-Z])", layout), strict=False):
        kind = np.dtype(f"S{repeat or 1}" if code in "sc" else f"<{code}")
        parts = [f"{name}[{i}]" for i in range(int(repeat))] if repeat and code != "s" else [name]
        for part in parts:
            columns[part] = np.ndarray(count, kind, records, offset, (size,))
            offset += kind.itemsize
    return columns


def by_instance(whole: Stream, column: str | None) -> Iterator[Stream]:
    """Yield a stream for each instance that `column` names, or just one, with no text columns."""
    numeric = {k: v for k, v in whole.columns.items() if v.dtype.kind in "iuf" and k != column}
    keys = whole.columns.get(column or "")
    if keys is None:
        whole.columns = numeric
        yield whole
        return
    if keys.dtype.kind == "f":
        keys = np.nan_to_num(keys, nan=-1, posinf=-1, neginf=-1).astype(np.int64)
    for key in np.unique(keys).tolist():
        rows = keys == key
        yield Stream(
            whole.name,
            {name: each[rows] for name, each in numeric.items()},
            whole.stamps[rows],
            whole.places[rows],
            text_of(key),
            whole.sender,
            None if whole.arrivals is None else whole.arrivals[rows],
            whole.units,
            whole.divisors,
        )


def text_of(cell: object) -> str:
    """Return a cell as text, up to its first zero byte."""
    return cell.partition(b"\0")[0].decode("latin-1") if isinstance(cell, bytes) else str(cell)
