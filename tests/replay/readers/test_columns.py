"""Tables whose columns could be taken for something else."""

import gzip
import math

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from online_wiener.core.errors import InputError
from online_wiener.sensors.choice import AmbiguousValueError
from replay.run import replay_logs
from tests.online_wiener.survey import ground
from tests.replay import logs
from tests.replay.logs import COUNT, LAT, LON, ORIGIN, PLAIN, TIME, VALUE, VX, VY, X, Y, text

ONES = np.ones(COUNT)
DEGREES = {"time": TIME, "lat": LAT, "lon": LON}


@pytest.fixture
def read(tmp_path):
    def run(columns, **options):
        (tmp_path / "log").write_text(text(columns))
        return logs.read(tmp_path / "log", **options)

    return run


def projected(code):
    return pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(LON, LAT)


def packed(degrees):
    return np.abs(degrees) // 1 * 100 + np.abs(degrees) % 1 * 60


FEET = "+proj=tmerc +lat_0=52 +lon_0=-13 +x_0=200000 +datum=WGS84 +units=us-ft"
LSTS = {
    "system": ["auv"] * COUNT, "entity": ["Navigation"] * COUNT,
    "lat (rad)": np.radians(ORIGIN[0] * ONES), "lon (rad)": np.radians(ORIGIN[1] * ONES),
    "x (m)": Y, "y (m)": X, "z (m)": ONES, "vx (m/s)": VY, "vy (m/s)": VX,
}  # fmt: skip
MOVED = np.arange(COUNT) // 60 * 60
"""The row at which each row's reference lies, where that moves once."""
STILL = {"lat": ORIGIN[0] * ONES, "lon": ORIGIN[1] * ONES}
ON_THE_EARTH = {
    "hemispheres": ({"lat": packed(LAT), "NS": "N" * COUNT, "lon": packed(LON), "E/W": "W" * COUNT},
                    {}),
    "hemispheres apart": ({"lon": -LON, "lat": LAT, "Lon Hemisphere": ["west"] * COUNT}, {}),
    "a sign and a letter": ({"lat": LAT, "a": "N" * COUNT, "lon": LON, "b": "W" * COUNT}, {}),
    "topics": ({"/gps/fix/latitude": LAT, "/gps/fix/longitude": LON, "/goal/latitude": LON}, {}),
    "fields": ({"GPS[0].Lat": LAT, "GPS[0].Lng": LON}, {}),
    "words": ({"home_lat": LON, "rtk_rover_lat": LAT, "rtk_rover_lon": LON}, {}),
    "degrees as x and y": ({"X": LON, "Y": LAT}, {}),
    "degrees, named": ({"X (deg)": LON, "Y (deg)": LAT}, {"crs": "EPSG:4326"}),
    "utm": (dict(zip("xy", projected(32628), strict=True)), {"crs": "EPSG:32628"}),
    "a system in feet": (dict(zip("xy", projected(FEET), strict=True)), {"crs": FEET}),
    "feet, stated": (dict(zip(("x (usft)", "y (usft)"), projected(FEET), strict=True)),
                     {"crs": FEET}),
    "lsts": (LSTS, {}),
    "lsts, with a new reference": (
        LSTS | {"lat (rad)": np.radians(LAT[MOVED]), "lon (rad)": np.radians(LON[MOVED])}
        | {"x (m)": Y - Y[MOVED], "y (m)": X - X[MOVED]},
        {},
    ),
    "offsets": (STILL | {"north": Y, "east": X}, {}),
    "offsets in a frame": ({"ref_lat": STILL["lat"], "ref_lon": STILL["lon"], "x": Y, "y": X},
                           {"frame": "ned"}),
}  # fmt: skip


@pytest.mark.parametrize("name", ON_THE_EARTH)
def test_positions_are_put_in_their_place_on_the_earth(read, name):
    columns, options = ON_THE_EARTH[name]
    log, rows = read({"time": TIME, **columns, "depth": VALUE}, **options)
    logs.assert_mission(rows, 0.01)
    assert_allclose(log.settings["origin"], ORIGIN, atol=1e-7)
    assert bool(log.warnings) == (name == "degrees as x and y")


def test_a_small_track_in_metres_stays_in_metres(read):
    for x, y in ((X / 200, Y / 200), (X / 10 + 30, Y / 10 + 40)):
        assert_allclose(read({"time": TIME, "x": x, "y": y, "depth": VALUE})[1][:, 1], x, atol=1e-6)


def test_the_columns_of_ros_messages(read):
    pose, nanoseconds = "field.pose.pose", [f"{time:.0f}000000000" for time in TIME]
    columns = {"%time": nanoseconds, "field.header.seq": X, f"{pose}.position.x": X}
    columns |= {
        f"{pose}.position.y": Y,
        f"{pose}.orientation.x": Y,
        "field.twist.twist.linear.x": Y,
    }
    logs.assert_mission(read(columns | {"/ping/range": VALUE, "/ping/max_range": X})[1])


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
@pytest.mark.parametrize(
    "navigation", [{"lat": LAT, "lon": LON}, {"x": X, "y": Y, "vx": VX, "vy": VY}]
)
def test_a_clock_since_boot_gets_the_unit_that_suits_the_speed(read, per_second, navigation):
    ticks = [str((90 + i) * per_second) for i in range(COUNT)]
    log, rows = read({"timestamp": ticks, **navigation, "depth": VALUE})
    logs.assert_mission(rows, 0.01)
    assert "so it is read as" in log.warnings[0]


def test_a_slow_logger_keeps_its_seconds(read):
    log, rows = read({"time": 600.0 * np.arange(COUNT), "x": 200 * X, "y": 200 * Y, "depth": VALUE})
    assert (rows[-1, 0], log.warnings) == (600.0 * (COUNT - 1), [])


@pytest.mark.parametrize(
    ("others", "chosen"),
    [
        ({"depth": VALUE, "signal": X, "altitude": Y}, "depth"),
        ({"depth": VALUE, "/imu/temperature": X}, "depth"),
        ({"temperature": VALUE, "battery": X, "serial": ONES}, "temperature"),
        ({"Depth_in_Feet": VALUE / 0.3048}, "Depth"),
        ({"Depth (Feet)": [f"{value / 0.3048} ft" for value in VALUE]}, "Depth"),
        ({"height": VALUE, "battery": X}, "height"),
        ({"battery": VALUE, "id": X}, "battery"),
        ({"TMI": VALUE, "signal": X}, "TMI"),
        ({"TMI": VALUE, "Temperature": X}, None),
        ({"counts": VALUE, "Temp [Deg]": X}, None),
        ({"B1 [nT]": VALUE, "depth": X}, None),
        ({"altimeter": VALUE, "depth": X}, None),
        ({"alt": VALUE, "depth": X, "pitch": Y}, None),
    ],
)
def test_the_value_is_chosen_only_where_it_is_clear(read, others, chosen):
    if chosen:
        log, rows = read(DEGREES | others)
        assert log.settings["value_name"] == chosen
        assert_allclose(rows[:, 3], VALUE, atol=1e-8)
    else:
        with pytest.raises(AmbiguousValueError) as asked:
            read(DEGREES | others)
        assert set(list(others)[:2]) <= set(asked.value.candidates)


def test_several_columns_give_their_norm(read):
    parts = {"Bx [nT]": 0.6 * VALUE, "By [nT]": ["", *0 * VALUE[1:]], "Bz [nT]": -0.8 * VALUE}
    log, rows = read(DEGREES | parts, value="Bx, By,Bz")
    assert_allclose(rows[:, 3], VALUE[1:], atol=1e-8)
    assert (log.settings["value_units"], log.tally.skipped) == ("nT", {"sample: not a number": 1})


@pytest.mark.parametrize("order", ["track", "shuffled", "grid"])
def test_points_with_no_clock_stay_where_they_are(tmp_path, order):
    places = ground.terrain.lanes(240)[::2]
    if order == "shuffled":
        places = np.random.default_rng(0).permutation(places)
    elif order == "grid":
        places = 12.0 * np.indices((21, 21)).reshape(2, -1).T
    np.savetxt(path := tmp_path / "points.xyz", np.c_[places, ground.seabed(places)], "%.3f")
    result = replay_logs([path], tmp_path, columns=("x", "y", "depth"), size=25)
    found = np.genfromtxt(tmp_path / "soundings.csv", delimiter=",", names=True)
    found = np.c_[found["x"], found["y"]]
    assert np.allclose(found, places, atol=0.1) != (order == "shuffled")
    assert_allclose(np.sort(found.round() @ [1, 1j]), np.sort(places.round() @ [1, 1j]))
    assert result.summary["samples_used"] > 0.99 * len(places)
    assert ground.scored(result.field_map, places)[0] < 0.25


def test_gzip_is_read_and_a_cut_one_is_named(tmp_path):
    (path := tmp_path / "log.csv.gz").write_bytes(gzip.compress(text(PLAIN).encode()))
    logs.assert_mission(logs.read(path)[1])
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="cut or damaged"):
        logs.read(path)


@pytest.mark.usefixtures("no_picture")
def test_a_stuck_echo_leaves_the_maps_error_as_it_was(tmp_path):
    places, stds = ground.terrain.lanes(240) / 4, []
    for stuck in ((), range(320, 327)):
        depth = (1.5 + 0.3 * np.sin(places[:, 0] / 9)).round(1)
        depth[list(stuck)] = 25.0
        columns = {"time": np.arange(len(depth)), "x": places[:, 0], "y": places[:, 1]}
        (tmp_path / "log").write_text(text(columns | {"depth": depth}))
        result = replay_logs([tmp_path / "log"], tmp_path / "out", size=25)
        assert result.summary["skipped"].get("outlier", 0) == len(stuck)
        stds.append(result.field_map.query([15.0, 15.0])[1])
    assert stds[1] == pytest.approx(stds[0], rel=0.3)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (STILL | {"time": TIME, "x": Y, "y": X}, {}, '"ned" if x is north'),
        ({"time": 1e6 * np.arange(COUNT), "vx": VX, "vy": VY}, {}, "may be in s, ms, us or ns"),
        ({"x": LON, "y": LAT}, {"crs": "EPSG:32628"}, "look like degrees"),
        ({"vx": VX, "vy": VY}, {}, "neither a time nor a position"),
        (
            dict(zip("yx", projected(32628), strict=True)),
            {"crs": "EPSG:32628"},
            "which column is east",
        ),
        (DEGREES | {"a (m)": X, "b (nT)": Y}, {"value": "a,b"}, "differ in unit"),
    ],
)
def test_what_is_unclear_is_asked(read, columns, options, message):
    with pytest.raises(InputError, match=message):
        read(columns | {"depth": VALUE}, **options)


def test_a_header_alone_has_no_rows(tmp_path):
    (tmp_path / "log").write_text("time,lat,lon,1,2\n")
    with pytest.raises(InputError, match="no rows"):
        logs.read(tmp_path / "log")


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"x": 100 * X, "y": 100 * Y}, "mean speed is 1.5e+02 m/s"),
        ({"time": 0.5 + 1000.0 * np.arange(COUNT)}, "mean speed is 0.0015 m/s"),
        ({"time": 0.5 + 86400.0 * np.arange(COUNT)}, "lasts 118 days"),
        ({"time": TIME + 500 * (np.arange(COUNT) // 3)}, "120 samples fall into 40 legs"),
        ({"depth": ONES}, "every sample is 1"),
        ({"depth": np.where(X > 20, -9999.0, VALUE)}, 'were skipped, most as "no-reading code"'),
        ({"x": np.where(X > 20, math.nan, X)}, 'fixes were skipped, most as "not a number"'),
        ({"lat": LAT[0] + X / 1e7, "lon": LON[0] + Y / 1e7}, "only its fixes' noise"),
    ],
)
def test_what_makes_no_sense_is_said(read, changes, doubt):
    place = {} if "lat" in changes else {"x": X, "y": Y}
    assert doubt in " ".join(read({"time": TIME, **place, "depth": VALUE} | changes)[0].warnings)
