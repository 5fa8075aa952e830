"""Where a route may run: the area less its shoals, and less the clearance from their edges."""

from functools import cached_property
from typing import Any

import contourpy
import numpy as np
import shapely

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.area import Area, polygons
from online_wiener.planning.geometry.routing import Router
from online_wiener.planning.survey.route.chart import Chart, Raster

ROUGHLY = 0.1
"""Of the clearance: detail of an outline that is dropped, since each corner slows routing."""
NOOK, MOST_NOOKS = 0.7, 0.15
"""Half the width of a nook, in turning radii; and the share of the room that may count as such."""
PROBES = 9
BAND = 1.96
HOPEFUL, FAR = -1.0, 4.0
"""So many times as far from the track as `near`, a route counts on this side of the band."""


class Waters:
    """The part of `area` that a vehicle at `position` can reach, `clearance` from every edge."""

    def __init__(self, area: Area, clearance: float, position: Array) -> None:
        inner = area.shape.buffer(-clearance, quad_segs=3).simplify(ROUGHLY * clearance)
        if inner.is_empty:
            raise InputError(
                f"The position is too uncertain for the boundary, or the vehicle too slow to stop: "
                f"it needs {clearance:.3g} m from every edge, and no point is more than "
                f"{area.deepest:.3g} m inside. Give a position fix, lower margin or speed, or "
                "widen the boundary."
            )
        parts = shapely.get_parts(inner)
        self.room = Area(parts[shapely.distance(parts, shapely.Point(position)).argmin()])
        self._area, self._clearance, self._ways = area, clearance, dict[tuple[float, ...], Array]()

    @cached_property
    def router(self) -> Router:
        """Finds the ways within the `room`."""
        return Router(self.room)

    def way(self, start: Array, end: Array) -> Array:
        """Return the corners of the shortest way between two points in the `room`."""
        if (key := (*start.tolist(), *end.tolist())) not in self._ways:
            corners = self.router.way(start, end)
            if corners is None:  # rounding has put an end just outside
                corners = self.router.way(self.nearest(start), self.nearest(end))
            self._ways[key] = np.array([start, end]) if corners is None else corners
            self._ways[key[2:] + key[:2]] = self._ways[key][::-1]
        return self._ways[key]

    def nearest(self, point: Array) -> Array:
        """Return `point`, or else the nearest one in the `room`."""
        return np.array(shapely.shortest_line(self.room.shape, shapely.Point(point)).coords[0])

    def mended(self, lanes: Array) -> tuple[Array, Indices]:
        """Return what `clipped` does, but a lane that a wider clearance has shut out moves in."""
        shares = np.linspace(0.0, 1.0, PROBES)[:, None, None]
        probes = lanes[:, 0] + shares * (lanes[:, 1] - lanes[:, 0])
        shut = np.flatnonzero(self.router.room.contains(probes).mean(axis=0) < 0.5)
        moved = [lane[None] for lane in lanes]
        for i in shut:
            if self.room.depth(probes[:, i])[0].min() > -2.0 * self._clearance:
                way = self.way(*map(self.nearest, lanes[i]))
                moved[i] = np.stack([way[:-1], way[1:]], axis=1)
        source = np.repeat(np.arange(len(lanes)), [len(each) for each in moved])
        parts, index = clipped(np.vstack([lanes[:0], *moved]), self.router.room)
        return parts, source[index]

    def wide(self, turn_radius: float) -> Area:
        """Return the `room` without its nooks, unless much of it is too narrow to turn in."""
        room, radius = self.room.shape, NOOK * turn_radius
        opened = room.buffer(-radius, join_style="mitre").buffer(
            radius, join_style="mitre", mitre_limit=1.5
        )
        opened = polygons(opened.intersection(room))
        return Area(opened) if opened.area > (1.0 - MOST_NOOKS) * room.area else self.room

    def ground(self, region: tuple[float, ...]) -> Area:
        """Return what is to be mapped: the part of the area in `region` that borders the `room`."""
        near = self.room.shape.buffer(1.5 * self._clearance, join_style="mitre")
        ground = Area(polygons(near.intersection(self._area.shape))).within(region)
        if ground.shape.is_empty:
            raise InputError("No part of region can be reached within the boundary.")
        return ground


def clipped(lanes: Array, room: Area) -> tuple[Array, Indices]:
    """Return the parts of `lanes` (n, 2, 2) within `room`, in order, and the lane of each."""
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

    Far from the track the band is wide only because nobody has looked. A route may lead there, so
    with `near`, the whole band counts only within so many metres of a sample.
    """
    band: Any = BAND
    if near is not None:
        gaps = chart.std.distances_to(chart.sounded, FAR * near).values
        band = np.interp(gaps, [near, FAR * near], [BAND, HOPEFUL])
    mean, spread = chart.mean.values, band * chart.std.values
    excess = np.maximum(low - (mean - spread), mean + spread - high)
    if not (excess > 0.0).any():
        return area
    if (left := polygons(area.shape.difference(_above_zero(chart.mean.of(excess))))).is_empty:
        raise InputError(
            "By the map's band, no ground is sure to be within min_value and max_value."
        )
    return Area(left)


def _above_zero(raster: Raster) -> Any:
    x, y = np.moveaxis(raster.nodes, -1, 0)
    contours = contourpy.contour_generator(x, y, raster.values, fill_type="OuterOffset")
    filled: Any = contours.filled(0.0, np.inf)
    outlines = (np.split(points, ends[1:-1]) for points, ends in zip(*filled, strict=True))
    parts = shapely.make_valid([shapely.Polygon(rings[0], rings[1:]) for rings in outlines])
    return shapely.union_all(parts)
