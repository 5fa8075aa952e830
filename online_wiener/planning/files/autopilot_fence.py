"""Simplifies an area inwards, until an autopilot has room for all the corners of its fence."""

from typing import Any

import numpy as np
import shapely

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import cross, oriented_rings

MOST_FENCE_CORNERS = 63
"""The corners of all polygons together. PX4 stores 64 fence items, and ArduPilot's Rover about
80."""
CLEARANCES = (10.0, 5.0, 2.0)
"""The metres that the fence leaves to the route. Each is tried only if the one before leaves too
many corners. A wider clearance makes a breach less likely, and lets fewer corners go. The last is
ArduPilot's default FENCE_MARGIN."""
FINE_DETAIL = 0.25
"""In an outline with very many corners, detail below this many metres is removed in one step, since
dropping corners singly is slow. A larger value is faster, and gives up more water all round."""


def simplified_fence(water: Any, line: Any) -> list[Array]:
    """Return the corners (n, 2) of the boundary and then each hole, with the water on their left.

    `water` is a shapely polygon and `line` the route, both in metres. Corners are dropped by giving
    up water, the smallest triangle first, and never water near the route. So the fence lies inside
    `water`, and has more than MOST_FENCE_CORNERS only if no more can go in that way.
    """
    shapely.prepare(line)
    if sum(map(len, oriented_rings(water))) > 10 * MOST_FENCE_CORNERS:
        coarse = water.buffer(-1.1 * FINE_DETAIL, join_style="mitre").simplify(FINE_DETAIL)
        if water.covers(coarse):
            beside_route = water.intersection(line.buffer(CLEARANCES[-1] + FINE_DETAIL))
            water = piece_with(line, coarse.union(beside_route))
    rings = [_Ring(corners) for corners in oriented_rings(water)]
    for clearance in CLEARANCES:
        for ring in rings:
            ring.reconsider()
        while sum(len(ring.corners) for ring in rings) > MOST_FENCE_CORNERS:
            ring = min(rings, key=lambda ring: ring.least_loss)
            if np.isinf(ring.least_loss):
                break
            ring.try_to_drop_corner(line, clearance)
    return [ring.corners for ring in rings]


class _Ring:
    """An outline with the water on its left. Dropping a corner gives up a triangle of water.

    A left turn is cut off. Two right turns in a row become one, where the edges beside them meet.
    """

    def __init__(self, corners: Array) -> None:
        self.corners = corners
        self._is_anticlockwise = shapely.LinearRing(corners).is_ccw
        self.reconsider()

    def reconsider(self) -> None:
        """Forget which corners could not be dropped."""
        self._losses = self._triangles(np.arange(len(self.corners)))[1]
        self.least_loss = float(self._losses.min())

    def try_to_drop_corner(self, line: Any, clearance: float) -> None:
        """Drop the corner that gives up the least water.

        It is kept if the new edge would come within `clearance` of `line`, or tangle the ring.
        """
        i = int(self._losses.argmin())
        triangle, corners = self._triangles(np.array([i]))[0][0], self.corners.copy()
        corners[(i + 1) % len(corners)] = triangle[2]
        corners = np.delete(corners, i, axis=0)
        ring = shapely.LinearRing(corners)
        is_near = shapely.dwithin(line, shapely.MultiPoint(triangle).convex_hull, clearance)
        if is_near or not ring.is_simple or ring.is_ccw != self._is_anticlockwise:
            self._losses[i] = np.inf
        else:
            self.corners, self._losses = corners, np.delete(self._losses, i)
            changed = np.arange(len(corners)) if len(corners) == 3 else np.arange(i - 2, i + 2)
            self._losses[changed % len(corners)] = self._triangles(changed)[1]
        self.least_loss = float(self._losses.min())

    def _triangles(self, indices: Any) -> tuple[Array, Array]:
        """Return the triangle that dropping each corner gives up, and its area or infinity.

        A triangle's last point takes the place of the corner after the dropped one.
        """
        a, b, c, d = (self.corners.take(indices + k, axis=0, mode="wrap") for k in (-1, 0, 1, 2))
        turn, next_turn, both = cross(b - a, c - b), cross(c - b, d - c), cross(b - a, d - c)
        is_left, can_meet = turn >= 0.0, (next_turn < 0.0) & (both < 0.0)
        reach = next_turn / np.where(can_meet, both, -1.0)
        meeting = b + reach[:, None] * (b - a)
        triangles = np.where(
            is_left[:, None, None], np.stack([a, b, c], axis=1), np.stack([b, c, meeting], axis=1)
        )
        areas = np.where(is_left, turn, -turn * reach) / 2
        can_meet &= areas <= ((c - b) ** 2).sum(axis=1)  # or the corner would be a long spike
        return triangles, np.where((is_left | can_meet) & (len(self.corners) > 3), areas, np.inf)


def piece_with(line: Any, shape: Any) -> Any:
    """Return the polygon of `shape` that holds most of `line`.

    An autopilot keeps inside every inclusion at once, so it can be given only one piece.
    """
    pieces = shapely.get_parts(shape)
    return max(pieces, key=lambda piece: (piece.intersection(line).length, piece.area))
