import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.typesys import Stores

from nodes.recorder.mcap_file import McapWriter, Scan
from online_wiener.core.errors import InputError
from tests.replay import logs
from tests.replay.logs import COURSE, SPEED, VALUE, VX, VY, bag_messages, write_bag


def with_probe(i):
    values = {"altitude": VALUE[i], "field__x": 0.6 * VALUE[i], "field__z": -0.8 * VALUE[i]}
    return bag_messages(i) | {"/probe": ("probe_msgs/msg/Probe", values)}


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_each_storage_with_a_custom_message_under_any_name(tmp_path, storage):
    path = write_bag(tmp_path / "bag", storage, with_probe)
    for value in (None, "/probe.altitude", "/probe.field"):
        logs.assert_mission(logs.read(path, value=value)[1])
    if storage != "ros1":
        (path / "metadata.yaml").unlink()
        file = next(path.iterdir()).rename(path / "renamed.dat")
        logs.assert_mission(logs.read(path)[1])
        logs.assert_mission(logs.read(file)[1])


def test_an_old_bag_that_defines_no_types(tmp_path):
    path = write_bag(tmp_path / "bag", "sqlite3", with_probe, Stores.ROS2_HUMBLE)
    with closing(sqlite3.connect(path / "bag.db3")) as database, database:
        database.execute("UPDATE schema SET schema_version = 3")
    logs.assert_mission(logs.read(path)[1])
    with pytest.raises(InputError, match="message_paths"):
        logs.read(path, value="/probe.altitude")
    (folder := tmp_path / "probe_msgs" / "msg").mkdir(parents=True)
    fields = "std_msgs/Header header\nfloat64 altitude\ngeometry_msgs/Vector3 field"
    (folder / "Probe.msg").write_text(fields)
    (folder / "._Probe.msg").write_bytes(b"\0\x05\x16\x07\xff")  # as macOS leaves it
    logs.assert_mission(logs.read(path, value="/probe.altitude", message_paths=(str(folder),))[1])


@pytest.mark.parametrize("kind", ["odometry", "world", "body"])
def test_twists(tmp_path, kind):
    def messages(i):
        odometry, half = bag_messages(i)["/odom"], (math.pi / 2 - COURSE[i]) / 2
        twist, imu = "geometry_msgs/msg/TwistStamped", "sensor_msgs/msg/Imu"
        motion = {
            "odometry": {
                "/odom": (
                    odometry[0],
                    {k: v for k, v in odometry[1].items() if "position" not in k},
                )
            },
            "world": {"/vel": (twist, {"twist__linear__x": VX[i], "twist__linear__y": VY[i]})},
            "body": {
                "/vel": (twist, {"twist__linear__x": SPEED[i], "header__frame_id": "base_link"}),
                "/imu": (imu, {"orientation__z": math.sin(half), "orientation__w": math.cos(half)}),
                "/cmd_vel": (twist, {"twist__linear__x": 9.0}),
            },
        }
        return motion[kind] | {"/sonar": bag_messages(i)["/sonar"]}

    logs.assert_mission(logs.read(write_bag(tmp_path / "bag", "mcap", messages))[1])


def test_bad_readings_and_another_clock_are_handled_by_name(tmp_path):
    def messages(i):
        found = bag_messages(i)
        found["/sonar"][1].update(
            {"header__stamp__sec": i + 1} | {"range": 99.0}
            if i == 7
            else {"header__stamp__sec": i + 1}
        )
        found["/fix"][1].update({"latitude": math.nan} if i == 9 else {})
        return found

    log, rows = logs.read(write_bag(tmp_path / "bag", "mcap", messages))
    assert log.tally.skipped == {"sample: out of range": 1, "fix: not a number": 1}
    assert "/sonar by arrival" in " ".join(log.choices)
    np.testing.assert_allclose(rows[:, 1], np.delete(logs.X, 7), atol=1e-3)


def test_an_ambiguous_choice_lists_the_candidates(tmp_path):
    def messages(i):
        return bag_messages(i) | {"/b" + name: each for name, each in bag_messages(i).items()}

    path = write_bag(tmp_path / "bag", "mcap", messages)
    with pytest.raises(InputError, match=r'"/b/sonar.range", "/sonar.range"'):
        logs.read(path)
    with pytest.raises(InputError, match=r'"/b/odom", "/odom". Choose one with --motion'):
        logs.read(path, value="/sonar")
    logs.assert_mission(logs.read(path, value="/sonar", motion="/odom", fix="/fix")[1])


def test_a_cut_mcap_is_read_up_to_the_cut_and_other_damage_is_named(tmp_path):
    writer = McapWriter(path := tmp_path / "cut.mcap")
    for entry in Scan(write_bag(tmp_path / "bag", "mcap") / "bag.mcap"):
        writer.write(entry)
        writer.flush() if entry.topic == "/sonar" else None
    writer.close(finish=False)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    log, rows = logs.read(path)
    assert 40 < len(rows) < 70
    np.testing.assert_allclose(rows[:, 3], VALUE[: len(rows)], atol=1e-5)
    assert log.tally.mended["file: read up to where it was cut"] == 1
    old = write_bag(tmp_path / "old.bag", "ros1")
    old.write_bytes(old.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"old\.bag is damaged"):
        logs.read(old)
