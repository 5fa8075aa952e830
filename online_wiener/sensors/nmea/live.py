"""Turns the bytes of an NMEA 0183 link into readings, as they come."""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from online_wiener.core.errors import InputError
from online_wiener.sensors.blocks import MOST_READINGS_HELD
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.nmea.chooser import SentenceField
from online_wiener.sensors.nmea.decoder import NmeaDecoder
from online_wiener.sensors.readings import Chunk, FaultCounts, Reading

LONGEST_LINE = 4096
"""Characters of an unfinished line that are kept. The standard allows a sentence 82."""
STALE_STAMP = 5.0
"""Seconds after which the latest stamp no longer serves a sentence that has none. Less times the
first sentences after a shorter dropout rightly, and relies on the arrivals of a slower line."""

_ENDED = re.compile(r"\*[0-9A-Fa-f]{2}\Z")
_GPSD_REPORT = '{"class":'


class LineCutter:
    """Cuts chunks into lines. A checksum ends one too, since a datagram may have no newline."""

    def __init__(self) -> None:
        self._rest = ""

    def __call__(self, chunks: Iterable[Chunk]) -> Iterator[tuple[float, str]]:
        """Yield each line that `chunks` complete, after its arrival."""
        for chunk in chunks:
            text = self._rest + chunk.data.decode("latin-1")
            *lines, rest = text.replace("\r", "\n").split("\n")
            lines = [f"{line}\n" for line in lines if line and not line.startswith(_GPSD_REPORT)]
            if rest and (not chunk.data or _ENDED.search(rest)):  # what a break has cut stays cut
                lines, rest = [*lines, rest], ""
            self._rest = rest[-LONGEST_LINE:]
            yield from ((chunk.arrival, line) for line in lines)


class NmeaLinkDecoder(NmeaDecoder):
    """The navigation and the value on a link.

    The choices rest on `head`, some seconds of chunks, which give no readings until they are fed
    too.

    Raises:
        InputError: There is no valid navigation in `head`, or no time.
    """

    def __init__(self, name: str, options: LogKeys, head: Sequence[Chunk]) -> None:
        super().__init__(name, options, (line for _, line in LineCutter()(head)))
        self._lines, self._count = LineCutter(), 0
        self._stamp, self._stamped = math.nan, math.inf
        """The latest time, and the arrival of the first reading that had it."""
        self._unstamped: deque[Reading] = deque(maxlen=MOST_READINGS_HELD)

    def feed(self, chunks: Sequence[Chunk], tally: FaultCounts) -> list[Reading]:
        """Return the readings of the lines that `chunks` complete."""
        return [each for reading in self._decoded(chunks, tally) for each in self._timed(reading)]

    def _decoded(self, chunks: Sequence[Chunk], tally: FaultCounts) -> Iterator[Reading]:
        for arrival, line in self._lines(chunks):
            self._count += 1
            for reading in self.decode([(self._count, line)], tally):
                reading.arrival = arrival
                yield reading

    def _timed(self, reading: Reading) -> list[Reading]:
        """Hold a reading that comes long after its stamp, and time it back from the next stamp.

        The first depth after a dropout would otherwise be mapped where the dropout began.
        """
        if reading.time == self._stamp:
            if reading.arrival - self._stamped <= STALE_STAMP:
                return [reading]
            self._unstamped.append(reading)
            return []
        held = list(self._unstamped)
        if reading.time - self._stamp > STALE_STAMP:
            for each in held:
                each.time = max(each.time, reading.time - (reading.arrival - each.arrival))
        self._unstamped.clear()
        self._stamp, self._stamped = reading.time, reading.arrival
        return [*held, reading]

    def _choose_motion(self, compass: str | None) -> str | None:
        """Beside fixes, take only a true course over the ground, unless the options name another.

        A replay first compares any other with the fixes, which a link cannot wait for.
        """
        address = super()._choose_motion(compass)
        if not (address and self._fix) or self.options.motion:
            return address
        is_doubtful = self._chooser.is_magnetic(address) and self._chooser.variation is None
        return None if address[2:] == "VHW" or is_doubtful else address

    def _choose_value(self) -> None:
        try:
            super()._choose_value()
        except InputError as error:
            self._value, self._quality, self.why_no_value = SentenceField("", ""), None, str(error)
        else:
            self.value_source = (self._value.name and self.options.value) or self._value.address


class NmeaSensorDecoder(NmeaLinkDecoder):
    """The value alone, beside an autopilot. A reading's time is its arrival."""

    def feed(self, chunks: Sequence[Chunk], tally: FaultCounts) -> list[Reading]:
        """Return the samples in the lines that `chunks` complete."""
        readings = []
        for arrival, line in self._lines(chunks):
            for place, address, sentence in self._sentences([(0, line)], tally):
                self._note_quality(address, sentence)
                if address == self._value.address:
                    readings.append(reading := Reading(arrival, place, address, arrival=arrival))
                    self._sample(reading, sentence)
        return readings

    def _choose_navigation(self) -> None:
        self._fix = self._motion = self._heading = self._compass = None
        self._leader = ""
