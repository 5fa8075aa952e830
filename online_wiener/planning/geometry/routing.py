"""Shortest paths within an area, around its holes and its concave corners."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.planning.geometry.area import Area, cross, oriented_rings

TOUCHING = 1e-6
"""How far outside the area a path may lie, as a share of the area's longer side. It must exceed
rounding, or no path could follow an edge. A larger value lets paths cut corners by that much."""


class Router:
    """Finds shortest paths in `area` on a visibility graph.

    A shortest path bends only at reflex corners, which are those that point into the area. The
    paths between all pairs of them are found once, when the first is needed.
    """

    def __init__(self, area: Area) -> None:
        self._slack = TOUCHING * area.side
        self.area = area
        self.padded = Area(area.shape.buffer(self._slack, join_style="mitre"))
        """The area, widened by TOUCHING. A path counts as clear if it lies within this."""
        rings = oriented_rings(area.shape)
        before, corners, after = (
            np.vstack([np.roll(ring, shift, axis=0) for ring in rings]) for shift in (1, 0, -1)
        )
        is_reflex = cross(corners - before, after - corners) < 0.0
        parts = shapely.STRtree(shapely.get_parts(area.shape))
        near = parts.query(shapely.points(corners), "dwithin", self._slack)[0]
        # Where two parts touch, a way may bend in any direction, as around a corner of no width.
        is_shared = np.bincount(near, minlength=len(corners)) > 1
        after[is_shared] = before[is_shared]
        self._corners = corners[is_reflex | is_shared]
        self._sides = np.stack([before - corners, after - corners])[:, is_reflex | is_shared]

    def is_clear(self, starts: Array, ends: Array) -> Mask:
        """Return whether each straight line from `starts` to `ends` stays inside the area.

        Both are (..., 2), and are broadcast against each other.
        """
        lines: Any = shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=-2))
        return np.asarray(shapely.covers(self.padded.shape, lines))

    def way(self, start: Array, end: Array) -> Array | None:
        """Return the corners (n, 2) of the shortest path from `start` to `end`, both included.

        Return None if either point is outside, or if they lie in parts that do not touch.
        """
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
        """Return the length (n,) of the shortest path to each of `ends` (n, 2), or infinity."""
        lengths = np.where(self.is_clear(start, ends), np.hypot(*(ends - start).T), np.inf)
        hidden = np.flatnonzero(np.isinf(lengths) & self.padded.contains(ends))
        if len(hidden):
            first, out = self._in_sight(start)
            to_corners = (out[:, None] + self._between[0][first]).min(axis=0, initial=np.inf)
            offsets = self._corners - ends[hidden, None]
            i, j = np.nonzero(self._grazes(offsets) & np.isfinite(to_corners))
            clear = self.is_clear(ends[hidden[i]], self._corners[j])
            i, j = i[clear], j[clear]
            np.minimum.at(lengths, hidden[i], to_corners[j] + np.hypot(*offsets[i, j].T))
        return lengths

    def _in_sight(self, point: Array) -> tuple[Indices, Array]:
        """Return the corners around which a way from `point` could bend, and their distances."""
        offsets = self._corners - point
        seen = np.flatnonzero(self._grazes(offsets))
        seen = seen[self.is_clear(point, self._corners[seen])]
        return seen, np.hypot(*offsets[seen].T)

    def _grazes(self, offsets: Array) -> Mask:
        """Return whether lines along `offsets` (..., corners, 2) are tangent at each corner.

        A line is tangent if both edges of the corner lie on one side of it. No other line can be
        part of a shortest path that bends there.
        """
        left, right = (cross(offsets, side) / np.hypot(*side.T) for side in self._sides)
        is_along = np.minimum(np.abs(left), np.abs(right)) <= self._slack
        return np.asarray((left * right >= 0.0) | is_along)

    @cached_property
    def _between(self) -> tuple[Array, Indices]:
        """The length of the shortest path between any two corners, and the predecessor matrix."""
        offsets = self._corners - self._corners[:, None]
        grazes = self._grazes(offsets)
        i, j = np.nonzero(np.triu(grazes & grazes.T, 1))
        clear = self.is_clear(self._corners[i], self._corners[j])
        graph = np.zeros(grazes.shape)
        graph[i[clear], j[clear]] = np.hypot(*offsets[i[clear], j[clear]].T) + self._slack
        lengths, previous = shortest_path(graph, directed=False, return_predecessors=True)
        return lengths, previous
