"""The current, from how the positions depart from what the commands should have done.

It needs no measured velocity. For an autopilot that holds a velocity over the ground it comes out
as zero, which is right: that vehicle makes up for the current by itself.
"""

import math

import numpy as np

from online_wiener.planning.survey.helm.hull import AT_REST, Hull, respond

POSITION, SLIP, CURRENT = range(3)
"""The states. Slip is the passing error of the hull's model, mostly in turns."""
STRONGEST = 0.3
"""Of the vehicle's speed: the standard deviation of the current, before any is seen."""
CHANGE = 0.003
"""Of the speed, per √s. More follows a changing current sooner, and lets more noise through."""
SLIP_TIME, STEADY_SLIP, TURNING_SLIP = 6.0, 0.02, 0.25
"""Seconds for which slip lasts; its size as a share of the speed, and of each change of that."""
SHARED_ERROR = 2.0
"""Seconds over which the positions share one error."""
TRAILING = 3.0
"""Seconds. A position from fixes alone trails a turn by about the acceleration times its square."""
JUMP = 5.0
"""Standard deviations. A larger surprise is a correction of the position, and not a movement."""


class CurrentFilter:
    """A Kalman filter that is alike along both axes, so its states are complex numbers."""

    def __init__(self, hull: Hull, position: complex) -> None:
        self._hull, self.headway = hull, AT_REST
        self._mean = np.array([position, 0j, 0j])
        self._acceleration = 0.0
        self._cov = np.diag(np.square([1.0, STRONGEST, STRONGEST])) * hull.speed**2

    @property
    def position(self) -> complex:
        """By the positions so far and the hull's model together."""
        return complex(self._mean[POSITION])

    @property
    def current(self) -> complex:
        """In m/s."""
        return complex(self._mean[CURRENT])

    @property
    def slip(self) -> complex:
        """In m/s: what the velocity over the ground has besides the headway and the current."""
        return complex(self._mean[SLIP])

    @property
    def velocity(self) -> complex:
        """Over the ground."""
        return self.headway.heading * self.headway.speed + self.slip + self.current

    def advance(self, command: complex, seconds: float, position: complex, std: float) -> None:
        """Take the `position`, with its `std`, that `seconds` of `command` have led to."""
        hull, before = self._hull, self.headway.heading * self.headway.speed
        half = respond(hull, self.headway, command, seconds / 2)
        self.headway = respond(hull, half, command, seconds / 2)
        change = abs(self.headway.heading * self.headway.speed - before)
        kept = math.exp(-seconds / SLIP_TIME)
        A = np.array([[1.0, SLIP_TIME * (1.0 - kept), seconds], [0, kept, 0], [0, 0, 1]])
        slip = STEADY_SLIP * hull.speed + TURNING_SLIP * min(
            change * SLIP_TIME / seconds, hull.speed
        )
        noise = [0.0, slip**2 * (1.0 - kept**2), (CHANGE * hull.speed) ** 2 * seconds]
        self._mean, self._cov = A @ self._mean, A @ self._cov @ A.T + np.diag(noise)
        self._mean[POSITION] += half.heading * half.speed * seconds

        # Under drift the error is large, but it hardly changes from one position to the next.
        variance = np.clip(std, 0.1 * hull.speed, hull.speed) ** 2
        recent = -math.expm1(-seconds / TRAILING)
        self._acceleration += recent * (change / seconds - self._acceleration)
        variance += min(self._acceleration * TRAILING**2, 2.0 * std) ** 2
        surprise, spread = position - self._mean[POSITION], self._cov[POSITION, POSITION]
        if abs(surprise) > JUMP * math.sqrt(spread + variance) + hull.speed * seconds:
            self._cov[POSITION, POSITION] = spread = spread + abs(surprise) ** 2 * JUMP**2
        gain = self._cov[POSITION] / (spread + variance * max(SHARED_ERROR / seconds, 1.0))
        self._mean += gain * surprise
        self._cov -= np.outer(gain, self._cov[POSITION])
