"""Turns an autopilot's messages into readings."""

import heapq
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from online_wiener.core.codes import CodeFilter
from online_wiener.core.text import Report, printable
from online_wiener.sensors.keys import NONE, LogKeys
from online_wiener.sensors.mavlink import names
from online_wiener.sensors.mavlink.chooser import (
    DEPTH_NAME,
    NavigationChooser,
    ValueChooser,
    autopilots,
)
from online_wiener.sensors.mavlink.clock import set_times
from online_wiener.sensors.mavlink.meanings import RoleSeries, Vocabulary, series
from online_wiener.sensors.mavlink.packets import PACERS
from online_wiener.sensors.mavlink.streams import Stream, Wanted
from online_wiener.sensors.readings import Decoder, FaultCounts, Reading

HEADING_STEP = 0.05
"""Seconds. One attitude is kept in each step, since it may be logged at 400 Hz. Shorter
steps follow a fast turn more closely, and slow the reading."""
READINGS_PER_REPORT = 4096

_Keyed = tuple[int, float, int, Reading]
"""A reading after its sort key: its boot, its time, and a number that settles ties."""


class AutopilotDecoder(Decoder):
    """One vehicle's navigation and one value, by the `vocabulary` that a subclass gives.

    The choices rest on `streams`, which must hold the messages that are `wanted`. `everything`
    returns those of all messages, and is called only to list them in an error.
    """

    place_name = "message"
    vocabulary: Vocabulary

    def __init__(
        self,
        name: str,
        options: LogKeys,
        streams: list[Stream],
        everything: Callable[[], list[Stream]],
    ) -> None:
        super().__init__(name, options)
        self.choices.append(f"format: {self.format_name}")
        with np.errstate(all="ignore"):  # damaged records hold any bits
            streams, own = self._one_vehicle(streams, _named(options))
            self._parts = self._choose_navigation(own)
            """The series that fills each role."""
            self._codes = CodeFilter(options.no_reading)
            self._choose_value(streams, everything)
            self._choose_tilt(own)
        self._boot: int | None = None

    @classmethod
    def wanted(cls, options: LogKeys) -> Wanted:
        """Return the test of whether a message may be needed."""
        messages = cls.vocabulary.messages() | {name.message for name in _named(options)}
        lower = {message.lower() for message in messages}
        return lambda message: message.lower() in lower

    def _readings(
        self,
        parts: dict[str, RoleSeries],
        tally: FaultCounts,
        report: Report | None = None,
        after: float = -np.inf,
    ) -> Iterator[Reading]:
        """Yield the messages of `parts` whose place is `after` that, in order of boot and time."""
        rows = {role: _rows(role, each, after, tally) for role, each in parts.items()}
        total = sum(map(len, rows.values()))
        merged = heapq.merge(
            *(self._read(role, parts[role], rows[role], rank) for rank, role in enumerate(parts))
        )
        for count, (boot, _, _, reading) in enumerate(merged, 1):
            if report and count % READINGS_PER_REPORT == 0:
                report(count / total)
            if self._boot is not None and boot > self._boot:
                tally.mended["time: the autopilot started again, so a new leg"] += 1
                reading.restarts = True
            self._boot = boot
            yield reading

    def _one_vehicle(
        self, streams: list[Stream], named: Sequence[names.Name]
    ) -> tuple[list[Stream], list[Stream]]:
        """Choose a vehicle, and time its streams.

        Return the streams of all but the other vehicles, which include a ground station's or a
        separate sensor's, and then those of the vehicle's own system.
        """
        self._autopilot, *others = self._vehicles(streams, named)
        self._foreign = [each.partition(":")[0] for each in others]
        if self._autopilot:
            self.choices.append(f"vehicle: MAVLink system and component {self._autopilot}")
        streams, clock = self._timed(streams)
        self.choices.append(f"time: {clock}")
        return streams, [s for s in streams if s.system == self._autopilot.partition(":")[0]]

    def _vehicles(self, streams: list[Stream], named: Sequence[names.Name]) -> list[str]:
        """Return the sender of each vehicle's navigation, with the one to map first."""
        senders = autopilots(streams, self.vocabulary, named) or [""]
        if foreign := [each.partition(":")[0] for each in senders[1:]]:
            self.warn(
                f"it also holds system {', '.join(foreign)}, which is left out. To map it, name it "
                f"in the value, as in --value {foreign[0]}/MESSAGE.field."
            )
        return senders

    def _timed(self, streams: list[Stream]) -> tuple[list[Stream], str]:
        """Return the streams of no other vehicle, with their times set, and the clock in words."""
        autopilot = self._autopilot
        streams = [stream for stream in streams if stream.system not in self._foreign]
        streams.sort(key=lambda stream: stream.sender != autopilot)
        for stream in streams:
            stream.peers = streams
        own = [stream for stream in streams if stream.sender == autopilot]
        pacers = [stream for stream in own if not autopilot or stream.name in PACERS]
        return streams, set_times(streams, pacers, self.vocabulary.clocks)

    def _choose_navigation(self, streams: Sequence[Stream]) -> dict[str, RoleSeries]:
        found = NavigationChooser(self.name, streams, self.vocabulary, self.options)
        self._tilt = found.tilt
        self.has_fixes = self.geographic = found.fix is not None
        self.has_motion, self.has_poses = found.motion is not None, found.has_poses
        self.motion_named = self.has_motion and bool(self.options.motion)
        reckoning = f"dead reckoning: the {'positions' if self.has_poses else 'velocity'} of"
        chosen = {reckoning: found.motion, "fixes:": found.fix, "heading:": found.heading}
        for role, each in chosen.items():
            if each:
                self.choices.append(f"{role} {names.label(each.stream, streams)}")
        motion = "pose" if self.has_poses else "velocity"
        roles = {"fix": found.fix, motion: found.motion, "heading": found.heading}
        return {role: each for role, each in roles.items() if each}

    def _choose_value(
        self, streams: Sequence[Stream], everything: Callable[[], list[Stream]]
    ) -> None:
        values = ValueChooser(self.name, streams, self.vocabulary, everything)
        value, quality = values.choose(self.options.value), self.options.quality
        self._quality = values.quality(value, quality) if quality else None
        label = values.label(value)
        self.value_name, self.value_units = label.partition(".")[2], value.meaning.unit
        is_norm = len(value.meaning.fields) > 1
        self.choices.append(printable(f"value: {'the norm of ' * is_norm}{label}"))
        if is_norm and "," in self.value_name:
            self.value_name = f"{value.stream.name} norm"
        if not values.is_range(value):
            self._tilt = None
        else:
            off_surface = any(each.applies for each in series(streams, self.vocabulary.off_surface))
            self.value_name = "range" if off_surface else DEPTH_NAME
            if off_surface:
                self.warn(
                    f"the vehicle flies or dives, and {label} is measured from it. "
                    "The map shows the bottom only as far as the vehicle kept one level."
                )
        self._parts["sample"] = value
        self._codes.prime(value.columns[0][value.good][:100].tolist())

    def _choose_tilt(self, streams: Sequence[Stream]) -> None:
        """Read the roll and pitch of a range if they are wanted, and otherwise only count them."""
        if tilt := self._tilt:
            self.tilt_name = names.label(tilt.stream, streams)
            if self.options.wants_tilt:
                self._parts["tilt"] = tilt
            else:
                self.note_tilts(tilt.columns[0][tilt.good] + 1j * tilt.columns[1][tilt.good])

    def _read(
        self, role: str, each: RoleSeries, rows: Sequence[int], rank: int
    ) -> Iterator[_Keyed]:
        stream = each.stream
        with np.errstate(all="ignore"):
            stds = each.meaning.std(stream) if each.meaning.std else None
            qualities = stream[self._quality] if self._quality and role == "sample" else None
        for row in rows:
            reading = Reading(stream.times.item(row), int(stream.places[row]), role)
            if stream.arrivals is not None:
                reading.arrival = stream.arrivals.item(row)
            first, last = each.columns[0].item(row), each.columns[-1].item(row)
            if role == "sample":
                reading.value, reading.fault = first, each.faults[row] or self._codes.fault(first)
                if qualities is not None:
                    reading.quality = qualities.item(row)
            elif role == "fix":
                reading.fix = first, last
                if stds is not None and 0 < stds[row] < np.inf:
                    reading.fix_std = stds.item(row)
            elif role == "pose":
                reading.pose = first, last
            elif role == "velocity":
                reading.velocity = first, last
            elif role == "tilt":
                reading.tilt = first, last
            else:
                reading.heading = first
            yield stream.boots.item(row), reading.time, rank, reading


def _named(options: LogKeys) -> list[names.Name]:
    """Return the messages that the options name."""
    given = (options.value, options.fix, options.motion, options.heading)
    texts = (text for text in given if text and text.lower() not in (NONE, DEPTH_NAME))
    return [name for name in map(names.parse, texts) if name]


def _rows(role: str, each: RoleSeries, after: float, tally: FaultCounts) -> list[int]:
    """Return the indices of the messages to yield, in order of time, and count the others.

    A refused sample is yielded too, so that it can be listed.
    """
    stream = each.stream
    is_new, is_timed = stream.places > after, np.isfinite(stream.times)
    tally.skip(f"{role}: its time is damaged", is_new & ~is_timed)
    kept = is_new & is_timed
    if role != "sample":
        tally.skipped.update(f"{role}: {fault}" for fault in each.faults[kept & ~each.good])
        kept &= each.good
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((stream.times[rows], stream.boots[rows]))]
    if role in ("heading", "tilt"):
        rows = rows[np.diff(stream.times[rows] // HEADING_STEP, prepend=np.nan) != 0]
    return list(rows.tolist())
