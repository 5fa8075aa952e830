"""Where a route may run: the area less its shoals, and less the clearance from their edges."""

from functools import cached_property
from typing import Any

import contourpy
import numpy as np
import shapely

from online_wiener.core.band import BAND
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.area import Area, polygons
from online_wiener.planning.geometry.routing import Router
from online_wiener.planning.survey.route.chart import Chart, NodeGrid

OUTLINE_TOLERANCE = 0.1
"""Detail of an outline below this share of the clearance is dropped, since each corner slows the
routing. A larger value is faster, and lets a route come that much nearer to an edge."""
NOOK, MOST_NOOKS = 0.7, 0.15
"""A part that is narrower than twice NOOK turning radii gets no lanes, unless such parts make up
over MOST_NOOKS of the room. Larger values avoid more tight turns, and leave more unsampled."""
LANE_PROBES = 9
"""The points along a lane that tell whether most of it is shut out. More judge that more
exactly."""
OPTIMISTIC_BAND, UNEXPLORED = -1.0, 4.0
"""For a route, the band narrows with the distance from the track. At UNEXPLORED times the distance
`near`, it has become OPTIMISTIC_BAND standard deviations, which is on the hopeful side of the mean.
Lower values of either explore more boldly, and have to turn back more often."""


class FreeSpace:
    """The part of `area` that a vehicle at `position` can reach, `clearance` m from every edge.

    `room` is that part: one polygon, the nearest to the vehicle of those that the clearance leaves.
    Raises InputError if it leaves none.
    """

    def __init__(self, area: Area, clearance: float, position: Array) -> None:
        inner = area.shape.buffer(-clearance, quad_segs=3).simplify(OUTLINE_TOLERANCE * clearance)
        if inner.is_empty:
            raise InputError(
                f"The position is too uncertain for the boundary, or the vehicle too slow to stop: "
                f"it needs {clearance:.3g} m from every edge, and no point is more than "
                f"{area.inradius:.3g} m inside. Give a position fix, lower margin or speed, or "
                "widen the boundary."
            )
        parts = shapely.get_parts(inner)
        self.room = Area(parts[shapely.distance(parts, shapely.Point(position)).argmin()])
        self._area, self._clearance, self._ways = area, clearance, dict[tuple[float, ...], Array]()

    @cached_property
    def router(self) -> Router:
        """The router of shortest paths within `room`."""
        return Router(self.room)

    def way(self, start: Array, end: Array) -> Array:
        """Return the corners (n, 2) of the shortest path between two points of `room`.

        Each path is remembered for both directions, since a search asks for it many times.
        """
        if (key := (*start.tolist(), *end.tolist())) not in self._ways:
            self._ways[key] = self._find_way(start, end)
            self._ways[key[2:] + key[:2]] = self._ways[key][::-1]
        return self._ways[key]

    def repaired(self, lanes: Array) -> tuple[Array, Indices]:
        """Return `lanes` (n, 2, 2) fitted into `room`, and the index of each one's source.

        Lanes are cut as by `clipped`. But a lane along an edge that a wider clearance has shut out
        is moved inwards, and not lost.
        """
        shares = np.linspace(0.0, 1.0, LANE_PROBES)[:, None, None]
        probes = lanes[:, 0] + shares * (lanes[:, 1] - lanes[:, 0])
        shut = np.flatnonzero(self.router.padded.contains(probes).mean(axis=0) < 0.5)
        moved = [lane[None] for lane in lanes]
        for i in shut:
            if self.room.signed_distances(probes[:, i])[0].min() > -2.0 * self._clearance:
                way = self.way(*map(self.room.nearest, lanes[i]))
                moved[i] = np.stack([way[:-1], way[1:]], axis=1)
        source = np.repeat(np.arange(len(lanes)), [len(each) for each in moved])
        parts, index = clipped(np.vstack([lanes[:0], *moved]), self.router.padded)
        return parts, source[index]

    def wide(self, turn_radius: float) -> Area:
        """Return `room` without the nooks that are too narrow to turn in, if they are few."""
        room, radius = self.room.shape, NOOK * turn_radius
        opened = room.buffer(-radius, join_style="mitre").buffer(
            radius, join_style="mitre", mitre_limit=1.5
        )
        opened = polygons(opened.intersection(room))
        return Area(opened) if opened.area > (1.0 - MOST_NOOKS) * room.area else self.room

    def ground(self, region: tuple[float, ...]) -> Area:
        """Return the ground to be mapped: the part of the area in `region` that is in or by `room`.

        Raises InputError if there is none.
        """
        near = self.room.shape.buffer(1.5 * self._clearance, join_style="mitre")
        ground = Area(polygons(near.intersection(self._area.shape))).within(region)
        if ground.shape.is_empty:
            raise InputError("No part of region can be reached within the boundary.")
        return ground

    def _find_way(self, start: Array, end: Array) -> Array:
        """Return a path from `start` to `end`, or else between their nearest points in `room`.

        `repaired` cuts lanes at the edge of the router's padded area, so rounding often leaves an
        end just beyond it. `room` is one polygon, so any two of its own points have a path.
        """
        corners = self.router.way(start, end)
        if corners is None:
            corners = self.router.way(self.room.nearest(start), self.room.nearest(end))
        if corners is None:
            raise InputError(
                f"No route keeps {self._clearance:.3g} m from every edge. Give a position fix, "
                "lower margin or speed, or widen the boundary."
            )
        return corners


def clipped(lanes: Array, room: Area) -> tuple[Array, Indices]:
    """Return the parts (m, 2, 2) of `lanes` (n, 2, 2) within `room`, and the lane (m,) of each.

    The parts keep the order and the direction of the lanes.
    """
    lines: Any = shapely.linestrings(lanes)
    leaves = ~shapely.covers(room.shape, lines)
    lines[leaves] = shapely.intersection(lines[leaves], room.shape)
    parts, source = shapely.get_parts(lines, return_index=True)
    is_line = shapely.length(parts) > 0.0
    parts, source = parts[is_line], source[is_line]
    ends = np.stack([shapely.get_coordinates(shapely.get_point(parts, i)) for i in (0, -1)], axis=1)
    out = np.linalg.norm(ends - lanes[source, :1], axis=2)
    ends = np.where((out[:, 0] > out[:, 1])[:, None, None], ends[:, ::-1], ends)
    order = np.lexsort((out.min(axis=1), source))
    return ends[order], source[order]


def without_shoals(
    area: Area, chart: Chart, low: float, high: float, near: float | None = None
) -> Area:
    """Return `area` less the ground where the map's 95% band reaches below `low` or above `high`.

    Far from the track, the band is wide only because the ground is unexplored. A route may lead
    there, so with `near`, the whole band counts only within that many metres of a sample. Raises
    InputError if no ground is left.
    """
    band: Any = BAND
    if near is not None:
        gaps = chart.std.distances_to(chart.sounded, UNEXPLORED * near).values
        band = np.interp(gaps, [near, UNEXPLORED * near], [BAND, OPTIMISTIC_BAND])
    mean, spread = chart.mean.values, band * chart.std.values
    excess = np.maximum(low - (mean - spread), mean + spread - high)
    if not (excess > 0.0).any():
        return area
    if (left := polygons(area.shape.difference(_above_zero(chart.mean.of(excess))))).is_empty:
        raise InputError(
            "By the map's band, no ground is sure to be within min_value and max_value."
        )
    return Area(left)


def _above_zero(raster: NodeGrid) -> Any:
    """Return the shapely geometry of the part of `raster` whose values are above zero."""
    x, y = np.moveaxis(raster.nodes, -1, 0)
    contours = contourpy.contour_generator(x, y, raster.values, fill_type="OuterOffset")
    filled: Any = contours.filled(0.0, np.inf)
    outlines = (np.split(points, ends[1:-1]) for points, ends in zip(*filled, strict=True))
    parts = shapely.make_valid([shapely.Polygon(rings[0], rings[1:]) for rings in outlines])
    return shapely.union_all(parts)
