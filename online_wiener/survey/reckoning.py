"""The velocity at which a mapper moves its estimate, and how much that is to be doubted."""

import math
from dataclasses import dataclass

from online_wiener.survey.settings import Settings

BASELINE = 3.0
"""A velocity is guessed from two fixes once the vehicle can have moved so many of their errors."""


@dataclass(slots=True)
class Reckoning:
    """The dead reckoning of one leg."""

    vx: float = 0.0
    vy: float = 0.0
    measured: bool = False
    """Whether the velocity was measured, or is only a guess."""
    blind: float = 0.0
    """The seconds for which it has been a guess, since the last fix."""
    owed: float = 0.0
    """The variance of a time in which it was a guess before that was known."""
    anchor: list[float] | None = None
    """The time, x and y of the fix from which the next guess is taken."""
    east: float = 0.0
    north: float = 0.0
    elapsed: float = 0.0
    slow_variance: float = 0.0
    """The displacement and time since the last fix, and what slow errors have added since."""

    def measure(self, vx: float, vy: float) -> None:
        """Take a measured velocity."""
        self.vx, self.vy, self.measured, self.blind, self.anchor = vx, vy, True, 0.0, None

    def lose(self, overdue: float, settings: Settings) -> None:
        """Take the velocity as a guess, since `overdue` seconds ago."""
        if self.measured:
            self.measured, self.blind = False, overdue
            self.owed += (settings.speed * overdue) ** 2

    def fix(self, time: float, x: float, y: float, std: float, settings: Settings) -> None:
        """Take a fix. While no velocity is measured, fixes give a guess of it."""
        self.blind = self.east = self.north = self.elapsed = self.slow_variance = 0.0
        if self.measured:
            return
        if self.anchor is not None:
            span = time - self.anchor[0]
            if span * settings.speed <= BASELINE * std:
                return
            vx, vy = (x - self.anchor[1]) / span, (y - self.anchor[2]) / span
            # After a jump of the fixes, no vehicle goes on at the speed of that jump.
            shrink = max(math.hypot(vx, vy) / (BASELINE * settings.speed), 1.0)
            self.vx, self.vy = vx / shrink, vy / shrink
        self.anchor = [time, x, y]

    def advance(self, duration: float, settings: Settings) -> float:
        """Let time pass, and return the variance along each axis that it adds beyond the drift.

        A guessed velocity is wrong by about `speed` all along, so the error grows with time, not
        with its root. The affine estimators have no states for the odometry's slow errors, which
        therefore count as drift as well.
        """
        added, self.owed = self.owed, 0.0
        if not self.measured:
            added += settings.speed**2 * duration * (2.0 * self.blind + duration)
            self.blind += duration
        if settings.estimator != "tracking":
            self.east += self.vx * duration
            self.north += self.vy * duration
            self.elapsed += duration
            share = max(settings.scale_error, settings.heading_error)
            slow = share**2 * (self.east**2 + self.north**2)
            slow += settings.current**2 * self.elapsed * min(self.elapsed, 2 * settings.error_time)
            added += max(slow - self.slow_variance, 0.0)
            self.slow_variance = max(slow, self.slow_variance)
        return added
