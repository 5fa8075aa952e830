"""A goal beyond the horizon, and the shortest path to it around holes and walls.

A short horizon sees no gain where all nearby ground is mapped. A cost on the distance that is left
to a goal keeps the vehicle from idling there.
"""

from functools import cached_property

import numpy as np
import shapely

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.geometry.routing import Router
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.room import Room

SHARES = np.array([0.25, 0.5, 0.75, 1.0])
"""The lengths that are tried for a move where the path bends, as shares of a full move. More of
them follow a bend more closely, and take more tests against the boundary."""


class Goal:
    """The one of `points` (n, 2) that has the most gain for the distance to it.

    `gains` (n,) is the gain of one sample at each point, and `stride` is the length of a move at
    full speed. A point scores its gain over the sum of its distance and the horizon's length. The
    goal pulls only if it is more than half a horizon away.
    """

    def __init__(
        self, points: Array, gains: Array, course: Course, stride: float, room: Room | None
    ) -> None:
        self._course, self._stride, self._room = course, stride, room
        start, reach = course.start.mean, stride * course.moves
        router = room.router(stride) if room else None
        entry = router.area.nearest(start) if router else start
        distances = np.linalg.norm(points - start, axis=1)
        if router:
            distances = _routed(router, entry, points, gains, reach)
        best = int(np.argmax(gains / (reach + distances)))
        way = router.way(entry, points[best]) if router else None
        self._corners = points[best][None] if way is None else way[1:]
        """The corners (n, 2) of the path after its start. The last is the goal."""
        self._entry = entry
        legs = np.linalg.norm(np.diff(self._corners, axis=0), axis=1)
        self._remaining = np.append(np.cumsum(legs[::-1])[::-1], 0.0)
        self._pull = 0.0
        if distances[best] > reach / 2:
            self._pull = float(gains[best] / (reach + distances[best]))

    @property
    def is_hidden(self) -> bool:
        """Whether the goal is out of sight, so that the path to it bends."""
        return len(self._corners) > 1

    def penalty(self, end: Array) -> tuple[float, Array]:
        """Return the cost of the way from a plan's `end` (2,) to the goal, and its gradient."""
        away, remaining = end - self._corners[0], float(self._remaining[0])
        if self._pull and self._room and self.is_hidden:
            # It joins the way at the last corner in sight, or else at the first.
            lines = shapely.linestrings(np.stack(np.broadcast_arrays(end, self._corners), axis=1))
            k = np.flatnonzero(shapely.covers(self._room.area.shape, lines)).max(initial=0)
            away, remaining = end - self._corners[k], float(self._remaining[k])
        if remaining:
            length = float(np.linalg.norm(away))
            away = away * (1.0 + remaining / length) if length else np.array([remaining, 0.0])
        distance = float(np.hypot(np.linalg.norm(away), self._stride))
        return self._pull * distance, self._pull * away / distance

    @cached_property
    def requests(self) -> Array:
        """The inputs (moves, n_u) that follow the path to the goal, allowing for any current."""
        course = self._course
        inverse = np.linalg.pinv(course.pushes[0])
        if self._room and self.is_hidden:
            return np.asarray((self._moves(self._room) - course.offsets) @ inverse.T)
        way = self._corners[0] - course.start.mean
        moves = max(float(np.linalg.norm(way)) / self._stride, 1.0)
        return np.asarray(inverse @ way / moves - course.offsets @ inverse.T)

    def _moves(self, room: Room) -> Array:
        """Return straight moves along the way, each the longest that cuts no corner too closely."""
        way = Line(np.vstack([self._entry, self._corners]))
        path, done = [self._course.start.mean], 0.0
        for _ in range(self._course.moves):
            corners = way.marks[(way.marks > done) & (way.marks < done + self._stride)]
            tried = np.sort(np.append(corners, done + self._stride * SHARES))
            ends = way.at(tried)
            lines = np.stack(np.broadcast_arrays(path[-1], ends), axis=1)
            floor = min(room.move_margins[0], 0.99 * room.area.signed_distance(path[-1]))
            k = np.flatnonzero(room.area.least_signed_distance(lines) >= floor).max(initial=0)
            path.append(ends[k])
            done = tried[k]
        return np.diff(path, axis=0)


def _routed(router: Router, start: Array, points: Array, gains: Array, reach: float) -> Array:
    """Return the length of the path to each point, or infinity where it cannot be the best goal.

    A hidden point is routed only if, even by a straight line, it would beat all that are in sight.
    """
    straight = np.linalg.norm(points - start, axis=1)
    seen, hopes = router.is_clear(start, points), gains / (reach + straight)
    lengths = np.where(seen, straight, np.inf)
    rivals = ~seen & (hopes > hopes[seen].max(initial=0.0))
    lengths[rivals] = router.lengths(start, points[rivals])
    return lengths
