"""The Source of an autopilot's log, with a small subclass for each format."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from online_wiener.core.text import Report, printable
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.mavlink import names, vocabularies
from online_wiener.sensors.mavlink.decoder import AutopilotDecoder
from online_wiener.sensors.mavlink.packets import Packets
from online_wiener.sensors.mavlink.streams import Stream, Wanted
from online_wiener.sensors.readings import FaultCounts, Reading
from replay.readers.autopilot import dataflash, ulog
from replay.readers.source import Source

CHUNK_BYTES = 2**20


class AutopilotSource(AutopilotDecoder, Source):
    """A log, decoded whole. A subclass gives its `format_name`, `vocabulary` and `decode`."""

    @staticmethod
    @abstractmethod
    def decode(path: Path, options: LogKeys, wanted: Wanted, tally: FaultCounts) -> list[Stream]:
        """Return the streams of the `wanted` messages, and count the file's damage in `tally`."""

    def __init__(self, path: Path, options: LogKeys) -> None:
        self._damage = FaultCounts()
        with np.errstate(all="ignore"):  # damaged records hold any bits
            streams = self.decode(path, options, self.wanted(options), self._damage)
        super().__init__(str(path), options, streams, partial(self._everything, path, options))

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

    def readings(self, tally: FaultCounts, report: Report | None = None) -> Iterator[Reading]:
        """Yield the chosen messages in order of time, one boot after another."""
        tally.skipped.update(self._damage.skipped)
        tally.mended.update(self._damage.mended)
        return self._readings(self._parts, tally, report)

    @classmethod
    def _everything(cls, path: Path, options: LogKeys) -> list[Stream]:
        with np.errstate(all="ignore"):
            return cls.decode(path, options, lambda name: True, FaultCounts())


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

    @staticmethod
    def decode(path: Path, options: LogKeys, wanted: Wanted, tally: FaultCounts) -> list[Stream]:
        """Cut the file into packets."""
        packets = Packets(str(path), wanted, is_tlog=True)
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                packets.feed(chunk, tally)
        packets.feed(b"", tally, is_last=True)
        return packets.streams()


class ULogSource(AutopilotSource):
    """A log from a PX4's memory card."""

    format_name, vocabulary, place_name = "PX4 ULog", vocabularies.ULOG, "microsecond"
    decode = staticmethod(ulog.read)
