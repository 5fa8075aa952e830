"""Derives velocities in the world frame from any kind of dead reckoning.

Each public function is a stage of the pipeline: it takes blocks of readings in order of time, fills
in or changes some fields, and yields them. `BodyVelocity` takes one message at a time, for a node
that cannot wait for a block. Velocities are in m/s, and angles in radians anticlockwise from x.
"""

import cmath
import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.sensors.blocks import NOWHERE, Block, Latest, has, looking_ahead
from online_wiener.sensors.readings import FaultCounts

JUMP_DISTANCE = 2.0
"""Metres. A step of a pose is a jump (a reset or an outlier) if it exceeds this, JUMP_SPEED and
JUMP_SPEED_RATIO. Lower limits catch smaller resets, but may drop real motion."""
JUMP_SPEED = 10.0
"""In m/s: the least speed of a jump."""
JUMP_SPEED_RATIO = 20.0
"""The least speed of a jump, as a multiple of the recent top speed."""
JUMP_MEMORY = 0.98
"""The factor by which the recent top speed decays at each step. Nearer 1, a vehicle that sets off
again after a stop is safer from the test, but one fast step hides resets for longer."""
MEMORY_STEPS = 600
"""Steps after which that decay leaves nothing (0.98⁶⁰⁰ is 5e-6), so earlier ones can be skipped."""
HEADINGS_KEPT = 256
"""Recent headings, among which a late velocity finds the one of its own time.

This is over a second's worth at 200 Hz. More allow a longer lag, and lengthen the search.
"""


def from_poses(blocks: Iterable[Block], timeout: float, tally: FaultCounts) -> Iterator[Block]:
    """Give each pose the velocity that leads to the next, so the track passes through them all.

    A jump is replaced by the velocity before it, and counted in `tally`. The velocity is marked as
    lost `timeout` seconds after a pose that has no successor.
    """
    without_jumps, mark_lost = _JumpFilter(tally), _TimeoutMarker(timeout)
    for rows, ready in looking_ahead(blocks, "pose", 1):
        at, clock = np.flatnonzero(has(rows, "pose")), np.cumsum(rows["restarts"])
        leads_on = np.diff(clock[at]) == 0
        here, there = at[:-1][leads_on], at[1:][leads_on]
        moves, seconds = (rows[name][there] - rows[name][here] for name in ("pose", "time"))
        rows["velocity"] = NOWHERE
        rows["velocity"][here] = without_jumps(moves, seconds)
        renewed = np.full(len(rows), np.nan)
        renewed[at], renewed[here] = rows["time"][at], np.inf
        yield mark_lost(rows[:ready], renewed[:ready])


class _JumpFilter:
    """Turns steps (complex metres, and seconds) into velocities. A jump gets the one before it."""

    def __init__(self, tally: FaultCounts) -> None:
        self._tally, self._velocities = tally, Latest()
        self._top_speed, self._jumps = math.nan, 0

    def __call__(self, moves: Array, seconds: Array) -> Array:
        velocities, top, jumps = moves / seconds, self._top_speed, self._jumps
        speeds = np.abs(velocities)
        suspects = (np.abs(moves) > JUMP_DISTANCE) & (speeds > JUMP_SPEED)
        if first := int(np.append(suspects, True).argmax()):  # up to there, no loop is needed
            tops = np.append(top, speeds[:first])[-MEMORY_STEPS:]
            top, jumps = np.fmax.reduce(tops * JUMP_MEMORY ** np.arange(len(tops))[::-1]), 0
        steps = zip(speeds[first:].tolist(), suspects[first:].tolist(), strict=True)
        for i, (speed, is_suspect) in enumerate(steps, first):
            # One wrong pose makes two jumps, out and back. A third in a row is real speed.
            if is_suspect and speed > JUMP_SPEED_RATIO * top and jumps < 2:
                velocities[i], jumps = NOWHERE, jumps + 1
            else:
                top, jumps = JUMP_MEMORY * top if JUMP_MEMORY * top > speed else speed, 0
        self._top_speed, self._jumps = top, jumps
        self._tally.mend("pose: jump left out", np.isnan(velocities))
        return self._velocities(seconds, velocities)[1]


class _TimeoutMarker:
    """Sets `lost` on the first reading that comes over `timeout` seconds after the last velocity.

    `renewed` gives the time from which each reading's velocity counts, or NaN if it has none.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout, self._renewed, self._is_lost = timeout, Latest(), False

    def __call__(self, rows: Block, renewed: Array) -> Block:
        time = rows["time"]
        is_lost = (time > self._renewed(time, renewed)[1] + self._timeout) & np.isnan(renewed)
        lost = np.append(self._is_lost, is_lost)
        rows["lost"], self._is_lost = lost[1:] & ~lost[:-1], lost[-1]
        return rows


def from_velocities(blocks: Iterable[Block], timeout: float) -> Iterator[Block]:
    """Rotate body velocities into the world frame, and keep those that are already in it.

    Each new body velocity or yaw gives a world velocity, if the latest of the other is within
    `timeout` seconds. The velocity is marked as lost `timeout` seconds after the older of the two.
    This is the array form of the live `BodyVelocity`, and a test keeps the two equal.
    """
    bodies, yaws, mark_lost = Latest(), Latest(), _TimeoutMarker(timeout)
    for rows in blocks:
        time, is_given = rows["time"], has(rows, "velocity")
        (moved, body), (faced, yaw) = bodies(time, rows["body"]), yaws(time, rows["yaw"])
        is_new = (has(rows, "body") | has(rows, "yaw")) & ~is_given
        is_new &= (np.abs(moved - faced) <= timeout) & ~np.isnan(body + yaw)
        rows["velocity"][is_new] = body[is_new] * np.exp(1j * yaw[is_new])
        renewed = np.where(is_new, np.minimum(moved, faced), np.where(is_given, time, np.nan))
        yield mark_lost(rows, renewed)


def turned(blocks: Iterable[Block], angle: float) -> Iterator[Block]:
    """Rotate velocities and yaws anticlockwise by `angle` radians, into the frame of the fixes."""
    for rows in blocks:
        rows["velocity"] *= cmath.rect(1.0, angle)
        rows["yaw"] += angle
        yield rows


def with_headings(blocks: Iterable[Block], timeout: float) -> Iterator[Block]:
    """Set every reading's `heading`, by which a sensor's offset is turned.

    It is the latest compass heading within `timeout` seconds, or else the latest such yaw, or NaN.
    """
    latest = {"yaw": Latest(), "heading": Latest()}
    for rows in blocks:
        found = np.full(len(rows), np.nan)
        for name, carried in latest.items():
            faced, angle = carried(rows["time"], rows[name])
            found = np.where(np.abs(rows["time"] - faced) <= timeout, angle, found)
        rows["heading"] = found
        yield rows


class BodyVelocity:
    """Pairs each new velocity or heading with the other, if that is within `timeout` seconds.

    Velocities are complex, in m/s: forward + i·left in the body, and east + i·north in the world.
    Headings are radians anticlockwise from east.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._body, self._body_time = 0j, -math.inf
        self._headings: deque[tuple[float, float]] = deque(maxlen=HEADINGS_KEPT)
        self.renewed = math.inf
        """The time of the older of the velocity and the heading in the last pair."""

    @property
    def has_heading(self) -> bool:
        """Whether any heading has arrived."""
        return bool(self._headings)

    def move(self, time: float, body: complex) -> complex | None:
        """Take a body velocity. Return the world velocity, or None with no heading near `time`."""
        self._body, self._body_time = body, time
        earlier = (heading for heading in reversed(self._headings) if heading[0] <= time)
        return self._world(*next(earlier, self._headings[-1])) if self._headings else None

    def face(self, time: float, yaw: float) -> complex | None:
        """Take a heading. Return the world velocity from `time` on, or None if there is no pair."""
        self._headings.append((time, yaw))
        return self._world(time, yaw) if time >= self._body_time else None

    def _world(self, yaw_time: float, yaw: float) -> complex | None:
        if math.isinf(self._body_time) or abs(yaw_time - self._body_time) > self._timeout:
            return None
        self.renewed = min(yaw_time, self._body_time)
        return self._body * cmath.rect(1.0, yaw)
