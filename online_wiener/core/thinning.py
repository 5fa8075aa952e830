"""Histories that stay small however long the mission: a track for drawing, and rows of any kind."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array

FINEST_BEND = 1e-3
"""Metres. A point closer than this to the line through its neighbours is the first to go."""

_GAP = (math.nan, math.nan, math.nan)


def thin_track(rows: Array, most: int) -> Array:
    """Return the `rows` (n, 3), `most` in number or fewer, that best keep a track's shape.

    A row is x and y in metres, and a time. A row of NaN parts two legs. This is Douglas-Peucker,
    with a tolerance that doubles until enough points are gone. The ends of each leg stay; if those
    alone are too many, the oldest go.
    """
    import shapely  # slow to load, and a short track never needs it

    tolerance = FINEST_BEND
    while len(rows) > most:
        legs = [leg[~np.isnan(leg[:, 0])] for leg in np.split(rows, _gaps(rows))]
        if max(map(len, legs)) <= 2:
            break
        parts = []
        for leg in filter(len, legs):
            if len(leg) > 2:
                line = shapely.simplify(
                    shapely.linestrings(leg), tolerance, preserve_topology=False
                )
                leg = shapely.get_coordinates(line, include_z=True)
            parts += [leg, np.array([_GAP])]
        rows, tolerance = np.vstack(parts[:-1]), 2.0 * tolerance
    return rows[-most:]


def _gaps(rows: Array) -> NDArray[np.intp]:
    return np.flatnonzero(np.isnan(rows[:, 0]))


class Trail:
    """A track of up to `most` points, thinned by `thin_track` as it grows.

    A time that goes back, or forward by `leg_gap` seconds or more, starts a new leg.
    """

    def __init__(self, most: int, leg_gap: float = math.inf) -> None:
        self._most, self._leg_gap = most, leg_gap
        self._rows: list[tuple[float, ...]] = []
        self._newest: float | None = None

    def add(self, time: float, place: tuple[float, float]) -> None:
        """Add a position (east, north), unless it is not finite or repeats the last."""
        row = (*place, time)
        if not all(map(math.isfinite, row)) or self._rows[-1:] == [row]:
            return
        if self._newest is not None and not 0 <= time - self._newest < self._leg_gap:
            self.end_leg()
        self.extend(np.array([row]))

    def extend(self, rows: Array) -> None:
        """Add `rows` (n, 3) of x, y and time, at least one, to the present leg."""
        self._newest = float(rows[-1, 2])
        if len(self._rows) + len(rows) > self._most:
            rows = np.vstack([np.reshape(self._rows, (-1, 3)), rows])
            rows, self._rows = thin_track(rows, 2 * self._most // 3), []
        self._rows += map(tuple, rows.tolist())

    def end_leg(self) -> None:
        """Draw no line from the last position to the next."""
        self._rows.append(_GAP)

    def drop_until(self, time: float) -> None:
        """Forget the last position stamped `time` or earlier, and all that came before it."""
        last = max((k for k, row in enumerate(self._rows) if row[2] <= time), default=-1)
        del self._rows[: last + 1]

    def line(self) -> Array:
        """Return east and north (n, 2) in order, with a row of NaN between legs."""
        return np.reshape(self._rows, (-1, 3))[:, :2]


class EvenRows:
    """Keeps up to `most` `rows`, evenly spread over all that were added."""

    def __init__(self, empty: NDArray[Any], most: int) -> None:
        self.rows, self._most, self._stride, self._count = empty, most, 1, 0

    def add(self, rows: NDArray[Any]) -> None:
        """Take the next rows, which have the type and the columns of `empty`."""
        self.rows = np.concatenate([self.rows, rows[-self._count % self._stride :: self._stride]])
        self._count += len(rows)
        while len(self.rows) > self._most:
            self.rows, self._stride = self.rows[::2], 2 * self._stride
