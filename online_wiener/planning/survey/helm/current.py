"""Estimates the current from how the positions depart from what the commands should have done.

It needs no measured velocity. For an autopilot that holds a velocity over the ground it comes out
as zero, which is right: that vehicle makes up for the current by itself.
"""

import math

import numpy as np

from online_wiener.planning.survey.helm.hull import AT_REST, Headway, Hull, respond

AT_POSITION, AT_SLIP, AT_CURRENT = range(3)
"""The index of each state. Slip is the short-lived error of the hull's model, mostly in turns."""
CURRENT_STD = 0.3
"""The prior standard deviation of the current and the slip, as a share of the top speed. A larger
value learns a strong current sooner, and makes the first estimates noisier."""
CURRENT_CHANGE = 0.003
"""The random walk of the current, as a share of the top speed per √s. A larger value follows a
changing current sooner, and lets more noise through."""
SLIP_TIME, STEADY_SLIP, TURNING_SLIP = 6.0, 0.02, 0.25
"""The slip's time constant in seconds, and its standard deviation: a share of the top speed, plus a
share of the change of velocity within that time. Larger values keep the model's errors out of the
current, and learn a true current more slowly."""
ERROR_CORRELATION_TIME = 2.0
"""Positions within this many seconds are taken to share one error, so that a high rate adds no
false certainty. A larger value smooths more, and lags more."""
POSITION_LAG = 3.0
"""A position from fixes alone lags in a turn by about the acceleration times the square of this
many seconds. A larger value trusts positions less in and after turns."""
JUMP_GATE = 5.0
"""An innovation of more standard deviations than this, beyond the distance that the vehicle can
run, is a correction of the position and no movement. A smaller value keeps more corrections out of
the current, and mistakes more real movement for them."""


class CurrentFilter:
    """A Kalman filter of the position, the slip and the current, which starts at `position`.

    The model is the same along both axes, so each state is one complex number and the covariance is
    a real (3, 3) matrix. `headway` is the motion through the water by the hull's model.
    """

    def __init__(self, hull: Hull, position: complex) -> None:
        self._hull, self.headway = hull, AT_REST
        self._mean = np.array([position, 0j, 0j])
        self._acceleration = 0.0
        self._cov = np.diag(np.square([1.0, CURRENT_STD, CURRENT_STD])) * hull.speed**2

    @property
    def position(self) -> complex:
        """The filtered position, in metres."""
        return complex(self._mean[AT_POSITION])

    @property
    def current(self) -> complex:
        """The estimated current, in m/s."""
        return complex(self._mean[AT_CURRENT])

    @property
    def slip(self) -> complex:
        """The part of the velocity, in m/s, that neither the headway nor the current explains."""
        return complex(self._mean[AT_SLIP])

    @property
    def velocity(self) -> complex:
        """The velocity over the ground, in m/s."""
        return self.headway.heading * self.headway.speed + self.slip + self.current

    def advance(self, command: complex, seconds: float, position: complex, std: float) -> None:
        """Predict over `seconds` > 0 of `command`, and update with the `position` that they led to.

        `std` is the standard deviation of that position, in metres.
        """
        change = self._predict(command, seconds)
        self._update(position, std, change, seconds)

    def follow(self, position: complex, velocity: complex, heading: complex) -> None:
        """Take the motion of a vehicle that no command steers, which says nothing of the current.

        `velocity` is over the ground, and `heading` has the length 1, or is 0 if it is unknown.
        """
        through = velocity - self.current
        speed = max((through * heading.conjugate()).real, 0.0)
        self.headway = Headway(heading, speed, heading * speed)
        self._mean[[AT_POSITION, AT_SLIP]] = position, through - heading * speed

    def _predict(self, command: complex, seconds: float) -> float:
        """Advance the hull's model and the filter. Return the change of its velocity, in m/s."""
        hull, before = self._hull, self.headway.heading * self.headway.speed
        half = respond(hull, self.headway, command, seconds / 2)
        self.headway = respond(hull, half, command, seconds / 2)
        change = abs(self.headway.heading * self.headway.speed - before)
        kept = math.exp(-seconds / SLIP_TIME)
        A = np.array([[1.0, SLIP_TIME * (1.0 - kept), seconds], [0, kept, 0], [0, 0, 1]])
        turning = min(change * SLIP_TIME / seconds, hull.speed)
        slip = STEADY_SLIP * hull.speed + TURNING_SLIP * turning
        noise = [0.0, slip**2 * (1.0 - kept**2), (CURRENT_CHANGE * hull.speed) ** 2 * seconds]
        self._mean, self._cov = A @ self._mean, A @ self._cov @ A.T + np.diag(noise)
        self._mean[AT_POSITION] += half.heading * half.speed * seconds
        return change

    def _update(self, position: complex, std: float, change: float, seconds: float) -> None:
        """Make the Kalman update, with less trust in a position that follows a turn."""
        hull = self._hull
        # Under drift the error is large, but it hardly changes from one position to the next.
        variance = np.clip(std, 0.1 * hull.speed, hull.speed) ** 2
        recent = -math.expm1(-seconds / POSITION_LAG)
        self._acceleration += recent * (change / seconds - self._acceleration)
        variance += min(self._acceleration * POSITION_LAG**2, 2.0 * std) ** 2
        innovation = position - self._mean[AT_POSITION]
        predicted = self._cov[AT_POSITION, AT_POSITION]
        if abs(innovation) > JUMP_GATE * math.sqrt(predicted + variance) + hull.speed * seconds:
            predicted += abs(innovation) ** 2 * JUMP_GATE**2
            self._cov[AT_POSITION, AT_POSITION] = predicted
        variance *= max(ERROR_CORRELATION_TIME / seconds, 1.0)
        gain = self._cov[AT_POSITION] / (predicted + variance)
        self._mean += gain * innovation
        self._cov -= np.outer(gain, self._cov[AT_POSITION])
