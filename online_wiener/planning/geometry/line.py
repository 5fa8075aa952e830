"""A polyline whose places are given by their distance along it."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array

TURN_LOSS = 0.7
"""The distance that is lost in a turn by a right angle, in turning radii."""


def turn_loss(cosines: Array) -> Array:
    """Return the distance that is lost in turns by angles with these `cosines`, in turning radii.

    It is a smooth approximation: 0 for straight on, 0.7 for a right angle, and 2.8 for a reversal.
    """
    return TURN_LOSS * np.square(1.0 - cosines)


class Line:
    """The polyline through `corners` (n, 2). A place on it is given as metres from its start."""

    def __init__(self, corners: Array) -> None:
        self.corners = corners

    @cached_property
    def marks(self) -> Array:
        """The place (n,) of each corner: the cumulative length up to it."""
        return np.append(0.0, np.cumsum(np.hypot(*np.diff(self.corners, axis=0).T)))

    @property
    def length(self) -> float:
        """The whole length, in metres."""
        return float(self.marks[-1])

    @property
    def turning_loss(self) -> float:
        """The distance that is lost in the turns at all its corners, in turning radii."""
        legs = np.diff(self.corners, axis=0) @ [1.0, 1j]
        return float(turn_loss(np.cos(np.diff(np.angle(legs[np.abs(legs) > 1e-6])))).sum())

    def at(self, places: ArrayLike) -> Array:
        """Return the points (..., 2) at `places` (...). A place beyond an end gives that end."""
        wanted = np.asarray(places, dtype=float)
        return np.stack([np.interp(wanted, self.marks, axis) for axis in self.corners.T], axis=-1)

    def between(self, first: float, last: float) -> "Line":
        """Return the part from the place `first` to the place `last`."""
        inner = self.corners[(self.marks > first) & (self.marks < last)]
        return Line(np.vstack([self.at(first), inner, self.at(last)]))

    def nearest(self, point: Array, first: float, last: float) -> float:
        """Return the place between `first` and `last` that is nearest to `point` (2,).

        Where the line passes about equally near more than once, the earliest place wins.
        """
        part = self.between(first, last)
        starts, legs = part.corners[:-1], np.diff(part.corners, axis=0)
        lengths = np.diff(part.marks)
        shares = np.clip(np.vecdot(point - starts, legs) / np.maximum(lengths**2, 1e-300), 0.0, 1.0)
        places = part.marks[:-1] + shares * lengths
        misses = np.hypot(*(starts + shares[:, None] * legs - point).T)
        return first + float(places[(misses + 1e-3 * places).argmin()])

    def simplified(self, tolerance: float) -> "Line":
        """Return the line simplified by Douglas–Peucker, to within `tolerance` metres."""
        line = shapely.LineString(np.vstack([self.corners[:1], self.corners]))
        return Line(np.array(line.simplify(tolerance, preserve_topology=False).coords))

    def moves(self, stride: float, count: int) -> "Line":
        """Return the line of the first `count` moves, which has `count` + 1 corners.

        A move ends at the next corner, or after `stride` metres if that comes first.
        """
        places = [0.0]
        for _ in range(count):
            corner = self.marks[np.searchsorted(self.marks[:-1], places[-1] + 1e-6 * stride)]
            places.append(min(places[-1] + stride, corner))
        return Line(self.at(places))

    def distances(self, points: Array) -> Array:
        """Return the distance (n,) of each of `points` (n, 2) from the line."""
        corners = np.vstack([self.corners[:1], self.corners])
        return _distances(corners, points[:, 0].copy(), points[:, 1].copy())


@kernel
def _distances(corners: Array, x: Array, y: Array) -> Array:
    least = np.full(len(x), 1e300)
    for k in range(len(corners) - 1):
        x0, y0 = corners[k, 0], corners[k, 1]
        dx, dy = corners[k + 1, 0] - x0, corners[k + 1, 1] - y0
        inverse = 1.0 / max(dx * dx + dy * dy, 1e-300)
        for i in range(len(x)):
            share = min(max(((x[i] - x0) * dx + (y[i] - y0) * dy) * inverse, 0.0), 1.0)
            least[i] = min(least[i], (x[i] - x0 - share * dx) ** 2 + (y[i] - y0 - share * dy) ** 2)
    return np.asarray(np.sqrt(least))
