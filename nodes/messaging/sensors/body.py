"""A velocity along the vehicle's axes and a heading, which come apart, as one in the world."""

import cmath
import math
from collections import deque

HEADINGS_KEPT = 256
"""So that a velocity that arrives a second late still finds the heading of its own time."""


class BodyVelocity:
    """Each new velocity or heading gives a world velocity, while the other is within `timeout` s.

    Velocities are complex: forward + i·left, or east + i·north.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._body, self._body_time = 0j, -math.inf
        self._headings: deque[tuple[float, float]] = deque(maxlen=HEADINGS_KEPT)
        self.renewed = math.inf
        """The time of the older of the two that made the last world velocity."""

    @property
    def has_heading(self) -> bool:
        """Whether there has been any."""
        return bool(self._headings)

    def move(self, time: float, body: complex) -> complex | None:
        """Take a velocity, and return it in the world unless there is no heading of its time."""
        self._body, self._body_time = body, time
        earlier = (heading for heading in reversed(self._headings) if heading[0] <= time)
        return self._world(*next(earlier, self._headings[-1])) if self._headings else None

    def face(self, time: float, yaw: float) -> complex | None:
        """Take a heading, and return the velocity that holds from then on, if one does."""
        self._headings.append((time, yaw))
        return self._world(time, yaw) if time >= self._body_time else None

    def _world(self, yaw_time: float, yaw: float) -> complex | None:
        if math.isinf(self._body_time) or abs(yaw_time - self._body_time) > self._timeout:
            return None
        self.renewed = min(yaw_time, self._body_time)
        return self._body * cmath.rect(1.0, yaw)
