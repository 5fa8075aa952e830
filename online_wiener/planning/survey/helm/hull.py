"""How a vehicle answers a command. Velocities are complex: east is real, and north imaginary."""

import cmath
import math
from typing import NamedTuple

from online_wiener.core.compiled import kernel

SLACK = 1.0 - 1e-9
"""Keeps a limit in spite of rounding."""


class Hull(NamedTuple):
    """A vehicle's limits, in metres, seconds and radians."""

    speed: float
    acceleration: float
    turn_rate: float
    response_time: float

    @property
    def turn_radius(self) -> float:
        """At full speed, in still water, by whichever limit is the tighter."""
        return max(self.speed / self.turn_rate, self.speed**2 / self.acceleration)


class Headway(NamedTuple):
    """How a vehicle goes through the water, and the `command` that it last had."""

    heading: complex
    """Of length 1, or 0 while it is unknown."""
    speed: float
    command: complex


AT_REST = Headway(0j, 0.0, 0j)


@kernel
def widest_turn(hull: Hull, seconds: float) -> float:
    """Return the angle off its heading at which a command makes the vehicle turn its fastest."""
    return min(hull.turn_rate * max(hull.response_time, seconds), math.pi)


@kernel
def limited(hull: Hull, now: Headway, wish: complex, seconds: float) -> complex:
    """Return the command nearest to `wish` that keeps the limits, if it is held for `seconds`."""
    wish *= min(SLACK * hull.speed / max(abs(wish), 1e-300), 1.0)
    if now.heading != 0 and wish != 0:
        turn, widest = cmath.phase(wish / now.heading), widest_turn(hull, seconds)
        wish = now.heading * cmath.rect(abs(wish), min(max(turn, -widest), widest))
    change = wish - now.command
    if abs(change) > hull.acceleration * seconds:
        return now.command + change * (SLACK * hull.acceleration * seconds / abs(change))
    return wish


@kernel
def respond(hull: Hull, now: Headway, command: complex, seconds: float) -> Headway:
    """Return the headway after `seconds` of `command`. Speed and heading each lag behind it."""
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

    Where the current across that is too strong, it heads straight into that part of it.
    """
    across = min(max((current / direction).imag, -speed), speed)
    return direction * complex(math.sqrt(speed**2 - across**2), -across)
