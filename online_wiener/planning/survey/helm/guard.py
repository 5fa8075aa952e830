"""The check on every command: after it, some way to stop must still keep inside the area."""

import cmath
import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.survey.helm.current import SLIP_TIME, CurrentFilter
from online_wiener.planning.survey.helm.hull import Headway, Hull, limited, respond, widest_turn

Complex = NDArray[np.complex128]

STEERAGE, CRAWL = 0.3, 0.1
"""Of the top speed: the least at which an escape relies on turning, and at which it is tried."""
ESCAPES = ((1, STEERAGE), (-1, STEERAGE), (1, 1.0), (-1, 1.0))
"""The side to which each turns, and its share of the speed."""
STEPS, KEPT = 48, 3
"""An escape is simulated in so many steps, and one in so many is a corner of its path."""
TURNS, PACES = 9, (1.0, 0.6, STEERAGE, CRAWL)
"""The commands that are tried in place of one that is not safe."""
LATENCY = 1 / 6
"""In response times: how late the next command may take effect."""
TOLERANCE = 0.01
"""Of the clearance: a loss of depth that counts as none, when all commands lose some."""


def guarded(
    hull: Hull,
    motion: CurrentFilter,
    position: complex,
    wish: complex,
    seconds: float,
    area: Area,
    clearance: float,
) -> complex:
    """Return the command nearest to `wish` that, held for `seconds`, keeps `clearance` inside.

    A vehicle with less depth than that may lose none. If all commands do, the one that loses least.
    """
    now, hold = motion.headway, seconds + LATENCY * hull.response_time
    command = limited(hull, now, wish, seconds)

    def paths(commands: Complex) -> Complex:
        return position + _escapes(hull, now, motion.current, motion.slip, commands, hold)

    depth = float(area.depth(np.array([[position.real, position.imag]]))[0][0])
    floor = min(clearance, depth - 1e-6 * clearance)
    own = paths(np.array([command]))
    if np.abs(own - position).max(axis=2).min() < depth - clearance:
        return command
    if _least_depths(area, own)[0] >= floor:
        return command
    turns = np.exp(1j * np.linspace(-1.0, 1.0, TURNS) * widest_turn(hull, seconds))
    ahead = now.heading or cmath.rect(1.0, cmath.phase(wish))
    wishes = [*np.outer(PACES, hull.speed * ahead * turns).ravel(), *np.multiply(PACES, command)]
    options = np.unique([limited(hull, now, each, seconds) for each in wishes])
    depths = _least_depths(area, paths(options))
    options = options[depths >= min(floor, depths.max() - TOLERANCE * clearance)]
    # Slowing down only puts a turn off, so the heading counts for more than the speed.
    misses = np.abs(options - command) + hull.speed * np.abs(
        np.angle(options * command.conjugate())
    )
    return complex(options[misses.argmin()])


def _least_depths(area: Area, paths: Complex) -> Array:
    """Return for each command the least depth along the best of its escapes."""
    corners = paths.view(float).reshape(-1, paths.shape[2], 2)
    lines: Any = shapely.linestrings(corners)
    least = np.asarray(shapely.distance(area.edge, lines))
    leaves = (least == 0.0) | ~area.contains(corners[:, 0])
    stays = (~leaves).reshape(paths.shape[:2]).any()
    if not stays:
        depths = area.depth(corners.reshape(-1, 2))[0].reshape(len(corners), -1)
        least = np.minimum(depths.min(axis=1), 0.0)
    return np.asarray((least - 1e-9 * leaves).reshape(paths.shape[:2]).max(axis=1))


@kernel
def _escapes(
    hull: Hull, now: Headway, current: complex, slip: complex, commands: Complex, hold: float
) -> Complex:
    """Return the paths (commands, escapes, corners) of holding a command and then escaping.

    An escape turns into the current, or in still water about, and then holds its place.
    """
    stopping = 3.0 * hull.response_time + hull.speed / hull.acceleration
    step = (stopping + 1.5 * math.pi / hull.turn_rate) / STEPS
    widest = min(widest_turn(hull, step), 0.9 * math.pi)
    paths = np.zeros((len(commands), len(ESCAPES), 2 + STEPS // KEPT), np.complex128)
    for i, command in enumerate(commands):
        half = respond(hull, now, command, hold / 2)
        held = respond(hull, half, command, hold / 2)
        goal = -current if abs(current) > CRAWL * hull.speed else -held.heading
        for j, (side, pace) in enumerate(ESCAPES):
            place = hold * (half.heading * half.speed + current + slip)
            paths[i, j, 1], headway, passing, is_turning = place, held, slip, held.heading != 0
            turning = cmath.rect(max(pace * hull.speed, abs(current)), side * widest)
            for k in range(STEPS):
                is_turning = is_turning and abs(cmath.phase(goal / headway.heading)) > widest / 2
                wish = headway.heading * turning if is_turning else -current
                headway = respond(hull, headway, limited(hull, headway, wish, step), step)
                passing *= math.exp(-step / SLIP_TIME)
                place += step * (headway.heading * headway.speed + current + passing)
                paths[i, j, 2 + k // KEPT] = place
    return paths
