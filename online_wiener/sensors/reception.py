"""From the bytes of a link to survey events, by the decoders and the front end of the logs.

A log's sentences or messages are chosen once, from the whole file. A link's instruments may start
at any time, so what is still missing is sought again and again in the last few seconds of bytes.
"""

import copy
import math
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from itertools import groupby, islice
from operator import attrgetter

from online_wiener.core.errors import InputError
from online_wiener.data.rows import Row
from online_wiener.sensors.front.live import LiveFront, LiveRules
from online_wiener.sensors.keys import NONE, LogKeys
from online_wiener.sensors.mavlink.live import MavlinkDecoder
from online_wiener.sensors.nmea.live import NmeaLinkDecoder, NmeaSensorDecoder
from online_wiener.sensors.readings import Chunk, Decoder, FaultCounts, Pair, Reading

HEAD_SECONDS, HEAD_BYTES = 15.0, 2**16
"""The choices rest on the chunks of this long, or of this size if that is less. More see slower
instruments, and take longer to choose from."""
SETTLING = 2.5
"""Seconds from the first valid navigation to the first choice. More wait for slower instruments,
which may be the better ones, and begin the map later."""
RETRY_SECONDS, RETRY_BYTES = 1.0, 2**12
"""What is missing is sought again after this long, or this many bytes. Less loses fewer of a late
sensor's first samples, and takes more time."""
LAGS_KEPT = 25
"""A sensor beside an autopilot is timed by the quickest of this many of the autopilot's readings.
More ride out a longer congestion, and follow a drifting clock more slowly."""
ARRIVALS_KEPT = 1000
"""Arrivals that are kept of each quantity. More give the true rate of a faster sensor."""


class Decoders:
    """The decoders that suit the chunks `head` of these `protocols`.

    An autopilot, `system`, gives the navigation if there is one. The value is then the NMEA line's
    if that has it, and is put on the autopilot's clock by its arrival.

    Raises:
        InputError: There is no valid navigation.
    """

    def __init__(
        self,
        protocols: Collection[str],
        options: LogKeys,
        head: Sequence[Chunk],
        system: int | None,
    ) -> None:
        lines, packets = _of("nmea", head), _of("mavlink", head)
        self._sensor: NmeaSensorDecoder | None = None
        self.navigation: NmeaLinkDecoder | MavlinkDecoder
        if "mavlink" not in protocols:
            self.navigation = NmeaLinkDecoder("NMEA", options, lines)
        elif system is None:
            raise InputError("MAVLink: no autopilot has sent a heartbeat.")
        else:
            if "nmea" in protocols:
                own = _changed(options, fix=NONE, motion=NONE, heading=NONE)
                self._sensor = NmeaSensorDecoder("NMEA", own, lines)
                options = _changed(options, value=NONE) if self._sensor.value_source else options
            self.navigation = MavlinkDecoder("MAVLink", options, packets, system)
        if not self.navigation.has_fixes and options.fix != NONE:
            raise InputError(f"{self.navigation.name} has a velocity, but no valid fix.")
        self._protocol = "mavlink" if "mavlink" in protocols else "nmea"
        self._lags: deque[float] = deque(maxlen=LAGS_KEPT)

    @property
    def decoders(self) -> list[Decoder]:
        """That of the navigation, and then that of any other sensor."""
        return [self.navigation, *filter(None, [self._sensor])]

    @property
    def value_source(self) -> str:
        """The name that chooses the value's sensor again, or "" if there is no value."""
        return max(each.value_source for each in self.decoders)

    @property
    def roles(self) -> set[str]:
        """Which of the two that may be lacking it has: "value" and "motion"."""
        found = {"value": bool(self.value_source), "motion": self.navigation.has_motion}
        return {role for role, is_there in found.items() if is_there}

    def feed(self, chunks: Sequence[Chunk], tally: FaultCounts) -> list[Reading]:
        """Return the readings that `chunks` complete, on one clock, in the order of arrival."""
        readings = self.navigation.feed(_of(self._protocol, chunks), tally)
        samples = self._sensor.feed(_of("nmea", chunks), tally) if self._sensor else []
        others, timed = set(map(id, samples)), []
        for reading in sorted(readings + samples, key=attrgetter("arrival")):
            if reading.restarts:
                self._lags.clear()
            if id(reading) not in others:
                self._lags.append(reading.arrival - reading.time)
            elif self._lags:
                reading.time -= min(self._lags)
            else:
                tally.skip("sample: before any navigation", 1)
                continue
            timed.append(reading)
        return timed


class Reception:
    """Turns the chunks of a link into event rows. The same chunks give the same events.

    Args:
        protocols: "nmea", "mavlink" or both.
        options: Say what to read. Once a sensor has given the value, no other takes its place,
            since two sounders seldom measure from one level.
        rules: Those of the front end.
        origin: The latitude and longitude of x = y = 0, or None for the first fix's.
    """

    def __init__(
        self, protocols: Collection[str], options: LogKeys, rules: LiveRules, origin: Pair | None
    ) -> None:
        self._protocols, self._options = protocols, options
        self.front = LiveFront(options, rules, origin)
        self.system: int | None = None
        """The MAVLink system to follow, which the caller sets once it is known."""
        self.chosen: Decoders | None = None
        self.problem = ""
        """Why the last search found no navigation, or ""."""
        self.arrivals: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=ARRIVALS_KEPT))
        """When the latest valid readings of "fix", "motion" and "value" came."""
        self.stamps: deque[tuple[float, float]] = deque(maxlen=ARRIVALS_KEPT)
        """The time and the arrival of the latest readings."""
        self.heading: Reading | None = None
        """The latest reading of a compass."""
        self.head: deque[Chunk] = deque()
        """The latest chunks. From these, `recall` puts another reception in the same state."""
        self._bytes = self._undecoded = self._untried = 0
        self._tried, self._first_found = -math.inf, math.inf

    def recall(self, head: Sequence[Chunk]) -> None:
        """Go on from the `head` of an earlier reception, whose events have been delivered."""
        self._keep(head)
        self._undecoded = 0
        self._choose(at_once=True)

    def take(self, chunks: Sequence[Chunk]) -> list[Row]:
        """Take the next chunks, and return the events that are due."""
        if not chunks:
            return []
        self._keep(chunks)
        has_paused = any(not chunk.protocol for chunk in chunks)
        is_whole = self.chosen and len(self.chosen.roles) == 2
        is_due = chunks[-1].arrival >= self._tried + RETRY_SECONDS or self._untried >= RETRY_BYTES
        if not is_whole and (is_due or has_paused):
            self._choose(at_once=has_paused or self._bytes >= HEAD_BYTES / 2)
        events = []
        if self.chosen:
            new = list(islice(reversed(self.head), self._undecoded))[::-1]
            events, self._undecoded = self._events(self.chosen, new), 0
        self._forget()
        return events

    def _keep(self, chunks: Sequence[Chunk]) -> None:
        size = sum(len(chunk.data) for chunk in chunks)
        self.head.extend(chunks)
        self._bytes, self._untried = self._bytes + size, self._untried + size
        self._undecoded += len(chunks)

    def _forget(self) -> None:
        head = self.head
        newest = next((chunk.arrival for chunk in reversed(head) if chunk.data), -math.inf)
        while (
            head[0].arrival < newest - HEAD_SECONDS or self._bytes - len(head[0].data) > HEAD_BYTES
        ):
            self._bytes -= len(head.popleft().data)
        self._undecoded = min(self._undecoded, len(head))

    def _choose(self, *, at_once: bool) -> None:
        """Adopt the decoders that suit the head, if they have more than the present ones."""
        head, old = list(self.head), self.chosen
        self._tried, self._untried = head[-1].arrival if head else -math.inf, 0
        try:
            new, self.problem = Decoders(self._protocols, self._options, head, self.system), ""
        except InputError as error:
            self.problem = str(error) if head else ""
            return
        self._first_found = min(self._first_found, self._tried)
        is_settled = at_once or self._tried >= self._first_found + SETTLING
        if not (new.roles > old.roles if old else is_settled):
            return
        self.chosen, past = new, head[: len(head) - self._undecoded]
        if new.value_source:
            self._options = _changed(self._options, value=new.value_source)
        if old:
            missed = [each for each in new.feed(past, FaultCounts()) if each.value is not None]
            self.front.tally.skip(
                "sample: before it was found", len(missed) * (not old.value_source)
            )
        else:
            self._events(new, past)
            self.front.tally.skipped.clear()
            self.front.tally.mended.clear()

    def _events(self, chosen: Decoders, chunks: Sequence[Chunk]) -> list[Row]:
        events = []
        for is_pause, run in groupby(chunks, lambda chunk: not chunk.protocol):
            if is_pause:
                events += self.front.flush()
                continue
            readings = chosen.feed(list(run), self.front.tally)
            for reading in readings:
                self._note(reading)
            events += self.front.take(readings)
        return events

    def _note(self, reading: Reading) -> None:
        self.stamps.append((reading.time, reading.arrival))
        self.heading = self.heading if reading.heading is None else reading
        held = {
            "fix": reading.fix,
            "motion": reading.velocity or reading.body,
            "value": reading.value is not None and not reading.fault,
        }
        for role in filter(held.get, held):
            self.arrivals[role].append(reading.arrival)


def _of(protocol: str, chunks: Sequence[Chunk]) -> list[Chunk]:
    return [chunk for chunk in chunks if chunk.protocol == protocol]


def _changed(options: LogKeys, **keys: str) -> LogKeys:
    changed = copy.copy(options)
    vars(changed).update(keys)
    return changed
