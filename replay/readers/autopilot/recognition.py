"""Recognises an autopilot's log from its first bytes, without loading pymavlink or pyulog."""

import re

MAVLINK_1, MAVLINK_2 = 0xFE, 0xFD
"""The first byte of a packet in each version of the protocol."""
STAMP_BYTES = 8
TLOG_RECORD = re.compile(rb"\x00[\x00-\x0e].{6}[\xfd\xfe]..", re.DOTALL)
"""The start of a tlog's record: a stamp in big-endian microseconds, from 1970 to about 2100, and
the first three bytes of a packet."""

_DEFINITION = re.compile(rb"\xa3\x95\x80..[A-Z][A-Z0-9_\0]{3}[A-Za-z]", re.DOTALL)
_TEXT_DEFINITION = re.compile(r"^\W*FMT *, *\d+ *, *\d+ *, *\w+ *,", re.MULTILINE)
_RECORDS_IN_A_ROW = 4
"""Records that must follow each other in a tlog, which has no signature. With fewer, other files
match by chance; with more, early damage hides a tlog."""


def is_ulog(head: bytes) -> bool:
    """Return whether a file begins with the signature of a PX4 ULog."""
    return head.startswith(b"ULog\x01\x12\x35")


def is_dataflash(head: bytes) -> bool:
    """Return whether a file begins with a FMT record, as a binary DataFlash log does."""
    return bool(_DEFINITION.match(head))


def is_tlog(head: bytes) -> bool:
    """Return whether a file begins with several MAVLink packets, each after a time stamp."""
    return _are_packets(head, 0)


def holds_dataflash(head: bytes) -> bool:
    """Return whether there is a FMT record anywhere in `head`."""
    return bool(_DEFINITION.search(head))


def holds_tlog(head: bytes) -> bool:
    """Return whether a run of stamped MAVLink packets begins anywhere in `head`."""
    return any(_are_packets(head, found.start()) for found in TLOG_RECORD.finditer(head[:-1024]))


def is_dataflash_text(head: str) -> bool:
    """Return whether a text has a FMT line, as a DataFlash log in text does."""
    return bool(_TEXT_DEFINITION.search(head))


def packet_size(marker: int, payload: int, flags: int) -> int:
    """Return the size in bytes of a MAVLink packet, from its first three bytes."""
    return payload + (8 if marker == MAVLINK_1 else 25 if flags & 1 else 12)


def _are_packets(head: bytes, start: int) -> bool:
    for _ in range(_RECORDS_IN_A_ROW):
        if not (found := TLOG_RECORD.match(head, start)):
            return False
        start += STAMP_BYTES + packet_size(*found[0][STAMP_BYTES:])
        if start == len(head):
            break
    return True
