"""Turns ordered readings into events, and cuts them into legs that each begin with a fix.

A leg ends at a long silence or where the clock restarts. The estimator needs a position at the
start of the next one. If the leg's first fix comes late, it is carried back by dead reckoning. If
none comes, the leg begins where dead reckoning left the last one, with a larger error.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from online_wiener.core.validation import Mask
from online_wiener.data.rows import (
    EVENT,
    FIX,
    NEW_LEG,
    SAMPLE,
    TILTED,
    VELOCITY,
    VELOCITY_LOST,
    is_sample,
    packed,
)
from online_wiener.sensors.blocks import NOWHERE, Block, Latest, has, picked
from online_wiener.sensors.readings import FaultCounts, Numbering, Pair

REFUSED_SAMPLE = 255
"""The `kind` of an EVENT row for a sample that is not passed on to the estimator. Its `a` is the
logged value, and its `b` the number of the fault."""

SLOWDOWN_RATIO = 5.0
"""A long silence is a gap only if it is at least this many times the step before it. Otherwise the
log has just slowed down. A higher ratio misses real gaps in a slow log."""
RECKONING_ERROR = 0.1
"""The standard deviation of a dead-reckoned start, as a share of the distance travelled. A higher
share lets the estimator move such a start farther, and bridges more silences."""
UNSTATED_FIX_ERROR = 1.0
"""Metres: the standard deviation of a fix that states none, where a start is reckoned from it. A
higher value ties that start less firmly."""
STALE_DISTANCE = 3.0
"""Metres. A receiver that repeats its fix while the vehicle goes this far has lost its lock. Less
drops stale fixes sooner, but also good ones that are rounded coarsely."""
MOST_BEFORE_FIX = 500_000
"""Events that may be held back for a leg's first fix. After that, the leg is placed by dead
reckoning, or its samples are refused. More allow a later fix, and take more memory."""


@dataclass(frozen=True)
class LegRules:
    """How one file is cut into legs, and how they are placed."""

    gap: float
    """A silence of over this many seconds may start a new leg."""
    longest_hold: float
    """A silence of up to this many seconds is bridged by the last velocity, unless the next fix
    contradicts that."""
    start: Pair | None
    """The x and y in metres at which the file begins, if it has no fix at all."""
    has_fixes: bool
    reckons_through_gaps: bool
    """Whether the velocities come from poses, and so tell how far the vehicle went in a gap."""
    drops_stale_fixes: bool
    """Whether there is dead reckoning that can show that a repeated fix is stale."""


class Legs:
    """Turns one file's readings into events, and dead-reckons alongside to place each leg.

    `faults` numbers the reasons for refusing a sample, and `tally` counts what is skipped or
    mended.
    """

    def __init__(self, rules: LegRules, faults: Numbering, tally: FaultCounts) -> None:
        self._rules, self._faults, self._tally = rules, faults, tally
        self._time, self._step = math.nan, 0.0
        self._velocity = self._last_fix = NOWHERE
        self._position = complex(*(rules.start or (0.0, 0.0)))
        self._error: float | None = None if rules.start is None else 0.0
        """The standard deviation in metres at the last fix, or None before there is one."""
        self._travelled = 0.0
        """Metres along the track since that fix."""
        self._distance = self._duration = 0.0
        self._placed, self._first_leg = False, True
        self._held: list[Block] = []
        """The events of a leg that has not been placed yet."""
        self._held_from = 0j
        """The dead-reckoned position at the first of them."""

    def events(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield blocks of EVENT rows, among which are rows of the kind REFUSED_SAMPLE.

        The readings must be in order of time and in local metres, with velocities in the world
        frame.
        """
        for rows in blocks:
            yield from self.feed(rows)
        yield from self.finish()

    def feed(self, rows: Block) -> Iterator[Block]:
        """Yield the events of the next block of readings, but none of a leg that has no place."""
        steps = np.append(self._step, np.diff(rows["time"], prepend=self._time))
        is_long = (steps[1:] > self._rules.gap) & ~(steps[1:] < SLOWDOWN_RATIO * steps[:-1])
        first, *others = np.split(rows, np.flatnonzero(is_long | rows["restarts"]))
        yield from self._take(first) if len(rows) else ()
        for part in others:
            if part["restarts"][0] or self._is_gap(part[0]):
                yield from self._end_leg(part[0])
            yield from self._take(part)
        self._step = steps[-1]

    def finish(self) -> list[Block]:
        """Return the events that still wait for their leg's first fix."""
        return self._place_by_reckoning()

    def _take(self, rows: Block) -> Iterator[Block]:
        """Yield the events of readings in one leg, but hold them back until it is placed."""
        if not (self._placed or self._held):
            before, rows = _split_at(rows, has(rows, "fix") | has(rows, "velocity"))
            self._time, self._held_from = np.append(self._time, before["time"])[-1], self._position
            yield self._refused(_events(before), "before any navigation")
        if not self._placed:
            before, rows = _split_at(rows, has(rows, "fix"))
            self._held += [self._follow(before)] if len(before) else []
            if len(rows):
                yield from self._place_by_fix(rows[0])
            elif not self._rules.has_fixes or sum(map(len, self._held)) > MOST_BEFORE_FIX:
                yield from self._place_by_reckoning()
        if len(rows):
            yield self._follow(rows)

    def _follow(self, rows: Block) -> Block:
        """Dead-reckon through readings of this leg, drop stale fixes, and return the events."""
        time = np.append(self._time, rows["time"])
        velocity = Latest()(time, np.append(self._velocity, rows["velocity"]))[1]
        is_unknown = np.isnan(velocity[:-1])
        seconds = np.where(is_unknown, 0.0, np.diff(time))
        moves = np.where(is_unknown, 0.0, velocity[:-1]) * seconds
        reckoned, way = np.cumsum(moves), np.cumsum(np.abs(moves))

        at = np.flatnonzero(has(rows, "fix"))
        fixes = np.append(self._last_fix, rows["fix"][at])
        is_new = fixes[1:] != fixes[:-1]
        # How far the vehicle had gone at the latest fix that was not a repeat.
        marks = np.maximum.accumulate(
            np.append(-self._travelled, np.where(is_new, way[at], -np.inf))
        )
        if self._rules.drops_stale_fixes:
            stale = way[at] - marks[1:] > STALE_DISTANCE
            self._tally.skip("fix: repeated while the vehicle moved", stale)
            rows["fix"][at[stale]], at = NOWHERE, at[~stale]
        if len(at):
            self._position = rows["fix"][at[-1]] - reckoned[at[-1]]
            self._error = _error_of(rows[at[-1]])
        self._position += reckoned[-1]
        self._time, self._velocity, self._last_fix = time[-1], velocity[-1], fixes[-1]
        self._travelled = way[-1] - marks[-1]
        self._distance, self._duration = self._distance + way[-1], self._duration + seconds.sum()
        return _events(rows)

    def _move_to(self, reading: np.void) -> complex:
        """Return the displacement in metres since the last reading, at the last velocity."""
        return complex(np.nan_to_num(self._velocity * (reading["time"] - self._time)))

    def _is_gap(self, reading: np.void) -> bool:
        """Return whether the long silence before `reading` is not bridged by the last velocity."""
        if np.isnan(self._velocity) or reading["time"] - self._time > self._rules.longest_hold:
            return True
        move = self._move_to(reading)
        miss = abs(self._position + move - reading["fix"])  # NaN, and no gap, with no fix
        return bool(miss >= RECKONING_ERROR * (abs(move) + self._travelled))

    def _end_leg(self, reading: np.void) -> Iterator[Block]:
        """End the leg before `reading`, and add the unseen distance to the position error."""
        yield from self._place_by_reckoning()
        seconds, unseen = math.inf if reading["restarts"] else reading["time"] - self._time, 0.0
        self._tally.mend("time: long gap, so a new leg", not reading["restarts"])
        if self._rules.reckons_through_gaps and math.isfinite(seconds):
            move = self._move_to(reading)
            self._position, self._travelled = self._position + move, self._travelled + abs(move)
        elif self._distance:
            # It went some way at its usual speed, but hardly farther than in all the log so far.
            unseen = 0.5 * self._distance * min(seconds / self._duration, 1.0)
        if self._error is not None:
            self._error = math.hypot(self._error, RECKONING_ERROR * self._travelled, unseen)
        self._travelled, self._velocity, self._last_fix = 0.0, NOWHERE, NOWHERE
        self._placed = self._first_leg = False

    def _place_by_fix(self, reading: np.void) -> list[Block]:
        """Begin the leg at the fix in `reading`, carried back over any events that were held."""
        held, self._held, self._placed = self._held, [], True
        if not held:
            return [np.array([(NEW_LEG, reading["time"], 0.0, 0.0, 0.0)], EVENT)]
        self._tally.mend("fix: came late, so carried back to the leg's start", 1)
        move = self._move_to(reading)
        start = reading["fix"] - (self._position + move - self._held_from)
        std = math.hypot(_error_of(reading), RECKONING_ERROR * (self._travelled + abs(move)))
        return [_beginning(held[0]["time"][0], start, std), *held]

    def _place_by_reckoning(self) -> list[Block]:
        """Begin the held events' leg by dead reckoning, or refuse them if nothing places it."""
        held, self._held = self._held, []
        if not held:
            return []
        if self._error is None:
            self._travelled = 0.0
            return [self._refused(each, "no fix in its leg") for each in held]
        self._placed = True
        self._tally.mend("fix: none after a gap, so dead-reckoned", not self._first_leg)
        std = math.nan if self._first_leg else self._error
        return [_beginning(held[0]["time"][0], self._held_from, std), *held]

    def _refused(self, events: Block, reason: str) -> Block:
        """Return only the samples among `events`, marked as refused for `reason`."""
        is_seen = is_sample(events["kind"])
        events["kind"][is_seen], events["b"][is_seen] = REFUSED_SAMPLE, self._faults[reason]
        return np.asarray(events[events["kind"] == REFUSED_SAMPLE])


def _split_at(rows: Block, marks: Mask) -> tuple[Block, Block]:
    first = int(marks.argmax()) if marks.any() else len(rows)
    return rows[:first], rows[first:]


def _error_of(reading: np.void) -> float:
    return UNSTATED_FIX_ERROR if np.isnan(reading["fix_std"]) else float(reading["fix_std"])


def _beginning(time: float, place: complex, std: float) -> Block:
    """Return the two events that open a leg: NewLeg, and a fix at `place`."""
    return np.array(
        [(NEW_LEG, time, 0.0, 0.0, 0.0), (FIX, time, place.real, place.imag, std)], EVENT
    )


def _events(rows: Block) -> Block:
    """Return each reading's fix, velocity and sample, in that order."""
    moves, is_refused = has(rows, "velocity"), rows["fault"] > 0
    events = np.zeros((len(rows), 3), EVENT)
    fixes, velocities, samples = events.T
    events["time"] = rows["time"][:, None]
    fixes["kind"], fixes["c"] = FIX, rows["fix_std"]
    fixes["a"], fixes["b"] = rows["fix"].real, rows["fix"].imag
    velocity = np.where(moves, rows["velocity"], 0.0)
    velocities["kind"] = np.where(moves, VELOCITY, VELOCITY_LOST)
    velocities["a"], velocities["b"] = velocity.real, velocity.imag
    samples["kind"], samples["a"] = np.where(is_refused, REFUSED_SAMPLE, SAMPLE), rows["value"]
    faces = np.flatnonzero(has(rows, "heading"))
    heading = np.exp(1j * rows["heading"][faces])
    samples["b"][faces], samples["c"][faces] = heading.real, heading.imag
    tilted = np.flatnonzero(has(rows, "tilt") & ~is_refused)
    samples["kind"][tilted] = TILTED
    samples["b"][tilted] = packed(samples["b"][tilted] + 1j * samples["c"][tilted])
    samples["c"][tilted] = packed(rows["tilt"][tilted])
    samples["b"][is_refused] = rows["fault"][is_refused]
    kept = np.column_stack([has(rows, "fix"), moves | rows["lost"], has(rows, "value")])
    return events.ravel() if kept.all() else picked(events.ravel(), kept.ravel())
