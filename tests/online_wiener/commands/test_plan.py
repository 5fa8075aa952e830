"""`online-wiener plan`, with its files read as their users would."""

import json
import re

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

from online_wiener.core.config import write_config
from online_wiener.planning.geometry.line import Line
from tests.online_wiener.planning.survey.voyages import L_SHAPE, POND, dunes, lanes, mapped
from tests.online_wiener.survey.missions import SETTINGS

POINTS = np.random.default_rng(0).uniform(0.0, [200.0, 150.0], (2000, 2))
ISLAND = [(30, 50), (55, 50), (55, 70), (30, 75)]
PLANE = Transformer.from_crs("+proj=aeqd +lat_0=52.1 +lon_0=4.3", "EPSG:4326", always_xy=True)


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]


@pytest.fixture
def plan(cli, tmp_path):
    def run(*arguments, survey=None, fails=False, **keys):
        survey = POND.to_table() if survey is None else survey
        write_config(tmp_path / "m.toml", survey | {"live": {"planner": {"iterations": 2} | keys}})
        return cli(
            "plan", "--config", tmp_path / "m.toml", "--out", tmp_path, *arguments, fails=fails
        )

    return run


def test_it_writes_the_papers_inputs_and_waypoints(cli, tmp_path):
    assert "J went from" in cli("plan", "--steps", 8, "--out", tmp_path)
    inputs, waypoints = table(tmp_path / "inputs.csv"), table(tmp_path / "waypoints.csv")
    assert_allclose(np.diff(waypoints, axis=0), 0.1 * inputs, atol=1e-9)
    assert (tmp_path / "plan.png").stat().st_size > 10_000


def test_it_keeps_a_survey_within_its_limits(plan, tmp_path):
    assert "With an origin" in plan("--steps", 10, survey=SETTINGS.to_table(), speed=2.0)
    speeds = np.hypot(*table(tmp_path / "inputs.csv").T)
    assert (len(speeds), 1.5 < speeds.max() <= 2.0) == (10, True)
    assert np.abs(table(tmp_path / "waypoints.csv") - 50.0).max() < 50.0
    assert not (tmp_path / "mission.plan").exists()


def test_a_fence_alone_gives_a_mission_that_stays_inside_it_and_ends_at_home(plan, tmp_path):
    rings = [np.column_stack(PLANE.transform(*np.transpose(r))) for r in (L_SHAPE, ISLAND)]
    lake = shapely.Polygon(rings[0], rings[1:])
    (tmp_path / "lake.geojson").write_text(shapely.to_geojson(lake))
    home = PLANE.transform(20.0, 20.0)
    keys = {"fence": "lake.geojson", "coordinates": "degrees", "home": home[::-1]}
    plan(survey={}, speed=2.0, distance=1500.0, **keys)
    items = json.loads((tmp_path / "mission.plan").read_text())["mission"]["items"]
    route = np.array([item["params"][5:3:-1] for item in items if item["command"] == 16])
    assert lake.contains(shapely.LineString(route))
    assert_allclose(route[[0, -1]], [home, home], atol=1e-6)
    metres = np.column_stack(PLANE.transform(*route.T, direction="INVERSE"))
    assert 1350.0 < Line(metres).length <= 1501.0
    assert (tmp_path / "mission.gpx").read_text().count("<rtept") == len(route)
    assert "LineString" in (tmp_path / "mission.geojson").read_text()


def test_the_outing_for_a_target_fills_in_a_prior_roughly_as_well_as_it_says(plan, tmp_path):
    before = lanes(30.0, east=130.0)
    mapped(before, dunes).save(prior := tmp_path / "map.npz")
    said = plan("--prior", prior, survey={}, target_std=0.2)
    expected = float(re.search(r"to ([\d.]+) rms", said)[1])
    assert 0.1 < expected <= 0.2
    route = table(tmp_path / "waypoints.csv")
    after = mapped(Line(np.vstack([before.corners[::-1], route])), dunes).query(POINTS)[1]
    assert 0.5 < np.sqrt(np.mean(after**2)) / expected < 2.0
    assert "Nothing to plan" in plan("--prior", prior, survey={}, target_std=50.0)
    assert "too small" in plan("--prior", prior, survey={}, target_std=0.2, distance=200.0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_value": 2.0}, "--prior"),
        ({"fence": "none.geojson"}, "none.geojson"),
        ({"boundary": [(0, 0), (200, 0), (200, 4), (0, 4)]}, "from every edge"),
    ],
)
def test_what_cannot_be_planned_gets_one_line(plan, tmp_path, keys, words):
    (line,) = plan(
        fails=True, survey=POND.to_table() | {"origin": (52.1, 4.3)}, **keys
    ).splitlines()
    assert words in line
    assert not (tmp_path / "waypoints.csv").exists()
