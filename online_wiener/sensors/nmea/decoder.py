"""Turns lines of NMEA 0183 into readings."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from online_wiener.core.codes import CodeFilter
from online_wiener.core.errors import InputError
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.nmea import meaning
from online_wiener.sensors.nmea.chooser import SentenceChooser
from online_wiener.sensors.nmea.clock import SentenceClock
from online_wiener.sensors.nmea.meaning import (
    DEPTH_TYPES,
    FIX_TYPES,
    HEADING_TYPES,
    MOTION_TYPES,
    TIMED_TYPES,
)
from online_wiener.sensors.nmea.sentences import Sentence, matches, number
from online_wiener.sensors.readings import Decoder, FaultCounts, Reading, Unusable

LONG_SILENCE = 60
"""There is a warning if another instrument sends this many sentences of a type while the chosen one
sends none. With fewer, a chosen instrument that is only slower is warned of too."""


class NmeaDecoder(Decoder):
    """Fixes, speed and course, and a depth or any other numeric field, each from one address.

    A sentence with no time of its own takes that of the latest one with a time. The choices
    rest on the first lines, `head`. Those give no readings until they are decoded too.
    """

    def __init__(self, name: str, options: LogKeys, head: Iterable[str]) -> None:
        super().__init__(name, options)
        self._chooser = chooser = SentenceChooser(name, options, head)
        self.choices.append("format: NMEA 0183")
        self._choose_navigation()
        self._tilt = chooser.tilt()
        self.tilt_name = self._tilt or ""
        self._choose_value()
        if self._leader not in (self._fix, self._motion, ""):
            self.choices.append(f"time: {self._leader}")
        self._start()

    def decode(self, lines: Iterable[tuple[int, str]], tally: FaultCounts) -> Iterator[Reading]:
        """Yield a reading for each sentence of a chosen address in the next numbered `lines`."""
        for place, address, sentence in self._sentences(lines, tally):
            if address[2:] in TIMED_TYPES and (stamp := meaning.stamp(sentence)):
                self._clock.advance(address, stamp)
            self._note_quality(address, sentence)
            if address == self._tilt:
                yield from self._tilted(place, address, sentence)
            if address not in self._used:
                continue
            if self._clock.time is None:
                tally.skipped["sentence: before any time"] += 1
                continue
            reading = Reading(self._clock.time, place, address)
            if address == self._value.address:
                self._sample(reading, sentence)
            self._navigate(reading, sentence, tally)
            yield reading

    def _note_quality(self, address: str, sentence: Sentence) -> None:
        if self._quality and address == self._quality.address:
            self._last_quality = self._quality.read(sentence)

    def _sample(self, reading: Reading, sentence: Sentence) -> None:
        reading.value = value = self._value.read(sentence)
        reading.fault = "empty" if math.isnan(value) else self._codes.fault(value)
        reading.quality = self._last_quality if self._quality else None

    def _tilted(self, place: int, address: str, sentence: Sentence) -> Iterator[Reading]:
        """Yield a reading once both roll and pitch have come anew, or only count it if unwanted."""
        for index, angle in enumerate(meaning.tilt(sentence)):
            if abs(angle) <= math.tau:
                self._angles[index] = angle
        if len(self._angles) < 2:
            return
        roll, pitch = self._angles.pop(0), self._angles.pop(1)
        if not self.options.wants_tilt:
            self.note_tilts(complex(roll, pitch))
        elif self._clock.time is not None:
            reading = Reading(self._clock.time, place, address, tilt=(roll, pitch))
            if not self._compass and abs(degrees := number(sentence, "heading")) <= 360.0:
                reading.heading = math.radians(90.0 - degrees)
            yield reading

    def _start(self) -> None:
        """Set up what is remembered from one line to the next."""
        options, stamps = self.options, self._chooser.stamps
        self._used = {self._value.address, self._fix, self._motion, self._heading, self._compass}
        timed = {address for address, _ in stamps} | {self._leader}
        trusted = {each for each in timed if each in self._used or each[:2] == self._leader[:2]}
        self._clock = SentenceClock(self._leader, trusted, stamps)
        self._codes, self._last_quality = CodeFilter(options.no_reading), math.nan
        given = (options.fix, options.motion, options.heading, options.value, options.quality)
        self._pinned = {each.partition(".")[0].upper().lstrip("$") for each in given if each}
        self._chosen = [self._leader, self._fix, self._motion, self._heading, self._value.address]
        self._chosen.append(self._quality.address if self._quality else None)
        self._angles: dict[int, float] = {}
        self._missed: Counter[str] = Counter()

    def _sentences(
        self, lines: Iterable[tuple[int, str]], tally: FaultCounts
    ) -> Iterator[tuple[int, str, Sentence]]:
        """Yield the line number, address and content of each sentence that can be parsed.

        If a chosen receiver changes its talker, its sentences keep the address that it was chosen
        by.
        """
        receivers, chosen, missed = self._chooser.receivers, self._chosen, self._missed
        by_kind = {each[2:]: each for each in reversed(chosen) if each}
        for place, line in lines:
            found = matches(line)
            if not found and line.strip():
                tally.skipped["line: no sentence"] += 1
            for address, match in found:
                try:
                    sentence = self._chooser.parser.parse(match)
                except Unusable as fault:
                    tally.skipped[f"sentence: {fault.reason}"] += 1
                    continue
                if own := by_kind.get(address[2:]):
                    receivers.hear(address)
                    if address not in chosen and own not in self._pinned:
                        address = own if receivers.are_one(address, own) else address
                    missed[own] = 0 if address in chosen else missed[own] + 1
                    if missed[own] == LONG_SILENCE and own not in self._pinned:
                        self._warn_of_silence(own, address, place)
                yield place, address, sentence

    def _warn_of_silence(self, chosen: str, other: str, place: int) -> None:
        silent, cure = f"{chosen}, which is used, is silent", f"Name {other} to use that instead."
        if not any(silent in each for each in self.warnings):
            self.warn(f"{silent} around line {place}, while {other} goes on. {cure}")

    def _navigate(self, reading: Reading, sentence: Sentence, tally: FaultCounts) -> None:
        """Fill in the navigation that a sentence was chosen for. A refused one is counted once."""
        address, faults = reading.channel, []
        if address == self._fix:
            try:
                reading.fix = meaning.fix(sentence)
            except Unusable as fault:
                faults.append(f"fix: {fault.reason}")
        if address == self._motion:
            try:
                reading.body = (meaning.speed(sentence), 0.0)
            except Unusable as fault:
                faults.append(f"velocity: {fault.reason}")
        if address == self._heading:
            try:
                reading.yaw = self._yaw(sentence)
            except Unusable as fault:
                if address != self._motion:  # a vehicle at rest has no course
                    faults.append(f"heading: {fault.reason}")
        if address == self._compass:
            with suppress(Unusable):  # the course stands in
                reading.heading = self._yaw(sentence)
        if faults:
            tally.skipped[faults[0]] += 1

    def _yaw(self, sentence: Sentence) -> float:
        """Return a sentence's heading in radians anticlockwise from east, or raise Unusable."""
        degrees, is_magnetic = meaning.heading(sentence)
        if is_magnetic and self._chooser.variation is not None:
            degrees += self._chooser.variation
        elif is_magnetic != self.own_frame:
            raise Unusable("from another north")
        return math.radians(90.0 - degrees)

    def _choose_navigation(self) -> None:
        chooser = self._chooser
        self._fix, compass = chooser.fix(), chooser.compass()
        self._motion = self._choose_motion(compass)
        self._leader = chooser.clock([self._fix, self._motion])
        self.has_fixes = self.geographic = self._fix is not None
        self.has_motion, self.motion_named = self._motion is not None, bool(self.options.motion)
        if not (self.has_fixes or self.has_motion):
            raise InputError(
                f"{self.name} has no valid fix in {', '.join(FIX_TYPES)}{chooser.why(FIX_TYPES)}, "
                "and no speed with a heading. Have the logger record one or the other."
            )
        self._tell("fix", FIX_TYPES, self._fix)
        self._tell("motion", MOTION_TYPES, self._motion)
        self._heading = self._choose_heading(compass)
        self._compass = None
        """The address of a compass that gives the heading, while the course gives the velocity."""
        is_true = compass and (chooser.variation is not None or not chooser.is_magnetic(compass))
        if is_true and compass != self._heading and not self.own_frame:
            self._compass = compass
            self._tell("heading", HEADING_TYPES, compass)

    def _choose_motion(self, compass: str | None) -> str | None:
        return self._chooser.motion(self._fix, compass is not None)

    def _choose_heading(self, compass: str | None) -> str | None:
        """Return the address that gives the speed its direction, and settle which north it uses.

        That is the speed's own sentence, unless the user names a compass, or the sentence has no
        direction, or is a VHW with only a magnetic one.
        """
        chooser, address = self._chooser, self._motion
        if compass and (
            address is None
            or self.options.heading
            or not chooser.valid["heading"][address]
            or (address[2:] == "VHW" and chooser.is_magnetic(address))
        ):
            address = compass
            self._tell("heading", HEADING_TYPES, compass)
        if address is None or not chooser.is_magnetic(address):
            return address
        if chooser.variation is not None:
            self.choices.append(
                f"north: {address} is magnetic, so the log's variation of "
                f"{chooser.variation:+.1f}° is added"
            )
            return address
        self.own_frame = True
        self.choices.append(f"north: {address} is magnetic, and the log gives no variation")
        if not self.has_fixes and self.options.rotation is None:
            self.warn(
                "with no fix and no variation, the map faces magnetic north. "
                "Set rotation in [log] to the degrees of westerly variation."
            )
        return address

    def _choose_value(self) -> None:
        chooser, quality = self._chooser, self.options.quality
        self._value = chooser.value(self._fix)
        self._quality = chooser.field("quality", quality, self._fix) if quality else None
        self._describe_value()
        if self._quality:
            self.choices.append(f"quality: {'.'.join(self._quality)}")

    def _describe_value(self) -> None:
        address, self.value_name = self._value
        if self.value_name:
            self.choices.append(f"value: {self.value_name} from {address}")
            return
        is_depth = address[2:] in DEPTH_TYPES
        self.value_name, self.value_units = ("depth", "m") if is_depth else ("temperature", "degC")
        self._tell(
            "value", DEPTH_TYPES if is_depth else ["MTW"], address, f"{self.value_name} from "
        )
        counts = self._chooser.offsets[address]
        offsets = [each for each, n in counts.most_common(4) if 10 * n >= counts.total()]
        shown = " and ".join(f"{each:g}" for each in offsets)
        if any(offsets):
            self.choices.append(f"offset: {address} states {shown} m, which is not applied")
        if len(offsets) > 1:
            self.warn(
                f"{address} states offsets of {shown} m. If two sounders share "
                "that talker, their depths are blended: give each its own, or split the file."
            )

    def _tell(self, role: str, kinds: Sequence[str], address: str | None, what: str = "") -> None:
        """Record the `address` chosen for a `role`, and the instruments that were left out."""
        if address:
            self.choices.append(f"{role}: {what}{address}")
            if others := self._chooser.others(role, kinds, address):
                self.choices.append(f"not used: {', '.join(others)}, which --{role} can name")
