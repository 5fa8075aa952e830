"""GPX and GeoJSON, as chart plotters and GIS programs write them."""

import gzip
import json

import numpy as np
import pyproj
import pytest

from online_wiener.core.errors import InputError
from online_wiener.sensors.choice import AmbiguousValueError
from tests.replay import logs
from tests.replay.logs import LAT, LON, TIME, VALUE
from tests.replay.readers.writers import (
    DEGREES,
    ROWS,
    STAMPS,
    Read,
    feature,
    geojson,
    gpx,
    gpx_point,
    rows_but,
    track,
)

TIMED = "<time>{time}</time>"
EAST, NORTH = pyproj.Transformer.from_crs(4326, 32628, always_xy=True).transform(LON, LAT)
FEET = VALUE / 0.3048


def gpx_of(inner):
    return gpx(track(gpx_point(i, TIMED + inner) for i in ROWS))


def geojson_of(cells, **members):
    return geojson((feature(i, {"time": STAMPS[i]} | cells(i)) for i in ROWS), **members)


def projected(**members):
    return geojson((feature(i, position=[EAST[i], NORTH[i]]) for i in ROWS), **members)


def lines(mark=""):
    return "".join(f"{mark}{json.dumps(feature(i))}\n" for i in ROWS).encode()


SPELLINGS = {
    "garmin": gpx,
    "undeclared prefix": lambda: gpx_of(
        "<ele>3</ele><extensions><h:Depth>{value}</h:Depth></extensions>"
    ),
    "raymarine": lambda: gpx_of("<extensions><r:WaterDepth> {value} </r:WaterDepth></extensions>"),
    "bare depth": lambda: gpx_of("<name>12</name><depth>{value} m</depth><wtemp>9</wtemp>"),
    "waypoints": lambda: gpx(
        "".join(gpx_point(i, tag="wpt") for i in ROWS) + track([gpx_point(0, TIMED)])
    ),
    "gpx in utf-16": lambda: gpx().decode().encode("utf-16"),
    "gpx after a mark and blank lines": lambda: b"\xef\xbb\xbf\r\n\r\n" + gpx(),
    "gpx in gzip": lambda: gzip.compress(gpx()),
    "geojson": geojson,
    "geojson in utf-16": lambda: geojson().decode().encode("utf-16"),
    "geojson in gzip": lambda: gzip.compress(b"\xef\xbb\xbf" + geojson()),
    "a line each": lines,
    "a sequence": lambda: lines("\x1e"),
    "a list": lambda: json.dumps([feature(i) for i in ROWS]).encode(),
    "nested": lambda: geojson_of(lambda i: {"sonar": {"depth": VALUE[i], "gain": 3}}),
    "feet in the name": lambda: geojson_of(lambda i: {"DEPTH_FT": FEET[i], "temp": 9.0}),
    "feet beside it": lambda: geojson_of(lambda i: {"depth": FEET[i], "units": "ft"}),
    "feet in the header": lambda: geojson_of(
        lambda i: {"depth": FEET[i]}, properties={"platform": {"depthUnits": "feet"}}
    ),
    "decimal comma": lambda: geojson_of(lambda i: {"depth": f"{VALUE[i]:.4f}".replace(".", ",")}),
    "the only number": lambda: geojson_of(lambda i: {"fid": i, "VALSOU": VALUE[i]}),
    "milliseconds": lambda: geojson_of(lambda i: {"depth": VALUE[i], "time": TIME[i] * 1000}),
    "date and time": lambda: geojson(
        feature(i, {"Date": day, "Time": clock, "depth": VALUE[i]})
        for i, (day, clock) in enumerate(
            zip(logs.stamps("%d.%m.%Y"), logs.stamps("%X"), strict=True)
        )
    ),
    "third coordinate": lambda: geojson(
        feature(i, {"time": STAMPS[i], "gain": i}, [LON[i], LAT[i], VALUE[i]]) for i in ROWS
    ),
    "named crs": lambda: projected(
        crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32628"}}
    ),
    "crs of B-12": lambda: projected(crs={"horizontal": {"type": "EPSG", "value": 32628}}),
    "latitude first by its crs": lambda: geojson(
        crs={"type": "name", "properties": {"name": "EPSG:4326"}}
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_mission(tmp_path, spelling):
    log = Read(tmp_path, SPELLINGS[spelling]())
    log.assert_samples(metres=1e-4)
    log.assert_fixes()
    assert not (log.counted or log.source.warnings)


def test_projected_points_need_their_crs(tmp_path):
    with pytest.raises(InputError, match=r"feature 1: .* no longitude and latitude.*--crs"):
        Read(tmp_path, projected())
    Read(tmp_path, projected(crs="EPSG:32633"), crs="EPSG:32628").assert_fixes()


@pytest.mark.parametrize(
    "content",
    [
        lambda: gpx(track(gpx_point(i, "{depth}") for i in ROWS)),
        lambda: geojson_of(lambda i: {"depth": VALUE[i], "time": STAMPS[0]}),
        lambda: geojson_of(lambda i: {"depth": VALUE[i], "time": TIME[0] - 86400 * i}),
        lambda: json.dumps(
            {"type": "MultiPoint", "coordinates": np.c_[LON, LAT, VALUE].tolist()}
        ).encode(),
    ],
)
def test_points_with_no_clock_are_numbered(tmp_path, content):
    log = Read(tmp_path, content())
    assert not log.source.has_clock
    log.assert_samples(start=0.0)
    log.assert_fixes()


def test_points_are_sorted_by_time(tmp_path):
    log = Read(tmp_path, geojson(map(feature, np.random.default_rng(0).permutation(len(ROWS)))))
    log.assert_samples()
    log.assert_fixes()
    assert list(log.counted) == ["time: out of order"]


def test_only_a_real_break_between_segments_restarts(tmp_path):
    parts = ROWS[80:], ROWS[:30], ROWS[30:60]
    log = Read(tmp_path, gpx("".join(track(map(gpx_point, part)) for part in parts)))
    log.assert_samples([*ROWS[:60], *ROWS[80:]])
    assert [reading.time for reading in log.readings if reading.restarts] == [TIME[80]]


def test_what_is_left_out_is_counted(tmp_path):
    features = [feature(i) for i in ROWS]
    features[3]["properties"]["depth"] = float("nan")
    features[4]["properties"]["depth"] = 1e25
    features[5]["geometry"]["coordinates"] = [0, 0]
    features[6]["properties"]["time"] = None
    features[7]["geometry"] = {"type": "LineString", "coordinates": [[0, 1], [2, 3]]}
    log = Read(tmp_path, geojson(features))
    log.assert_samples(rows_but(3, 4, 5, 6, 7))
    assert log.faults == ["not a number", "no-reading code", "no position"]
    assert log.counted == {
        "fix: 0,0 before lock": 1,
        "point: no time": 1,
        "feature: LineString, not a point": 1,
    }


@pytest.mark.parametrize("content", [gpx, geojson, lines])
def test_a_cut_file_is_read_as_far_as_it_goes(tmp_path, content):
    log = Read(tmp_path, content()[:-60] + bytes(300))
    log.assert_samples(ROWS[:-1])
    assert log.counted == {"file: read up to where it was cut": 1}


def test_other_elements_by_name(tmp_path):
    content = gpx(
        track(
            gpx_point(
                i, TIMED + f"<ele>{i}</ele><x:wtemp>{{value}}</x:wtemp><hdg>{DEGREES[i]}</hdg>"
            )
            for i in ROWS
        )
    )
    with pytest.raises(AmbiguousValueError) as error:
        Read(tmp_path, content)
    assert list(error.value.candidates) == ["ele", "wtemp"]
    log = Read(tmp_path, content, value="gpxtpx:wtemp", quality="ele")
    log.assert_samples()
    log.assert_heading()
    assert log.source.value_units == "degC"
    assert log.column("quality").tolist() == list(ROWS)


def test_a_norm(tmp_path):
    content = geojson_of(lambda i: {"a": 0.6 * VALUE[i], "b": -0.8 * VALUE[i]})
    Read(tmp_path, content, value="a,b").assert_samples()


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (gpx(), {"quality": "snr"}, 'no number "snr" for the quality.*"depth"'),
        (geojson(), {"value": "salt"}, 'no number "salt" for the value'),
        (gpx(""), {}, "GPX with no points"),
        (gpx_of(""), {}, "nothing to map"),
        (gpx().replace(b"<name>7", b"<name>7 & 8"), {}, "line 2 is not sound XML"),
        (gpx().replace(b"<gpx", b'<!DOCTYPE gpx [<!ENTITY a "1">]><gpx'), {}, "XML entity"),
        (geojson().replace(b"}}, {", b"}} {", 1), {}, "not sound JSON after feature 1 "),
        (b'{"type": "Polygon", "coordinates": []}', {}, "only features of: Polygon"),
        (geojson(crs={"type": "link"}), {}, "names no system"),
        (geojson_of(lambda i: {"depth": 1, "sounding": i}), {}, '"depth", "sounding"'),
    ],
    ids=range(10),
)
def test_errors_name_the_cause(tmp_path, content, options, words):
    with pytest.raises(InputError, match=words):
        Read(tmp_path, content, **options)
