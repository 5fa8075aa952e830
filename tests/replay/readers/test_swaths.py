"""Tables with many soundings for each stamp."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.core import text as text_module
from online_wiener.core.tables import table
from online_wiener.data.geography import LocalFrame
from online_wiener.data.rows import BEAM, FIX, NEW_LEG, SAMPLE
from online_wiener.sensors import blocks
from online_wiener.sensors.front import swaths
from replay.readers.log import Log
from replay.readers.options import LogOptions
from tests.replay import logs
from tests.replay.logs import COUNT, COURSE, ORIGIN, TIME, X, Y

BEAMS = 9
TRACK = X + 1j * Y


def depth(places):
    return 8.0 + np.sin(places.real / 12) + places.imag / 20


def pings(track=TRACK, course=COURSE, width=16.0):
    """Return the columns of a swath, with a row for each beam."""
    across = np.exp(-1j * course)[:, None] * np.linspace(-width / 2, width / 2, BEAMS)
    places = (track[:, None] + across).ravel()
    return {
        "time": np.repeat(TIME, BEAMS),
        "beam": np.tile(np.arange(BEAMS), COUNT),
        "x": places.real,
        "y": places.imag,
        "z": depth(places),
    }


def read(folder, columns, rows=slice(None), **options):
    """Return a log, its events, and the place of each beam."""
    text = logs.text({name: each[rows] for name, each in columns.items()})
    (path := folder / "swath.csv").write_text(text.replace("nan", ""))
    log = Log([path], LogOptions(**options), origin=ORIGIN)
    events = np.concatenate(list(log.rows()))
    latest = np.maximum.accumulate(np.arange(len(events)) * (events["kind"] == FIX))
    places = events["a"][latest] + events["b"] + 1j * (events["b"][latest] + events["c"])
    return log, events, places[events["kind"] == BEAM]


def fixes(events):
    return (events["a"] + 1j * events["b"])[events["kind"] == FIX]


@pytest.mark.parametrize("form", ["metres", "degrees", "shuffled", "small blocks", "ms"])
def test_each_ping_is_a_fix_at_the_vehicle_and_its_beams(tmp_path, monkeypatch, form):
    columns, rows = pings(), np.arange(COUNT * BEAMS)
    truth, times = columns["x"] + 1j * columns["y"], columns["time"]
    if form == "degrees":
        degrees = LocalFrame(ORIGIN).to_geographic(columns.pop("x"), columns.pop("y"))
        columns["lat"], columns["lon"] = degrees
    elif form == "shuffled":
        rows = np.random.default_rng(0).permuted(rows.reshape(COUNT, -1), axis=1).ravel()
    elif form == "small blocks":
        monkeypatch.setattr(text_module, "_PASSAGE", 300)
        monkeypatch.setattr(table, "PASSAGES_PER_BATCH", 1)
        for module in (blocks, swaths):
            monkeypatch.setattr(module, "ROWS_PER_BLOCK", 50)
    elif form == "ms":
        columns["time"], times = 1000 * (times - TIME[0]), times - TIME[0]
    log, events, places = read(tmp_path, columns, rows)
    assert "swath: 120 pings of 9 beams, fixed at the centre" in log.choices
    assert_allclose(fixes(events), TRACK, atol=1e-3)
    assert_allclose(places, truth[rows], atol=1e-3)
    beams = events[events["kind"] == BEAM]
    assert_allclose(beams["a"], depth(truth[rows]), atol=1e-8)
    assert_array_equal(beams["time"], times)
    overview = log.parts[0].overview
    assert (overview.samples, overview.counts[SAMPLE]) == (COUNT * BEAMS, 0)
    assert overview.distance == pytest.approx(np.abs(np.diff(TRACK)).sum(), rel=1e-4)
    assert overview.high[1] == pytest.approx(truth.real.max(), abs=1e-3)
    assert not (log.tally.skipped or log.tally.mended)


def test_lost_outer_beams_do_not_move_the_fix(tmp_path):
    track = np.arange(COUNT) * (1.0 + 0.5j)
    columns = pings(track, np.full(COUNT, np.arctan2(1.0, 0.5)))
    kept = np.ones((COUNT, BEAMS), dtype=bool)
    kept[::5, :3] = kept[2::7, -1] = False
    log, events, places = read(tmp_path, columns, kept.ravel())
    assert "swath: 120 pings of 5 to 9 beams, fixed at the centre" in log.choices
    assert_allclose(fixes(events), track, atol=1e-6)
    assert_allclose(places, (columns["x"] + 1j * columns["y"])[kept.ravel()], atol=1e-6)


def test_bad_beams_are_refused_in_their_place_and_a_silence_begins_a_leg(tmp_path):
    columns = pings()
    columns["z"][20], columns["x"][40], columns["y"][60] = -9999.0, 5e4, np.nan
    columns["time"][60 * BEAMS :] += 500.0
    rows = np.insert(np.arange(COUNT * BEAMS), 100, 100)
    log, events, places = read(tmp_path, columns, rows)
    refusals = np.concatenate(log.refusals)
    assert refusals["reason"].tolist() == ["no-reading code", "far off the track", "no position"]
    assert refusals["before"].tolist() == [20, 39, 58]
    assert log.tally.skipped["duplicate"] == 1
    assert np.count_nonzero(events["kind"] == NEW_LEG) == 2
    assert_allclose(places, np.delete(columns["x"] + 1j * columns["y"], [20, 40, 60]), atol=1e-6)


def test_a_ping_that_is_late_is_sorted_in_and_one_with_a_wild_stamp_is_dropped(tmp_path):
    columns, order = pings(), np.arange(COUNT)
    order[[30, 32]] = 32, 30
    columns["time"][50 * BEAMS : 51 * BEAMS] += 1e5
    rows = np.arange(COUNT * BEAMS).reshape(COUNT, -1)
    _, events, places = read(tmp_path, columns, rows[order].ravel())
    assert_allclose(fixes(events), np.delete(TRACK, 50), atol=1e-6)
    assert_allclose(events["a"][events["kind"] == BEAM], depth(places), atol=1e-6)


@pytest.mark.parametrize(
    ("track", "course", "width"),
    [(0 * TRACK, 0 * COURSE, 16.0), (TRACK, COURSE + 0.5, 16.0), (10 * TRACK, COURSE + 0.4, 3.0)],
    ids=["at rest", "crabbing", "narrow and sparse"],
)
def test_other_swaths_are_recognised(tmp_path, track, course, width):
    assert_allclose(fixes(read(tmp_path, pings(track, course, width))[1]), track, atol=1e-6)


@pytest.mark.parametrize("rows", [2, 3, 10])
@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_one_sounder_with_a_coarse_clock_is_no_swath(tmp_path, rows, speed):
    x, y = speed * np.array([X, Y]) + np.random.default_rng(0).normal(0.0, 0.1, (2, COUNT))
    columns = {"time": TIME - (TIME - TIME[0]) % rows, "x": x, "y": y, "depth": logs.VALUE}
    _, events, _ = read(tmp_path, columns)
    assert_allclose(events["time"][events["kind"] == SAMPLE], TIME, rtol=0, atol=1e-6)
    assert_allclose(read(tmp_path, columns, position="beam")[2], x + 1j * y, atol=1e-6)


def test_beams_at_the_position_of_the_vehicle_give_a_warning(tmp_path):
    columns = pings() | {"lat": np.repeat(logs.LAT, BEAMS), "lon": np.repeat(logs.LON, BEAMS)}
    assert "is not read as a swath" in read(tmp_path, columns)[0].warnings[0]
    log, _, places = read(tmp_path, columns, x="x", y="y")
    assert not log.warnings
    assert_allclose(places, columns["x"] + 1j * columns["y"], atol=1e-6)


def test_the_filter_maps_each_beam_at_its_own_place(tmp_path):
    log, _, places = read(tmp_path, pings())
    mapper = ow.Mapper(ow.Settings(**logs.CONFIG | {"region": (-25, 70, -55, 35), "size": 121}))
    for event in log.events():
        mapper.handle(event)
    assert mapper.samples_used > 0.99 * len(places)
    mean = mapper.field_map().query(np.column_stack([places.real, places.imag]))[0]
    assert np.std(mean - depth(places)) < 0.05
    assert_allclose(mapper.position.mean, [X[-1], Y[-1]], atol=0.5)
    mapper.handle(ow.Sample(TIME[-1], depth(TRACK[-1])))
    assert_array_equal(mapper.shift, 0.0)
    assert mapper.handle(ow.Sample(TIME[-1], 8.0, offset=(np.nan, 0.0))) == "not a finite number"
    with pytest.raises(ow.InputError, match="offset must be a vector"):
        mapper.handle(ow.Sample(TIME[-1], 8.0, offset=3.0))


def test_info_counts_the_beams_and_play_refuses_them(cli, tmp_path):
    path = read(tmp_path, pings())[0].paths[0]
    assert "samples: 1,080" in cli("info", path)
    (config := tmp_path / "mission.toml").write_text("region = [0, 9, 0, 9]")
    assert "is a swath" in cli("play", path, "--config", config, fails=True)
