"""Decodes the points of a GPX file as a stream, with the extensions of any maker."""

import math
from pathlib import Path
from xml.parsers import expat

from online_wiener.core.errors import InputError
from online_wiener.core.text import open_text
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.readings import CUT_FILE
from replay.readers.soundings.cloud import Cloud

_CHUNK = 1 << 16
_KINDS = {"trkpt": "track points", "wpt": "waypoints", "rtept": "route points"}
_GPX_UNITS = {"depth": "m", "waterdepth": "m", "ele": "m"} | dict.fromkeys(
    ("wtemp", "atemp", "temperature", "watertemp"), "degC"
)
_FREE_TEXT = frozenset({"name", "cmt", "desc", "src", "sym", "type", "text"})
"""Elements for people to read, which may hold a number that is no measurement."""


class _Reader:
    """Gathers a Cloud for each kind of point. Namespace prefixes are dropped, declared or not."""

    def __init__(self, path: Path, options: LogKeys) -> None:
        self.clouds = {tag: Cloud((options.time, options.date)) for tag in _KINDS}
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._add_text
        self.parser.EntityDeclHandler = self._refuse_entity
        self._path, self._group = path, 0
        self._skipped = _FREE_TEXT - {(options.value or "").lower()}
        self._point: tuple[int, float, float] | None = None
        self._cells: dict[str, object] = {}
        self._text: list[str] | None = None
        """The text of the open element, or None once an element within it has ended."""

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, self._text = name.rpartition(":")[2], []
        if tag in _KINDS:
            longitude, latitude = (_degrees(attributes.get(key, "")) for key in ("lon", "lat"))
            self._point, self._cells = (self.parser.CurrentLineNumber, longitude, latitude), {}
        elif tag in ("trk", "trkseg", "rte"):
            self._group += 1

    def _add_text(self, text: str) -> None:
        if self._point and self._text is not None:
            self._text.append(text)

    def _end(self, name: str) -> None:
        tag, text, self._text = name.rpartition(":")[2], self._text, None
        if self._point is None:
            return
        if tag in _KINDS:
            line, longitude, latitude = self._point
            self.clouds[tag].add(line, self._group, longitude, latitude, self._cells)
            self._point = None
        elif text is not None and tag not in self._skipped:
            cell = "".join(text).strip()
            if tag == "fix":
                self._cells[tag] = cell != "none"
            else:
                self._cells.setdefault(tag.lower(), cell)

    def _refuse_entity(self, name: str, *details: object) -> None:
        raise InputError(
            f"{self._path} declares an XML entity, which GPX has no use for and which is not "
            "expanded here. Remove its DOCTYPE."
        )


def read(path: Path, options: LogKeys) -> list[Cloud]:
    """Return the clouds of track points, waypoints and route points. Any of them may be empty.

    A truncated file is read up to the cut.

    Raises:
        InputError: The XML is malformed before its end, or declares an entity.
    """
    reader, is_cut = _Reader(path, options), False
    with open_text(path, options.encoding) as file:
        chunk = file.read(_CHUNK).lstrip("\ufeff \t\n")
        try:
            while chunk:
                reader.parser.Parse(chunk.replace("\0", "").replace("\x1a", ""), False)
                chunk = file.read(_CHUNK)
        except expat.ExpatError as error:
            raise InputError(
                f"{path} line {error.lineno} is not sound XML: {expat.ErrorString(error.code)}. "
                "Mend it there, or export the file again."
            ) from None
    try:
        reader.parser.Parse("", True)
    except expat.ExpatError:
        is_cut = True
    for tag, cloud in reader.clouds.items():
        cloud.kind, cloud.units = _KINDS[tag], _GPX_UNITS
        cloud.damage.mended.update([CUT_FILE] * is_cut)
    return list(reader.clouds.values())


def _degrees(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
