"""Recognises a format from a file's first bytes or characters, without loading its parser."""

import re
from itertools import islice
from pathlib import Path

from online_wiener.core.text import read_lines
from online_wiener.sensors.mavlink import STAMP_BYTES, TLOG_RECORD, packet_size
from online_wiener.sensors.nmea import SENTENCE

_DEFINITION = re.compile(rb"\xa3\x95\x80..[A-Z][A-Z0-9_\0]{3}[A-Za-z]", re.DOTALL)
_TEXT_DEFINITION = re.compile(r"^\W*FMT *, *\d+ *, *\d+ *, *\w+ *,", re.MULTILINE)
_RECORDS_IN_A_ROW = 4
"""Records that must follow each other in a tlog, which has no signature. With fewer, other files
match by chance; with more, early damage hides a tlog."""

_GPX = re.compile(
    r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>\s*)*+<(?:\w+:)?gpx\b", re.S
)
_GEOJSON = re.compile(
    r'"type"\s*:\s*"(?:Feature|FeatureCollection|(?:Multi)?(?:Point|Polygon|LineString))"'
)
_JSON = re.compile(r'[\s\x1e]*(?:\[\s*)?\{\s*"')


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


def _are_packets(head: bytes, start: int) -> bool:
    for _ in range(_RECORDS_IN_A_ROW):
        if not (found := TLOG_RECORD.match(head, start)):
            return False
        start += STAMP_BYTES + packet_size(*found[0][STAMP_BYTES:])
        if start == len(head):
            break
    return True


def is_gpx(head: str) -> bool:
    """Return whether the root element of an XML text is `gpx`."""
    return bool(_GPX.match(head))


def is_geojson(head: str) -> bool:
    """Return whether a text is JSON that has a GeoJSON type, and is not TopoJSON."""
    return bool(_JSON.match(head) and _GEOJSON.search(head) and '"Topology"' not in head)


def is_nmea(path: Path, encoding: str | None) -> bool:
    """Return whether over a quarter of the filled lines in a file's first 200 hold a sentence."""
    lines = [line for _, line in islice(read_lines(path, encoding), 200) if line.strip()]
    return 4 * sum(bool(SENTENCE.search(line)) for line in lines) > len(lines)
