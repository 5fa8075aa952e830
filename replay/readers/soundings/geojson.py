"""Decodes the points of a GeoJSON file as a stream: a collection, or one feature after another."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import ijson

from online_wiener.core.errors import InputError
from online_wiener.core.tables.headers import letters
from online_wiener.core.text import open_text
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.readings import CUT_FILE
from replay.readers.soundings.cloud import THIRD, Cloud

_FEATURES = ("features.item", "item")
_DEEPEST = 32
"""Levels of nesting that are allowed, to bound the recursion. A sounding has about five."""
_NOT_JSON = re.compile(r"(?<![^:,\[\s])(?:NaN|-?Infinity)(?=[,\]}\s])")
_FILLERS = str.maketrans("\0\x1a\x1e\ufeff", "    ")


class _Json:
    """Feeds a text to ijson as strict JSON: NaN becomes null, and record marks become spaces."""

    def __init__(self, file: TextIO) -> None:
        self._file, self.has_ended = file, False

    def read(self, size: int) -> bytes:
        text = self._file.read(size)
        while text and text[-1] in "-NaInfity" and len(text) < size + 16:
            if not (more := self._file.read(1)):
                break
            text += more
        self.has_ended = size > 0 and not text
        return _NOT_JSON.sub("null", text.translate(_FILLERS)).encode(errors="replace")


def read(path: Path, options: LogKeys) -> list[Cloud]:
    """Return a list of one Cloud with the file's points. A truncated file is read up to the cut.

    Raises:
        InputError: The JSON is malformed before its end.
    """
    cloud, count = Cloud((options.time, options.date)), 0
    with open_text(path, options.encoding) as file:
        text = _Json(file)
        try:
            for each in _objects(text, path):
                if not isinstance(each, dict):
                    continue
                _note_header(each, cloud, path, options)
                if each.get("type") != "FeatureCollection" and "features" not in each:
                    count += 1
                    _add(each, count, cloud)
        except (ijson.JSONError, UnicodeError) as error:
            if not text.has_ended:
                cause = str(error).removeprefix("b'").replace("\\n", "\n").partition("\n")[0]
                raise InputError(
                    f"{path} is not sound JSON after feature {count} ({cause[:80].rstrip('.')}). "
                    "Mend it there, or export the file again."
                ) from None
            cloud.damage.mended[CUT_FILE] += 1
    return [cloud]


def _objects(text: _Json, path: Path) -> Iterator[Any]:
    """Yield each feature as it ends, and each outermost object without its features."""
    outer, feature, depth = ijson.ObjectBuilder(), None, 0
    events = ijson.parse(text, multiple_values=True, use_float=True)
    try:
        for prefix, event, value in events:
            depth += event.startswith("start") - event.startswith("end")
            if depth > _DEEPEST:
                raise InputError(f"{path} is nested too deeply to be GeoJSON. Export it again.")
            if event == "start_map" and feature is None and prefix in _FEATURES:
                feature = ijson.ObjectBuilder()
            (feature or outer).event(event, value)
            if feature and event == "end_map" and prefix in _FEATURES:
                yield feature.value
                feature = None
            elif depth == 0:
                yield outer.value
                outer = ijson.ObjectBuilder()
    except ijson.JSONError:
        if isinstance(header := getattr(outer, "value", None), dict) and "features" in header:
            yield header
        raise


def _note_header(members: dict[str, Any], cloud: Cloud, path: Path, options: LogKeys) -> None:
    """Take the CRS, and the unit of depth that crowdsourced bathymetry states or implies."""
    if members.get("crs") and not options.crs:
        cloud.crs = _crs_name(members["crs"], path)
    if "features" in members:
        for name, value in _flat(members.get("properties")).items():
            key = letters(name.rpartition(".")[2])
            if key in ("depthunits", "depthunit") and isinstance(value, str):
                cloud.units = {"depth": value}
            elif key == "convention" and "CSB" in str(value):
                cloud.units = cloud.units or {"depth": "m"}


def _crs_name(crs: object, path: Path) -> str:
    members = {"properties.name": crs} if isinstance(crs, str) else _flat(crs)
    for key in ("properties.name", "properties.code", "horizontal.value"):
        if name := members.get(key):
            return f"EPSG:{name}" if str(name).isdecimal() else str(name)
    raise InputError(f'{path}: its "crs" member names no system. Name one with --crs EPSG:n.')


def _add(feature: dict[str, Any], place: int, cloud: Cloud) -> None:
    geometry = feature.get("geometry", feature)
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in ("Point", "MultiPoint"):
        cloud.others[kind[:20] if isinstance(kind, str) else "no geometry"] += 1
        return
    cells, positions = _flat(feature.get("properties")), geometry.get("coordinates")
    for position in (
        positions if kind == "MultiPoint" and isinstance(positions, list) else [positions]
    ):
        x, y, *rest = map(_coordinate, position) if _is_position(position) else (math.nan,) * 2
        cloud.add(place, 0, x, y, {THIRD: rest[0], **cells} if rest else cells)


def _is_position(position: object) -> bool:
    return isinstance(position, list) and len(position) >= 2


def _coordinate(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _flat(members: object, prefix: str = "") -> dict[str, object]:
    """Return an object's values under dotted names, with no lists."""
    flat: dict[str, object] = {}
    for name, value in members.items() if isinstance(members, dict) else ():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            flat[prefix + name] = value
    return flat
