"""How long a mission goes on: what it has spent, what its next route may take, and why it ends."""

import math
from dataclasses import replace

from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.table import PlannerTable

FIRST_LANES = 4.0
"""Across a square, in the first sweep of a mission whose length is not known."""
ORDER = 1.4
"""A map's error falls as about this power of the spacing of its lanes."""
LEAST_GROWTH, MOST_GROWTH = 0.25, 2.0
"""Of the lines so far: the length of a sweep that aims at the target."""
CONFIRMATIONS = 2
"""Maps in a row that must meet the target, since the band varies from one to the next."""
LEFT_OVER = 0.03
"""The share of a budget that is not worth leaving home for again."""


class Budget:
    """With no `duration` or `distance`, or with a target, a mission runs in ever finer sweeps."""

    def __init__(self, table: PlannerTable, speed: float) -> None:
        self._duration, self._distance = table.duration or math.inf, table.distance or math.inf
        self._target, self._speed = table.target_std, speed
        self.seconds = self.metres = 0.0
        """Spent so far."""
        self.ending = ""
        """Why the survey is over, if it is."""
        self._sweep_end, self._met, self._error = 0.0, 0, math.inf

    @property
    def is_limited(self) -> bool:
        """Whether the mission has a `duration` or a `distance`."""
        return math.isfinite(min(self._duration, self._distance))

    @property
    def share(self) -> float:
        """Of the budget that is spent."""
        return max(self.seconds / self._duration, self.metres / self._distance)

    def expect(self, seconds: float) -> None:
        """Take so many `seconds` as the budget, unless there is one."""
        self._duration = self._duration if self.is_limited else seconds

    def spend(self, seconds: float, metres: float) -> None:
        """Count some of the mission."""
        self.seconds, self.metres = self.seconds + seconds, self.metres + metres

    def note_map(self, error: float, widest_gap: float, area: float) -> None:
        """Take a new map's rms `error` over `area` m². Its band counts once no gap is too wide."""
        self._error = error
        is_met = error <= (self._target or 0.0) and widest_gap <= math.sqrt(area) / FIRST_LANES
        self._met = (self._met + 1) * is_met
        if self._met >= CONFIRMATIONS and not self.ending:
            self.ending = f"the map's std is {error:.3g}, and the target was {self._target:g}"

    def note_progress(self, is_at_home: bool) -> None:
        """End the survey if the budget is spent, or so nearly that it is not worth leaving."""
        if self.share >= 1.0 - LEFT_OVER * is_at_home:
            self.give_up()

    def give_up(self) -> None:
        """End the survey, since what is left of the budget buys nothing."""
        spent = f"the budget is spent, after {self.seconds:.0f} s and {self.metres:.0f} m"
        self.ending = self.ending or spent

    def begin_sweep(self, area: float, lines: float) -> None:
        """Size the next sweep over `area` m², which has in effect so many metres of `lines`."""
        growth = 1.0
        if self._target and math.isfinite(self._error):
            wanted = 1.1 * (self._error / self._target) ** (1.0 / ORDER) - 1.0
            growth = min(max(wanted, LEAST_GROWTH), MOST_GROWTH)
        first = (FIRST_LANES + 1.0) * math.sqrt(area)
        self._sweep_end = self.metres + max(growth * lines, first - lines)

    def allowance(self, current: complex, way_home: float) -> tuple[Allowance, bool]:
        """Return what the next route may take, and whether it is the last.

        No way home is longer than `way_home` metres.
        """
        left = (max(self._duration - self.seconds, 0.0), max(self._distance - self.metres, 0.0))
        whole, sweep = Allowance(*left, self._speed, current), self._sweep_end - self.metres
        if self.ending:
            return replace(whole, metres=0.0), True
        is_open = self._target is not None or math.isinf(whole.reach)
        if is_open and whole.reach > 1.3 * sweep + way_home:
            return replace(whole, metres=max(sweep, 0.0)), False
        return whole, True
