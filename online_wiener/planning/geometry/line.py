"""A path of straight legs, measured along its length."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array


def bend(cosines: Array) -> Array:
    """Return the way, in turning radii, that is lost in turns by angles with these `cosines`."""
    return 0.7 * np.square(1.0 - cosines)


class Line:
    """The path through `corners` (n, 2). A place on it is given as metres from its start."""

    def __init__(self, corners: Array) -> None:
        self.corners = corners

    @cached_property
    def marks(self) -> Array:
        """The place of each corner."""
        return np.append(0.0, np.cumsum(np.hypot(*np.diff(self.corners, axis=0).T)))

    @property
    def length(self) -> float:
        """In metres."""
        return float(self.marks[-1])

    @property
    def sharpness(self) -> float:
        """The sum of `bend` over its corners."""
        legs = np.diff(self.corners, axis=0) @ [1.0, 1j]
        return float(bend(np.cos(np.diff(np.angle(legs[np.abs(legs) > 1e-6])))).sum())

    def at(self, places: ArrayLike) -> Array:
        """Return the points (..., 2) at `places`, or the ends for those beyond them."""
        wanted = np.asarray(places, dtype=float)
        return np.stack([np.interp(wanted, self.marks, axis) for axis in self.corners.T], axis=-1)

    def between(self, first: float, last: float) -> "Line":
        """Return the part from one place to another."""
        inner = self.corners[(self.marks > first) & (self.marks < last)]
        return Line(np.vstack([self.at(first), inner, self.at(last)]))

    def nearest(self, point: Array, first: float, last: float) -> float:
        """Return the place from `first` to `last` that is nearest to `point`: the earliest such."""
        part = self.between(first, last)
        starts, legs, lengths = (
            part.corners[:-1],
            np.diff(part.corners, axis=0),
            np.diff(part.marks),
        )
        shares = np.clip(np.vecdot(point - starts, legs) / np.maximum(lengths**2, 1e-300), 0.0, 1.0)
        places = part.marks[:-1] + shares * lengths
        misses = np.hypot(*(starts + shares[:, None] * legs - point).T)
        return first + float(places[(misses + 1e-3 * places).argmin()])

    def simplified(self, tolerance: float) -> "Line":
        """Return it without the corners that lie within `tolerance` of the way between others."""
        line = shapely.LineString(np.vstack([self.corners[:1], self.corners]))
        return Line(np.array(line.simplify(tolerance, preserve_topology=False).coords))

    def moves(self, stride: float, count: int) -> "Line":
        """Return its first `count` moves. Each ends at a corner, or after `stride` metres."""
        places = [0.0]
        for _ in range(count):
            corner = self.marks[np.searchsorted(self.marks[:-1], places[-1] + 1e-6 * stride)]
            places.append(min(places[-1] + stride, corner))
        return Line(self.at(places))

    def distances(self, points: Array) -> Array:
        """Return how far each of `points` (n, 2) lies from the path."""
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
