"""Reads the outlines of a fence, in degrees, from GeoJSON or from a QGroundControl file."""

import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyproj

from online_wiener.core.errors import InputError
from online_wiener.core.text import open_text
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.data.geography import earth

Role = Literal["inclusion", "exclusion", "drawn"]
"""What an outline means. The vehicle stays inside an inclusion and outside an exclusion. GeoJSON
does not say which a polygon is, so it is "drawn", and the polygons around it decide."""

CIRCLE_ERROR = 0.5
"""How many metres of water the polygon that stands for a circle may give up. A smaller value takes
more corners, which slow the routing and fill an autopilot's fence."""
CIRCLE_CORNERS = (16, 128)
"""The fewest and the most corners of such a polygon. The most overrides CIRCLE_ERROR."""
_FORMATS = "Give a GeoJSON file, or a QGroundControl .plan with a fence."


@dataclass(frozen=True)
class Outline:
    """A closed line on the Earth."""

    name: str
    """Where it was given, such as a file and a feature's number, for error messages."""
    role: Role
    degrees: Array
    """The latitude and longitude of each corner, (n, 2)."""


def read_fence(path: Path) -> list[Outline]:
    """Return the outlines in a GeoJSON file, or in a .plan or .fence file of QGroundControl.

    The content tells which it is. Circles become polygons, and GeoJSON with a `crs` is converted to
    WGS 84. Closed lines count as polygons only in a file that has no polygon, and else bring a
    warning. Raises InputError if the file cannot be read, is malformed, or holds no outline.
    """
    try:
        with open_text(path) as file:
            document = json.loads(file.read().replace("\N{NO-BREAK SPACE}", " "), parse_int=float)
    except OSError as error:
        raise InputError(f"fence {path}: {error.strerror}. {_FORMATS}") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {_FORMATS}") from None
    if not isinstance(document, dict) or not document.keys() & {"type", "fileType"}:
        raise InputError(f'{path} has neither a "type" nor a "fileType". {_FORMATS}')
    try:
        return (_read_plan if "fileType" in document else _read_geojson)(document, str(path))
    except KeyError as error:
        raise InputError(f"{path} lacks the key {error}. Export it again.") from None
    except (AttributeError, TypeError):
        raise InputError(
            f"{path} has a value where a list or an object belongs, or the reverse. "
            "Export it again."
        ) from None


def _read_plan(document: dict[str, Any], where: str) -> list[Outline]:
    fence = document if document["fileType"] == "GeoFence" else document.get("geoFence") or {}
    outlines = []
    if fence.get("polygon"):  # version 1 had a single polygon
        outlines.append(as_outline(f"{where} polygon", "inclusion", fence["polygon"]))
    for number, item in enumerate(fence.get("polygons", ()), 1):
        name = f"{where} polygon {number}"
        outlines.append(as_outline(name, _role(item, name), item["polygon"]))
    for number, item in enumerate(fence.get("circles", ()), 1):
        name = f"{where} circle {number}"
        outlines.append(_circle(name, _role(item, name), item["circle"]))
    if not outlines:
        raise InputError(
            f"{where} has no fence. Draw one under Fence in QGroundControl's Plan view, and save "
            "the plan again."
        )
    return outlines


def _role(item: dict[str, Any], name: str) -> Role:
    if item["inclusion"] not in (True, False):
        raise InputError(f"{name}: inclusion must be true or false, not {item['inclusion']!r}.")
    return "inclusion" if item["inclusion"] else "exclusion"


def _circle(name: str, role: Role, circle: dict[str, Any]) -> Outline:
    """Return a polygon that lies inside an inclusion circle, or around an exclusion circle."""
    latitude, longitude = as_outline(name, role, [circle["center"]]).degrees[0]
    radius = as_number(circle["radius"], f"{name}: radius", least=0.0, strict=True)
    half_side = math.acos(radius / (radius + CIRCLE_ERROR))
    count = math.ceil(np.clip(math.pi / max(half_side, 1e-9), *CIRCLE_CORNERS))
    reach = radius if role == "inclusion" else radius / math.cos(math.pi / count)
    bearings = np.linspace(0.0, 360.0, count, endpoint=False)
    each = np.ones(count)
    east, north, _ = earth().fwd(longitude * each, latitude * each, bearings, reach * each)
    return Outline(name, role, np.column_stack([north, east]))


def _read_geojson(document: dict[str, Any], where: str) -> list[Outline]:
    polygons, loops = [], []
    for name, kind, coordinates, crs in _geometries(document, where, None):
        if kind == "Polygon":
            for number, ring in enumerate(coordinates):
                role: Role = "exclusion" if number else "drawn"
                label = f"{name} hole {number}" if number else name
                polygons.append(_geojson_outline(label, role, ring, crs))
        elif len(coordinates) > 3 and coordinates[0][:2] == coordinates[-1][:2]:
            loops.append(_geojson_outline(name, "drawn", coordinates, crs))
    if polygons and loops:
        message = f"{loops[0].name} is a closed line, and only the file's polygons are read."
        warnings.warn(f"{message} If it is an island, make it a polygon.", stacklevel=2)
    if not (polygons or loops):
        raise InputError(f"{where} has no polygon and no closed line. Draw the area as a polygon.")
    return polygons or loops


def _geometries(item: dict[str, Any], name: str, crs: Any) -> Iterator[tuple[str, str, Any, Any]]:
    """Yield the name, type, coordinates and crs of each Polygon and LineString in `item`."""
    kind, crs = item["type"], item.get("crs") or crs
    if kind == "FeatureCollection":
        for number, feature in enumerate(item["features"], 1):
            yield from _geometries(feature, f"{name} feature {number}", crs)
    elif kind == "GeometryCollection":
        for number, geometry in enumerate(item["geometries"], 1):
            yield from _geometries(geometry, f"{name} geometry {number}", crs)
    elif kind == "Feature":
        # The route of a written mission is a closed line if it returns home, but no outline.
        is_route = (item.get("properties") or {}).get("role") == "route"
        if item["geometry"] and not is_route:
            yield from _geometries(item["geometry"], name, crs)
    elif kind in ("MultiPolygon", "MultiLineString"):
        for number, part in enumerate(item["coordinates"], 1):
            yield f"{name} part {number}", kind.removeprefix("Multi"), part, crs
    elif kind in ("Polygon", "LineString"):
        yield name, kind, item["coordinates"], crs
    elif kind not in ("Point", "MultiPoint"):
        raise InputError(f"{name} has the type {kind!r}, which GeoJSON has not. {_FORMATS}")


def _geojson_outline(name: str, role: Role, positions: Any, crs: Any) -> Outline:
    """Return `positions` in degrees. GeoJSON gives east before north, whatever its crs says."""
    east, north = _pairs(positions, name).T
    if crs:
        system = crs["properties"].get("name") or crs["properties"].get("code")
        system = f"EPSG:{system:.0f}" if isinstance(system, float) else system
        try:
            to_degrees = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
            east, north = to_degrees.transform(east, north, errcheck=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"{name} cannot be converted from its crs, {system}. Export it in EPSG:4326."
            ) from None
    cure = "GeoJSON gives [longitude, latitude]. If it is projected, export it in EPSG:4326."
    return as_outline(name, role, np.column_stack([north, east]), cure)


def _pairs(positions: Any, name: str) -> Array:
    """Return the first two numbers of each position. A third is a height."""
    return as_array([position[:2] for position in positions], name, (None, 2))


def as_outline(
    name: str, role: Role, corners: Any, cure: str = "Give [latitude, longitude] in degrees."
) -> Outline:
    """Return the outline through `corners`, each of which begins with latitude and longitude.

    Raises InputError, which ends with the advice `cure`, if a corner is no place on Earth.
    """
    degrees = _pairs(corners, name)
    for latitude, longitude in degrees.tolist():
        if abs(latitude) > 90.0 or not -180.0 <= longitude <= 360.0:
            raise InputError(
                f"{name} has latitude {latitude} and longitude {longitude}, which is no place "
                f"on Earth. {cure}"
            )
    return Outline(name, role, degrees)
