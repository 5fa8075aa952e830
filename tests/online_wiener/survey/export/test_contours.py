"""contours.geojson, against a cone and against the map itself."""

import json

import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import online_wiener as ow
from online_wiener.survey import export
from online_wiener.survey.export.contours import trace_contours, write_contours
from online_wiener.survey.simulated import terrain
from tests.online_wiener.survey.export.maps import APEX, EMPTY, cone, formula_map, local
from tests.online_wiener.survey.ground import refined, surveyed


def read(path):
    document = json.loads(path.read_text(encoding="utf-8"))
    assert all(feature["geometry"]["type"] == "LineString" for feature in document["features"])
    return document, [
        (feature["properties"]["level"], np.array(feature["geometry"]["coordinates"]))
        for feature in document["features"]
    ]


@pytest.fixture
def contoured(tmp_path):
    def write(field_map, interval=None):
        contours = trace_contours(field_map, field_map.grid(), interval)
        write_contours(tmp_path / "c.geojson", field_map.settings, contours)
        return read(tmp_path / "c.geojson")

    return write


@pytest.mark.parametrize(
    ("origin", "pieces"), [((45.0, 13.0), 1), ((-17.0, 179.9999), 2), ((65.0, -180.0), None)]
)
def test_a_cone_gives_circles_in_their_place_on_the_earth(contoured, origin, pieces):
    document, lines = contoured(formula_map(origin), 1.0)
    assert "crs" not in document
    assert document["features"][0]["properties"] == {"level": 1.0, "quantity": "depth", "unit": "m"}
    for radius in range(10, 70, 10):
        arcs = [line for level, line in lines if level == radius / 10]
        assert len(arcs) == (pieces or 1 + (radius > APEX[0]))
        for arc in arcs:
            assert np.abs(arc[:, 0]).max() <= 180.0 and np.ptp(arc[:, 0]) < 0.01
            assert len(arcs) == 1 or (np.abs(arc[[0, -1], 0]) == 180.0).all()
            assert_allclose(np.hypot(*(local(origin, *arc.T) - APEX).T), radius, atol=0.03)
        length = sum(shapely.LineString(local(origin, *arc.T)).length for arc in arcs)
        assert length == pytest.approx(2 * np.pi * radius, rel=0.003)


def test_a_map_with_no_origin_says_that_it_is_in_metres(contoured):
    document, lines = contoured(formula_map())
    crs = pyproj.CRS(document["crs"]["properties"]["name"])
    assert crs.is_engineering and crs.axis_info[0].unit_name == "metre"
    assert [level for level, _ in lines] == [k / 2 for k in range(1, 15)]
    for level, line in lines:
        assert_allclose(cone(line), level, atol=0.005)


def test_lines_stop_where_the_survey_did(contoured):
    _, lines = contoured(formula_map(east_edge=30.0), 0.1)
    assert 30.0 < max(line[:, 0].max() for _, line in lines) < 34.0
    assert sorted({level for level, _ in lines}) == [k / 10 for k in range(1, 71)]


def test_a_refined_map_is_at_the_level_along_each_line(contoured):
    field_map = refined(surveyed(terrain.lanes(160)).events(), origin=(45.0, 13.0)).field_map
    _, lines = contoured(field_map)
    soundings, levels = field_map.detail.soundings.value, sorted({level for level, _ in lines})
    assert 8 <= len(levels) <= 20 and soundings.min() <= levels[0] < levels[-1] <= soundings.max()
    for level, line in lines:
        mean = field_map.query(local((45.0, 13.0), *line.T))[0]
        assert_allclose(mean, level, atol=0.02 * (levels[1] - levels[0]))


@pytest.mark.parametrize("interval", [None, 1.0])
def test_a_flat_or_empty_map_has_no_lines(contoured, interval):
    flat = formula_map((45.0, 13.0), lambda points: 5.0 + 1e-3 * np.sin(points[:, 0]))
    assert contoured(flat, interval)[0] == {"type": "FeatureCollection", "features": []}
    assert contoured(EMPTY, interval)[1] == []


@pytest.mark.parametrize("interval", [0, -1.0, np.nan, np.inf, "1", True])
def test_an_interval_must_be_a_positive_number(interval):
    with pytest.raises(ow.InputError, match="must be a number above 0"):
        export.require_interval(interval)


def test_too_fine_an_interval_loses_no_file(tmp_path):
    with pytest.raises(ow.InputError, match=r"over 1,000 levels.*Give 0\.01 or more"):
        export.write_map(tmp_path, formula_map(), contour_interval=5e-324)
    assert {path.name for path in tmp_path.iterdir()} == set(export.MAP_FILES)
    assert len(read(tmp_path / "contours.geojson")[1]) == 14
    export.require_interval(0.01, span=10.0)
    with pytest.raises(ow.InputError, match=r"Give 0\.02 or more"):
        export.require_interval(0.01, span=10.1)
