"""Where a vehicle may go: a polygon that need not be convex, and may have holes."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, Mask, as_array


def rectangle(region: ArrayLike) -> Array:
    """Return the corners of (x_min, x_max, y_min, y_max)."""
    x_min, x_max, y_min, y_max = as_array(region, "region", (4,))
    if x_min >= x_max or y_min >= y_max:
        raise InputError("region must be (x_min, x_max, y_min, y_max), each min below its max.")
    return np.array([(x_min, y_min), (x_max, y_min), (x_max, y_max), (x_min, y_max)])


def as_polygon(corners: ArrayLike, name: str) -> Any:
    """Return the polygon of `corners` (n, 2), which go around it in either direction."""
    given = as_array(corners, name, (None, 2))
    if len(given) < 3 or np.linalg.matrix_rank(given - given[0]) < 2:
        raise InputError(f"{name} needs at least three corners that are not in one line.")
    if not (polygon := shapely.Polygon(given)).is_valid:
        # An outline may touch itself, as one does that is cut open to go around an island.
        mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
        if not math.isclose(mended.area, polygon.area):
            raise InputError(f"{name} crosses itself. List its corners in order around it.")
        return mended.difference(polygon.exterior.buffer(1e-5 * polygon.length, join_style="mitre"))
    return polygon


def polygons(shape: Any) -> shapely.MultiPolygon:
    """Return `shape` without the lines and points that an overlay may leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0.0]))


class Area:
    """A part of the plane. A point's depth is its distance inside, and negative outside."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape
        """A shapely Polygon or MultiPolygon."""
        self.edge = shape.boundary
        shapely.prepare([shape, self.edge])

    @classmethod
    def of(cls, boundary: ArrayLike, holes: Iterable[ArrayLike] = ()) -> "Area":
        """Return what lies in `boundary` and in none of `holes`, which may overlap its edge."""
        cut = [as_polygon(hole, f"holes[{i}]") for i, hole in enumerate(holes)]
        shape = as_polygon(boundary, "boundary")
        if cut and (shape := shape.difference(shapely.union_all(cut))).is_empty:
            raise InputError("holes leave nothing of the boundary.")
        return cls(shape)

    @property
    def rings(self) -> list[Array]:
        """The corners of each outline, with the first one repeated at the end."""
        return [np.array(ring.coords) for ring in shapely.get_rings(shapely.get_parts(self.shape))]

    @cached_property
    def heart(self) -> Array:
        """The centre of the largest circle inside."""
        return np.array(shapely.maximum_inscribed_circle(self.shape).coords[0])

    @cached_property
    def deepest(self) -> float:
        """Its radius."""
        return float(self.depth(self.heart[None])[0][0])

    def within(self, region: ArrayLike) -> "Area":
        """Return the part in (x_min, x_max, y_min, y_max), which may be empty."""
        return Area(polygons(self.shape.intersection(shapely.Polygon(rectangle(region)))))

    def contains(self, points: Array) -> Mask:
        """Return which of `points` (..., 2) lie inside, or on the edge."""
        return np.asarray(shapely.intersects_xy(self.shape, points[..., 0], points[..., 1]))

    def depth(self, points: Array) -> tuple[Array, Array]:
        """Return the depth of each of `points` (n, 2), and its gradient."""
        lines = shapely.shortest_line(self.edge, shapely.points(points))
        away = points - shapely.get_coordinates(lines)[::2]
        depths = np.where(self.contains(points), 1.0, -1.0) * np.hypot(*away.T)
        return depths, away / np.where(depths == 0.0, 1.0, depths)[:, None]

    def least_depth(self, paths: Array) -> Array:
        """Return the least depth along each of `paths` (n, corners, 2).

        For one that leaves, it is minus the length of the part outside, or less.
        """
        lines: Any = shapely.linestrings(paths)
        least = np.asarray(shapely.distance(self.edge, lines))
        if (leaves := ~shapely.covers(self.shape, lines)).any():
            outside = shapely.length(shapely.difference(lines[leaves], self.shape))
            corners = self.depth(paths[leaves].reshape(-1, 2))[0].reshape(leaves.sum(), -1)
            least[leaves] = np.minimum(-outside, corners.min(axis=1))
        return least
