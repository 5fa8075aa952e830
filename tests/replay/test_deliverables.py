"""What a replay hands to a surveyor."""

import csv
import json
import math

import numpy as np
import pyproj
import pytest
import rasterio
from numpy.testing import assert_allclose

import online_wiener as ow
from online_wiener.core.config import write_config
from replay.run import replay_logs
from tests.replay import logs
from tests.replay.logs import CONFIG, COUNT, COURSE, LAT, LON, TIME, VALUE, X, Y

UTM = "EPSG:32628"


def table(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def numbers(cells):
    return np.array([cell or "nan" for cell in cells], float)


@pytest.fixture
def faulty(tmp_path):
    """A boat on a rising tide. Its first fix comes late, and some depths are false."""
    depth, quality = VALUE + 0.002 * (TIME - TIME[0]) - 0.25, np.full(COUNT, 95.0)
    depth[[20, 50, -1]], quality[70:73] = (9999.0, 30.0, math.nan), 10.0
    place = {"lat": ["", *LAT[1:]], "lon": ["", *LON[1:]]}
    columns = {"time": TIME, **place, "heading": np.degrees(COURSE) + 90, "depth": depth}
    (tmp_path / "log.csv").write_text(logs.text(columns | {"confidence": quality}))
    (tmp_path / "tide.txt").write_text("time level\n2025-03-14T23:59Z 0\n2025-03-15T00:09Z 1.2\n")
    corrections = {"tide": "tide.txt", "draft": 0.25, "min_quality": 50}
    write_config(tmp_path / "c.toml", CONFIG | {"origin": logs.ORIGIN, "corrections": corrections})
    return tmp_path / "log.csv", "--config", tmp_path / "c.toml", "--quality", "confidence"


@pytest.mark.parametrize("flags", [[], ["--no-smooth"]])
@pytest.mark.usefixtures("no_picture")
def test_every_sample_is_listed_corrected_or_with_its_reason(cli, tmp_path, faulty, flags):
    printed = cli("replay", *faulty, "--offset", "2,0", "--out", out := tmp_path / "out", *flags)
    found, summary = table(out / "soundings.csv"), json.loads((out / "summary.json").read_text())
    reasons = {0: "before any navigation", 20: "no-reading code", 50: "outlier"}
    reasons |= dict.fromkeys((70, 71, 72), "low quality") | {COUNT - 1: "not a number"}
    assert {i: why for i, why in enumerate(found["rejected"]) if why} == reasons
    assert summary["samples_used"] == COUNT - len(reasons)
    assert_allclose(numbers(found["time"]), TIME)
    used = [i for i in range(COUNT) if i not in reasons]
    assert_allclose(numbers(found["value"])[used], VALUE[used], atol=1e-6)
    assert (found["logged"][20], found["value"][20], found["x"][0]) == ("9999", "", "")
    # The boat points to starboard of its course, and the sensor is ahead of the antenna.
    sensor = X + 2 * np.cos(COURSE), Y - 2 * np.sin(COURSE)
    for name, expected in zip("xy", sensor, strict=True):
        assert_allclose(numbers(found[name])[1:-1], expected[1:-1], atol=0.35)
    assert_allclose(numbers(found["lat"])[1:-1], LAT[1:-1], atol=2.5e-5)
    assert "corrections: offset [2.0, 0.0], draft 0.25, tide" in printed


@pytest.mark.usefixtures("no_picture")
def test_the_corrections_are_kept_for_a_rerun_but_not_for_a_later_mission(cli, tmp_path, faulty):
    cli("replay", *faulty, "--out", tmp_path / "a")
    cli("replay", faulty[0], "--config", tmp_path / "a" / "mission.toml", "--out", tmp_path / "b")
    assert len({(tmp_path / name / "soundings.csv").read_text() for name in "ab"}) == 1
    later = {"time": TIME + 86400, "lat": LAT, "lon": LON, "depth": VALUE}
    (log := tmp_path / "later.csv").write_text(logs.text(later))
    result = replay_logs([log], tmp_path / "c", prior=ow.FieldMap.load(tmp_path / "a"))
    assert (result.summary["samples_used"], result.field_map.settings.corrections) == (COUNT, None)
    message = cli(
        "replay", log, "--tide", tmp_path / "tide.txt", "--out", tmp_path / "d", fails=True
    )
    assert "runs from 2025-03-14 23:59 to 2025-03-15 00:09 UTC, but" in message
    assert "utc_offset" in message


@pytest.mark.usefixtures("no_picture")
def test_a_tide_in_a_spreadsheets_dates_is_mended_as_its_error_says(cli, tmp_path, faulty):
    rows = (f"{25569 + (TIME[0] + s) / 86400:.8f} {0.002 * s}\n" for s in range(-600, 1201, 600))
    (tmp_path / "tide.txt").write_text("time level\n" + "".join(rows))
    message = cli("replay", *faulty, "--out", tmp_path / "a", fails=True)
    assert '"days" with units in [corrections.tide_format]' in message
    with (tmp_path / "c.toml").open("a") as config:
        config.write('[corrections.tide_format]\nunits = { time = "days" }\n')
    cli("replay", *faulty, "--no-smooth", "--out", tmp_path / "b")
    found = table(tmp_path / "b" / "soundings.csv")
    assert_allclose(numbers(found["value"])[1:20], VALUE[1:20], atol=1e-3)


def test_a_projected_log_gives_contours_and_a_geotiff_in_its_own_system(cli, tmp_path):
    east, north = pyproj.Transformer.from_crs(4326, UTM).transform(LAT, LON)
    columns = {"time": TIME, "easting": east, "northing": north, "depth (m)": VALUE}
    (log := tmp_path / "log.csv").write_text(logs.text(columns))
    flags = "--crs", UTM, "--geotiff", "--contour-step", 0.5
    assert "crossovers" in cli("replay", log, "--out", tmp_path, *flags)
    with rasterio.open(tmp_path / "map.tif") as image:
        assert (image.crs.to_string(), image.units[0]) == (UTM, "m")
        assert next(image.sample([(east[40], north[40])]))[0] == pytest.approx(VALUE[40], abs=0.05)
    features = json.loads((tmp_path / "contours.geojson").read_text())["features"]
    assert (
        {7.0, 7.5, 8.0}
        <= {f["properties"]["level"] for f in features}
        <= set(np.arange(0, 20, 0.5))
    )


def test_a_columns_name_cannot_steer_the_terminal(cli, tmp_path):
    columns = {"time": TIME, "x": X, "y": Y, "a\x1b]0;title\x07\x9b31m ($_$)": VALUE}
    (log := tmp_path / "log.csv").write_text(logs.text(columns))
    printed = cli("replay", log, "--out", tmp_path) + cli("info", log)
    assert "title" in printed
    assert printed.replace("\n", "").isprintable()


@pytest.mark.usefixtures("no_picture")
def test_a_users_own_soundings_are_not_overwritten(cli, tmp_path):
    (log := tmp_path / "soundings.csv").write_text(content := logs.text(logs.PLAIN))
    for _ in range(2):
        assert "soundings-2.csv" in cli("replay", log, "--out", tmp_path, "--no-smooth")
    assert (log.read_text(), len(table(tmp_path / "soundings-2.csv")["x"])) == (content, COUNT)
