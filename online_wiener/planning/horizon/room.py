"""The part of an area that one plan may use, given how uncertain its positions will be."""

import math
from functools import lru_cache

import numpy as np
import shapely

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.routing import Router
from online_wiener.planning.horizon.course import Course

SPARE = 1.05
"""An inset is drawn at least this many times as deep as asked, since shapely draws it only to about
1%. A larger value is safer, and closes narrow gaps to the router sooner."""
INSETS_PER_DOUBLING = 4
"""The distance of an inset is rounded up to one of this many steps for each doubling. With more,
paths fit gaps more closely, but fewer plans can share an inset and its router."""
LEAST_CLEARANCE = 0.02
"""How far a path passes from a corner even where the position is exact, as a share of a move's
length. A larger value makes it easier to follow with straight moves, and closes narrower gaps."""


class Room:
    """An `area`, and the distance by which the mean position must stay inside it along `course`.

    `margins` (S,) has that distance for each sample, and `move_margins` (moves,) for the end of
    each move. It is `deviations` standard deviations along the position's most uncertain direction,
    as that grows with drift. Raises InputError if no point of the area keeps the first margin.
    """

    def __init__(self, area: Area, course: Course, deviations: float) -> None:
        cov = (course.start.cov + np.cumsum(course.outlook.steps.Q, axis=0))[:, :2, :2]
        self.area, self.margins = area, deviations * np.sqrt(np.abs(np.linalg.eigvalsh(cov)[:, -1]))
        self.move_margins = self.margins[course.repeats - 1 :: course.repeats]
        if self.margins[0] > area.inradius:
            raise InputError(
                f"The position is too uncertain for the boundary: its margin is "
                f"{self.margins[0]:.3g}, and no point is more than {area.inradius:.3g} "
                "inside. Give a position fix, lower margin, or widen the boundary."
            )
        self._far_inside = _inset(area, _rounded_up(float(self.margins.max())))

    def shortfalls(self, points: Array) -> tuple[Array, Array]:
        """Return how far (S,) each of `points` (S, 2) is short of its margin, and the way in.

        The way in (S, 2) is a unit vector, or zero for a point that is far inside.
        """
        short, inward = np.zeros(len(points)), np.zeros(points.shape)
        if (near := ~self._far_inside.contains(points)).any():
            distances, inward[near] = self.area.signed_distances(points[near])
            short[near] = np.maximum(self.margins[near] - distances, 0.0)
        return short, inward

    def is_far_inside(self, path: Array) -> bool:
        """Return True only if all of `path` (corners, 2) keeps the widest margin.

        It is a quick test, and may return False for a path that only just does so.
        """
        return bool(shapely.covers(self._far_inside.shape, shapely.linestrings(path)))

    def router(self, stride: float) -> Router | None:
        """Return a router that keeps the first move's margin, for moves of length `stride`.

        Return None if the area is convex, and so needs none, or if the margin leaves nothing of it.
        """
        clearance = max(float(self.move_margins[0]), LEAST_CLEARANCE * stride)
        return _router(self.area, _rounded_up(clearance))


def _rounded_up(distance: float) -> float:
    rung = math.ceil(INSETS_PER_DOUBLING * math.log2(SPARE * distance + 1e-9))
    return float(2.0 ** (rung / INSETS_PER_DOUBLING))


@lru_cache(maxsize=32)
def _inset(area: Area, distance: float) -> Area:
    # Round joins would give a router many corners for each one of the area.
    return Area(area.shape.buffer(-distance, join_style="mitre", mitre_limit=1.5))


@lru_cache(maxsize=8)
def _router(area: Area, clearance: float) -> Router | None:
    inset = _inset(area, clearance)
    is_convex = math.isclose(area.shape.area, area.shape.convex_hull.area)
    return None if is_convex or inset.shape.is_empty else Router(inset)
