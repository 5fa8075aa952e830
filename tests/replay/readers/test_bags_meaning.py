"""Which of a bag's topics and transforms are believed, and how far."""

import cmath
import math

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

import online_wiener as ow
from online_wiener.core.errors import InputError
from online_wiener.sensors.readings import FaultCounts
from replay.readers.bags import looking
from replay.readers.bags.decoding import Deserialiser
from replay.readers.bags.source import BagSource
from replay.readers.options import LogOptions
from tests.replay import logs
from tests.replay.logs import (
    COUNT,
    COURSE,
    SPEED,
    TIME,
    VALUE,
    X,
    Y,
    assert_mission,
    bag_messages,
    blank,
    write_bag,
)

YAW, PLACE = math.pi / 2 - COURSE, X + 1j * Y
IMU, TF = "sensor_msgs/msg/Imu", "tf2_msgs/msg/TFMessage"
STORE = get_typestore(Stores.ROS2_JAZZY)


def turn(field, yaw):
    return {f"{field}__z": math.sin(yaw / 2), f"{field}__w": math.cos(yaw / 2)}


def readings(path, **options):
    source = BagSource(path, LogOptions(**options))
    return source, list(source.readings(FaultCounts()))


def assert_yaws(found, expected):
    yaws = np.array([a for each in found for a in (each.yaw, each.heading) if a is not None])
    np.testing.assert_allclose(np.exp(1j * yaws), np.exp(1j * expected), atol=1e-9)


def write_transforms(path, moving, static=(), carrier="sonar"):
    """Each transform is a parent, a child, x + iy and a yaw, and comes in a message of its own."""

    def transforms(time, *links):
        stamped = [
            blank(
                STORE,
                "geometry_msgs/msg/TransformStamped",
                header__stamp__sec=time,
                header__frame_id=parent,
                child_frame_id=child,
                transform__translation__x=place.real,
                transform__translation__y=place.imag,
                **turn("transform__rotation", yaw),
            )
            for parent, child, place, yaw in links
        ]
        return STORE.serialize_cdr(STORE.types[TF](stamped), TF)

    kind = "sensor_msgs/msg/Temperature"
    with Writer(path, version=9) as writer:
        tf, tf_static, sensor = (
            writer.add_connection(*each, typestore=STORE)
            for each in (("/tf", TF), ("/tf_static", TF), ("/temp", kind))
        )
        writer.write(tf_static, int(TIME[0]) * 10**9, transforms(0, *static))
        for i, time in enumerate(TIME.astype(int).tolist()):
            for order, link in enumerate(moving(i)):
                writer.write(tf, time * 10**9 + order, transforms(time, link))
            values = {"header__stamp__sec": time, "header__frame_id": carrier}
            message = blank(STORE, kind, temperature=VALUE[i], **values)
            writer.write(sensor, time * 10**9 + 9, STORE.serialize_cdr(message, kind))
    return path


def test_odometry_from_transforms_through_static_frames(tmp_path):
    def moving(i):
        footprint = (PLACE[i] - cmath.rect(0.4, YAW[i]) - 5) * cmath.rect(1, -0.7)
        return [
            ("base_link", "wheel", 0.2j, i),
            ("/odom", "base_footprint", footprint, YAW[i] - 0.7),
        ]

    static = [("base_footprint", "base_link", 0.4, 0), ("base_link", "sonar", 1, 0)]
    static += [("map", "odom", 5, 0.7), ("earth", "map", 4e6, 1.0)]
    log, rows = logs.read(path := write_transforms(tmp_path / "bag", moving, static))
    assert_mission(rows)
    assert "dead reckoning: the positions of /tf (map → base_link)" in log.choices
    assert_yaws(readings(path)[1], YAW)


def test_a_localiser_in_the_transforms_gives_fixes(tmp_path):
    def moving(i):
        drift, twist = 0.1 * i, 0.002 * i
        reckoned = (PLACE[i] - drift) * cmath.rect(1, -twist)
        return [("map", "odom", drift, twist), ("odom", "base_link", reckoned, YAW[i] - twist)]

    log, rows = logs.read(path := write_transforms(tmp_path / "bag", moving))
    assert_mission(rows)
    assert "fixes: /tf (map → base_link)" in log.choices
    assert_mission(logs.read(path, fix="/tf", motion="/tf")[1])
    for options in ({"motion": "/tf"}, {"fix": "none"}):
        rows = logs.read(path, **options)[1]
        reckoned = [moving(i)[1][2] for i in range(COUNT)]
        np.testing.assert_allclose(rows[:, 1] + 1j * rows[:, 2], reckoned, atol=1e-6)


@pytest.mark.parametrize("base", ["base_link", "hull"])
def test_of_two_vehicles_the_one_with_the_sensor_is_followed(tmp_path, base):
    def moving(i):
        return [("odom", f"a/{base}", -PLACE[i], 0), ("odom", f"b/{base}", PLACE[i], YAW[i])]

    static = [(f"b/{base}", "sonar", 1, 0)]
    assert_mission(logs.read(write_transforms(tmp_path / "known", moving, static))[1])
    path = write_transforms(tmp_path / "unknown", moving, carrier="")
    with pytest.raises(InputError, match=f'"a/{base}", "b/{base}"'):
        logs.read(path)
    assert_mission(logs.read(path, motion=f"/tf.b/{base}")[1])


def test_transforms_that_never_move_are_no_navigation(tmp_path):
    path = write_transforms(tmp_path / "bag", lambda i: [("odom", "base_link", 1j, 0)])
    with pytest.raises(InputError, match="no navigation"):
        logs.read(path)
    with pytest.raises(InputError, match="no vehicle moves in /tf"):
        logs.read(path, fix="/tf")


def test_an_imu_with_no_orientation_is_passed_over(tmp_path):
    def messages(i):
        none = {"orientation_covariance": np.array([-1.0] + [0.0] * 8)}
        twist = {"twist__linear__x": SPEED[i], "header__frame_id": "base_link"}
        return {
            "/dvl": ("geometry_msgs/msg/TwistStamped", twist),
            "/imu": (IMU, turn("orientation", 1.0) | none),
            "/attitude": ("geometry_msgs/msg/QuaternionStamped", turn("quaternion", YAW[i])),
            "/sonar": bag_messages(i)["/sonar"],
        }

    assert_mission(logs.read(path := write_bag(tmp_path / "bag", "sqlite3", messages))[1])
    with pytest.raises(InputError, match=r'heading cannot be /imu\. Choose from "/attitude"'):
        logs.read(path, heading="/imu")


def test_a_fix_has_the_error_that_it_states(tmp_path):
    def messages(i):
        found, variance = bag_messages(i), 1e4 if i % 2 else 4.0
        covariance = variance * np.eye(3).ravel()
        found["/fix"][1].update(position_covariance=covariance, position_covariance_type=2)
        return found

    log = logs.read(write_bag(tmp_path / "bag", "sqlite3", messages))[0]
    assert [e.std for e in log.events() if isinstance(e, ow.Fix)] == [2.0, 100.0] * (COUNT // 2)


def test_the_yaw_is_the_odometrys_unless_a_heading_is_named(tmp_path):
    def messages(i):
        still = {"pose__pose__position__x": X[i], "pose__pose__orientation__w": 1.0}
        return bag_messages(i) | {
            "/imu": (IMU, turn("orientation", YAW[i] + 0.3)),
            "/unfilled": ("nav_msgs/msg/Odometry", still),
        }

    path = write_bag(tmp_path / "bag", "sqlite3", messages)
    assert_yaws(readings(path)[1], YAW)
    assert_yaws(readings(path, heading="/imu")[1], YAW + 0.3)
    assert all(each.yaw is None for each in readings(path, motion="/unfilled")[1])
    assert_mission(logs.read(path, heading="/imu")[1])


def test_refused_samples_and_quality(tmp_path):
    def messages(i):
        dvl = {"altitude": VALUE[i], "velocity_valid": i != 4, "field__x": float(i)}
        rare = {"/level": ("sensor_msgs/msg/Illuminance", {"illuminance": float(i)})}
        return (rare if i % 10 == 5 else {}) | {
            "/odom": bag_messages(i)["/odom"],
            "/dvl": ("probe_msgs/msg/Dvl", dvl),
        }

    path = write_bag(tmp_path / "bag", "mcap", messages)

    def samples(quality):
        source, found = readings(path, value="/dvl.altitude", quality=quality)
        assert any(line.startswith("quality: /") for line in source.choices)
        return [each for each in found if each.value is not None]

    for quality in ("field.x", "/dvl.field.x"):
        assert [each.quality for each in samples(quality)] == list(range(COUNT))
    refused = [(e.value, e.fault, e.quality) for e in samples("velocity_valid") if e.fault]
    assert refused == [(VALUE[4], "no bottom lock", 0.0)]
    latest = [math.nan] * 5 + [i - (i - 5) % 10 for i in range(5, COUNT)]
    np.testing.assert_equal([each.quality for each in samples("/level.illuminance")], latest)
    with pytest.raises(InputError, match=r'"/dvl\.velocity_valid"'):
        samples("confidence")
    with pytest.raises(InputError, match='no topic "/absent"'):
        samples("/absent.data")


def test_the_look_is_bounded_and_still_finds_a_late_start(tmp_path, monkeypatch):
    def messages(i):
        gauge = ("geometry_msgs/msg/PointStamped", {"point__z": float(i)})
        parked = ("geometry_msgs/msg/PointStamped", {})
        odometry = bag_messages(max(i - 90, 0))["/odom"]
        return {"/odom": odometry, "/z": gauge, "/o": parked, "/sonar": bag_messages(i)["/sonar"]}

    path, decode, decoded = write_bag(tmp_path / "bag", "mcap", messages), Deserialiser.decode, []
    monkeypatch.setattr(looking, "FIRST_MESSAGES", 5)
    monkeypatch.setattr(looking, "LATER_MESSAGES", 10)
    monkeypatch.setattr(Deserialiser, "decode", lambda *each: decoded.append(1) or decode(*each))
    source, found = readings(path)
    assert source.has_poses and len(decoded) < 2 * COUNT + 50
    np.testing.assert_allclose([each.pose for each in found if each.pose][90:], np.c_[X, Y][:30])
