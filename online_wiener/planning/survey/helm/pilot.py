"""Follows a route by pure pursuit, and steers into the current to stay on it."""

import math

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.geometry.weave import Weave
from online_wiener.planning.survey.helm.current import CurrentFilter
from online_wiener.planning.survey.helm.guard import STEERAGE, guarded
from online_wiener.planning.survey.helm.hull import Hull, course_to_steer

PURSUIT_DISTANCE = 1.8
"""How far ahead on the line the pilot aims, in response times at full speed. A smaller value weaves
about the line, and a larger one cuts its corners."""
LEAST_PURSUIT_DISTANCE = 1.25
"""The least such distance, in turning radii. A vehicle could circle for ever about an aim that is
nearer than one radius, and a larger value cuts corners more."""
STEERING_LEAD = 0.6
"""The course is set from where the vehicle will be after this many response times. A larger value
damps the weaving after a turn, and begins turns sooner."""
NEARER_AIMS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.25)
"""The shares of the pursuit distance at which to aim instead, if the straight way to the aim passes
too near an edge. More of them give up less of that distance, and take more tests."""
WEAVE_ROOM = 0.8
"""The share of the room beyond the clearance that a weave may take. More weaves nearer to an edge,
where the guard steps in more often."""
WEAVE_FADE = 0.03
"""The most amplitude for each metre that is left of the line. More weaves nearer to the line's end,
and arrives there less straight."""
BRAKING_TIME = 2.5
"""The vehicle slows down so that the line's end stays this many response times away. More overshoot
that end less, and reach it later."""
NEGLIGIBLE_CURRENT = 0.05
"""At the end of its route, a vehicle stops and does not hold against a current below this share of
its top speed. A larger value saves steering after noise, and lets it drift off more often."""


class Pilot:
    """Steers one vehicle, which starts at `position`, along a `line`.

    `done` is how many metres of the line lie behind the vehicle, `motion` is the filter of its
    velocity and the current, and `command` is the last command.
    """

    def __init__(self, hull: Hull, position: complex) -> None:
        self.hull, self.motion = hull, CurrentFilter(hull, position)
        self.line, self.done = Line(np.array([[position.real, position.imag]])), 0.0
        self.command, self._position, self._under_way = 0j, position, 0.0
        self._pace, self.weave = math.inf, Weave()
        self._sway = 0j
        """The velocity that the weave adds while the last command is held, in m/s."""
        self._disagreement = 0.0
        """Half the distance between the given position and the filter's. The pilot steers from the
        point between them, and widens the clearance by this much."""
        self._standing_by: tuple[complex, complex] | None = None

    @property
    def has_arrived(self) -> bool:
        """Whether so little is left of the line that the vehicle will coast to its end."""
        run = self.hull.speed * self.hull.response_time / 2 + 1e-6 * self.line.length
        return self.line.length - self.done <= run

    def stand_by(self, velocity: complex, heading: complex) -> None:
        """Let the next `observe` take this motion over the ground, in place of the last command's.

        With a `heading` of 0, a vehicle that is under way is taken to face along its course.
        """
        through = velocity - self.motion.current
        if not heading and abs(through) > STEERAGE * self.hull.speed:
            heading = through / abs(through)
        self._standing_by = (velocity, heading)

    def observe(self, seconds: float, position: complex, std: float) -> float:
        """Take the `position` that `seconds` of the last command led to, and return the metres run.

        `std` is the position's standard deviation in metres. Only movement along the vehicle's
        course counts, so that noise and jumps of the position add little.
        """
        before = self.motion.position
        if self._standing_by:
            self.motion.follow(position, *self._standing_by)
            self._standing_by, self._sway = None, 0j
            self._under_way = math.inf if self.motion.headway.heading else 0.0
        elif seconds > 0.0:
            self.motion.advance(self.command, seconds, position, std)
        self._under_way += seconds * (self.motion.headway.heading != 0)
        self._position = (position + self.motion.position) / 2
        self._disagreement = abs(position - self._position)
        self._advance(2.0 * self._look_ahead(seconds))
        # Positions smooth a weave away, so the way along the line is measured, and the weave added.
        steady, moved = self.motion.velocity - self._sway, self.motion.position - before
        run = ((moved - seconds * self._sway) * steady.conjugate()).real / (abs(steady) or 1.0)
        run = min(max(run, 0.0), 2.0 * seconds * abs(steady))
        return abs(run * steady / (abs(steady) or 1.0) + seconds * self._sway)

    def follow(self, line: Line, since: float = 0.0, pace: float = math.inf) -> None:
        """Begin to follow `line`, which starts where the vehicle was `since` metres ago.

        It goes no faster over the ground than `pace` m/s, or than it needs to steer.
        """
        self.line, self.done = line, 0.0
        self._pace = max(pace, STEERAGE * self.hull.speed)
        self._advance(since)

    def halt(self) -> None:
        """Note that the vehicle was told to stop, in place of the last command."""
        self.command = self._sway = 0j

    def steer(self, seconds: float, area: Area, clearance: float) -> complex:
        """Return the guarded command for the next `seconds`, `clearance` metres inside `area`."""
        here = np.array([self._position.real, self._position.imag])
        distance, self._sway = area.signed_distance(here), 0j
        if self.has_arrived:
            request = self._hold(seconds, clearance)
        else:
            aim = complex(*self._aim(here, seconds, area, min(clearance, distance)))
            left = self.line.length - self.done
            weave = self.weave.within(min(WEAVE_ROOM * (distance - clearance), WEAVE_FADE * left))
            request = self._towards(self._way_to(aim, weave, seconds), seconds)
        if self._under_way < math.pi / self.hull.turn_rate and self.hull.response_time:
            # It may have begun facing the edge, so it turns about at a speed that has room for it.
            room = (distance - clearance) / (2.0 * self.hull.turn_radius)
            most = max(self.hull.speed * max(room, STEERAGE), abs(self.motion.current))
            request *= min(most / (abs(request) or 1.0), 1.0)
        clearance += self._disagreement
        self.command = guarded(
            self.hull, self.motion, self._position, request, seconds, area, clearance
        )
        return self.command

    def _look_ahead(self, seconds: float) -> float:
        hull = self.hull
        run = min(hull.speed, self._pace) * (PURSUIT_DISTANCE * hull.response_time + seconds)
        return max(run, LEAST_PURSUIT_DISTANCE * hull.turn_radius)

    def _advance(self, window: float) -> None:
        """Move `done` to the nearest place within the next `window` metres of the line."""
        here = np.array([self._position.real, self._position.imag])
        self.done = self.line.nearest(here, self.done, self.done + window)

    def _aim(self, here: Array, seconds: float, area: Area, floor: float) -> Array:
        """Return the farthest aiming point whose approach stays `floor` m from every edge."""
        aims = self.line.at(self.done + self._look_ahead(seconds) * np.array(NEARER_AIMS))
        ways = np.stack(np.broadcast_arrays(here, aims), axis=1)
        is_clear = area.least_signed_distance(ways) >= 0.99 * floor
        return np.asarray(aims[is_clear.argmax() if is_clear.any() or floor <= 0.0 else -1])

    def _way_to(self, aim: complex, weave: Weave, seconds: float) -> complex:
        """Return the move that pursues `aim` on the line, with the `weave` added to it."""
        here, velocity, lag = self._position, self.motion.velocity, self.hull.response_time
        steady = velocity - weave.sway(here, velocity)
        way = aim - (here - weave.shift(here))
        # The hull runs on for a while, so the course is set from where that will take it.
        run = STEERING_LEAD * lag * steady
        way -= run * min(abs(way) / (2.0 * abs(run) + 1e-300), 1.0)
        halfway = here + velocity * seconds / 2
        self._sway, sway = (weave.sway(halfway, velocity, each) for each in (0.0, lag))
        return way + sway * abs(way) / max(abs(steady), STEERAGE * self.hull.speed)

    def _towards(self, way: complex, seconds: float) -> complex:
        """Return the velocity that moves the vehicle along `way`, and not past its end."""
        current = self.motion.current
        if way == 0:
            return -current
        request = course_to_steer(way / abs(way), current, self.hull.speed)
        braking = (self.line.length - self.done) / (BRAKING_TIME * self.hull.response_time + 1e-9)
        pace = min(self._pace, max(braking, STEERAGE * self.hull.speed))
        seconds = max(seconds, abs(way) / pace)
        return request if abs(request + current) * seconds <= abs(way) else way / seconds - current

    def _hold(self, seconds: float, clearance: float) -> complex:
        """Return the velocity that holds the line's end: zero if it is near, with no current."""
        hull, current = self.hull, self.motion.current
        way = complex(*self.line.corners[-1]) - self._position
        is_near = abs(way) <= max(clearance, hull.turn_radius)
        if is_near and abs(current) < NEGLIGIBLE_CURRENT * hull.speed:
            return 0j
        return way / (seconds + 4.0 * hull.response_time + math.pi / hull.turn_rate) - current
