"""The estimated track, written as it comes, with a thinned copy for the picture."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TextIO

import numpy as np

from online_wiener.core.thinning import Trail
from online_wiener.core.validation import Array
from online_wiener.mission.events import Event, NewLeg, Sample
from online_wiener.survey.evidence import ENTRY, UNKNOWN, Ledger
from online_wiener.survey.geography import LocalFrame
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.picture import MOST_DRAWN

ROWS_PER_WRITE = 4096


class Outputs(NamedTuple):
    """Each takes its rows a block at a time."""

    track: Callable[[Array], None]
    """Leg, time, x, y, x_std and y_std, at each instant."""
    ledger: Callable[[Ledger], None]


def follow(mapper: Mapper, events: Iterable[Event], outputs: Outputs) -> None:
    """Drive `mapper`, and write what it makes of the track and of each sample."""
    block, count, entries = np.empty((ROWS_PER_WRITE, 6)), 0, list[tuple[object, ...]]()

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
            if count == ROWS_PER_WRITE:
                flush()
        reason = mapper.handle(event)
        if isinstance(event, Sample):
            enter(event, reason or "")
    note()
    flush()


class TrackWriter:
    """Writes track.csv, with latitude and longitude where the survey has an origin."""

    def __init__(self, file: TextIO, origin: tuple[float, float] | None) -> None:
        self._file, self._frame = file, LocalFrame(origin) if origin else None
        self._trail, self._leg = Trail(MOST_DRAWN), 0.0
        file.write("time,x,y,x_std,y_std,leg" + (",lat,lon\n" if origin else "\n"))

    def write(self, rows: Array) -> None:
        """Add rows of leg, time, x, y, x_std, y_std."""
        columns, formats = [rows[:, 1:], rows[:, 0]], ["%.6f", "%.4f", "%.4f", "%.4g", "%.4g", "%d"]
        if self._frame:
            columns += self._frame.to_geographic(rows[:, 2], rows[:, 3])
            formats += ["%.8f"] * 2
        np.savetxt(self._file, np.column_stack(columns), formats, ",")
        for leg in filter(len, np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)):
            if self._leg not in (0.0, leg[0, 0]):
                self._trail.end_leg()
            self._trail.extend(leg[:, [2, 3, 1]])
            self._leg = leg[0, 0]

    def line(self) -> Array:
        """Return x and y, with a row of NaN between legs."""
        return self._trail.line()
