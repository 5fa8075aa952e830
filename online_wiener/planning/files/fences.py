"""Areas in latitude and longitude: from the config, GeoJSON, or a QGroundControl fence."""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyproj
import shapely

from online_wiener.core.config import Config
from online_wiener.core.errors import InputError
from online_wiener.core.text import open_text
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.planning.geometry.area import Area, as_polygon
from online_wiener.planning.table import PlannerTable, Point
from online_wiener.survey.geography import LocalFrame

Role = Literal["inclusion", "exclusion", "drawn"]
"""The vehicle stays inside, stays outside, or (in GeoJSON) the other outlines decide which."""

FARTHEST = 100e3
"""Metres from the origin. A corner beyond this is taken for a mistake."""
ORIGIN_DECIMALS = 3
"""Of an origin that is taken from the area: about 100 m, so small edits seldom move it."""
DEGREES_ACROSS = 0.5
"""An outline in metres that is smaller than this may really be in degrees."""
CIRCLE_ERROR = 0.5
"""Metres of water that the polygon of a circle may give up. Less takes more corners."""
CIRCLE_CORNERS = (16, 128)
"""The fewest and the most."""
SEAM = 0.2
"""Metres. Polygons this close were meant to share an edge, and are joined."""
SLIP = 0.1
"""The share of a polygon that may lie on the wrong side of another's edge, as drawn by hand."""
SCRAP = 0.05
"""The share of the area that holes may cut off from the rest, as in a corner."""

_EARTH = pyproj.Geod(ellps="WGS84")
_FORMATS = "Give a GeoJSON file, or a QGroundControl .plan with a fence."


@dataclass(frozen=True)
class Outline:
    """A closed line on the Earth."""

    name: str
    """Where it was given, for errors."""
    role: Role
    degrees: Array
    """The latitude and longitude of each corner, (n, 2)."""


def in_metres(table: PlannerTable, origin: Point | None) -> tuple[PlannerTable, Point | None]:
    """Return `table` with its area checked and in metres, and the origin that they count from.

    The result has no `fence` and no degrees. The origin, a WGS 84 latitude and longitude, is the
    given one or else, for a boundary in degrees or from a file, its rounded centre. A table that
    is in metres already comes back unchanged.

    >>> corners = [(60.0, 5.0), (60.0, 5.004), (60.002, 5.004), (60.002, 5.0)]
    >>> table, origin = in_metres(PlannerTable(coordinates="degrees", boundary=corners), None)
    >>> origin, [round(metres) for metres in table.boundary[0]]
    ((60.001, 5.002), [-112, -111])
    """
    if table.boundary == ():
        raise InputError("boundary needs at least three corners. Give them, or leave it out.")
    if table.coordinates == "metres":
        _refuse_degrees(table, origin)
    if table.is_geographic:
        outlines = _all_outlines(table)
        origin = origin or _own_origin(table, outlines)
        table = _projected(table, outlines, LocalFrame(origin))
    elif table.coordinates == "degrees":
        table = table.replace(coordinates="metres")
    _check_area(table)
    return table, origin


def located(table: PlannerTable, given: Config, prior: Path | None) -> tuple[PlannerTable, Config]:
    """Return `table` in metres, and the survey's `given` settings with the origin of those.

    The origin of an area in degrees is the config's, else the `prior` map's, else the area's own.
    """
    known = tuple(given["origin"]) if "origin" in given else None
    if table.is_geographic and known is None and prior:
        from online_wiener.survey.field_map import FieldMap  # it loads numba

        if (known := FieldMap.load(prior).settings.origin) is None:
            raise InputError(
                f"The area is in degrees, and the prior {prior} has no origin to place it by. "
                "Give the area in that map's metres."
            )
    table, origin = in_metres(table, known)
    if origin is None:
        return table, given
    if known is None and (key := next((k for k in ("region", "start") if k in given), None)):
        raise InputError(
            f"The area is in degrees, {key} is in metres, and no origin ties them together. "
            f"Remove {key}, or add an origin: the area's centre is origin = {list(origin)}."
        )
    return table, given | {"origin": list(origin)}


def read_fence(path: Path) -> list[Outline]:
    """Return the outlines in a GeoJSON file, or in a .plan or .fence file of QGroundControl."""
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
        outlines.append(_outline(f"{where} polygon", "inclusion", fence["polygon"]))
    for number, item in enumerate(fence.get("polygons", ()), 1):
        name = f"{where} polygon {number}"
        outlines.append(_outline(name, _role(item, name), item["polygon"]))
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
    latitude, longitude = _outline(name, role, [circle["center"]]).degrees[0]
    radius = as_number(circle["radius"], f"{name}: radius", least=0.0, strict=True)
    half_side = math.acos(radius / (radius + CIRCLE_ERROR))
    count = math.ceil(np.clip(math.pi / max(half_side, 1e-9), *CIRCLE_CORNERS))
    reach = radius if role == "inclusion" else radius / math.cos(math.pi / count)
    bearings = np.linspace(0.0, 360.0, count, endpoint=False)
    each = np.ones(count)
    east, north, _ = _EARTH.fwd(longitude * each, latitude * each, bearings, reach * each)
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
    """GeoJSON gives east before north, whatever order its crs has."""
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
    return _outline(name, role, np.column_stack([north, east]), cure)


def _pairs(positions: Any, name: str) -> Array:
    """Return the first two numbers of each position. A third is a height."""
    return as_array([position[:2] for position in positions], name, (None, 2))


def _outline(
    name: str, role: Role, corners: Any, cure: str = "Give [latitude, longitude] in degrees."
) -> Outline:
    degrees = _pairs(corners, name)
    for latitude, longitude in degrees.tolist():
        if abs(latitude) > 90.0 or not -180.0 <= longitude <= 360.0:
            raise InputError(
                f"{name} has latitude {latitude} and longitude {longitude}, which is no place "
                f"on Earth. {cure}"
            )
    return Outline(name, role, degrees)


def _all_outlines(table: PlannerTable) -> list[Outline]:
    """Return the outlines of the file, and those of the table if they are in degrees."""
    outlines = read_fence(table.fence) if table.fence else []
    if table.boundary is not None and any(each.role != "exclusion" for each in outlines):
        raise InputError(
            f"boundary is given, and {table.fence} has a boundary too. Remove one of them."
        )
    if table.coordinates == "degrees":
        if table.boundary is not None:
            outlines.append(_outline("boundary", "inclusion", table.boundary))
        outlines += [_outline(f"holes[{i}]", "exclusion", h) for i, h in enumerate(table.holes)]
    return outlines


def _own_origin(table: PlannerTable, outlines: Sequence[Outline]) -> Point:
    """Return the rounded centre of the boundary. Metres that count from it would be a guess."""
    cure = "Add origin = [latitude, longitude] at the top of the config"
    if table.coordinates == "metres":
        for key in ("boundary", "holes", "home"):
            if getattr(table, key):
                raise InputError(
                    f"{key} is in metres, and there is no origin to place it beside the fence. "
                    f'{cure}, or set coordinates = "degrees" and give {key} in degrees.'
                )
    edges = [each.degrees for each in outlines if each.role != "exclusion"]
    if not edges:
        raise InputError(
            f"{table.fence or 'The table'} gives places in degrees but no boundary, and there is "
            f"no origin to place them in the region. {cure}, or give a boundary in degrees."
        )
    latitudes, longitudes = np.vstack(edges).T
    longitudes = np.unwrap(longitudes, period=360.0)
    latitude, longitude = ((each.min() + each.max()) / 2 for each in (latitudes, longitudes))
    longitude = (longitude + 180.0) % 360.0 - 180.0
    return round(float(latitude), ORIGIN_DECIMALS), round(float(longitude), ORIGIN_DECIMALS)


def _projected(table: PlannerTable, outlines: Sequence[Outline], frame: LocalFrame) -> PlannerTable:
    def polygons(role: Role) -> dict[str, shapely.Polygon]:
        chosen = (each for each in outlines if each.role == role)
        return {each.name: as_polygon(_local(each, frame), each.name) for each in chosen}

    inclusions, holes = list(polygons("inclusion").values()), list(polygons("exclusion").values())
    if drawn := polygons("drawn"):
        water, islands = _water_and_islands(drawn)
        inclusions, holes = [water], holes + islands
    changes: dict[str, Any] = {"fence": None, "coordinates": "metres"}
    if inclusions:
        shape = _one_piece(shapely.intersection_all(inclusions), str(table.fence))
        changes["boundary"] = _corners(shape.exterior)
        holes += [shapely.Polygon(ring) for ring in shape.interiors]
    changes["holes"] = [_corners(hole.exterior) for hole in holes]
    if table.coordinates == "metres":
        for i, hole in enumerate(table.holes):
            as_polygon(hole, f"holes[{i}]")  # while it still has its number
        changes["holes"] += table.holes
    elif table.home:
        home = _local(_outline("home", "inclusion", [table.home]), frame)
        changes["home"] = home[0].round(2).tolist()
    given = {key: getattr(table, key) for key in table.model_fields_set}
    return PlannerTable(**given | changes)


def _local(outline: Outline, frame: LocalFrame) -> Array:
    """Return the corners of `outline` in metres, if it is near the origin."""

    def farthest(degrees: Array) -> float:
        origins = np.tile(frame.origin, (len(degrees), 1))
        distances = _EARTH.inv(origins[:, 1], origins[:, 0], degrees[:, 1], degrees[:, 0])[2]
        return float(np.max(distances))

    if (distance := farthest(outline.degrees)) > FARTHEST:
        is_swapped = farthest(outline.degrees[:, ::-1]) <= FARTHEST
        cause = "Latitude and longitude look swapped" if is_swapped else "Check both"
        raise InputError(
            f"{outline.name} reaches {distance / 1e3:,.0f} km from the origin "
            f"{list(frame.origin)}, and the limit is {FARTHEST / 1e3:.0f} km. {cause}: GeoJSON "
            "has longitude first, while the config and a .plan have latitude first."
        )
    return np.column_stack(frame.to_local(*outline.degrees.T))


def _water_and_islands(drawn: dict[str, shapely.Polygon]) -> tuple[Any, list[shapely.Polygon]]:
    """Join the polygons that lie side by side. One that lies inside the others is an island."""
    waters: list[shapely.Polygon] = []
    islands, water = [], shapely.union_all([])
    for name, polygon in sorted(drawn.items(), key=lambda item: -item[1].area):
        if any(polygon.equals(other) for other in waters):
            continue
        inside = polygon.intersection(water).area / polygon.area
        if inside >= 1.0 - SLIP:
            islands.append(polygon)
        elif inside <= SLIP:
            waters.append(polygon)
            water = water.union(polygon)
        else:
            raise InputError(
                f"{name} lies {inside:.0%} inside a larger polygon, so it may be more water or a "
                "keep-out zone. Merge the two, or cut it out of the larger one."
            )
    if len(waters) > 1:  # close the seams, then part what touches only at a corner
        for growth in (SEAM / 2, -SEAM, 0.49 * SEAM):
            water = water.buffer(growth, join_style="mitre")
    return water, islands


def _one_piece(shape: Any, where: str) -> shapely.Polygon:
    pieces: list[shapely.Polygon] = [part for part in shapely.get_parts(shape) if part.area > 0.0]
    if not pieces:
        raise InputError(
            f"{where}: its inclusion fences have no water in common, and a vehicle must be inside "
            "all of them. Keep one, or make the others exclusions."
        )
    if len(pieces) > 1:
        raise InputError(
            f"{where} holds {len(pieces)} separate areas, and a vehicle cannot travel between "
            "them. Join them by a channel, or survey each with a file of its own."
        )
    return pieces[0]


def _corners(ring: shapely.LinearRing) -> list[list[float]]:
    corners: list[list[float]] = shapely.get_coordinates(ring)[:-1].tolist()
    return corners


def _refuse_degrees(table: PlannerTable, origin: Point | None) -> None:
    """Refuse metres that can only be latitude and longitude."""

    def is_tiny(corners: Sequence[Point]) -> bool:
        return len(corners) > 2 and np.ptp(corners, axis=0).max() < DEGREES_ACROSS

    def is_like_origin(point: Point) -> bool:
        return origin is not None and min(math.dist(p, origin) for p in (point, point[::-1])) < 1.0

    suspects = [
        f"holes[{i}]" for i, h in enumerate(table.holes) if is_tiny(h) and is_like_origin(h[0])
    ]
    if (home := table.home) and is_like_origin(home) and any(round(x, 2) != x for x in home):
        suspects.append("home")
    if (boundary := table.boundary) and is_tiny(boundary):
        # A boundary of centimetres, as in a tank, lies around zero. One in degrees does not.
        size, offset = np.ptp(boundary, axis=0).max(), np.abs(boundary).max()
        if 0.0 < 10.0 * size < offset <= 360.0:
            suspects.insert(0, "boundary")
    if suspects:
        raise InputError(
            f"{suspects[0]} is read as metres, but looks like latitude and longitude. "
            'Set coordinates = "degrees", which holds for boundary, holes and home.'
        )


def _check_area(table: PlannerTable) -> None:
    if table.boundary is None:
        for i, hole in enumerate(table.holes):
            as_polygon(hole, f"holes[{i}]")
        return
    sizes = shapely.area(shapely.get_parts(Area.of(table.boundary, table.holes).shape))
    if sizes.max() < (1.0 - SCRAP) * sizes.sum():
        raise InputError(
            f"The holes cut the area into {len(sizes)} separate parts, and a vehicle cannot travel "
            "between them. Leave a channel, or draw the boundary around one part."
        )
