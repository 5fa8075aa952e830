"""Derives one time for an NMEA log, whose instruments may each have a clock of their own."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from online_wiener.core.tables.times import DAY
from online_wiener.sensors.nmea.meaning import Stamp

LARGEST_STEP = 60.0
"""Seconds. After a longer step the day is uncertain, and is taken from the next date of even an
untrusted address. With less, a wrong date gets more chances; with more, a real one fewer."""
OVERTAKING = 0.9
"""Seconds by which a receiver's sentences may be out of order and still count as in step. It must
stay below 1, or a clock that is a whole second off would count as in step."""


@dataclass
class _FollowingClock:
    """The state of an address that has stamps, but is not the leader."""

    lead: float
    """The seconds by which its clock is ahead of the leader's."""
    of_day: float | None = None
    """Its last stamp, in seconds since midnight."""
    beats: int = 0
    """How many stamps the leader had given by then."""
    run: int = 0
    """How many stamps it has given since the leader's last."""


class SentenceClock:
    """The time of the log: that of one address, with the date added and carried over midnight.

    Another address only measures how long the leader has been silent, so a clock that is wrong or
    in local time does no harm.

    Args:
        leader: The address whose stamps set the time.
        trusted: The addresses that are in use or come from the leader's receiver. While one is in
            step with the leader, it may also start the next second.
        head: The first addresses and stamps of the log, from which the clocks are compared and the
            first date is found.
    """

    def __init__(
        self, leader: str, trusted: Collection[str], head: Sequence[tuple[str, Stamp]]
    ) -> None:
        self.time: float | None = None
        """Seconds since 1970, or with no date since the first midnight. None at first."""
        self._leader, self._trusted = leader, trusted
        self._has_jumped = False
        self._date_lead: float | None = None
        """The seconds by which the clock of the sentence with the date is ahead."""
        dated = [address for address, stamp in head if stamp.day is not None]
        self._calendar = min(dated, key=lambda a: (a != leader, a not in trusted), default=None)
        leads = self._first_leads(head)
        self._start(self._first_midnight(head, leads), leads)

    def advance(self, address: str, stamp: Stamp) -> None:
        """Update `time` with the stamp of the next sentence that has one."""
        self._tick(address, stamp.of_day)
        self._calendar = self._calendar or (address if address == self._leader else None)
        if address != self._calendar or stamp.day is None or self.time is None:
            return
        if self._has_jumped or address in self._trusted:
            dated = stamp.day + stamp.of_day
            if self._date_lead is None:
                self._date_lead = _step(self.time, dated)
            self.time += DAY * round((dated - self._date_lead - self.time) / DAY)
        self._has_jumped = False

    def _first_leads(self, head: Sequence[tuple[str, Stamp]]) -> dict[str, float]:
        """Run over `head`, and return how far ahead of the leader each other clock is at first."""
        self._start(0.0, {})
        leads: dict[str, float] = {}
        for address, stamp in head:
            self._tick(address, stamp.of_day)
            if address != self._leader and self._beats:
                leads.setdefault(address, self._followers[address].lead)
        return leads

    def _first_midnight(self, head: Sequence[tuple[str, Stamp]], leads: dict[str, float]) -> float:
        """Run over `head` up to a date, and return the midnight before the log's start, or 0."""
        self._start(0.0, leads)
        for address, stamp in head:
            self._tick(address, stamp.of_day)
            if address == self._calendar and stamp.day is not None:
                return DAY * round((stamp.day + stamp.of_day - (self.time or 0.0)) / DAY)
        return 0.0

    def _start(self, day: float, leads: dict[str, float]) -> None:
        self.time, self._has_jumped = None, False
        self._first_day, self._beats, self._beat = day, 0, 0.0
        self._followers = {address: _FollowingClock(lead) for address, lead in leads.items()}

    def _tick(self, address: str, of_day: float) -> None:
        if address == self._leader:
            self._beats, self._beat = self._beats + 1, of_day
            self._set(of_day)
        else:
            self._follow(address, of_day)

    def _follow(self, address: str, of_day: float) -> None:
        """Take a stamp of another address than the leader, and advance the time by it if it may."""
        follower = self._followers.setdefault(address, _FollowingClock(0.0))
        before, follower.of_day = follower.of_day, of_day
        is_trusted = address in self._trusted
        if self.time is None:
            self._set(of_day - follower.lead)
            return
        step = 0.0 if before is None else _step(before, of_day)
        if is_trusted and not follower.lead and abs(step) > LARGEST_STEP:
            follower.beats = self._beats
            self._set(of_day)
            return
        if follower.beats != self._beats:
            # The clocks agree if the leader's last stamp fell between this one and the one before.
            ahead, slack = _step(self._beat, of_day), OVERTAKING * is_trusted
            is_in_step = -slack <= ahead <= step + slack + 1e-6
            follower.lead = 0.0 if is_in_step else ahead
            is_finer, follower.beats, follower.run = follower.run > 1, self._beats, 1
            if not (is_trusted or is_finer):
                return
        elif before is None and not self._beats:
            return
        else:
            follower.run += 1
            if step < 0.0 or before is None:
                follower.lead = _step(self.time, of_day)
        if _step(self.time, of_day - follower.lead) > 1e-4:
            self._set(of_day - follower.lead)

    def _set(self, of_day: float) -> None:
        """Set the time to `of_day`, on the day that makes the step shortest."""
        if self.time is None:
            self.time = self._first_day + of_day % DAY
            return
        self._has_jumped |= not -1.0 <= _step(self.time, of_day) <= LARGEST_STEP
        self.time = DAY * round((self.time - of_day) / DAY) + of_day


def _step(before: float, after: float) -> float:
    """Return the seconds from one time of day to another, the shorter way round."""
    return math.remainder(after - before, DAY)
