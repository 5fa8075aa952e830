"""The way from readings to events, whatever the blocks in which they come."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import online_wiener as ow
from online_wiener.core import text as text_module
from online_wiener.core.tables import table
from online_wiener.sensors import blocks
from replay.readers.log import Log
from replay.readers.options import LogOptions
from tests.replay import logs
from tests.replay.logs import COUNT, COURSE, PLAIN, SPEED, TIME, VALUE, VX, VY, X, Y

MOTIONS = [
    {},
    {"vx": VX, "vy": VY},
    {"speed": SPEED, "course": np.degrees(COURSE)},
    {"dr_x": Y, "dr_y": -X},
]


def dirty(seed):
    """Return a log with gaps, jumps, repeats, disorder and holes."""
    rng = np.random.default_rng(seed)
    columns = {"time": TIME, "x": X, "y": Y, "value": VALUE} | MOTIONS[seed % 4]
    cells = np.column_stack(list(columns.values()))
    for jump in rng.choice([0, 0, 90, 4000, -3600], 3):
        cells[rng.integers(COUNT) :, 0] += jump
    cells[:, 0] -= cells[:, 0] % rng.choice([1, 1, 3])
    cells[rng.integers(COUNT, size=3), [0, 1, 3]] += rng.choice([0, 1e4], 3)
    for first in (1, 4):
        cells[rng.integers(COUNT) :][: rng.integers(30), first : first + 2] = np.nan
    order = np.sort(rng.integers(COUNT, size=COUNT)) if seed % 3 == 0 else np.arange(COUNT)
    order[[30, 33]] = order[[33, 30]]
    return logs.text(dict(zip(columns, cells[order].T, strict=True))).replace("nan", "")


@given(st.integers(0, 10**6), st.integers(1, 20))
def test_small_blocks_give_what_one_block_does(tmp_path_factory, seed, size):
    (path := tmp_path_factory.mktemp("dirty") / "log").write_text(dirty(seed))
    whole = Log([path], LogOptions(clock_change="new_leg"))
    expected = np.concatenate(list(whole.rows()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "ROWS_PER_BLOCK", size)
        patch.setattr(text_module, "_PASSAGE", 50 * size)
        patch.setattr(table, "PASSAGES_PER_BATCH", 1)
        parted = Log([path], LogOptions(clock_change="new_leg"))
    np.testing.assert_allclose(
        np.concatenate(list(parted.rows())).tolist(), expected.tolist(), rtol=0, atol=1e-6
    )
    assert (parted.tally, parted.warnings) == (whole.tally, whole.warnings)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_regular_lines_are_split_as_any_others_are(tmp_path, delimiter):
    lines = logs.text(PLAIN, delimiter).splitlines(keepends=True)
    (path := tmp_path / "log").write_text("".join(lines))
    regular = logs.read(path)[1]
    # One cell too few and one too many add up to the right number.
    lines[10], lines[20] = lines[10].split(delimiter, 1)[1], "1" + delimiter + lines[20]
    path.write_text("".join(lines))
    log, rows = logs.read(path)
    assert log.tally.skipped == {"row: too few cells": 1, "row: too many cells": 1}
    np.testing.assert_array_equal(rows, np.delete(regular, [9, 19], axis=0))


def test_a_few_stamps_from_the_future_do_not_set_the_clock(tmp_path):
    early = np.isin(np.arange(COUNT), [40, 41, 42])
    (path := tmp_path / "log").write_text(logs.text(PLAIN | {"time": TIME + 3600 * early}))
    np.testing.assert_allclose(logs.read(path)[1][:-3, 3], VALUE[~early], atol=1e-8)


@pytest.mark.parametrize("kind", ["course", "turned odometry", "nmea", "bag"])
def test_samples_face_where_the_compass_points_and_not_along_the_track(tmp_path, kind):
    bearings, path, options = np.degrees(COURSE) + 30, tmp_path / "log", {}
    yaws = np.radians(90 - bearings)
    if kind == "nmea":
        lines = logs.nmea()
        for i, bearing in enumerate(bearings):
            lines[2 * i] += logs.sentence(f"HEHDT,{bearing % 360:.3f},T")
        path.write_text("".join(lines))
    elif kind == "bag":

        def messages(i):
            found, half = logs.bag_messages(i), yaws[i] / 2
            found["/odom"][1].update(pose__pose__position__x=Y[i], pose__pose__position__y=-X[i])
            turn = {"orientation__z": np.sin(half), "orientation__w": np.cos(half)}
            return found | {"/imu": ("sensor_msgs/msg/Imu", turn)}

        path, options = logs.write_bag(path, "mcap", messages), {"heading": "/imu"}
    else:
        columns = {"time": TIME, "x": X, "y": Y, "value": VALUE, "heading": bearings}
        path.write_text(logs.text(columns | MOTIONS[2 if kind == "course" else 3]))
    log, rows = logs.read(path, **options)
    logs.assert_mission(rows, 0.01)
    found = [complex(*event.facing) for event in log.events() if type(event) is ow.Sample]
    np.testing.assert_allclose(found, np.exp(1j * yaws), atol=1e-4)
    assert log.warnings == []


def test_points_with_no_clock_are_ordered_and_counted_once(tmp_path):
    east = np.where(np.arange(COUNT) == 50, 1e7, X)
    (path := tmp_path / "log").write_text(logs.text({"x": east, "y": Y, "depth": VALUE}))
    log = Log([path])
    assert sum(line.startswith("points:") for line in log.sources[0].choices) == 1
    assert log.tally.skipped == {"fix: far off the track": 1, "sample: no position": 1}
