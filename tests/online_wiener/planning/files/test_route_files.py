"""What an autopilot, a chart plotter and a GIS find in the files of a mission."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from online_wiener.core.errors import InputError
from online_wiener.planning.files.fences import in_metres
from online_wiener.planning.files.route_files import write_route_files
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.table import PlannerTable
from tests.online_wiener.planning.files.test_fences import (
    ISLAND,
    LAKE,
    ORIGIN,
    WATER,
    assert_area,
    box,
    degrees,
)

pytestmark = pytest.mark.filterwarnings("error")

ROUTE = [(250, -150), (-250, -150), (-250, 150), (-50, 150), (-50, -50), (250, -150)]
AREA = Area.of(LAKE, [ISLAND])
NUMBER, NULL = (int, float), type(None)
GPX = "{http://www.topografix.com/GPX/1/1}"


def write(folder, route=ROUTE, origin=ORIGIN, area=AREA):
    """Return the .plan, the GPX and the GeoJSON, parsed."""
    paths = write_route_files(folder, np.array(route, float), origin, 1.5, area)
    assert [path.name for path in paths] == ["mission.plan", "mission.gpx", "mission.geojson"]
    assert sorted(folder.iterdir()) == sorted(paths)
    plan, gpx, geojson = (path.read_bytes() for path in paths)
    return json.loads(plan), ElementTree.fromstring(gpx), json.loads(geojson)


def read_back(path, origin=ORIGIN):
    return in_metres(PlannerTable(fence=path), origin)[0]


def fence_in(folder):
    table = read_back(folder / "mission.plan")
    return Area.of(table.boundary, table.holes).shape


def assert_keys(found, **types):
    assert found.keys() == types.keys()
    for key, wanted in types.items():
        assert type(found[key]) in (wanted if isinstance(wanted, tuple) else (wanted,)), key


def corner_count(plan):
    return sum(len(each["polygon"]) for each in plan["geoFence"]["polygons"])


def ragged_lake(count, coves):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii = 500 + 80 * np.sin(5 * angles) + 10 * np.sin(coves * angles)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return Area.of(radii[:, None] * circle, [40 * circle[::4], 25 * circle[::4] + 200])


def test_the_plan_has_every_key_that_qgroundcontrol_asks_for(tmp_path):
    """By its "Plan File Format" and, where that is looser or wrong, by its loader.

    The loader needs geoFence and rallyPoints, which the page calls optional. It takes only
    version 1 of a polygon, where the page's table says 2, and it ignores a fence of version 1.
    """
    plan = write(tmp_path)[0]
    parts = dict.fromkeys(("mission", "geoFence", "rallyPoints"), dict)
    assert_keys(plan, fileType=str, version=int, groundStation=str, **parts)
    assert (plan["fileType"], plan["version"]) == ("Plan", 1)
    assert plan["rallyPoints"] == {"version": 2, "points": []}

    mission = plan["mission"]
    codes = dict.fromkeys(("version", "firmwareType", "vehicleType", "globalPlanAltitudeMode"), int)
    speeds = {"cruiseSpeed": NUMBER, "hoverSpeed": NUMBER}
    assert_keys(mission, items=list, plannedHomePosition=list, **codes, **speeds)
    assert [mission[key] for key in codes] == [2, 3, 11, 1]  # ArduPilot, a boat, above home
    assert [type(value) in NUMBER for value in mission["plannedHomePosition"]] == [True] * 3
    simple = {"type": str, "command": int, "frame": int, "autoContinue": bool, "doJumpId": int}
    altitude = {"Altitude": NUMBER, "AltitudeMode": int, "AMSLAltAboveTerrain": NULL}  # all or none
    for number, item in enumerate(mission["items"], 1):
        assert_keys(item, params=list, **simple, **(altitude if item["command"] == 16 else {}))
        assert (item["type"], item["doJumpId"], item["autoContinue"]) == (
            "SimpleItem",
            number,
            True,
        )
        assert [type(value) in (*NUMBER, NULL) for value in item["params"]] == [True] * 7

    fence = plan["geoFence"]
    assert_keys(fence, version=int, polygons=list, circles=list)
    assert fence["version"] == 2
    assert [each["inclusion"] for each in fence["polygons"]] == [True, False]
    for each in fence["polygons"]:
        assert_keys(each, version=int, inclusion=bool, polygon=list)
        assert each["version"] == 1 and each["polygon"][0] != each["polygon"][-1]
        assert not shapely.LinearRing(np.flip(each["polygon"], axis=1)).is_ccw


def test_the_plan_sets_the_speed_and_ends_on_its_last_waypoint(tmp_path):
    items = write(tmp_path, [ROUTE[0], *ROUTE])[0]["mission"]["items"]  # a repeated corner goes
    assert [(i["command"], i["frame"]) for i in items] == [(16, 3), (178, 2)] + [(16, 3)] * 5
    assert items[1]["params"] == [1, 1.5, -1, 0, 0, 0, 0]


@pytest.mark.parametrize("origin", [ORIGIN, (-33.9, -70.6), (78.2, 15.6), (0.0, 0.0)])
def test_every_file_has_the_route_where_geodesics_put_it(tmp_path, origin):
    route = np.multiply(ROUTE, 10)
    plan, gpx, geojson = write(tmp_path, route, origin, Area.of(np.multiply(LAKE, 10)))
    mission, expected = plan["mission"], np.array(degrees(route, origin))
    for found in (
        [item["params"][4:6] for item in mission["items"] if item["command"] == 16],
        [[float(point.get(key)) for key in ("lat", "lon")] for point in gpx.iter(f"{GPX}rtept")],
        np.flip(geojson["features"][1]["geometry"]["coordinates"], axis=1),
    ):
        assert np.array(found) == pytest.approx(expected, abs=2e-8, rel=0)
    assert mission["plannedHomePosition"] == pytest.approx([*expected[0], 0], abs=2e-8, rel=0)


def test_the_gpx_is_a_route_of_version_1_1(tmp_path):
    gpx = write(tmp_path, [(0, 0), (-0.5, -0.5)], (0.0, 180.0))[1]
    assert (gpx.tag, gpx.attrib) == (f"{GPX}gpx", {"version": "1.1", "creator": "online-wiener"})
    (route,) = gpx
    assert [each.tag.removeprefix(GPX) for each in route.iter()] == [
        "rte", "name", "rtept", "name", "rtept", "name",
    ]  # fmt: skip
    for point in route[1:]:  # the schema's decimals have no exponent, and its longitudes no +180
        assert all(re.fullmatch(r"-?\d+\.\d+", point.get(key)) for key in ("lat", "lon"))
        assert -180 <= float(point.get("lon")) < 180


@pytest.mark.parametrize("origin", [ORIGIN, (-16.8, 179.999), (-16.8, -179.9985)])
def test_the_area_reads_back_and_the_geojson_follows_rfc_7946(tmp_path, origin):
    geojson = write(tmp_path, origin=origin)[2]
    for name in ("mission.plan", "mission.geojson"):
        assert_area(read_back(tmp_path / name, origin), WATER)
    assert geojson.keys() == {"type", "features"}
    area, route = (shapely.geometry.shape(each["geometry"]) for each in geojson["features"])
    assert area.is_valid and area.buffer(1e-7).covers(route)
    for part in shapely.get_parts(area):
        assert part.exterior.is_ccw and not any(hole.is_ccw for hole in part.interiors)
    for part in shapely.get_parts([area, route]):  # cut at the antimeridian
        west, _, east, _ = part.bounds
        assert -180 <= west <= east <= min(west + 0.01, 180)
    length = shapely.LineString(ROUTE).length
    assert geojson["features"][1]["properties"]["length_m"] == pytest.approx(length, abs=0.1)


@pytest.mark.parametrize(("count", "offshore", "clearance"), [(300, 30, 10), (4000, 25, 2)])
def test_a_detailed_shore_is_simplified_inwards_and_clear_of_the_route(
    tmp_path, count, offshore, clearance
):
    area = ragged_lake(count, coves=37)
    route = shapely.LineString(area.shape.buffer(-offshore).exterior.simplify(2).coords)
    assert corner_count(write(tmp_path, route.coords, area=area)[0]) == 63
    fence = fence_in(tmp_path)
    assert area.shape.buffer(0.002).covers(fence) and fence.area > 0.95 * area.shape.area
    assert fence.covers(route) and fence.boundary.distance(route) > clearance
    assert_area(read_back(tmp_path / "mission.geojson"), area.shape)  # which keeps every corner


def test_a_launch_point_close_to_a_detailed_shore_keeps_its_water(tmp_path):
    area = ragged_lake(4000, coves=37)
    route = shapely.LineString([area.rings[0][0] - [0.1, 0], (300, 0), (0, -300)])
    assert corner_count(write(tmp_path, route.coords, area=area)[0]) == 63
    fence = fence_in(tmp_path).buffer(0.002)
    assert fence.covers(area.shape.intersection(route.buffer(1.9)))
    assert area.shape.buffer(0.004).covers(fence)


def test_a_fence_that_cannot_be_small_stays_safe_and_says_so(tmp_path):
    area = ragged_lake(600, coves=60)
    route = shapely.LineString(area.shape.buffer(-3).exterior.simplify(0.9).coords)
    with pytest.warns(UserWarning, match=r"needs \d+ corners to clear the route"):
        assert 63 < corner_count(write(tmp_path, route.coords, area=area)[0]) < 600
    fence = fence_in(tmp_path)
    assert area.shape.buffer(0.002).covers(fence) and fence.covers(route.buffer(1.9))


def test_only_the_piece_that_the_route_is_in_becomes_the_fence(tmp_path):
    area = Area.of(box(0, 0, 300, 100), [box(100, -10, 110, 110)])
    write(tmp_path, [(10, 10), (90, 90)], area=area)
    assert_area(read_back(tmp_path / "mission.plan"), shapely.box(0, 0, 100, 100))


def test_it_warns_of_what_an_autopilot_would_refuse(tmp_path):
    with pytest.warns(UserWarning, match="leaves the area"):
        write(tmp_path, [(100, 100), *ROUTE])
    with pytest.warns(UserWarning, match="has 601 items"):
        write(tmp_path, ROUTE[:2] * 300)


def test_a_route_may_be_the_launch_point_alone_but_not_empty(tmp_path):
    plan, _, geojson = write(tmp_path, ROUTE[:1])
    assert len(plan["mission"]["items"]) == 2
    assert geojson["features"][1]["geometry"]["type"] == "Point"
    with pytest.raises(InputError, match="at least the launch point"):
        write(tmp_path, np.empty((0, 2)))
