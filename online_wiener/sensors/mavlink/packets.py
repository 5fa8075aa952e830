"""Cuts the bytes of a MAVLink link, or of a telemetry log, into streams of messages.

pymavlink gives each message's layout, checksum and units. The packets are found here, so that only
the wanted ones are unpacked, and a damaged one costs no other.
"""

import re
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from online_wiener.core.extras import library
from online_wiener.sensors.mavlink import MAVLINK_1, STAMP_BYTES, TLOG_RECORD, packet_size
from online_wiener.sensors.mavlink.streams import DAMAGED, Stream, Wanted, by_instance, unpack
from online_wiener.sensors.readings import CUT_FILE, FaultCounts

PACERS = ("SYSTEM_TIME", "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED", "ATTITUDE", "WATER_DEPTH")
"""The messages that an autopilot stamps with its time since boot, as it sends them."""

_TIME_FIELDS = {"time_boot_ms": 1e3, "time_usec": 1e6}
"""The fields that may hold a message's stamp, each with its ticks in a second."""
_MARKER = re.compile(rb"[\xfd\xfe]..", re.DOTALL)


@dataclass
class _Kept:
    """The packets of one message and sender."""

    places: "array[int]" = field(default_factory=lambda: array("q"))
    arrivals: "array[float]" = field(default_factory=lambda: array("d"))
    payloads: bytearray = field(default_factory=bytearray)


class Packet(NamedTuple):
    """A valid packet: pymavlink's class of its message, or None if it is unknown, and its bytes."""

    kind: Any
    sender: bytes
    """Its system and its component."""
    payload: bytes
    whole: bytes
    stamp: bytes
    """What precedes it in a tlog."""


def dialect(name: str) -> Any:
    """Return pymavlink's module of the messages, which the link or log `name` needs."""
    return library("pymavlink.dialects.v20.ardupilotmega", name)


class PacketCutter:
    """Finds the packets in the bytes of the link or log `name`, which come in chunks of any size.

    With `is_tlog`, each packet follows the time at which a ground station got it.
    """

    def __init__(self, name: str, *, is_tlog: bool = False) -> None:
        self._dialect = dialect(name)
        self._record, self._lead = (TLOG_RECORD, STAMP_BYTES) if is_tlog else (_MARKER, 0)
        self._rest, self._is_lost = b"", False
        self._skipped = b""
        """The first of the bytes that were passed over since the last valid packet."""

    def cut(self, chunk: bytes, tally: FaultCounts, *, is_last: bool = False) -> Iterator[Packet]:
        """Yield the packets that the next bytes complete.

        After a packet with a wrong checksum, the search for the next goes on from the following
        byte. A packet that is not yet whole waits for the next chunk, unless this one `is_last`.
        """
        data, at, lead = self._rest + chunk, 0, self._lead
        while found := self._record.search(data, at):
            first, start = found.start(), found.start() + lead
            self._skipped, at = self._skipped or data[at:first], first
            if self._skipped and not self._is_lost:
                tally.skipped[DAMAGED] += 1
                self._is_lost = True
            end = start + packet_size(data[start], data[start + 1], data[start + 2])
            packet = data[start:end]
            header, sender, number = _header(packet)
            kind, body = self._dialect.mavlink_map.get(number), header + packet[1]
            if not is_last and end + (0 if kind else lead + 3) > len(data):
                break
            if kind:
                checksum = self._dialect.x25crc(packet[1:body] + bytes([kind.crc_extra])).crc
                is_valid = packet[body : body + 2] == checksum.to_bytes(2, "little")
            else:  # its checksum cannot be told, so another packet must follow it
                is_valid = not self._is_lost and (end == len(data) or self._record.match(data, end))
            if not is_valid:
                self._skipped, at = self._skipped or packet, first + 1
                continue
            at, self._skipped, self._is_lost = end, b"", False
            yield Packet(kind, sender, packet[header:body], packet, data[first:start])
        else:
            tail = max(at, len(data) - lead - 2)  # it may begin a record
            self._skipped, at = self._skipped or data[at:tail], tail
        self._rest = data[at:]
        if is_last and not self._is_lost and (self._skipped + self._rest).strip(b"\0"):
            tally.mended[CUT_FILE] += 1


class Packets:
    """Keeps the `wanted` packets of the link or log `name`, as a `PacketCutter` finds them."""

    def __init__(self, name: str, wanted: Wanted, *, is_tlog: bool = False) -> None:
        self._dialect, self._cutter = dialect(name), PacketCutter(name, is_tlog=is_tlog)
        self._wanted = {n for n, kind in self._dialect.mavlink_map.items() if wanted(kind.msgname)}
        self._kept: dict[tuple[int, bytes], _Kept] = defaultdict(_Kept)
        self.count = 0
        """The valid packets so far. Each one's `place` is its number, from 1."""

    def feed(
        self, chunk: bytes, tally: FaultCounts, arrival: float = 0.0, *, is_last: bool = False
    ) -> None:
        """Take the next bytes, which came at `arrival` seconds unless this is a tlog."""
        for kind, sender, payload, _, stamp in self._cutter.cut(chunk, tally, is_last=is_last):
            self.count += 1
            if kind is None:
                tally.skipped["message: of a kind that pymavlink does not know"] += 1
            elif kind.id in self._wanted:
                kept, size = self._kept[kind.id, sender], kind.unpacker.size
                kept.places.append(self.count)
                kept.arrivals.append(int.from_bytes(stamp) / 1e6 if stamp else arrival)
                kept.payloads += payload[:size].ljust(size, b"\0")  # zeros are not sent

    def forget(self, before: float) -> None:
        """Drop the packets that arrived `before` that many seconds."""
        for (number, _), kept in self._kept.items():
            count = bisect_left(kept.arrivals, before)
            size = self._dialect.mavlink_map[number].unpacker.size
            del kept.places[:count], kept.arrivals[:count], kept.payloads[: count * size]

    def streams(self) -> list[Stream]:
        """Return the packets that are kept, as a stream for each message, sender and instance."""
        kinds = self._dialect.mavlink_map
        return [
            stream
            for (number, sender), kept in sorted(self._kept.items(), key=lambda item: item[0])
            if kept.places
            for stream in _streams(kinds[number], f"{sender[0]}:{sender[1]}", kept)
        ]


def _header(packet: bytes) -> tuple[int, bytes, int]:
    """Return the size of a packet's header, its system and component, and its message's number."""
    if packet[0] == MAVLINK_1:
        return 6, packet[3:5], int.from_bytes(packet[5:6])
    return 10, packet[5:7], int.from_bytes(packet[7:10], "little")


def _streams(kind: Any, sender: str, packets: _Kept) -> Iterator[Stream]:
    layout = kind.unpacker
    columns = unpack(bytes(packets.payloads), kind.ordered_fieldnames, layout.format, layout.size)
    stamps = np.full(len(packets.places), np.nan)
    if clock := next((name for name in _TIME_FIELDS if name in columns), None):
        stamps = columns.pop(clock) / _TIME_FIELDS[clock]
    whole = Stream(
        kind.msgname,
        columns,
        stamps,
        np.array(packets.places),
        sender=sender,
        arrivals=np.array(packets.arrivals),
        units={name: kind.fieldunits_by_name.get(name.partition("[")[0], "") for name in columns},
    )
    return by_instance(whole, kind.instance_field)
