"""The Source of an autopilot's log, with a small subclass for each format."""

import heapq
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from nodes.messaging.sensors.codes import CodeFilter
from online_wiener.core.text import Report, printable
from online_wiener.core.validation import Array
from replay.readers.autopilot import dataflash, names, tlog, ulog, vocabularies
from replay.readers.autopilot.clock import set_times
from replay.readers.autopilot.meanings import Series, Vocabulary, series
from replay.readers.autopilot.navigation import Navigation, autopilots
from replay.readers.autopilot.streams import Stream, Wanted
from replay.readers.autopilot.values import DEPTH_NAME, Values
from replay.readers.keys import NONE, LogKeys
from replay.readers.readings import Reading, Source, Tally

HEADING_STEP = 0.05
"""Seconds. One heading is kept in each step, since an attitude may be logged at 400 Hz. Shorter
steps follow a fast turn more closely, and slow the reading."""
READINGS_PER_REPORT = 4096

_Keyed = tuple[int, float, int, Reading]
"""A reading after its sort key: its boot, its time, and a number that settles ties."""


class AutopilotSource(Source):
    """One vehicle's navigation and one value. The constructor decodes the file, once.

    A subclass gives its `format_name`, its `vocabulary` and its `decode`.
    """

    place_name = "message"
    vocabulary: Vocabulary

    @staticmethod
    @abstractmethod
    def decode(path: Path, options: LogKeys, wanted: Wanted, tally: Tally) -> list[Stream]:
        """Return the streams of the `wanted` messages, and count the file's damage in `tally`."""

    def __init__(self, path: Path, options: LogKeys) -> None:
        super().__init__(path, options)
        self.choices.append(f"format: {self.format_name}")
        self._damage = Tally()
        given = (options.value, options.fix, options.motion, options.heading)
        parsed = (
            names.parse(text) for text in given if text and text.lower() not in (NONE, DEPTH_NAME)
        )
        named = [name for name in parsed if name]
        wanted = {name.lower() for name in self.vocabulary.messages() | {n.message for n in named}}
        with np.errstate(all="ignore"):  # damaged records hold any bits
            streams = self.decode(path, options, lambda name: name.lower() in wanted, self._damage)
            streams, own = self._one_vehicle(streams, named)
            self._navigation = Navigation(path, own, self.vocabulary, options)
            self._note_navigation(own)
            self._choose_value(streams)

    @classmethod
    def contents(cls, path: Path, options: LogKeys) -> Iterator[str]:
        """Yield each message's count, instances, senders and fields."""
        yield "messages:"
        streams = sorted(cls._everything(path, options), key=lambda stream: stream.name)
        for name, group in groupby(streams, lambda stream: stream.name):
            parts = list(group)
            split = ", ".join(f"{len(part):,} of {names.label(part, parts)}" for part in parts)
            fields = dict.fromkeys(column.partition("[")[0] for column in parts[0].columns)
            count = f"{sum(map(len, parts)):,}" + (f" ({split})" if len(parts) > 1 else "")
            yield printable(f"  {name}: {count} × {', '.join(fields) or 'text'}")

    def readings(self, tally: Tally, report: Report | None = None) -> Iterator[Reading]:
        """Yield the chosen messages in order of time, one boot after another."""
        tally.skipped.update(self._damage.skipped)
        tally.mended.update(self._damage.mended)
        found = self._navigation
        motion = "pose" if self.has_poses else "velocity"
        roles = {"fix": found.fix, motion: found.motion, "heading": found.heading}
        parts = {role: each for role, each in roles.items() if each} | {"sample": self._value}
        rows = {role: _rows(role, each, tally) for role, each in parts.items()}
        total = sum(map(len, rows.values()))
        merged = heapq.merge(
            *(self._read(role, parts[role], rows[role], rank) for rank, role in enumerate(parts))
        )
        last_boot = None
        for count, (boot, _, _, reading) in enumerate(merged, 1):
            if report and count % READINGS_PER_REPORT == 0:
                report(count / total)
            if last_boot not in (None, boot):
                tally.mended["time: the autopilot started again, so a new leg"] += 1
                reading.restarts = True
            last_boot = boot
            yield reading

    @classmethod
    def _everything(cls, path: Path, options: LogKeys) -> list[Stream]:
        with np.errstate(all="ignore"):
            return cls.decode(path, options, lambda name: True, Tally())

    def _one_vehicle(
        self, streams: list[Stream], named: Sequence[names.Name]
    ) -> tuple[list[Stream], list[Stream]]:
        """Choose a vehicle, and time its streams.

        Return the streams of all but the other vehicles, which include a ground station's or a
        separate sensor's, and then those of the vehicle's own system.
        """
        autopilot, *others = autopilots(streams, self.vocabulary, named) or [""]
        system, foreign = autopilot.partition(":")[0], [each.partition(":")[0] for each in others]
        streams = [stream for stream in streams if stream.system not in foreign]
        streams.sort(key=lambda stream: stream.sender != autopilot)
        own = [stream for stream in streams if stream.system == system]
        if autopilot:
            self.choices.append(f"vehicle: MAVLink system and component {autopilot}")
        if foreign:
            self.warnings.append(
                f"{self.path.name} also holds system {', '.join(foreign)}, which is left out. To "
                f"map it, name it in the value, as in --value {foreign[0]}/MESSAGE.field."
            )
        pacers = [
            stream
            for stream in streams
            if stream.sender == autopilot and (not autopilot or stream.name in tlog.PACERS)
        ]
        self.choices.append(f"time: {set_times(streams, pacers, self.vocabulary.clocks)}")
        for stream in streams:
            stream.peers = streams
        return streams, own

    def _note_navigation(self, streams: Sequence[Stream]) -> None:
        found = self._navigation
        self.has_fixes = self.geographic = found.fix is not None
        self.has_motion, self.has_poses = found.motion is not None, found.has_poses
        self.motion_named = self.has_motion and bool(self.options.motion)
        reckoning = f"dead reckoning: the {'positions' if self.has_poses else 'velocity'} of"
        chosen = {reckoning: found.motion, "fixes:": found.fix, "heading:": found.heading}
        for role, each in chosen.items():
            if each:
                self.choices.append(f"{role} {names.label(each.stream, streams)}")
        self._stds: Array | None = None
        if found.fix and found.fix.meaning.std:
            self._stds = found.fix.meaning.std(found.fix.stream)

    def _choose_value(self, streams: Sequence[Stream]) -> None:
        path, options = self.path, self.options
        values = Values(path, streams, self.vocabulary, lambda: self._everything(path, options))
        self._value = value = values.choose(options.value)
        self._qualities: Array | None = None
        if options.quality:
            self._qualities = values.quality(value, options.quality)
        label = values.label(value)
        self.value_name, self.value_units = label.partition(".")[2], value.meaning.unit
        is_norm = len(value.meaning.fields) > 1
        self.choices.append(printable(f"value: {'the norm of ' * is_norm}{label}"))
        if is_norm and "," in self.value_name:
            self.value_name = f"{value.stream.name} norm"
        if values.is_range(value):
            off_surface = any(each.applies for each in series(streams, self.vocabulary.off_surface))
            self.value_name = "range" if off_surface else DEPTH_NAME
            if off_surface:
                self.warnings.append(
                    f"{path.name}: the vehicle flies or dives, and {label} is measured from it. "
                    "The map shows the bottom only as far as the vehicle kept one level."
                )

    def _read(self, role: str, each: Series, rows: Sequence[int], rank: int) -> Iterator[_Keyed]:
        stream, codes = each.stream, CodeFilter(self.options.no_reading)
        if role == "sample":
            codes.prime(each.columns[0][each.good][:100].tolist())
        for row in rows:
            reading = Reading(stream.times.item(row), int(stream.places[row]), role)
            first, last = each.columns[0].item(row), each.columns[-1].item(row)
            if role == "sample":
                reading.value, reading.fault = first, each.faults[row] or codes.fault(first)
                if self._qualities is not None:
                    reading.quality = self._qualities.item(row)
            elif role == "fix":
                reading.fix = first, last
                if self._stds is not None and 0 < self._stds[row] < np.inf:
                    reading.fix_std = self._stds.item(row)
            elif role == "pose":
                reading.pose = first, last
            elif role == "velocity":
                reading.velocity = first, last
            else:
                reading.heading = first
            yield stream.boots.item(row), reading.time, rank, reading


def _rows(role: str, each: Series, tally: Tally) -> list[int]:
    """Return the indices of the messages to yield, in order of time, and count the others.

    A refused sample is yielded too, so that it can be listed.
    """
    stream = each.stream
    kept = np.isfinite(stream.times)
    tally.skipped.update([f"{role}: its time is damaged"] * int(np.count_nonzero(~kept)))
    if role != "sample":
        tally.skipped.update(f"{role}: {fault}" for fault in each.faults[kept & ~each.good])
        kept &= each.good
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((stream.times[rows], stream.boots[rows]))]
    if role == "heading":
        rows = rows[np.diff(stream.times[rows] // HEADING_STEP, prepend=np.nan) != 0]
    return list(rows.tolist())


class DataFlashSource(AutopilotSource):
    """A binary log from an ArduPilot's memory card."""

    format_name, vocabulary = "ArduPilot DataFlash", vocabularies.DATAFLASH
    decode = staticmethod(dataflash.read_binary)


class DataFlashTextSource(DataFlashSource):
    """A DataFlash log that a ground station has converted to text."""

    format_name, place_name = "ArduPilot DataFlash text", "line"
    decode = staticmethod(dataflash.read_text)


class TlogSource(AutopilotSource):
    """The MAVLink telemetry that a ground station received."""

    format_name, vocabulary = "MAVLink tlog", vocabularies.MAVLINK
    decode = staticmethod(tlog.read)


class ULogSource(AutopilotSource):
    """A log from a PX4's memory card."""

    format_name, vocabulary, place_name = "PX4 ULog", vocabularies.ULOG, "microsecond"
    decode = staticmethod(ulog.read)
