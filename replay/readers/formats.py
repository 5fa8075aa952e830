"""Chooses the reader of a log from its first bytes, and imports only that reader.

To add a format, write a subclass of `source.Source`, and give it a row in `BINARY_FORMATS` or
`TEXT_FORMATS`. Text that no row recognises is NMEA 0183 if it holds sentences, and otherwise a
delimited table.
"""

import re
from codecs import BOM_UTF8
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import AnyStr

from online_wiener.core.errors import InputError
from online_wiener.core.signatures import GZIP
from online_wiener.core.text import open_binary, open_text
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.nmea import SENTENCE
from replay.readers import foreign, recognition
from replay.readers.bags.files import FORMATS, bag_format
from replay.readers.recognition import is_nmea
from replay.readers.source import Source

BINARY_FORMATS: list[tuple[Callable[[bytes], bool], str]] = [
    (recognition.is_ulog, "autopilot.source:ULogSource"),
    (recognition.is_dataflash, "autopilot.source:DataFlashSource"),
    (recognition.is_tlog, "autopilot.source:TlogSource"),
]
"""A test of a file's first bytes, and the reader as "module:class" within this package.

The first row that matches counts. A test must not import its reader, which may be slow to load.
"""
TEXT_FORMATS: list[tuple[Callable[[str], bool], str]] = [
    (recognition.is_gpx, "soundings.source:GpxSource"),
    (recognition.is_geojson, "soundings.source:GeoJsonSource"),
    (recognition.is_dataflash_text, "autopilot.source:DataFlashTextSource"),
]
"""The same for text. The test gets the first characters, already unpacked and decoded."""
DAMAGED_FORMATS: list[tuple[Callable[[bytes], bool], str]] = [
    (recognition.holds_tlog, "autopilot.source:TlogSource"),
    (recognition.holds_dataflash, "autopilot.source:DataFlashSource"),
]
"""Looser tests for a binary log whose first bytes are lost. They are tried last."""

READABLE = (
    "CSV and other delimited text, NMEA 0183, GPX, GeoJSON, ROS bags, ArduPilot DataFlash, "
    "MAVLink tlog and PX4 ULog"
)
"""The formats, as the error for an unknown one lists them."""

HEAD_SIZE = 1 << 16
"""Bytes, or characters of text, that the tests see. More reach past a longer preamble."""
MOST_ZEROS = 1 << 24
"""Zero bytes that a power cut may leave before a text's first line. More delay a refusal."""
TEXT_SHARE = 0.2
"""A file is text if lines with no control character make up this share of its head. A lower
share admits text with more garbage in it, and more binary files by chance."""

_BAG, _NMEA = "bags.source:BagSource", "nmea:NmeaSource"
_DELIMITED = "delimited.source:DelimitedSource"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c\x1d\x1f]")


def source_class(path: Path, options: LogKeys) -> type[Source]:
    """Return the class that reads a file, or a bag's folder.

    Raises:
        InputError: The format is not read. The message names it, and says how to convert it.
    """
    if path.is_dir():
        return _load(_BAG)
    with open_binary(path) as file:
        head = file.read(HEAD_SIZE)
    if reader := _first_match(BINARY_FORMATS, head):
        return _load_binary(reader, path)
    is_bag = bag_format(path)
    if not is_bag or head.startswith(b"SQLite"):
        foreign.refuse_known_binary(path, head)
    if is_bag:
        return _load(_BAG)
    if head.startswith(tuple(FORMATS)):
        raise _compressed(path, "a ROS bag")
    text = _text_head(path, options.encoding)
    if _is_text(text) or not head.lstrip(BOM_UTF8):
        return _load(_text_reader(path, text, options))
    if reader := _first_match(DAMAGED_FORMATS, head):
        return _load_binary(reader, path)
    if _has_sentences(text) and (foreign.is_ubx(head) or is_nmea(path, options.encoding)):
        return _load(_NMEA)
    raise foreign.unknown_binary(path, head, READABLE)


def _first_match(formats: list[tuple[Callable[[AnyStr], bool], str]], head: AnyStr) -> str | None:
    return next((reader for matches, reader in formats if matches(head)), None)


def _text_reader(path: Path, text: str, options: LogKeys) -> str:
    if reader := _first_match(TEXT_FORMATS, text):
        return reader
    foreign.refuse_known_text(path, text)
    if SENTENCE.search(text) and is_nmea(path, options.encoding):
        return _NMEA
    foreign.refuse_markup(path, text)
    return _DELIMITED


def _load(reader: str) -> type[Source]:
    source: type[Source] = resolve_name(f"replay.readers.{reader}")
    return source


def _load_binary(reader: str, path: Path) -> type[Source]:
    """Load the reader of a binary format. Such a reader seeks in its file, so gzip is refused."""
    source = _load(reader)
    with path.open("rb") as file:
        if file.read(len(GZIP)) == GZIP:
            raise _compressed(path, f"a log in the format {source.format_name}")
    return source


def _compressed(path: Path, what: str) -> InputError:
    return InputError(f"{path} is {what}, compressed with gzip. Unpack it, as with: gzip -dk FILE.")


def _text_head(path: Path, encoding: str | None) -> str:
    with open_text(path, encoding) as file:
        try:
            for _ in range(MOST_ZEROS // HEAD_SIZE):
                if text := file.read(HEAD_SIZE).lstrip("\0\ufeff"):
                    return text + file.read(HEAD_SIZE - len(text))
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
