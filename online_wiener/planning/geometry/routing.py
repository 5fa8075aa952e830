"""Shortest ways within an area, around its holes and its inner corners."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.planning.geometry.area import Area

TOUCHING = 1e-6
"""Of the area's size: how far outside a way may lie, so that rounding lets it follow an edge."""


class Router:
    """A visibility graph. A shortest way bends only at corners that point into the area."""

    def __init__(self, area: Area) -> None:
        self._slack = TOUCHING * float(np.ptp(np.reshape(area.shape.bounds, (2, 2)), axis=0).max())
        self._shape = area.shape
        self.room = Area(area.shape.buffer(self._slack, join_style="mitre"))
        """The area, and as much around it as rounding needs."""
        outline = shapely.orient_polygons(shapely.remove_repeated_points(area.shape))
        rings = [ring[:-1] for ring in Area(outline).rings]
        before, corners, after = (
            np.vstack([np.roll(ring, shift, axis=0) for ring in rings]) for shift in (1, 0, -1)
        )
        is_reflex = _cross(corners - before, after - corners) < 0.0
        parts = shapely.STRtree(shapely.get_parts(outline))
        near = parts.query(shapely.points(corners), "dwithin", self._slack)[0]
        # Where two parts touch, a way may bend in any direction, as around a corner of no width.
        is_shared = np.bincount(near, minlength=len(corners)) > 1
        after[is_shared] = before[is_shared]
        self._corners = corners[is_reflex | is_shared]
        self._sides = np.stack([before - corners, after - corners])[:, is_reflex | is_shared]

    def is_clear(self, starts: Array, ends: Array) -> Mask:
        """Return whether the straight way from each of `starts` to each of `ends` stays inside."""
        lines: Any = shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=-2))
        return np.asarray(shapely.covers(self.room.shape, lines))

    def way(self, start: Array, end: Array) -> Array | None:
        """Return the corners of the shortest way, from `start` to `end`, or None if none exists."""
        if self.is_clear(start, end):
            return np.array([start, end])
        (first, out), (last, back) = self._in_sight(start), self._in_sight(end)
        lengths, previous = self._between
        totals = out[:, None] + lengths[np.ix_(first, last)] + back
        if not np.isfinite(totals).any():
            return None
        i, j = np.unravel_index(totals.argmin(), totals.shape)
        chain = [last[j]]
        while chain[-1] != first[i]:
            chain.append(previous[first[i], chain[-1]])
        corners = self._corners[chain[::-1]]
        is_new = (corners != np.vstack([start, corners[:-1]])).any(axis=1)
        return np.vstack([start, corners[is_new & (corners != end).any(axis=1)], end])

    def lengths(self, start: Array, ends: Array) -> Array:
        """Return the length of the shortest way to each of `ends` (n, 2), or infinity for none."""
        lengths = np.where(self.is_clear(start, ends), np.hypot(*(ends - start).T), np.inf)
        hidden = np.flatnonzero(np.isinf(lengths) & self.room.contains(ends))
        if len(hidden):
            first, out = self._in_sight(start)
            to_corners = (out[:, None] + self._between[0][first]).min(axis=0, initial=np.inf)
            offsets = self._corners - ends[hidden, None]
            i, j = np.nonzero(self._grazes(offsets) & np.isfinite(to_corners))
            clear = self.is_clear(ends[hidden[i]], self._corners[j])
            i, j = i[clear], j[clear]
            np.minimum.at(lengths, hidden[i], to_corners[j] + np.hypot(*offsets[i, j].T))
        return lengths

    def nearest(self, point: Array) -> Array:
        """Return `point` if it is in the area, or else the nearest point that is."""
        if self.room.contains(point):
            return point
        line = shapely.shortest_line(self._shape, shapely.Point(point))
        return np.asarray(shapely.get_coordinates(line)[0])

    def _in_sight(self, point: Array) -> tuple[Indices, Array]:
        """Return the corners around which a way from `point` could bend, and their distances."""
        offsets = self._corners - point
        seen = np.flatnonzero(self._grazes(offsets))
        seen = seen[self.is_clear(point, self._corners[seen])]
        return seen, np.hypot(*offsets[seen].T)

    def _grazes(self, offsets: Array) -> Mask:
        """Return whether lines along `offsets` (..., corners, 2) pass each corner on one side."""
        left, right = (_cross(offsets, side) / np.hypot(*side.T) for side in self._sides)
        is_along = np.minimum(np.abs(left), np.abs(right)) <= self._slack
        return np.asarray((left * right >= 0.0) | is_along)

    @cached_property
    def _between(self) -> tuple[Array, Indices]:
        """The length of the shortest way between any two corners, and its last corner but one."""
        offsets = self._corners - self._corners[:, None]
        grazes = self._grazes(offsets)
        i, j = np.nonzero(np.triu(grazes & grazes.T, 1))
        clear = self.is_clear(self._corners[i], self._corners[j])
        graph = np.zeros(grazes.shape)
        graph[i[clear], j[clear]] = np.hypot(*offsets[i[clear], j[clear]].T) + self._slack
        lengths, previous = shortest_path(graph, directed=False, return_predecessors=True)
        return lengths, previous


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
