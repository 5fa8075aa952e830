"""A route as a QGroundControl plan, as GPX and as GeoJSON.

A `route` is its corners (n, 2) in the metres of a local `frame`, and a `speed` is in m/s.
"""

from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely
from shapely.affinity import translate

from online_wiener.core.validation import Array
from online_wiener.data.geography import LocalFrame, cut_at_antimeridian
from online_wiener.planning.geometry.line import Line

DEGREE_DECIMALS = 8
"""The decimals of a degree that are written: about a millimetre."""

MAV_AUTOPILOT_ARDUPILOTMEGA = 3
MAV_TYPE_SURFACE_BOAT = 11
MAV_CMD_NAV_WAYPOINT = 16
MAV_CMD_DO_CHANGE_SPEED = 178
MAV_FRAME_MISSION = 2
MAV_FRAME_GLOBAL_RELATIVE_ALT = 3
SPEED_TYPE_GROUNDSPEED = 1
ALTITUDE_MODE_RELATIVE = 1


def as_plan(route: Array, speed: float, fence: list[Array], frame: LocalFrame) -> dict[str, Any]:
    """Return the JSON document of a QGroundControl plan for an ArduPilot boat.

    `fence` holds the boundary and then the holes, as `simplified_fence` returns them.
    """
    waypoints, rings = _degrees(route, frame), [_degrees(ring, frame) for ring in fence]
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
        for i, ring in enumerate(rings)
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


def as_gpx(route: Array, frame: LocalFrame) -> str:
    """Return the text of a GPX 1.1 file with one route of numbered waypoints."""
    namespace = "http://www.topografix.com/GPX/1/1"
    root = ElementTree.Element("gpx", xmlns=namespace, version="1.1", creator="online-wiener")
    element = ElementTree.SubElement(root, "rte")
    ElementTree.SubElement(element, "name").text = "Survey"
    for number, (latitude, longitude) in enumerate(_degrees(route, frame), 1):
        longitude = -180.0 if longitude == 180.0 else longitude  # the schema excludes +180
        place = {
            "lat": f"{latitude:.{DEGREE_DECIMALS}f}",
            "lon": f"{longitude:.{DEGREE_DECIMALS}f}",
        }
        point = ElementTree.SubElement(element, "rtept", place)
        ElementTree.SubElement(point, "name").text = f"WP{number:03d}"
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode")


def as_geojson(route: Array, speed: float, water: Any, frame: LocalFrame) -> dict[str, Any]:
    """Return a GeoJSON collection of two features: the shapely polygon `water`, and the route.

    As RFC 7946 asks, longitude comes first, the inside lies to the left of each ring, and whatever
    crosses the antimeridian is cut there.
    """

    def unwrapped(points: Array) -> Array:
        latitude, longitude = frame.to_geographic(*points.T)
        turns = np.round((longitude - frame.origin[1]) / 360.0)
        return np.column_stack([longitude - 360.0 * turns, latitude])

    def feature(geometry: Any, **properties: Any) -> dict[str, Any]:
        rounded = shapely.transform(geometry, lambda degrees: degrees.round(DEGREE_DECIMALS))
        shape = shapely.geometry.mapping(shapely.orient_polygons(rounded))
        return {"type": "Feature", "properties": properties, "geometry": shape}

    length = round(Line(route).length, 1)
    features = [
        feature(_cut_polygon(shapely.transform(water, unwrapped)), role="area"),
        feature(_cut_line(unwrapped(route)), role="route", length_m=length, speed_m_s=speed),
    ]
    return {"type": "FeatureCollection", "features": features}


def _degrees(points: Array, frame: LocalFrame) -> list[list[float]]:
    """Return the latitude and longitude of each of `points`."""
    pairs: list[list[float]] = np.round(frame.to_geographic(*points.T), DEGREE_DECIMALS).T.tolist()
    return pairs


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
