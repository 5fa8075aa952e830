"""Which reader a file needs, told from its first bytes. Only that reader is imported."""

import re
from codecs import BOM_UTF8
from pathlib import Path

from online_wiener.core.errors import InputError
from online_wiener.core.text import open_binary, open_text
from replay.readers import foreign
from replay.readers.autopilot import recognition
from replay.readers.bags.files import FORMATS, bag_format
from replay.readers.nmea.recognition import SENTENCE, is_nmea
from replay.readers.options import LogOptions
from replay.readers.readings import Source

HEAD = 1 << 16
"""The bytes, or characters, that tell a format."""
MOST_ZEROS = 1 << 24
"""Zero bytes that may come before a text log's first line, after a power cut."""
TEXT_SHARE = 0.2
"""A file is text if lines with no control character make up this share of its head."""

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c\x1d\x1f]")
_GPX = re.compile(
    r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>\s*)*+<(?:\w+:)?gpx\b", re.S
)
_GEOJSON = re.compile(
    r'"type"\s*:\s*"(?:Feature|FeatureCollection|(?:Multi)?(?:Point|Polygon|LineString))"'
)
_JSON = re.compile(r'[\s\x1e]*(?:\[\s*)?\{\s*"')


def source_class(path: Path, options: LogOptions) -> type[Source]:
    """Return the reader of a file, or of a bag's folder. Other formats are refused by name."""
    if path.is_dir():
        return _bag()
    with open_binary(path) as file:
        head = file.read(HEAD)
    if name := recognition.binary_format(head):
        return _autopilot(path, name)
    is_bag = bag_format(path)
    if not is_bag or head.startswith(b"SQLite"):
        foreign.refuse_known_binary(path, head)
    if is_bag:
        return _bag()
    if head.startswith(tuple(FORMATS)):
        raise _packed(path, "a ROS bag")
    text = _text_head(path, options.encoding)
    if _is_text(text) or not head.lstrip(BOM_UTF8):
        return _text_class(path, text, options)
    if name := recognition.damaged_format(head):
        return _autopilot(path, name)
    if _has_sentences(text) and (foreign.is_ubx(head) or is_nmea(path, options.encoding)):
        return _nmea()
    raise foreign.unknown_binary(path, head)


def _text_class(path: Path, text: str, options: LogOptions) -> type[Source]:
    if _GPX.match(text):
        from replay.readers.soundings.source import GpxSource

        return GpxSource
    if _JSON.match(text) and _GEOJSON.search(text) and '"Topology"' not in text:
        from replay.readers.soundings.source import GeoJsonSource

        return GeoJsonSource
    if recognition.is_dataflash_text(text):
        return _autopilot(path, recognition.DATAFLASH_TEXT)
    foreign.refuse_known_text(path, text)
    if SENTENCE.search(text) and is_nmea(path, options.encoding):
        return _nmea()
    foreign.refuse_markup(path, text)
    from replay.readers.delimited.source import DelimitedSource

    return DelimitedSource


def _text_head(path: Path, encoding: str | None) -> str:
    with open_text(path, encoding) as file:
        try:
            for _ in range(MOST_ZEROS // HEAD):
                if text := file.read(HEAD).lstrip("\0\ufeff"):
                    return text + file.read(HEAD - len(text))
        except UnicodeError:
            pass
    return "\0"


def _is_text(head: str) -> bool:
    """Return whether it is text, perhaps with the zeros and garbage that a power cut leaves."""
    if not _CONTROL.search(head):
        return True
    *lines, last = (line.strip("\0") for line in head.split("\n"))
    lines += [last] * (len(last) > 100)
    clean = sum(len(line) for line in lines if len(line) > 2 and not _CONTROL.search(line))
    return clean > TEXT_SHARE * (len(head) - head.count("\0"))


def _has_sentences(text: str) -> bool:
    """Return whether it holds NMEA sentences, other than a receiver's greeting."""
    found = SENTENCE.finditer(text)
    return any(each["checksum"] and not each["address"].endswith("TXT") for each in found)


def _packed(path: Path, what: str) -> InputError:
    return InputError(f"{path} is {what}, compressed with gzip. Unpack it, as with: gzip -dk FILE.")


def _autopilot(path: Path, name: str) -> type[Source]:
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b" and name != recognition.DATAFLASH_TEXT:
            raise _packed(path, f"a log in the format {name}")
    from replay.readers.autopilot.source import SOURCES

    return SOURCES[name]


def _bag() -> type[Source]:
    from replay.readers.bags.source import BagSource

    return BagSource


def _nmea() -> type[Source]:
    from replay.readers.nmea.source import NmeaSource

    return NmeaSource
