"""Ordered readings, cut into legs that each begin with a fix."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from online_wiener.mission.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost
from replay.readers.readings import Pair, Reading, Tally

GAP_RATIO = 5.0
"""A silence is no gap if the step before it was nearly as long: the log has slowed down."""
RECKONING_ERROR = 0.1
"""The error of a position that the reader works out, as a share of the distance travelled."""
UNSTATED_FIX_ERROR = 1.0
"""Metres."""
STALE_DISTANCE = 3.0
"""Metres. A receiver that repeats its fix while the vehicle goes this far has lost its lock."""
MOST_HELD = 500_000
"""Events that may wait for a leg's first fix."""


@dataclass(frozen=True)
class LegRules:
    """What cuts one file into legs, and what places them."""

    gap: float
    """The seconds of silence that start a new leg."""
    longest_hold: float
    """Up to these seconds, a silence is only a velocity held over a long row."""
    start: Pair | None
    """Where the file begins, if it has no fix at all."""
    has_fixes: bool
    reckons_through_gaps: bool
    """The velocities come from poses, so they tell how far the vehicle went in a gap."""
    drops_stale_fixes: bool


class Legs:
    """Turns readings into events, and dead-reckons alongside to place a leg that has no fix yet."""

    def __init__(self, rules: LegRules, tally: Tally) -> None:
        self._rules, self._tally = rules, tally
        self._time = math.nan
        self._step = 0.0
        self._velocity: complex | None = None
        self._position = complex(*(rules.start or (0.0, 0.0)))
        self._error: float | None = None if rules.start is None else 0.0
        """The position's error at the last fix, or None while it is only relative."""
        self._travelled = 0.0
        """Since that fix."""
        self._distance = self._duration = 0.0
        self._last_fix: Pair | None = None
        self._placed = False
        self._held: list[Event] = []
        self._held_from = 0j
        self._held_error: float | None = None
        self._first_leg = True

    def events(self, readings: Iterable[Reading]) -> Iterator[Event]:
        """Yield the events of one file."""
        for reading in readings:
            time = reading.time
            seconds = time - self._time
            if reading.restarts or (seconds > self._rules.gap and self._is_gap(seconds, reading)):
                yield from self._end_leg(math.inf if reading.restarts else seconds, reading)
            elif self._velocity is not None:
                self._move(self._velocity, seconds)
            self._time, self._step = time, seconds
            if reading.fix is not None and not self._is_stale(reading.fix):
                yield from self._fix(Fix(time, *reading.fix, reading.fix_std))
            if self._placed:
                if reading.velocity is not None:
                    self._velocity = complex(*reading.velocity)
                    yield Velocity(time, *reading.velocity)
                elif reading.lost:
                    yield VelocityLost(time)
                if reading.value is not None:
                    yield Sample(time, reading.value)
            else:
                yield from self._hold(reading)
        yield from self._place_by_reckoning()

    def _move(self, velocity: complex, seconds: float) -> None:
        distance = abs(velocity) * seconds
        self._position += velocity * seconds
        self._travelled += distance
        self._distance += distance
        self._duration += seconds

    def _is_gap(self, seconds: float, reading: Reading) -> bool:
        if seconds < GAP_RATIO * self._step:
            return False
        if self._velocity is None or seconds > self._rules.longest_hold:
            return True
        if reading.fix is None:
            return False
        move = self._velocity * seconds
        miss = abs(self._position + move - complex(*reading.fix))
        return miss >= RECKONING_ERROR * (abs(move) + self._travelled)

    def _is_stale(self, fix: Pair) -> bool:
        repeated, self._last_fix = fix == self._last_fix, fix
        if repeated and self._rules.drops_stale_fixes and self._travelled > STALE_DISTANCE:
            self._tally.skipped["fix: repeated while the vehicle moved"] += 1
            return True
        if not repeated:
            self._travelled = 0.0 if self._placed else self._travelled
        return False

    def _end_leg(self, seconds: float, reading: Reading) -> Iterator[Event]:
        yield from self._place_by_reckoning()
        if not reading.restarts:
            self._tally.mended["time: long gap, so a new leg"] += 1
        unseen = 0.0
        if self._rules.reckons_through_gaps and math.isfinite(seconds):
            self._move(self._velocity or 0j, seconds)
        elif self._distance:
            # It went some way at its usual speed, but hardly farther than in all the log so far.
            unseen = 0.5 * self._distance * min(seconds / self._duration, 1.0)
        if self._error is not None:
            self._error = math.hypot(self._error, RECKONING_ERROR * self._travelled, unseen)
        self._travelled, self._velocity, self._last_fix = 0.0, None, None
        self._placed = self._first_leg = False

    def _hold(self, reading: Reading) -> Iterator[Event]:
        """Keep the events of a leg that has no fix yet."""
        if reading.velocity is not None:
            if not self._held:
                self._held_from, self._held_error = self._position, self._error
            self._velocity = complex(*reading.velocity)
            self._held.append(Velocity(reading.time, *reading.velocity))
        elif reading.lost and self._held:
            self._held.append(VelocityLost(reading.time))
        if reading.value is not None:
            if self._held:
                self._held.append(Sample(reading.time, reading.value))
            else:
                self._tally.skipped["sample: before any navigation"] += 1
        if not self._rules.has_fixes or len(self._held) > MOST_HELD:
            yield from self._place_by_reckoning()

    def _fix(self, fix: Fix) -> list[Event]:
        events: list[Event] = [fix] if self._placed else self._place_by_fix(fix)
        self._position = complex(fix.x, fix.y)
        self._error = UNSTATED_FIX_ERROR if fix.std is None else fix.std
        return events

    def _place_by_fix(self, fix: Fix) -> list[Event]:
        held, travelled = self._held, self._travelled
        self._held, self._travelled, self._placed = [], 0.0, True
        if not held:
            return [NewLeg(fix.time), fix]
        self._tally.mended["fix: came late, so carried back to the leg's start"] += 1
        start = complex(fix.x, fix.y) - (self._position - self._held_from)
        error = UNSTATED_FIX_ERROR if fix.std is None else fix.std
        std = math.hypot(error, RECKONING_ERROR * travelled)
        return [NewLeg(held[0].time), Fix(held[0].time, start.real, start.imag, std), *held, fix]

    def _place_by_reckoning(self) -> list[Event]:
        held, self._held = self._held, []
        if not held:
            return []
        if self._held_error is None:
            if samples := sum(isinstance(event, Sample) for event in held):
                self._tally.skipped["sample: no fix in its leg"] += samples
            self._travelled = 0.0
            return []
        self._placed = True
        if not self._first_leg:
            self._tally.mended["fix: none after a gap, so dead-reckoned"] += 1
        std = None if self._first_leg else self._held_error
        start = Fix(held[0].time, self._held_from.real, self._held_from.imag, std)
        return [NewLeg(start.time), start, *held]
