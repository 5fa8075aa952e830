"""How a vehicle responds to a command. Velocities are in m/s, as east + i north."""

import cmath
import math
from typing import NamedTuple

from online_wiener.core.compiled import kernel
from online_wiener.planning.geometry.limits import JUST_WITHIN


class Hull(NamedTuple):
    """A vehicle's limits.

    Attributes:
        speed: The top speed through the water, in m/s.
        acceleration: How fast the command may change, in m/s². It may be infinite.
        turn_rate: The fastest turn, in rad/s.
        response_time: The time constant of its speed and its heading, in seconds.
    """

    speed: float
    acceleration: float
    turn_rate: float
    response_time: float

    @property
    def turn_radius(self) -> float:
        """The radius in metres of the tightest turn at full speed in still water."""
        return max(self.speed / self.turn_rate, self.speed**2 / self.acceleration)


class Headway(NamedTuple):
    """A vehicle's `heading` and `speed` through the water, and the `command` that it last had."""

    heading: complex
    """A complex number of length 1, or 0 while the heading is unknown."""
    speed: float
    command: complex


AT_REST = Headway(0j, 0.0, 0j)


@kernel
def widest_turn(hull: Hull, seconds: float) -> float:
    """Return the angle off the heading, in radians, at which a command gives the fastest turn.

    The command is held for `seconds`.
    """
    return min(hull.turn_rate * max(hull.response_time, seconds), math.pi)


@kernel
def limited(hull: Hull, now: Headway, request: complex, seconds: float) -> complex:
    """Return `request` cut to the limits on speed, turn and acceleration, for `seconds` of it."""
    request *= min(JUST_WITHIN * hull.speed / max(abs(request), 1e-300), 1.0)
    if now.heading != 0 and request != 0:
        turn, widest = cmath.phase(request / now.heading), widest_turn(hull, seconds)
        request = now.heading * cmath.rect(abs(request), min(max(turn, -widest), widest))
    change = request - now.command
    if abs(change) > hull.acceleration * seconds:
        return now.command + change * (JUST_WITHIN * hull.acceleration * seconds / abs(change))
    return request


@kernel
def respond(hull: Hull, now: Headway, command: complex, seconds: float) -> Headway:
    """Return the headway after `seconds` of `command`.

    Speed and heading each follow the command with a first-order lag, and the heading of a vehicle
    that lags turns no faster than `turn_rate`.
    """
    share = 1.0 if hull.response_time == 0.0 else -math.expm1(-seconds / hull.response_time)
    heading = now.heading
    if command != 0:
        heading = heading if heading != 0 else command / abs(command)
        turn = share * cmath.phase(command / heading)
        if hull.response_time > 0.0:
            turn = math.copysign(min(abs(turn), hull.turn_rate * seconds), turn)
        heading = cmath.rect(1.0, cmath.phase(heading) + turn)
    return Headway(heading, now.speed + share * (abs(command) - now.speed), command)


def course_to_steer(direction: complex, current: complex, speed: float) -> complex:
    """Return the velocity through the water, at `speed`, that makes good a unit `direction`.

    If the current across that direction exceeds `speed`, the velocity points straight against that
    part of it.
    """
    across = min(max((current / direction).imag, -speed), speed)
    return direction * complex(math.sqrt(speed**2 - across**2), -across)
