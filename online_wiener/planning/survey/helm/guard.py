"""The check on every command: after it, the vehicle must still be able to stop inside the area.

An escape is one way to stop: the vehicle turns into the current, or about in still water, and then
holds its place. A command is safe if at least one simulated escape after it keeps the clearance.
"""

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
"""Shares of the top speed. STEERAGE is the least at which the vehicle is relied on to turn: a lower
value allows tighter escapes, which a real rudder may not make. CRAWL is the slowest command that is
tried, and the weakest current that an escape turns into."""
ESCAPES = ((1, STEERAGE), (-1, STEERAGE), (1, 1.0), (-1, 1.0))
"""The side to which each escape turns, with 1 for left, and its share of the top speed."""
ESCAPE_STEPS, STEPS_PER_CORNER = 48, 3
"""An escape is simulated in ESCAPE_STEPS steps, and one in STEPS_PER_CORNER is kept as a corner of
its path. More steps and corners trace it more exactly, and slow every command."""
TRIAL_TURNS, TRIAL_SPEEDS = 9, (1.0, 0.6, STEERAGE, CRAWL)
"""The number of headings, and the shares of the top speed, that are tried in place of an unsafe
command. More find a command nearer to the request, and take longer."""
COMMAND_DELAY = 1 / 6
"""How late the next command may take effect, in response times. A larger value bears more latency,
and turns away from an edge sooner."""
LOSS_TOLERANCE = 0.01
"""When every command loses distance from the edge, those within this share of the clearance of the
best count as equal. A larger value follows the request more, and gives up more distance."""


def guarded(
    hull: Hull,
    motion: CurrentFilter,
    position: complex,
    request: complex,
    seconds: float,
    area: Area,
    clearance: float,
) -> complex:
    """Return the safe command that is nearest to `request`, in m/s through the water.

    A vehicle that is nearer to an edge than `clearance` already may come no nearer. If no command
    is safe, the result is one that comes least near.

    Args:
        hull: The vehicle's limits, which the command keeps.
        motion: Its headway, and the estimated current and slip.
        position: Its position, in metres.
        request: The velocity that the pilot asks for, in m/s.
        seconds: How long the command will be held.
        area: Where the vehicle may be.
        clearance: The metres to keep from every edge.
    """
    now, hold = motion.headway, seconds + COMMAND_DELAY * hull.response_time
    command = limited(hull, now, request, seconds)

    def paths(commands: Complex) -> Complex:
        return position + _escapes(hull, now, motion.current, motion.slip, commands, hold)

    distance = area.signed_distance(np.array([position.real, position.imag]))
    floor = min(clearance, distance - 1e-6 * clearance)
    own = paths(np.array([command]))
    if np.abs(own - position).max(axis=2).min() < distance - clearance:
        return command
    if _escape_distances(area, own)[0] >= floor:
        return command
    turns = np.exp(1j * np.linspace(-1.0, 1.0, TRIAL_TURNS) * widest_turn(hull, seconds))
    ahead = now.heading or cmath.rect(1.0, cmath.phase(request))
    requests = [
        *np.outer(TRIAL_SPEEDS, hull.speed * ahead * turns).ravel(),
        *np.multiply(TRIAL_SPEEDS, command),
    ]
    options = np.unique([limited(hull, now, each, seconds) for each in requests])
    distances = _escape_distances(area, paths(options))
    options = options[distances >= min(floor, distances.max() - LOSS_TOLERANCE * clearance)]
    # Slowing down only puts a turn off, so the heading counts for more than the speed.
    off_course = np.abs(np.angle(options * command.conjugate()))
    misses = np.abs(options - command) + hull.speed * off_course
    return complex(options[misses.argmin()])


def _escape_distances(area: Area, paths: Complex) -> Array:
    """Return for each command the least signed distance from the edge along its best escape."""
    corners = paths.view(float).reshape(-1, paths.shape[2], 2)
    lines: Any = shapely.linestrings(corners)
    least = np.asarray(shapely.distance(area.edge, lines))
    leaves = (least == 0.0) | ~area.contains(corners[:, 0])
    stays = (~leaves).reshape(paths.shape[:2]).any()
    if not stays:
        distances = area.signed_distances(corners.reshape(-1, 2))[0].reshape(len(corners), -1)
        least = np.minimum(distances.min(axis=1), 0.0)
    return np.asarray((least - 1e-9 * leaves).reshape(paths.shape[:2]).max(axis=1))


@kernel
def _escapes(
    hull: Hull, now: Headway, current: complex, slip: complex, commands: Complex, hold: float
) -> Complex:
    """Return the paths (commands, escapes, corners) of holding a command and then escaping.

    Each command is held for `hold` seconds. The paths are in metres from the present position.
    """
    stopping = 3.0 * hull.response_time + hull.speed / hull.acceleration
    step = (stopping + 1.5 * math.pi / hull.turn_rate) / ESCAPE_STEPS
    widest = min(widest_turn(hull, step), 0.9 * math.pi)
    paths = np.zeros(
        (len(commands), len(ESCAPES), 2 + ESCAPE_STEPS // STEPS_PER_CORNER), np.complex128
    )
    for i, command in enumerate(commands):
        half = respond(hull, now, command, hold / 2)
        held = respond(hull, half, command, hold / 2)
        goal = -current if abs(current) > CRAWL * hull.speed else -held.heading
        for j, (side, pace) in enumerate(ESCAPES):
            place = hold * (half.heading * half.speed + current + slip)
            paths[i, j, 1], headway, passing, is_turning = place, held, slip, held.heading != 0
            turning = cmath.rect(max(pace * hull.speed, abs(current)), side * widest)
            for k in range(ESCAPE_STEPS):
                is_turning = is_turning and abs(cmath.phase(goal / headway.heading)) > widest / 2
                request = headway.heading * turning if is_turning else -current
                headway = respond(hull, headway, limited(hull, headway, request, step), step)
                passing *= math.exp(-step / SLIP_TIME)
                place += step * (headway.heading * headway.speed + current + passing)
                paths[i, j, 2 + k // STEPS_PER_CORNER] = place
    return paths
