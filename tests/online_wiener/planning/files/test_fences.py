"""Areas from the config, GeoJSON and QGroundControl. Geodesics place them independently."""

import json
import math
import re

import numpy as np
import pyproj
import pytest
import shapely

import online_wiener as ow
from nodes.estimator.store import Store
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import Tally
from online_wiener.core.config import write_config
from online_wiener.core.errors import InputError
from online_wiener.planning.files.fences import in_metres
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.table import PlannerTable

ORIGIN = (47.398, 8.546)
EARTH = pyproj.Geod(ellps="WGS84")
LAKE = [(-300, -200), (300, -200), (300, 0), (0, 0), (0, 200), (-300, 200)]
ISLAND = [(-200, -100), (-120, -100), (-150, -20)]
WATER = shapely.Polygon(LAKE, [ISLAND])


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


def degrees(points, origin=ORIGIN):
    """Return the latitude and longitude that lie so far east and north of `origin`."""
    bearings = [(math.degrees(math.atan2(x, y)), math.hypot(x, y)) for x, y in points]
    return [list(EARTH.fwd(*origin[::-1], *each)[1::-1]) for each in bearings]


def ring(points, origin=ORIGIN):
    return [pair[::-1] for pair in degrees([*points, points[0]], origin)]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": [ring(points) for points in rings]}


def line(positions):
    return {"type": "LineString", "coordinates": positions}


def features(*geometries):
    listed = [{"type": "Feature", "properties": None, "geometry": each} for each in geometries]
    return {"type": "FeatureCollection", "features": listed}


def projected(crs, name):
    forward = pyproj.Transformer.from_crs("OGC:CRS84", crs, always_xy=True).transform
    rings = [[forward(*position) for position in ring(points)] for points in (LAKE, ISLAND)]
    member = {"crs": {"type": "name", "properties": {"name": name}}}
    return features({"type": "Polygon", "coordinates": rings}) | member


def plan(inside=(), outside=(), circles=()):
    polygons = [
        {"inclusion": is_inside, "polygon": degrees(points), "version": 1}
        for is_inside, listed in ((True, inside), (False, outside))
        for points in listed
    ]
    rounds = [
        {"inclusion": is_inside, "circle": {"center": degrees([at])[0], "radius": r}, "version": 1}
        for is_inside, at, r in circles
    ]
    fence = {"polygons": polygons, "circles": rounds, "version": 2}
    return {"fileType": "Plan", "version": 1, "mission": {}, "geoFence": fence}


@pytest.fixture
def read(tmp_path):
    def read(document, origin=ORIGIN, encoding="utf-8", **keys):
        text = document if isinstance(document, str) else json.dumps(document)
        (tmp_path / "area").write_text(text, encoding)
        return in_metres(PlannerTable(fence=tmp_path / "area", **keys), origin)

    return read


def assert_area(table, expected):
    assert table.fence is None and table.coordinates == "metres"
    shape = Area.of(table.boundary, table.holes).shape
    assert shape.symmetric_difference(expected).area < 0.005 * expected.length  # 5 mm all round


HALVES = [[ring(box(-300, -200, 0, 200)), ring(ISLAND)], [ring(box(0.05, -200, 300, 0))]]
SAME_WATER = {
    "polygon": polygon(LAKE, ISLAND),
    "wound backwards": polygon(LAKE[::-1], ISLAND[::-1]),
    "unclosed": {"type": "Polygon", "coordinates": [ring(LAKE)[:-1], ring(ISLAND)[:-1]]},
    "heights": {"type": "Polygon", "coordinates": [[[*p, 406] for p in ring(LAKE)], ring(ISLAND)]},
    "feature": features(polygon(LAKE, ISLAND))["features"][0],
    "island drawn first": features(polygon(ISLAND), polygon(LAKE)),
    "island as a part": {"type": "MultiPolygon", "coordinates": [[ring(LAKE)], [ring(ISLAND)]]},
    "island twice": features(polygon(LAKE, ISLAND), polygon(ISLAND)),
    "lake twice": features(polygon(LAKE, ISLAND), polygon(LAKE, ISLAND)),
    "halves with a seam": {"type": "MultiPolygon", "coordinates": HALVES},
    "geometries": {"type": "GeometryCollection", "geometries": [polygon(LAKE), polygon(ISLAND)]},
    "among other things": features(
        None, {"type": "Point", "coordinates": [8, 47]}, line(ring(LAKE)[:4]), polygon(LAKE, ISLAND)
    ),
    "closed lines": features(line(ring(LAKE)), line(ring(ISLAND))),
    "multiline": {"type": "MultiLineString", "coordinates": [ring(LAKE), ring(ISLAND)]},
    "CRS84": projected("OGC:CRS84", "urn:ogc:def:crs:OGC:1.3:CRS84"),
    "4326 has longitude first too": projected("OGC:CRS84", "urn:ogc:def:crs:EPSG::4326"),
    "UTM": projected("EPSG:32632", "urn:ogc:def:crs:EPSG::32632"),
    "a crs by its code": projected("EPSG:32632", "") | {"crs": {"properties": {"code": 32632}}},
    "a grid with north first": projected("EPSG:3035", "EPSG:3035"),
    "plan": plan([LAKE], [ISLAND]),
    "inclusions intersect": plan(
        [box(-300, -200, 300, 200), [(3 * x, 3 * y) for x, y in LAKE]], [ISLAND]
    ),
}


@pytest.mark.parametrize("name", SAME_WATER)
def test_every_form_gives_the_same_water(read, name):
    table, origin = read(SAME_WATER[name])
    assert origin == ORIGIN
    assert_area(table, WATER)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_however_it_was_encoded(read, encoding):
    text = json.dumps(polygon(LAKE, ISLAND) | {"name": "Zürichsee"}, ensure_ascii=False, indent=1)
    assert_area(read(text, encoding=encoding)[0], WATER)


def test_the_fences_of_version_1_are_read(read):
    old = {"polygon": degrees(LAKE), "version": 1}
    for document in (old | {"fileType": "GeoFence"}, {"fileType": "Plan", "geoFence": old}):
        assert_area(read(document)[0], shapely.Polygon(LAKE))


def test_an_island_drawn_a_little_over_the_shore_is_still_kept_off(read):
    spit = box(-305, 0, -200, 50)
    table, _ = read(features(polygon(LAKE), polygon(spit)))
    assert_area(table, shapely.Polygon(LAKE).difference(shapely.Polygon(spit)))


def test_a_closed_line_beside_a_polygon_is_not_passed_over_in_silence(read):
    with pytest.warns(UserWarning, match="feature 2 is a closed line"):
        table, _ = read(features(polygon(LAKE), line(ring(ISLAND))))
    assert table.holes == ()


@pytest.mark.parametrize("radius", [3.0, 80.0, 1500.0])
def test_circles_err_on_the_safe_side_by_half_a_metre(read, radius):
    table, _ = read(plan(circles=[(True, (9, 5), radius), (False, (9, 5), radius / 3)]))
    centre = np.array([9, 5])
    edge, hole = (shapely.LinearRing(each - centre) for each in (table.boundary, *table.holes))
    middle = shapely.Point(0, 0)
    assert radius - 0.5 < edge.distance(middle) < edge.hausdorff_distance(middle) < radius + 1e-4
    assert radius / 3 - 1e-4 < hole.distance(middle)
    assert hole.hausdorff_distance(middle) < radius / 3 + 0.5


def test_the_config_adds_to_a_file_in_its_own_coordinates(read):
    pier = box(100, -210, 110, -100)
    in_degrees = {"coordinates": "degrees", "holes": [degrees(pier)], "home": degrees([(5, -9)])[0]}
    for keys in ({"holes": [pier], "home": (5, -9)}, in_degrees):
        table, _ = read(polygon(LAKE, ISLAND), duration=600, **keys)
        assert_area(table, WATER.difference(shapely.Polygon(pier)))
        assert (table.home, table.duration) == ((5, -9), 600)


def test_a_fence_of_exclusions_gives_holes_alone(read):
    assert_area(read(plan(outside=[ISLAND]), boundary=LAKE)[0], WATER)
    table, _ = read(plan(outside=[ISLAND]))
    assert table.boundary is None
    np.testing.assert_allclose(table.holes, [ISLAND], atol=1e-3)


@pytest.mark.parametrize("centre", [ORIGIN, (-16.8, 179.999), (-16.8, -179.999), (78.2, -15.6)])
def test_with_no_origin_the_area_gives_its_rounded_centre(centre):
    table = PlannerTable(
        coordinates="degrees", boundary=degrees(LAKE, centre), holes=[degrees(ISLAND, centre)]
    )
    table, origin = in_metres(table, None)
    assert origin == centre
    assert_area(table, WATER)
    assert in_metres(table, origin) == (table, origin)


@pytest.mark.parametrize("origin", [None, ORIGIN, (0.0, 0.0)])
def test_metres_come_back_unchanged(origin):
    pile, corner = box(50, -20, 50.3, -19.7), [(280, -210), (310, -180), (310, -170), (270, -210)]
    for table in (
        PlannerTable(),
        PlannerTable(boundary=LAKE, holes=[ISLAND, pile, corner], home=(0, 0)),
        PlannerTable(boundary=box(0, 0, 0.4, 0.3), home=(47.5, 8.25)),
    ):
        assert in_metres(table, origin) == (table, origin)


BOW = [(0, 0), (90, 90), (90, 0), (0, 90)]
SWAPPED = {"type": "Polygon", "coordinates": [degrees(LAKE)]}
WORDY = plan([LAKE])
WORDY["geoFence"]["polygons"][0]["inclusion"] = "false"


@pytest.mark.parametrize(
    ("document", "keys", "message"),
    [
        ("<kml/>", {}, "area is not valid JSON"),
        ("[1, 2]", {}, "Give a GeoJSON file"),
        ({"type": "Topology"}, {}, "the type 'Topology'"),
        ({"type": "Polygon"}, {}, "lacks the key 'coordinates'"),
        ({"type": "Polygon", "coordinates": ring(LAKE)}, {}, "where a list or an object belongs"),
        ({"type": "Polygon", "coordinates": [[[8, None]] * 4]}, {}, "holds NaN"),
        (features(line(ring(LAKE)[:-1])), {}, "no polygon and no closed line"),
        (features(polygon(LAKE), polygon(BOW)), {}, "feature 2 crosses itself"),
        (features(polygon(LAKE), polygon(box(50, 50, 90, 90))), {}, "2 separate areas"),
        (features(polygon(LAKE), polygon(box(300, 0, 400, 90))), {}, "2 separate areas"),
        (features(polygon(LAKE), polygon(box(50, -20, 90, 20))), {}, "feature 2 lies 50% inside"),
        (SWAPPED, {}, "look swapped"),
        (polygon(LAKE), {"origin": (46.0, 8.5)}, "156 km from the origin"),
        (projected("EPSG:32632", "") | {"crs": None}, {}, "export it in EPSG:4326"),
        (projected("EPSG:32632", "EPSG:0"), {}, "from its crs, EPSG:0"),
        (plan(), {}, "has no fence"),
        ({"fileType": "Mission", "items": []}, {}, "has no fence"),
        (WORDY, {}, "polygon 1: inclusion must be true or false"),
        (plan([LAKE, box(50, 50, 90, 90)]), {}, "no water in common"),
        (plan([LAKE], [box(-100, -300, -90, 300)]), {}, "into 2 separate parts"),
        (plan([ISLAND], [LAKE]), {}, "leave nothing"),
        (plan(circles=[(True, (0, 0), 0)]), {}, "circle 1: radius must be above 0"),
        (plan([LAKE]), {"boundary": LAKE}, "has a boundary too"),
        (plan([LAKE], [ISLAND]), {"holes": [BOW]}, "holes[0] crosses itself"),
        (plan([LAKE]), {"home": (47.3981, 8.5462)}, "home is read as metres"),
        (
            plan([LAKE]),
            {"home": (5, 5), "origin": None},
            "home is in metres, and there is no origin",
        ),
        (plan(outside=[ISLAND]), {"origin": None}, "in degrees but no boundary"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(read, document, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(document, **keys)


@pytest.mark.parametrize(
    ("keys", "origin", "message"),
    [
        ({"boundary": degrees(LAKE)}, None, "boundary is read as metres"),
        ({"boundary": ring(LAKE)}, ORIGIN, "boundary is read as metres"),
        ({"boundary": LAKE, "holes": [degrees(ISLAND)]}, ORIGIN, "holes[0] is read as metres"),
        ({"boundary": ring(LAKE), "coordinates": "degrees"}, ORIGIN, "look swapped"),
        ({"boundary": LAKE, "coordinates": "degrees"}, None, "no place on Earth"),
        ({"home": ORIGIN[::-1], "coordinates": "degrees"}, ORIGIN, "home reaches"),
        ({"boundary": BOW}, None, "boundary crosses itself"),
        ({"boundary": []}, None, "boundary needs at least three corners"),
        ({"boundary": [], "coordinates": "degrees"}, None, "boundary needs at least three corners"),
        ({"holes": [LAKE[:2]]}, None, "holes[0] needs at least three corners"),
        ({"fence": "missing.plan"}, None, "fence missing.plan: No such file"),
    ],
)
def test_keys_that_cannot_be_used_are_refused_with_the_cause(keys, origin, message):
    with pytest.raises(InputError, match=re.escape(message)):
        in_metres(PlannerTable(**keys), origin)


@pytest.fixture
def load(tmp_path):
    """Loads a config whose fence is beside it."""
    (tmp_path / "lake.plan").write_text(json.dumps(plan([LAKE], [ISLAND])))

    def load(survey=None, **live):
        live = {"planner": {"fence": "lake.plan"}} | live
        write_config(tmp_path / "survey.toml", (survey or {}) | {"live": live})
        return MissionConfig.load(tmp_path / "survey.toml", out=tmp_path / "out")

    return load


def test_a_stored_mission_stands_and_resumes_without_its_fence_file(load, tmp_path):
    mission = load({"size": 9})
    assert mission.settings.origin == ORIGIN
    assert mission.area == pytest.approx((-300, 300, -200, 200), abs=1e-3)
    assert "port" not in mission.live.model_fields_set  # so `live` may still choose free ones
    assert_area(mission.live.planner, WATER)
    Store(mission, Tally()).journal.close()
    Store(load({"size": 9}), Tally()).journal.close()

    write_config(mission.out / "mission.toml", mission.to_config())
    (tmp_path / "lake.plan").unlink()
    stored = MissionConfig.load(mission.out / "mission.toml", out=mission.out)
    assert stored.to_config() == mission.to_config()
    store = Store(stored, Tally())
    store.journal.close()
    assert store.mapper.settings.origin == ORIGIN and "lake.plan" not in store.journal.config


def test_the_origin_is_the_configs_then_the_priors(load, tmp_path):
    settings = ow.Settings(region=(-400, 400, -400, 400), size=9)
    north, east = degrees([(0, 100), (100, 0)])
    ow.Mapper(settings.replace(origin=north)).field_map().save(tmp_path / "map.npz")
    mission = load(prior="map.npz")
    assert mission.given["origin"] == north
    assert mission.area == pytest.approx((-300, 300, -300, 100), abs=0.01)
    mission = load({"origin": east}, prior="map.npz")
    assert mission.area == pytest.approx((-400, 200, -200, 200), abs=0.01)

    ow.Mapper(settings).field_map().save(tmp_path / "map.npz")
    with pytest.raises(InputError, match=r"map\.npz has no origin"):
        load(prior="map.npz")


@pytest.mark.parametrize("survey", [{"region": [0, 600, 0, 400]}, {"start": [0, 0]}])
def test_metres_do_not_count_from_an_origin_that_the_user_never_saw(load, survey):
    with pytest.raises(InputError, match=r"survey\.toml \[live.planner\].* = \[47.398, 8.546\]"):
        load(survey)
    assert load(survey | {"origin": ORIGIN}).given.items() >= survey.items()
