"""The velocity at which the position moves on, and how much that is to be doubted."""

import math
from dataclasses import dataclass

from online_wiener.mission.motion import Motion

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
    """Position variance still to be added, for the time from the last velocity to its timeout."""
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

    def lose(self, overdue: float, motion: Motion) -> None:
        """Take the velocity as a guess, since `overdue` seconds ago."""
        if self.measured:
            self.measured, self.blind = False, overdue
            self.owed += (motion.speed * overdue) ** 2

    def fix(self) -> None:
        """Count the errors afresh, from a fix."""
        self.blind = self.east = self.north = self.elapsed = self.slow_variance = 0.0

    def guess(self, time: float, x: float, y: float, std: float, motion: Motion) -> None:
        """While no velocity is measured, guess it from the fixes so far, as a filter must."""
        if self.measured:
            return
        if self.anchor is not None:
            span = time - self.anchor[0]
            if span * motion.speed <= BASELINE * std:
                return
            vx, vy = (x - self.anchor[1]) / span, (y - self.anchor[2]) / span
            # After a jump of the fixes, no vehicle goes on at the speed of that jump.
            shrink = max(math.hypot(vx, vy) / (BASELINE * motion.speed), 1.0)
            self.vx, self.vy = vx / shrink, vy / shrink
        self.anchor = [time, x, y]

    def advance(self, duration: float, motion: Motion) -> float:
        """Let time pass, and return the variance along each axis that it adds beyond the drift.

        A guessed velocity is wrong by about `speed` all along, so the error grows with time, not
        with its root.
        """
        added, self.owed = self.owed, 0.0
        if not self.measured:
            added += motion.speed**2 * duration * (2.0 * self.blind + duration)
            self.blind += duration
        return added

    def slow_errors(self, duration: float, motion: Motion) -> float:
        """Return the variance that slow errors add in a step, for a filter with no such states."""
        odometry = motion.odometry
        self.east += self.vx * duration
        self.north += self.vy * duration
        self.elapsed += duration
        heading = odometry.heading**2 + odometry.heading_drift**2 * self.elapsed / 3.0
        slow = max(odometry.scale**2, heading) * (self.east**2 + self.north**2)
        slow += odometry.current**2 * self.elapsed * min(self.elapsed, 2 * odometry.time)
        added, self.slow_variance = slow - self.slow_variance, max(slow, self.slow_variance)
        return max(added, 0.0)
