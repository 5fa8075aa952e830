"""Recognises the formats that are not read, so that an error can name one and a way to convert it.

These are the formats of sonars, receivers and GIS programs. Archives, pictures and other common
files are in `online_wiener.core.signatures`.
"""

import json
import re
from pathlib import Path

from online_wiener.core.errors import InputError
from online_wiener.core.signatures import COMMON, Signature, refusal, refuse_by_signature

_EXPORT = "Export its times, positions and values as CSV"
_SONAR = "Export its depths as CSV or GPX, with the maker's software or a sonar viewer"
_SWATH = "Export its soundings as text, as with MB-System's mblist"
_GIS = "Convert its points, as with: ogr2ogr -f GeoJSON NEW.geojson FILE"

_BINARY: list[Signature] = [
    (rb"\x01\0[\0-\x03]\0.[^\0][\0\x01]\0", "a Lowrance .slg sonar log", _SONAR),
    (rb"\x02\0[\0-\x03]\0.[^\0][\0\x01]\0", "a Lowrance .sl2 sonar log", _SONAR),
    (rb"\x03\0[\0-\x03]\0.[^\0][\0\x01]\0", "a Lowrance .sl3 sonar log", _SONAR),
    (rb"\xc0\xde\xab\x21", "a Humminbird .SON sonar recording", _SONAR),
    (rb"[\xc1\xc3][\0-\x03].[\0\x01]", "the .DAT file of a Humminbird recording", _SONAR),
    (rb".{0,16}(?:\x7c\x4b\x26\xd9|\x86\xda\xe9\xb7)", "a Garmin RSD sonar recording", _SONAR),
    (rb"\0.{15}GARMIN", "a Garmin ADM archive", "Export its tracks as GPX"),
    (rb"[\x0c\x0e].{7}\.FIT", "a Garmin FIT file", "Convert it to GPX, as with GPSBabel"),
    (rb"\x7b\x01", "an XTF sonar file", _SWATH),
    (rb"\x01\x16.{8}\0\0", "an EdgeTech JSF sonar file", _SWATH),
    (rb"..\0\0#[A-Z]{3}", "a Kongsberg .kmall multibeam file", _SWATH),
    (
        rb"(?:..\0\0|\0\0..)\x02[0-9A-Za-z]..(?:...\x01|\x01)",
        "a Kongsberg .all multibeam file",
        _SWATH,
    ),
    (rb".\0.\0\xff\xff\0\0", "a Reson s7k multibeam file", _SWATH),
    (rb"\0.{7,11}GSF-v", "a Generic Sensor Format (GSF) file", _SWATH),
    (rb"..\0\0(?:CON0|XML0)", "a Simrad EK60 or EK80 .raw file", _EXPORT),
    (rb"LASF.{20}\x01", "a LAS or LAZ point cloud", "Export its points as text, as with las2txt"),
    (
        rb"\0\0\0.\0?P\0?i\0?n\0?g\0?V\0?i\0?e\0?w",
        "a Ping Viewer sensor log, which has no positions",
        "Name the autopilot's log of the same run",
    ),
    (rb"\x54\xfe.[\0-\x1f]|\xfe\x54[\0-\x1f]", "an LSTS .lsf log", "Export it as CSV with Neptus"),
    (rb"\0\0\x27\x0a\0{20}", "a shapefile", _GIS),
    (rb"SQLite format 3\0.{52}GP(?:KG|1)", "a GeoPackage", _GIS),
    (rb"PK\x03\x04.{26}[\w ./-]{1,200}\.kml", "a KMZ file", _GIS),
]
"""A pattern of the first bytes, a name and a cure. The first that matches counts."""

_TEXT = [
    (
        r"%%%+\s*\n(?:%%.*\n){0,8}?%% (?:LOG FILE|LOGSTART)",
        "a MOOS .alog",
        "Make a table of NAV_X, NAV_Y and the value, with a row for each time",
    ),
    (r"FTP NEW \d", "a HYPACK RAW or HSX file", "Export its soundings as XYZ or CSV"),
    (
        r".{40,64}RINEX VERS",
        "a RINEX file of satellite observations",
        "Process it into positions, and join them to the values in a CSV",
    ),
    (r"QGC WPL \d", "a mission plan, not a log", "Name the vehicle's log"),
]
"""Like _BINARY, with patterns for the start of a decoded text."""

_NMEA_2000 = re.compile(
    r"[\dTZ:.-]+,[0-7],\d{5,6},\d+,\d+,\d+(?:,[0-9a-f]{2})+\s*$"  # canboat and Actisense
    r"|\d\d:\d\d:\d\d\.\d+ [RT] [0-9a-f]{8} "  # Yacht Devices
    r"|(?:\([\d.]+\) +)?\w*can\d+ +[0-9a-f]{8}(?:#| +\[\d\])|<0x[0-9a-f]{8}> \["  # candump
    r"|\$PCDIN,|!PDGY,",
    re.IGNORECASE,
)
_UBX = re.compile(rb"\xb5\x62[\x01-\x28].(..)", re.DOTALL)
_JSON_START = re.compile(r'\{\s*["}]|\[\s*(?:\{\s*"|\[\s*[-\d"]|[-\d.]+\s*,)')
_SURVEYED_LINES = 100


def refuse_known_binary(path: Path, head: bytes) -> None:
    """Raise InputError if `head`, a file's first bytes, are of a binary format that is not read."""
    refuse_by_signature(path, head, _BINARY + COMMON)
    # Until a recorder's write-ahead log is merged, its database may have no table at all.
    if head.startswith(b"SQLite format 3\0") and b"CREATE TABLE" in head and b"topics" not in head:
        raise refusal(path, "an SQLite database, and no ROS 2 bag", _EXPORT)


def refuse_known_text(path: Path, head: str) -> None:
    """Raise InputError if `head` begins a text format that is not read, even if it has NMEA."""
    for pattern, what, cure in _TEXT:
        if re.match(pattern, head.lstrip("\n")):
            raise refusal(path, what, cure)
    lines = [line.strip() for line in head.splitlines()[:_SURVEYED_LINES] if line.strip()]
    if 10 * sum(bool(_NMEA_2000.match(line)) for line in lines) > 8 * len(lines):
        cure = "Convert it to NMEA 0183, as with canboat"
        raise refusal(path, "a dump of NMEA 2000 or other CAN frames", cure)


def refuse_markup(path: Path, head: str) -> None:
    """Raise InputError if `head` begins XML, HTML or JSON. Test for GPX and GeoJSON first."""
    text = head.lstrip()
    if re.match(r"<(?:\?xml|!--|!doctype)", text, re.I) or re.match(
        r"<[\w:]+[\s>].*</", text, re.S
    ):
        if re.search(r"<(?:\w+:)?kml\b", text):
            raise refusal(path, "a KML file", _GIS)
        if re.search(r"<(?:!doctype )?html\b", text, re.I):
            raise refusal(path, "a web page (HTML)", "Download the log itself")
        raise refusal(path, "XML other than GPX", _EXPORT)
    if _is_json(text):
        if '"geometryType"' in text or '"Topology"' in text:
            raise refusal(path, "Esri JSON or TopoJSON", _GIS)
        raise refusal(path, "JSON other than GeoJSON", _EXPORT)


def is_ubx(head: bytes) -> bool:
    """Return whether `head` holds a u-blox receiver's binary messages, alone or among NMEA."""
    for found in _UBX.finditer(head):
        end = found.end() + int.from_bytes(found[1], "little") + 2
        if found.start() == 0 or head[end : end + 2] in (b"\xb5\x62", b"$G"):
            return True
    return False


def unknown_binary(path: Path, head: bytes, readable: str) -> InputError:
    """Return the error for a binary file of unknown format. It lists the `readable` ones."""
    if is_ubx(head):
        return refusal(path, "a u-blox UBX log", "Export its positions as NMEA 0183 or CSV")
    return InputError(
        f"{path} is a binary file of no known format. The formats read are {readable}."
    )


def _is_json(text: str) -> bool:
    """Return whether it is JSON throughout, and not a table under a line of JSON."""
    if not _JSON_START.match(text):
        return False
    try:
        rest = text[json.JSONDecoder().raw_decode(text)[1] :].lstrip()
    except (ValueError, RecursionError):  # the head ends before the value does
        return True
    return rest[:1] in ("", "{", "[", ",")
