"""Decodes MAVLink, and the messages that ArduPilot and PX4 log, into readings.

`packets` cuts bytes into `streams` of messages, and `clock` times those. `vocabularies` lists which
messages hold a fix, a depth and so on, in the terms of `meanings`. `chooser` picks among them, by
the user's `names`, and `decoder` gives the readings. `live` gives them as a link's bytes come.
"""

import re

MAVLINK_1, MAVLINK_2 = 0xFE, 0xFD
"""The first byte of a packet in each version of the protocol."""
STAMP_BYTES = 8
TLOG_RECORD = re.compile(rb"\x00[\x00-\x0e].{6}[\xfd\xfe]..", re.DOTALL)
"""The start of a tlog's record: a stamp in big-endian microseconds, from 1970 to about 2100, and
the first three bytes of a packet."""


def packet_size(marker: int, payload: int, flags: int) -> int:
    """Return the size in bytes of a MAVLink packet, from its first three bytes."""
    return payload + (8 if marker == MAVLINK_1 else 25 if flags & 1 else 12)
