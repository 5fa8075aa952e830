"""The velocity at which the position moves on, and how much that is to be doubted."""

import math
from dataclasses import dataclass, field

from online_wiener.mission.coast import Coast
from online_wiener.mission.motion import Motion

LONG_DIVE = 30.0
"""Seconds with no fix, after which a surprising one may show drift, and not a jump."""
AGREEING = 3
"""So many fixes in a row that miss alike are believed, whatever the settings allow."""
ALIKE = 0.25
"""Of a miss: by how much the next may differ."""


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
    coast: Coast | None = None
    """What the fixes alone say, while no velocity is measured."""
    east: float = 0.0
    north: float = 0.0
    elapsed: float = 0.0
    slow_variance: float = 0.0
    """The displacement and time since the last fix, and what slow errors have added since."""
    misses: list[list[float]] = field(default_factory=list)
    """East and north, of the latest fixes since then."""

    def measure(self, vx: float, vy: float) -> None:
        """Take a measured velocity."""
        if self.coast and self.coast.is_ready:
            self.owed += self.coast.position_variance
        self.vx, self.vy, self.measured, self.blind, self.coast = vx, vy, True, 0.0, None

    def lose(self, overdue: float, motion: Motion) -> None:
        """Take the velocity as a guess, since `overdue` seconds ago."""
        if self.measured:
            self.measured, self.blind = False, overdue
            self.owed += (motion.speed * overdue) ** 2

    def reset_errors(self) -> None:
        """Count the errors afresh, from a fix."""
        self.blind = self.east = self.north = self.elapsed = self.slow_variance = 0.0
        self.misses.clear()

    def take_fix(self, x: float, y: float, std: float, motion: Motion, gate: float) -> bool:
        """While no velocity is measured, estimate it from a fix. Return whether that was used."""
        if self.measured:
            return True
        if self.coast is None:
            self.coast = Coast.at(x, y, std, motion.speed)
            return True
        is_used = self.coast.correct(x, y, std, motion.speed, gate)
        if self.coast.is_ready:
            self.vx, self.vy = self.coast.vx, self.coast.vy
        return is_used

    def has_drifted(self, miss: list[float], variance: float, motion: Motion, gate: float) -> bool:
        """Return whether drift explains a fix with this `miss`, which should have `variance`.

        Dead reckoning alone is the judge, so that a wrong map cannot vote a good fix out.
        """
        if self.elapsed < LONG_DIVE:
            return False
        self.misses = [*self.misses[1 - AGREEING :], miss]
        size, room = math.hypot(*miss), self.slow_variance + motion.drift**2 * self.elapsed
        alike = [each for each in self.misses if math.dist(each, miss) <= ALIKE * size]
        return size**2 <= gate**2 * (room + variance) or len(alike) == AGREEING

    def advance(self, duration: float, motion: Motion) -> float:
        """Let time pass, and return the variance along each axis that it adds beyond the drift.

        A guessed velocity is wrong by about `speed` all along, so the error grows with time, not
        with its root.
        """
        added, self.owed = self.owed, 0.0
        if self.coast:
            self.coast.advance(duration, motion.speed)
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
