"""The estimated track, written as it comes, with a thinned copy for the picture."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array
from online_wiener.mission.events import Event, NewLeg, Sample
from online_wiener.survey.evidence import ENTRY, UNKNOWN, Ledger
from online_wiener.survey.geography import LocalFrame
from online_wiener.survey.mapper import Mapper

ROWS_PER_BLOCK = 4096
MOST_DRAWN = 20_000


class Outputs(NamedTuple):
    """Each takes its rows a block at a time."""

    track: Callable[[Array], None]
    """Leg, time, x, y, x_std and y_std, at each instant."""
    ledger: Callable[[Ledger], None]


def follow(mapper: Mapper, events: Iterable[Event], outputs: Outputs) -> None:
    """Drive `mapper`, and write what it makes of the track and of each sample."""
    block, count, entries = np.empty((ROWS_PER_BLOCK, 6)), 0, list[tuple[object, ...]]()

    def enter(sample: Sample, reason: str) -> None:
        here = position.mean if (position := mapper.position) else np.array(UNKNOWN)
        corrected = here + mapper.shift, mapper.reduced(sample)
        entries.append(
            (mapper.legs * bool(position), sample.time, here, sample.value, *corrected, reason)
        )

    def note() -> None:
        nonlocal count
        if position := mapper.position:
            block[count] = mapper.legs, mapper.time, *position.mean, *position.cov.diagonal()
            count += 1

    def flush() -> None:
        nonlocal count
        block[:count, 4:] = np.sqrt(np.abs(block[:count, 4:]))
        outputs.track(block[:count].copy())
        outputs.ledger(np.array(entries, ENTRY))
        count, entries[:] = 0, []

    for event in events:
        if mapper.time is not None and (event.time > mapper.time or isinstance(event, NewLeg)):
            note()
            if count == ROWS_PER_BLOCK:
                flush()
        reason = mapper.handle(event)
        if isinstance(event, Sample):
            enter(event, reason or "")
    note()
    flush()


class Thinned:
    """Keeps at `most` so many `rows`, evenly spread over all that are added."""

    def __init__(self, empty: NDArray[Any], most: int) -> None:
        self.rows, self._most, self._stride, self._count = empty, most, 1, 0

    def add(self, rows: NDArray[Any]) -> None:
        """Take the next rows."""
        self.rows = np.concatenate([self.rows, rows[-self._count % self._stride :: self._stride]])
        self._count += len(rows)
        while len(self.rows) > self._most:
            self.rows, self._stride = self.rows[::2], 2 * self._stride


class TrackWriter:
    """Writes track.csv, with latitude and longitude where the survey has an origin."""

    def __init__(self, file: TextIO, origin: tuple[float, float] | None) -> None:
        self._file, self._frame = file, LocalFrame(origin) if origin else None
        self._kept = Thinned(np.empty((0, 6)), MOST_DRAWN)
        file.write("time,x,y,x_std,y_std,leg" + (",lat,lon\n" if origin else "\n"))

    def write(self, rows: Array) -> None:
        """Add rows of leg, time, x, y, x_std, y_std."""
        columns, formats = [rows[:, 1:], rows[:, 0]], ["%.6f", "%.4f", "%.4f", "%.4g", "%.4g", "%d"]
        if self._frame:
            columns += self._frame.to_geographic(rows[:, 2], rows[:, 3])
            formats += ["%.8f"] * 2
        np.savetxt(self._file, np.column_stack(columns), formats, ",")
        self._kept.add(rows)

    def line(self) -> Array:
        """Return x and y, with a row of NaN between legs."""
        breaks = np.flatnonzero(np.diff(self._kept.rows[:, 0])) + 1
        return np.insert(self._kept.rows[:, 2:4], breaks, np.nan, axis=0)
