"""The world velocity from a body-frame velocity and a heading that arrive on separate topics."""

import cmath
import math
from collections import deque

HEADINGS_KEPT = 256
"""Recent headings, among which a late velocity finds the one of its own time.

This is over a second's worth at 200 Hz. More allow a longer lag, and lengthen the search.
"""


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
