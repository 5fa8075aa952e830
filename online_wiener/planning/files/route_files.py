"""A route as files for an autopilot, a chart plotter and a GIS."""

import json
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely
from shapely.affinity import translate

from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.planning.geometry.area import Area
from online_wiener.survey.geography import LocalFrame, cut_at_antimeridian

MOST_FENCE_CORNERS = 63
"""Over all polygons. PX4 stores 64 fence items, and ArduPilot's Rover about 80."""
MOST_ITEMS = 500
"""Of a mission. PX4 stores so many by default, and ArduPilot about 650 on most boards."""
CLEARANCES = (10.0, 5.0, 2.0)
"""Metres that a simplified fence leaves to the route: each only if the one before is too much.
The last is ArduPilot's default FENCE_MARGIN."""
FINE_DETAIL = 0.25
"""Metres. Detail this small goes in one step, since dropping corners singly is slow."""
DECIMALS = 8
"""Of a degree: about a millimetre."""

MAV_AUTOPILOT_ARDUPILOTMEGA = 3
MAV_TYPE_SURFACE_BOAT = 11
MAV_CMD_NAV_WAYPOINT = 16
MAV_CMD_DO_CHANGE_SPEED = 178
MAV_FRAME_MISSION = 2
MAV_FRAME_GLOBAL_RELATIVE_ALT = 3
SPEED_TYPE_GROUNDSPEED = 1
ALTITUDE_MODE_RELATIVE = 1


def write_mission(
    folder: Path, corners: Array, origin: tuple[float, float], speed: float, area: Area
) -> list[Path]:
    """Write mission.plan, mission.gpx and mission.geojson into `folder`, and return their paths.

    `corners` (n, 2) is the route from the launch point on and, like `area`, is in metres east and
    north of `origin`, a WGS 84 latitude and longitude. `speed` is in m/s. The mission ends at the
    last corner: an autopilot's own return to launch would take no notice of islands. It warns of
    a route that leaves the area, and of a mission or a fence that an autopilot may not hold.
    """
    route = as_array(corners, "corners", (None, 2))
    if not len(route):
        raise InputError("corners must hold at least the launch point.")
    route = route[np.append(True, np.diff(route, axis=0).any(axis=1))]
    speed, frame = as_number(speed, "speed", least=0.0, strict=True), LocalFrame(origin)
    line = shapely.LineString(route) if len(route) > 1 else shapely.Point(route[0])
    water = _piece_with(line, area.shape)
    fence = _fence(water, line)
    _warn_of_limits(water, line, len(route) + 1, sum(map(len, fence)))
    waypoints = _degrees(route, frame)
    texts = {
        "mission.plan": _to_json(_plan(waypoints, speed, [_degrees(r, frame) for r in fence])),
        "mission.gpx": _gpx(waypoints),
        "mission.geojson": _to_json(_geojson(route, speed, water, frame)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
    return [folder / name for name in texts]


def _piece_with(line: Any, shape: Any) -> Any:
    """An autopilot keeps inside every inclusion at once, so it can be given only one piece."""
    pieces = shapely.get_parts(shape)
    return max(pieces, key=lambda piece: (piece.intersection(line).length, piece.area))


def _warn_of_limits(water: Any, line: Any, items: int, fence_corners: int) -> None:
    problems = []
    if not water.buffer(0.01).covers(line):
        problems.append(
            "The route leaves the area, which an autopilot takes for a breach of the fence in "
            "mission.plan. Launch inside the area, or widen it."
        )
    if items > MOST_ITEMS:
        problems.append(
            f"mission.plan has {items:,} items, and some autopilots hold only {MOST_ITEMS}. "
            "If the upload fails, plan a shorter outing."
        )
    if fence_corners > MOST_FENCE_CORNERS:
        problems.append(
            f"The fence in mission.plan needs {fence_corners:,} corners to clear the route, and "
            f"some autopilots hold only {MOST_FENCE_CORNERS}. If the upload fails, draw a simpler "
            "boundary, or keep the route further from it."
        )
    for problem in problems:
        warnings.warn(problem, stacklevel=3)


def _degrees(points: Array, frame: LocalFrame) -> list[list[float]]:
    """Return the latitude and longitude of each of `points`."""
    pairs: list[list[float]] = np.round(frame.to_geographic(*points.T), DECIMALS).T.tolist()
    return pairs


def _to_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False)


def _plan(
    waypoints: list[list[float]], speed: float, fence: list[list[list[float]]]
) -> dict[str, Any]:
    items: list[dict[str, Any]] = [
        {
            "command": MAV_CMD_NAV_WAYPOINT,
            "frame": MAV_FRAME_GLOBAL_RELATIVE_ALT,
            "params": [0, 0, 0, None, *waypoint, 0],  # no hold, the vehicle's own radius, any yaw
            "Altitude": 0,
            "AltitudeMode": ALTITUDE_MODE_RELATIVE,
            "AMSLAltAboveTerrain": None,
        }
        for waypoint in waypoints
    ]
    set_speed = {
        "command": MAV_CMD_DO_CHANGE_SPEED,
        "frame": MAV_FRAME_MISSION,
        "params": [SPEED_TYPE_GROUNDSPEED, speed, -1, 0, 0, 0, 0],  # -1 leaves the throttle alone
    }
    items.insert(1, set_speed)  # it takes effect as the vehicle leaves the launch point
    # The first ring runs anticlockwise and the others clockwise. The format wants all clockwise.
    polygons = [
        {"version": 1, "inclusion": i == 0, "polygon": ring if i else ring[::-1]}
        for i, ring in enumerate(fence)
    ]
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "online-wiener",
        "mission": {
            "version": 2,
            "firmwareType": MAV_AUTOPILOT_ARDUPILOTMEGA,
            "vehicleType": MAV_TYPE_SURFACE_BOAT,
            "globalPlanAltitudeMode": ALTITUDE_MODE_RELATIVE,
            "cruiseSpeed": speed,
            "hoverSpeed": speed,
            "plannedHomePosition": [*waypoints[0], 0],
            "items": [
                {"type": "SimpleItem", "doJumpId": number, "autoContinue": True} | item
                for number, item in enumerate(items, 1)
            ],
        },
        "geoFence": {"version": 2, "polygons": polygons, "circles": []},
        "rallyPoints": {"version": 2, "points": []},
    }


def _gpx(waypoints: list[list[float]]) -> str:
    namespace = "http://www.topografix.com/GPX/1/1"
    root = ElementTree.Element("gpx", xmlns=namespace, version="1.1", creator="online-wiener")
    route = ElementTree.SubElement(root, "rte")
    ElementTree.SubElement(route, "name").text = "Survey"
    for number, (latitude, longitude) in enumerate(waypoints, 1):
        longitude = -180.0 if longitude == 180.0 else longitude  # the schema excludes +180
        place = {"lat": f"{latitude:.{DECIMALS}f}", "lon": f"{longitude:.{DECIMALS}f}"}
        point = ElementTree.SubElement(route, "rtept", place)
        ElementTree.SubElement(point, "name").text = f"WP{number:03d}"
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode")


def _geojson(route: Array, speed: float, water: Any, frame: LocalFrame) -> dict[str, Any]:
    """RFC 7946 has longitude first, the inside to the left of a ring, and a cut at 180°."""

    def unwrapped(points: Array) -> Array:
        latitude, longitude = frame.to_geographic(*points.T)
        turns = np.round((longitude - frame.origin[1]) / 360.0)
        return np.column_stack([longitude - 360.0 * turns, latitude])

    def feature(geometry: Any, **properties: Any) -> dict[str, Any]:
        rounded = shapely.transform(geometry, lambda degrees: degrees.round(DECIMALS))
        shape = shapely.geometry.mapping(shapely.orient_polygons(rounded))
        return {"type": "Feature", "properties": properties, "geometry": shape}

    length = round(float(np.hypot(*np.diff(route, axis=0).T).sum()), 1)
    features = [
        feature(_cut_polygon(shapely.transform(water, unwrapped)), role="area"),
        feature(_cut_line(unwrapped(route)), role="route", length_m=length, speed_m_s=speed),
    ]
    return {"type": "FeatureCollection", "features": features}


def _cut_polygon(polygon: Any) -> Any:
    """Return `polygon`, whose longitudes may pass ±180°, as parts whose longitudes do not."""
    world = shapely.box(-180.0, -90.0, 180.0, 90.0)
    if world.covers(polygon):
        return polygon
    cuts = [translate(polygon, turn).intersection(world) for turn in (-360.0, 0.0, 360.0)]
    return shapely.MultiPolygon([part for part in shapely.get_parts(cuts) if part.area > 0.0])


def _cut_line(points: Array) -> Any:
    """Return the line through `points`, whose longitudes may pass ±180°, cut there in order."""
    turns = np.where(np.abs(points[:, 0]) > 180.0, np.sign(points[:, 0]), 0.0)
    parts = cut_at_antimeridian(wrapped := points - np.outer(turns, [360.0, 0.0]))
    if len(parts) > 1:
        return shapely.MultiLineString(parts)
    return shapely.LineString(wrapped) if len(wrapped) > 1 else shapely.Point(wrapped[0])


def _fence(water: Any, line: Any) -> list[Array]:
    """Return the boundary and the holes, with the water on their left, in few corners if it can.

    Corners go by giving up water, the smallest triangle first, and never water near `line`.
    """
    shapely.prepare(line)
    if sum(map(len, _rings(water))) > 10 * MOST_FENCE_CORNERS:
        coarse = water.buffer(-1.1 * FINE_DETAIL, join_style="mitre").simplify(FINE_DETAIL)
        if water.covers(coarse):
            beside_route = water.intersection(line.buffer(CLEARANCES[-1] + FINE_DETAIL))
            water = _piece_with(line, coarse.union(beside_route))
    rings = [_Ring(corners) for corners in _rings(water)]
    for clearance in CLEARANCES:
        for ring in rings:
            ring.reconsider()
        while sum(len(ring.corners) for ring in rings) > MOST_FENCE_CORNERS:
            ring = min(rings, key=lambda ring: ring.least_loss)
            if np.isinf(ring.least_loss):
                break
            ring.try_to_drop_corner(line, clearance)
    return [ring.corners for ring in rings]


def _rings(polygon: Any) -> list[Array]:
    rings = shapely.get_rings(shapely.orient_polygons(shapely.remove_repeated_points(polygon)))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]


class _Ring:
    """An outline with the water on its left, which loses a corner by giving up a triangle of it.

    A left turn is cut off. Two right turns in a row become one, where the edges beside them meet.
    """

    def __init__(self, corners: Array) -> None:
        self.corners = corners
        self._is_anticlockwise = shapely.LinearRing(corners).is_ccw
        self.reconsider()

    def reconsider(self) -> None:
        """Forget which corners could not be dropped."""
        self._losses = self._triangles(np.arange(len(self.corners)))[1]
        self.least_loss = float(self._losses.min())

    def try_to_drop_corner(self, line: Any, clearance: float) -> None:
        """Drop the corner that loses least, unless that nears `line` or tangles the ring."""
        i = int(self._losses.argmin())
        triangle, corners = self._triangles(np.array([i]))[0][0], self.corners.copy()
        corners[(i + 1) % len(corners)] = triangle[2]
        corners = np.delete(corners, i, axis=0)
        ring = shapely.LinearRing(corners)
        is_near = shapely.dwithin(line, shapely.MultiPoint(triangle).convex_hull, clearance)
        if is_near or not ring.is_simple or ring.is_ccw != self._is_anticlockwise:
            self._losses[i] = np.inf
        else:
            self.corners, self._losses = corners, np.delete(self._losses, i)
            changed = np.arange(len(corners)) if len(corners) == 3 else np.arange(i - 2, i + 2)
            self._losses[changed % len(corners)] = self._triangles(changed)[1]
        self.least_loss = float(self._losses.min())

    def _triangles(self, indices: Any) -> tuple[Array, Array]:
        """Return the triangle that dropping each corner gives up, and its area or infinity.

        A triangle's last point takes the place of the corner after the dropped one.
        """
        a, b, c, d = (self.corners.take(indices + k, axis=0, mode="wrap") for k in (-1, 0, 1, 2))
        turn, next_turn, both = _cross(b - a, c - b), _cross(c - b, d - c), _cross(b - a, d - c)
        is_left, can_meet = turn >= 0.0, (next_turn < 0.0) & (both < 0.0)
        reach = next_turn / np.where(can_meet, both, -1.0)
        meeting = b + reach[:, None] * (b - a)
        triangles = np.where(
            is_left[:, None, None], np.stack([a, b, c], axis=1), np.stack([b, c, meeting], axis=1)
        )
        areas = np.where(is_left, turn, -turn * reach) / 2
        can_meet &= areas <= ((c - b) ** 2).sum(axis=1)  # or the corner would be a long spike
        return triangles, np.where((is_left | can_meet) & (len(self.corners) > 3), areas, np.inf)


def _cross(u: Array, v: Array) -> Array:
    return np.asarray(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])
