"""Follows a route by pure pursuit, crabbing into the current."""

import math

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.helm.current import CurrentFilter
from online_wiener.planning.survey.helm.guard import STEERAGE, guarded
from online_wiener.planning.survey.helm.hull import Hull, course_to_steer

LOOK_AHEAD = 1.8
"""In response times at full speed. Less weaves about the line, and more cuts its corners."""
LEAST_LOOK_AHEAD = 1.25
"""In turning radii. A vehicle could circle for ever about an aim that is nearer than one."""
LEAD = 0.6
"""In response times. More damps the weaving after a turn, and begins turns sooner."""
SHORTER = (1.0, 0.85, 0.7, 0.55, 0.4, 0.25)
"""Of the look-ahead: where to aim instead, if the way there passes too near an edge."""
STILL = 0.05
"""Of the speed: a current so weak is not worth holding against."""


class Pilot:
    """Commands for one vehicle. `done` is how many metres of the `line` lie behind it."""

    def __init__(self, hull: Hull, position: complex) -> None:
        self.hull, self.motion = hull, CurrentFilter(hull, position)
        self.line, self.done = Line(np.array([[position.real, position.imag]])), 0.0
        self.command, self._position, self._under_way = 0j, position, 0.0
        self._doubt = 0.0
        """Half the way between the given position and the model's. The pilot takes their middle."""

    @property
    def has_arrived(self) -> bool:
        """Whether nothing is left of the line."""
        run = self.hull.speed * self.hull.response_time / 2 + 1e-6 * self.line.length
        return self.line.length - self.done <= run

    def observe(self, seconds: float, position: complex, std: float) -> float:
        """Take the position that `seconds` of the last command have led to. Return the metres run.

        Only the way along the vehicle's course counts, so that noise and jumps add little.
        """
        before = self.motion.position
        if seconds > 0.0:
            self.motion.advance(self.command, seconds, position, std)
        self._under_way += seconds * (self.motion.headway.heading != 0)
        self._position = (position + self.motion.position) / 2
        self._doubt = abs(position - self._position)
        self._advance(2.0 * self._look_ahead(seconds))
        expected = seconds * self.motion.velocity
        run = ((self.motion.position - before) * expected.conjugate()).real / (abs(expected) or 1.0)
        return min(max(run, 0.0), 2.0 * abs(expected))

    def follow(self, line: Line, since: float = 0.0) -> None:
        """Take up a `line`, from whose start the vehicle has gone `since` metres."""
        self.line, self.done = line, 0.0
        self._advance(since)

    def steer(self, seconds: float, area: Area, clearance: float) -> complex:
        """Return the command for the next `seconds`, which keeps `clearance` inside `area`."""
        here = np.array([self._position.real, self._position.imag])
        depth = float(area.depth(here[None])[0][0])
        if self.has_arrived:
            wish = self._hold(seconds, clearance)
        else:
            way = complex(*(self._aim(here, seconds, area, min(clearance, depth)) - here))
            # The hull runs on for a while, so the course is set from where that will take it.
            run = LEAD * self.hull.response_time * self.motion.velocity
            way -= run * min(abs(way) / (2.0 * abs(run) + 1e-300), 1.0)
            wish = self._towards(way, seconds)
        if self._under_way < math.pi / self.hull.turn_rate and self.hull.response_time:
            # It may have begun facing the edge, so it turns about at a speed that has room for it.
            room = (depth - clearance) / (2.0 * self.hull.turn_radius)
            most = max(self.hull.speed * max(room, STEERAGE), abs(self.motion.current))
            wish *= min(most / (abs(wish) or 1.0), 1.0)
        clearance += self._doubt
        self.command = guarded(
            self.hull, self.motion, self._position, wish, seconds, area, clearance
        )
        return self.command

    def _look_ahead(self, seconds: float) -> float:
        hull = self.hull
        run = hull.speed * (LOOK_AHEAD * hull.response_time + seconds)
        return max(run, LEAST_LOOK_AHEAD * hull.turn_radius)

    def _advance(self, window: float) -> None:
        here = np.array([self._position.real, self._position.imag])
        self.done = self.line.nearest(here, self.done, self.done + window)

    def _aim(self, here: Array, seconds: float, area: Area, floor: float) -> Array:
        """Return the farthest point ahead on the line that is in clear sight."""
        aims = self.line.at(self.done + self._look_ahead(seconds) * np.array(SHORTER))
        is_clear = (
            area.least_depth(np.stack(np.broadcast_arrays(here, aims), axis=1)) >= 0.99 * floor
        )
        return np.asarray(aims[is_clear.argmax() if is_clear.any() or floor <= 0.0 else -1])

    def _towards(self, way: complex, seconds: float) -> complex:
        """Return the wish that makes good `way`, and goes no farther within `seconds`."""
        current = self.motion.current
        if way == 0:
            return -current
        wish = course_to_steer(way / abs(way), current, self.hull.speed)
        return wish if abs(wish + current) * seconds <= abs(way) else way / seconds - current

    def _hold(self, seconds: float, clearance: float) -> complex:
        """Return the wish that stays at the line's end. It is zero where that is enough."""
        hull, current = self.hull, self.motion.current
        way = complex(*self.line.corners[-1]) - self._position
        if abs(current) < STILL * hull.speed and abs(way) <= max(clearance, hull.turn_radius):
            return 0j
        return way / (seconds + 4.0 * hull.response_time + math.pi / hull.turn_rate) - current
