"""Decodes MAVLink telemetry logs: packets, each after the time at which a ground station got it.

pymavlink gives each message's layout, checksum and units. The packets are found here, so that only
the wanted ones are unpacked, and a damaged one costs no other.
"""

import mmap
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from replay.readers.autopilot.recognition import MAVLINK_1, STAMP_BYTES, TLOG_RECORD, packet_size
from replay.readers.autopilot.streams import (
    DAMAGED,
    Stream,
    Wanted,
    by_instance,
    library,
    mapped,
    unpack,
)
from replay.readers.keys import LogKeys
from replay.readers.readings import CUT_FILE, Tally

PACERS = ("SYSTEM_TIME", "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED", "ATTITUDE", "WATER_DEPTH")
"""The messages that an autopilot stamps with its time since boot, as it sends them."""

_TIME_FIELDS = {"time_boot_ms": 1e3, "time_usec": 1e6}
"""The fields that may hold a message's stamp, each with its ticks in a second."""


@dataclass
class _Packets:
    """The packets of one message and sender."""

    places: "array[int]" = field(default_factory=lambda: array("q"))
    arrivals: bytearray = field(default_factory=bytearray)
    payloads: bytearray = field(default_factory=bytearray)


def read(path: Path, options: LogKeys, wanted: Wanted, tally: Tally) -> list[Stream]:
    """Decode the `wanted` messages of a .tlog file, and count its damage in `tally`."""
    dialect = library("pymavlink.dialects.v20.ardupilotmega", path)
    kinds = {number: kind for number, kind in dialect.mavlink_map.items() if wanted(kind.msgname)}
    kept: dict[tuple[int, bytes], _Packets] = {}
    with mapped(path) as data:
        for place, number, sender, stamp, payload in _packets(data, dialect, kinds, tally):
            if (packets := kept.get((number, sender))) is None:
                packets = kept[number, sender] = _Packets()
            size = kinds[number].unpacker.size
            packets.places.append(place)
            packets.arrivals += stamp
            packets.payloads += payload[:size].ljust(size, b"\0")  # final zeros are not sent
    return [
        stream
        for (number, sender), packets in sorted(kept.items(), key=lambda item: item[0])
        for stream in _streams(kinds[number], f"{sender[0]}:{sender[1]}", packets)
    ]


def _packets(
    data: mmap.mmap, dialect: Any, wanted: Collection[int], tally: Tally
) -> Iterator[tuple[int, int, bytes, bytes, bytes]]:
    """Yield the place, message number, sender, stamp and payload of each valid, wanted packet.

    After a packet with a wrong checksum, the search for the next goes on from the following byte.
    """
    place, expected, lost = 0, 0, False
    found = TLOG_RECORD.search(data)
    while found:
        start = found.start() + STAMP_BYTES
        if found.start() != expected and not lost:
            tally.skipped[DAMAGED] += 1
            lost = True
        end = start + packet_size(data[start], data[start + 1], data[start + 2])
        packet, following = data[start:end], TLOG_RECORD.match(data, end)
        if packet[0] == MAVLINK_1:
            header, sender, number = 6, packet[3:5], int.from_bytes(packet[5:6])
        else:
            header, sender, number = 10, packet[5:7], int.from_bytes(packet[7:10], "little")
        body = header + packet[1]
        kind = dialect.mavlink_map.get(number)
        if kind:
            checksum = dialect.x25crc(packet[1:body] + bytes([kind.crc_extra])).crc
            is_valid = packet[body : body + 2] == checksum.to_bytes(2, "little")
        else:
            is_valid = not lost and (bool(following) or end == len(data))
        if not is_valid:
            found = TLOG_RECORD.search(data, found.start() + 1)
            continue
        place, expected, lost = place + 1, end, False
        if kind is None:
            tally.skipped["message: of a kind that pymavlink does not know"] += 1
        elif number in wanted:
            yield place, number, sender, found[0][:STAMP_BYTES], packet[header:body]
        found = following or TLOG_RECORD.search(data, end)
    if not lost and data[expected : expected + 4096].strip(b"\0"):
        tally.mended[CUT_FILE] += 1


def _streams(kind: Any, sender: str, packets: _Packets) -> Iterator[Stream]:
    layout = kind.unpacker
    columns = unpack(packets.payloads, kind.ordered_fieldnames, layout.format, layout.size)
    stamps = np.full(len(packets.places), np.nan)
    if clock := next((name for name in _TIME_FIELDS if name in columns), None):
        stamps = columns.pop(clock) / _TIME_FIELDS[clock]
    whole = Stream(
        kind.msgname,
        columns,
        stamps,
        np.array(packets.places),
        sender=sender,
        arrivals=np.frombuffer(packets.arrivals, ">u8") / 1e6,
        units={name: kind.fieldunits_by_name.get(name.partition("[")[0], "") for name in columns},
    )
    return by_instance(whole, kind.instance_field)
