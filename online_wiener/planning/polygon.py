"""A boundary in the plane, which need not be convex."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, as_array


def rectangle(region: ArrayLike) -> Array:
    """Return the corners of (x_min, x_max, y_min, y_max)."""
    x_min, x_max, y_min, y_max = as_array(region, "region", (4,))
    if x_min >= x_max or y_min >= y_max:
        raise InputError("region must be (x_min, x_max, y_min, y_max), each min below its max.")
    return np.array([(x_min, y_min), (x_max, y_min), (x_max, y_max), (x_min, y_max)])


def cell_centres(corners: Array, count: int) -> Array:
    """Return `count` × `count` points that fill the box around `corners`."""
    shares = (np.arange(count) + 0.5) / count
    axes = (
        low + shares * (high - low)
        for low, high in zip(corners.min(0), corners.max(0), strict=True)
    )
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


class Polygon:
    """Corners in either order. A point's depth is its distance inside, and negative outside."""

    def __init__(self, corners: ArrayLike) -> None:
        given = as_array(corners, "boundary", (None, 2))
        self.corners = given[(given != np.roll(given, 1, axis=0)).any(axis=1)]
        edges = list(zip(self.corners, np.roll(self.corners, -1, axis=0), strict=True))
        if len(edges) < 3 or np.linalg.matrix_rank(self.corners - self.corners[0]) < 2:
            raise InputError("boundary needs at least three corners that are not in one line.")
        if any(_crosses(*a, *b) for i, a in enumerate(edges) for b in edges[:i]):
            raise InputError("boundary crosses itself. List its corners in order around it.")

    @cached_property
    def deepest(self) -> float:
        """About the radius of the largest circle inside."""
        return float(self.depth(cell_centres(self.corners, 101))[0].max())

    def depth(self, points: Array) -> tuple[Array, Array]:
        """Return the depth of each of `points` (P, 2), and its gradient."""
        return _depths(self.corners, np.ascontiguousarray(points))

    def least_depth(self, starts: Array, ends: Array) -> Array:
        """Return the least depth along each straight way, or a depth below 0 if it leaves."""
        ways = (np.ascontiguousarray(points) for points in np.broadcast_arrays(starts, ends))
        return _least_depths(self.corners, *(way.copy() for way in ways))


@kernel
def _offset(point: Array, a: Array, b: Array) -> tuple[float, float]:
    """Return `point` less the nearest point of the segment from a to b."""
    dx, dy, px, py = b[0] - a[0], b[1] - a[1], point[0] - a[0], point[1] - a[1]
    share = min(max((px * dx + py * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
    return px - share * dx, py - share * dy


@kernel
def _side(a: Array, b: Array, point: Array) -> float:
    return float((b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0]))


@kernel
def _crosses(a: Array, b: Array, c: Array, d: Array) -> bool:
    return _side(a, b, c) * _side(a, b, d) < 0.0 and _side(c, d, a) * _side(c, d, b) < 0.0


@kernel
def _depths(corners: Array, points: Array) -> tuple[Array, Array]:
    depths, slopes = np.full(len(points), np.inf), np.zeros((len(points), 2))
    for p, point in enumerate(points):
        sign = -1.0
        for i in range(len(corners)):
            a, b = corners[i - 1], corners[i]
            if (a[1] > point[1]) != (b[1] > point[1]) and (_side(a, b, point) > 0) == (b[1] > a[1]):
                sign = -sign
            x, y = _offset(point, a, b)
            if math.hypot(x, y) < depths[p]:
                depths[p], slopes[p, 0], slopes[p, 1] = math.hypot(x, y), x, y
        for axis in range(2):
            slopes[p, axis] *= sign / max(depths[p], 1e-300)
        depths[p] *= sign
    return depths, slopes


@kernel
def _least_depths(corners: Array, starts: Array, ends: Array) -> Array:
    first, last = _depths(corners, starts)[0], _depths(corners, ends)[0]
    least, middle = np.minimum(first, last), _depths(corners, 0.5 * (starts + ends))[0]
    for p in range(len(least)):
        least[p] = min(least[p], middle[p])
        for i in range(len(corners) if least[p] >= 0.0 else 0):
            if _crosses(starts[p], ends[p], corners[i - 1], corners[i]):
                least[p] = -math.hypot(ends[p, 0] - starts[p, 0], ends[p, 1] - starts[p, 1])
            x, y = _offset(corners[i], starts[p], ends[p])
            least[p] = min(least[p], math.hypot(x, y))
    return least
