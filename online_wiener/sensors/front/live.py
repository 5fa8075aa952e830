"""The front end of a link: the stages of `pipeline`, but none that waits for long.

A replay looks ahead, to drop a wild fix and to interpolate the tilt. Here the estimator's gate
deals with the first, and the latest tilt serves.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from online_wiener.data.corrections import Corrections
from online_wiener.data.geography import LocalFrame, origin_at
from online_wiener.data.rows import NEW_LEG, VELOCITY, VELOCITY_LOST, Row
from online_wiener.sensors.blocks import NOWHERE, Block, Latest, blank, joined
from online_wiener.sensors.front import motion
from online_wiener.sensors.front.legs import REFUSED_SAMPLE, LegRules, Legs
from online_wiener.sensors.front.ordering import WILD_JUMP, Instants
from online_wiener.sensors.front.pipeline import LEG_GAP, mark_poor, project
from online_wiener.sensors.keys import NONE, LogKeys
from online_wiener.sensors.readings import TILT_AGE, Decoder, FaultCounts, Pair, Reading

SLIGHTLY_LATE = 0.5
"""Seconds. A reading that is no later than this for its turn is taken as of the present. More save
later ones, and put them farther from their true place."""
SET_BACK = 10.0
"""Seconds. A reading that is this late may be from a clock that was set back. With less, a stream
that lags passes for one; with more, more is dropped after a small change of the clock."""
CONFIRMING_STAMPS = 3
"""This many stamps in a row that are far from the others mean that the clock has jumped. Fewer
follow it sooner, and follow a shorter run of wild stamps too."""


@dataclass(frozen=True)
class LiveRules:
    """What the front end of a link needs besides the options of its decoders."""

    window: float
    """The seconds for which a reading waits for earlier ones."""
    timeout: float
    """The seconds after which a velocity is lost, and a heading is too old."""
    corrections: Corrections
    start: Pair = (0.0, 0.0)
    """Where a mission with no fixes begins, in metres."""


class LiveFront:
    """Turns readings into event rows as they come, and counts what it leaves out in `tally`.

    `origin` is the latitude and longitude of x = y = 0. If it is None, the first fix sets it.
    """

    def __init__(self, options: LogKeys, rules: LiveRules, origin: Pair | None) -> None:
        self.tally, self.origin = FaultCounts(), origin
        self._rules, self._packer = rules, Decoder("link", options)
        self._frame = LocalFrame(origin) if origin else None
        self._queue, self._instants = _ShortQueue(rules.window, self.tally), Instants(self.tally)
        has_fixes, gap = options.fix != NONE, options.gap or LEG_GAP
        start = None if has_fixes else rules.start
        legs = LegRules(gap, gap, start, has_fixes, False, drops_stale_fixes=True)
        self._legs, self._tilts = Legs(legs, self._packer.faults, self.tally), Latest()
        self._inbox: deque[Block] = deque()
        # Each of these stages yields one block for each that it takes.
        blocks = motion.from_velocities(_taken(self._inbox.popleft), rules.timeout)
        blocks = motion.turned(blocks, math.radians(options.rotation or 0.0))
        self._moving = motion.with_headings(blocks, rules.timeout)
        self._renewed = math.inf
        """The time of the last velocity, or infinity while there is none to lose."""

    def take(self, readings: Iterable[Reading]) -> list[Row]:
        """Take the next readings, and return the events that are due."""
        due = self._queue.take(readings)
        rows = self._instants.take(self._packed(due))
        last = [each.channel for each in due if each.time == due[-1].time]
        if self._rules.window and due and len(set(last)) == len(last):
            rows = joined(rows, self._instants.finish())  # it has waited, and has nothing to spread
        return self._events(rows)

    def flush(self) -> list[Row]:
        """Return the events of all the readings that wait for later ones."""
        rows = joined(
            self._instants.take(self._packed(self._queue.flush())), self._instants.finish()
        )
        self._queue.released = rows["time"][-1] if len(rows) else self._queue.released
        return self._events(rows)

    def _packed(self, readings: list[Reading]) -> Block:
        if not self._frame and (first := next((e.fix for e in readings if e.fix), None)):
            self.origin = origin_at(*first)
            self._frame = LocalFrame(self.origin)
        rows = joined(blank(0), *self._packer.packed(readings))
        if self._frame:
            project(rows, "fix", self._frame, self.tally)
        if self._packer.options.quality:
            mark_poor(rows, self._rules.corrections.is_good, self._packer.faults)
        return rows

    def _events(self, rows: Block) -> list[Row]:
        if not len(rows):
            return []
        self._inbox.append(rows)
        rows = next(self._moving)
        tilted, tilts = self._tilts(rows["time"], rows["tilt"])
        rows["tilt"] = np.where(np.abs(rows["time"] - tilted) <= TILT_AGE, tilts, NOWHERE)
        events = (event for block in self._legs.feed(rows) for event in block.tolist())
        return list(self._for_the_estimator(events))

    def _for_the_estimator(self, events: Iterable[Row]) -> Iterator[Row]:
        """Count the refused samples, and say where a dropout has outlasted the velocity."""
        for event in events:
            kind, time, timeout = event[0], event[1], self._rules.timeout
            if kind != NEW_LEG and time > self._renewed + timeout:
                yield VELOCITY_LOST, self._renewed + timeout, timeout, 0.0, 0.0
                self._renewed = math.inf
            if kind in (NEW_LEG, VELOCITY, VELOCITY_LOST):
                self._renewed = time if kind == VELOCITY else math.inf
            if kind == REFUSED_SAMPLE:
                self.tally.skip(f"sample: {list(self._packer.faults)[int(event[3])]}", 1)
            else:
                yield event


def _taken(take: Callable[[], Block]) -> Iterator[Block]:
    while True:
        yield take()


class _ShortQueue:
    """Sorts readings within `window` seconds, and follows a clock that jumps.

    `released` is the latest time that has been passed on. No later reading gets an earlier one,
    unless it `restarts` the clock.
    """

    def __init__(self, window: float, tally: FaultCounts) -> None:
        self._window, self._tally = window, tally
        self._waiting: list[Reading] = []
        self._strays: list[Reading] = []
        self._newest, self.released, self._restarts = math.nan, -math.inf, False

    def take(self, readings: Iterable[Reading]) -> list[Reading]:
        """Take readings in the order of their arrival, and return those that are due."""
        due = []
        for reading in readings:
            if reading.restarts:
                due += self._begin_again()
            ahead = reading.time - self._newest
            if not (ahead > WILD_JUMP or ahead < -SET_BACK - self._window):
                self._drop_strays()
                self._hold(reading)
                continue
            if self._strays and abs(reading.time - self._strays[-1].time) > LEG_GAP:
                self._drop_strays()
            self._strays.append(reading)
            if len({each.time for each in self._strays}) >= CONFIRMING_STAMPS:
                strays, self._strays = self._strays, []
                if ahead < 0.0:
                    self._tally.mend("time: clock set back, so a new leg", 1)
                    due += self._begin_again()
                for each in strays:
                    self._hold(each)
        return due + self._release(self._window)

    def flush(self) -> list[Reading]:
        """Return all that wait."""
        return self._release(-math.inf)

    def _hold(self, reading: Reading) -> None:
        if self.released - reading.time > SLIGHTLY_LATE:
            self._tally.skip("time: too late to put in order", 1)
            return
        reading.time, reading.restarts = max(reading.time, self.released), False
        self._waiting.append(reading)
        self._newest = np.fmax(self._newest, reading.time)

    def _release(self, age: float) -> list[Reading]:
        self._waiting.sort(key=attrgetter("time"))
        # With the rounding, the same readings are due whatever the clock's offset.
        count = sum(round(self._newest - each.time, 4) >= age for each in self._waiting)
        due, self._waiting = self._waiting[:count], self._waiting[count:]
        if due:
            due[0].restarts, self._restarts, self.released = self._restarts, False, due[-1].time
        return due

    def _begin_again(self) -> list[Reading]:
        due = self.flush()
        self._drop_strays()
        self._newest, self.released, self._restarts = math.nan, -math.inf, True
        return due

    def _drop_strays(self) -> None:
        self._tally.skip("time: far from its neighbours", len(self._strays))
        self._strays = []
