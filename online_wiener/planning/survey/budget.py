"""How long a mission goes on: what it has spent, what its next route may take, and why it ends."""

import math
from dataclasses import replace

from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.table import PlannerTable

FIRST_LANES = 4.0
"""The lanes across a square area in the first sweep of a mission whose length is not known. More
make the first whole map finer, and later."""
ERROR_POWER = 1.4
"""A map's rms error is taken to vary as this power of the spacing of its lanes. A larger value
makes a sweep towards a target shorter, which overshoots less and more often needs another."""
SHORTEST_SWEEP, LONGEST_SWEEP = 0.25, 2.0
"""The bounds on a sweep that aims at the target, as multiples of the lines so far. Wider bounds
reach the target in fewer sweeps, and rely more on ERROR_POWER."""
CONFIRMATIONS = 2
"""How many maps in a row must meet the target, since the band varies from one to the next. More
stop too early less often, and survey on for longer."""
LEFT_OVER = 0.03
"""A vehicle at home does not set out again for less than this share of its budget. A larger value
saves short last trips, and leaves more unused."""


class Budget:
    """Counts what a mission spends, and decides when it ends. `speed` is the vehicle's, in m/s.

    With a `duration` or a `distance` alone, one route spends it all. With neither, or with a
    `target_std`, the mission runs in sweeps, each of which fills in between the lines so far.
    """

    def __init__(self, table: PlannerTable, speed: float) -> None:
        self._duration, self._distance = table.duration or math.inf, table.distance or math.inf
        self._target, self._speed = table.target_std, speed
        self.seconds = self.metres = 0.0
        """The seconds and the metres over the ground that have been spent."""
        self.ending = ""
        """Why the survey is over, or "". The vehicle may still be on its way home."""
        self._sweep_end, self._met, self._error = 0.0, 0, math.inf

    @property
    def is_limited(self) -> bool:
        """Whether the mission has a `duration` or a `distance`."""
        return math.isfinite(min(self._duration, self._distance))

    @property
    def share(self) -> float:
        """The share of the budget that is spent, by time or by distance, whichever is larger."""
        return max(self.seconds / self._duration, self.metres / self._distance)

    @property
    def reach(self) -> float:
        """The metres that are left, at full speed in still water, or infinity with no limit."""
        by_time = (self._duration - self.seconds) * self._speed
        return max(min(by_time, self._distance - self.metres), 0.0)

    def expect(self, seconds: float) -> None:
        """Take `seconds` as the mission's duration, unless it has a budget already."""
        self._duration = self._duration if self.is_limited else seconds

    def spend(self, seconds: float, metres: float) -> None:
        """Add to the time and the distance that have been spent."""
        self.seconds, self.metres = self.seconds + seconds, self.metres + metres

    def note_map(self, error: float, widest_gap: float, area: float) -> None:
        """Hold a new map's rms `error` against the target, and end the survey if it is met.

        A map counts only if its `widest_gap`, in metres, is small for an area of `area` m². The
        band of a map with wider gaps is only a guess.
        """
        self._error = error
        is_met = error <= (self._target or 0.0) and widest_gap <= math.sqrt(area) / FIRST_LANES
        self._met = (self._met + 1) * is_met
        if self._met >= CONFIRMATIONS and not self.ending:
            self.ending = f"the map's std is {error:.3g}, and the target was {self._target:g}"

    def note_progress(self, is_at_home: bool) -> None:
        """End the survey if the budget is spent, or if the vehicle is at home with little left."""
        if self.share >= 1.0 - LEFT_OVER * is_at_home:
            self.give_up()

    def give_up(self) -> None:
        """End the survey as if the budget were spent, unless it has ended already."""
        spent = f"the budget is spent, after {self.seconds:.0f} s and {self.metres:.0f} m"
        self.ending = self.ending or spent

    def begin_sweep(self, area: float, lines: float) -> None:
        """Set the length of the next sweep over `area` m², which has `lines` m of lanes so far.

        The sweep doubles the lines or, with a target and a map, adds what should just meet the
        target. It brings them to FIRST_LANES lanes at least.
        """
        growth = 1.0
        if self._target and math.isfinite(self._error):
            wanted = 1.1 * (self._error / self._target) ** (1.0 / ERROR_POWER) - 1.0
            growth = min(max(wanted, SHORTEST_SWEEP), LONGEST_SWEEP)
        first = (FIRST_LANES + 1.0) * math.sqrt(area)
        self._sweep_end = self.metres + max(growth * lines, first - lines)

    def allowance(self, current: complex, way_home: float) -> tuple[Allowance, bool]:
        """Return what the next route may spend, and whether it is the last and so must end at home.

        `current` is east + i north in m/s, and `way_home` is the most metres that the way home
        takes.
        """
        left = (max(self._duration - self.seconds, 0.0), max(self._distance - self.metres, 0.0))
        whole, sweep = Allowance(*left, self._speed, current), self._sweep_end - self.metres
        if self.ending:
            return replace(whole, metres=0.0), True
        is_open = self._target is not None or math.isinf(whole.reach)
        if is_open and whole.reach > 1.3 * sweep + way_home:
            return replace(whole, metres=max(sweep, 0.0)), False
        return whole, True
