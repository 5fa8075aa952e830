"""The estimated track, written as it comes, with a thinned copy for the picture."""

from collections.abc import Callable, Iterable
from typing import TextIO

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.mission.events import Event, NewLeg
from online_wiener.survey.geography import LocalFrame
from online_wiener.survey.mapper import Mapper

ROWS_PER_BLOCK = 4096
MOST_DRAWN = 20_000


def follow(mapper: Mapper, events: Iterable[Event], write: Callable[[Array], None]) -> None:
    """Drive `mapper`, and `write` blocks of leg, time, x, y, x_std, y_std: a row an instant."""
    block, count = np.empty((ROWS_PER_BLOCK, 6)), 0

    def note() -> None:
        nonlocal count
        if position := mapper.position:
            block[count] = mapper.legs, mapper.time, *position.mean, *position.cov.diagonal()
            count += 1

    def flush() -> None:
        nonlocal count
        block[:count, 4:] = np.sqrt(np.abs(block[:count, 4:]))
        write(block[:count].copy())
        count = 0

    for event in events:
        if mapper.time is not None and (event.time > mapper.time or isinstance(event, NewLeg)):
            note()
            if count == ROWS_PER_BLOCK:
                flush()
        mapper.handle(event)
    note()
    flush()


class TrackWriter:
    """Writes track.csv, with latitude and longitude where the survey has an origin."""

    def __init__(self, file: TextIO, origin: tuple[float, float] | None) -> None:
        self._file, self._frame = file, LocalFrame(origin) if origin else None
        self._kept, self._stride, self._count = np.empty((0, 6)), 1, 0
        file.write("time,x,y,x_std,y_std,leg" + (",lat,lon\n" if origin else "\n"))

    def write(self, rows: Array) -> None:
        """Add rows of leg, time, x, y, x_std, y_std."""
        columns, formats = [rows[:, 1:], rows[:, 0]], ["%.6f", "%.4f", "%.4f", "%.4g", "%.4g", "%d"]
        if self._frame:
            columns += self._frame.to_geographic(rows[:, 2], rows[:, 3])
            formats += ["%.8f"] * 2
        np.savetxt(self._file, np.column_stack(columns), formats, ",")
        self._kept = np.vstack([self._kept, rows[-self._count % self._stride :: self._stride]])
        self._count += len(rows)
        while len(self._kept) > MOST_DRAWN:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def line(self) -> Array:
        """Return x and y, with a row of NaN between legs."""
        breaks = np.flatnonzero(np.diff(self._kept[:, 0])) + 1
        return np.insert(self._kept[:, 2:4], breaks, np.nan, axis=0)
