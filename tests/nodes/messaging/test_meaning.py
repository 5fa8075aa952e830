"""Each test writes a bag, and gives its messages both to the live inputs and to a replay."""

import cmath
import dataclasses
import math

import msgpack
import numpy as np
import pytest
from rosbags.highlevel import AnyReader

import online_wiener as ow
from nodes.estimator.inputs import Inputs
from nodes.estimator.window import Window
from nodes.messaging import topics
from nodes.messaging.config import Live
from nodes.messaging.health import Tally
from nodes.messaging.wire import Refused
from online_wiener.core.errors import InputError
from online_wiener.data.corrections import Corrections
from online_wiener.data.rows import from_row
from replay.readers.log import Log
from replay.readers.options import LogOptions
from tests.nodes import vehicle
from tests.replay import logs
from tests.replay.logs import COUNT, COURSE, SPEED, START, VALUE, VX, VY, X, Y, bag_messages

IMU = "sensor_msgs/msg/Imu"
WORLD = VX + 1j * VY
BAD = range(40, 70)
"""The seconds in which a sensor fails."""


def plain(value):
    """Return a message of a bag as a socket would carry it."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name.islower()]
        return {name: plain(getattr(value, name)) for name in names if name[0] != "_"}
    return value.tolist() if isinstance(value, np.ndarray) else value


def live_events(path, restart=None, corrections=None, **keys):
    """Return the events and the counts by reason. At second `restart` only the memory is kept."""
    live, tally, memory = Live(**{"sample": "/sonar"} | keys), Tally(), {}
    inputs, window = Inputs(live, None, memory, tally, corrections), Window(live, tally)
    with AnyReader([path]) as bag:
        for connection, _, raw in bag.messages():
            topic, kind = connection.topic, connection.msgtype
            message = plain(bag.deserialize(raw, kind))
            if message["header"]["stamp"]["sec"] - START == restart:
                memory, restart = msgpack.unpackb(msgpack.packb(memory)), None
                inputs = Inputs(live, inputs.origin, memory, tally)
            try:
                for row in inputs.read(vehicle.envelope(topic, kind, message)):
                    for screened in window.screen(topic, row, 0):
                        window.hold(0, screened)
            except Refused as refusal:
                tally.add(refusal.reason)
    return [from_row(*row) for _, row in window.release(everything=True)], tally.counts


def bag_events(path, corrections=None, **options):
    log = Log([path], LogOptions(**options), corrections=corrections)
    return list(log.events()), log.tally.skipped


def of_kind(events, kind):
    """Return the last event of a kind in each second of the mission."""
    return {round(event.time - START): event for event in events if isinstance(event, kind)}


def velocities(events):
    return {i: complex(event.vx, event.vy) for i, event in of_kind(events, ow.Velocity).items()}


def assert_velocities(events, seconds=range(COUNT), tolerance=1e-9):
    found = velocities(events)
    np.testing.assert_allclose([found[i] for i in seconds], WORLD[seconds], atol=tolerance)


def facing(prefix, yaw):
    return {f"{prefix}__z": math.sin(yaw / 2), f"{prefix}__w": math.cos(yaw / 2)}


def with_imu(i, frame_id="base_link", kind=topics.TWIST):
    forward = "twist__" * (kind != topics.TWIST) + "twist__linear__x"
    return bag_messages(i) | {
        "/odom": (kind, {forward: SPEED[i], "header__frame_id": frame_id}),
        "/imu": (IMU, facing("orientation", math.pi / 2 - COURSE[i])),
    }


def with_turned_odometry(i, degrees):
    """The odom frame's x points `degrees` anticlockwise from east."""
    turn = math.radians(degrees)
    place = complex(X[i], Y[i]) * cmath.rect(1.0, -turn)
    values = facing("pose__pose__orientation", math.pi / 2 - COURSE[i] - turn) | {
        "pose__pose__position__x": place.real,
        "pose__pose__position__y": place.imag,
        "twist__twist__linear__x": SPEED[i],
        "header__frame_id": "odom",
    }
    return bag_messages(i) | {"/odom": (topics.ODOMETRY, values)}


@pytest.fixture
def write(tmp_path):
    return lambda messages: logs.write_bag(tmp_path / "bag", "mcap", messages)


@pytest.mark.parametrize(
    ("topic", "fault", "reason"),
    [
        ("/dvl", {"velocity_valid": False}, "no bottom lock"),
        ("/fix", {"status__status": -1}, "no lock"),
    ],
)
def test_an_altitude_with_no_lock_is_no_sample(write, topic, fault, reason):
    def messages(i):
        found = bag_messages(i) | {"/dvl": ("probe_msgs/msg/Dvl", {"velocity_valid": True})}
        found[topic][1].update({"altitude": 3.0} | fault if i in BAD else {"altitude": VALUE[i]})
        return found

    path, field = write(messages), f"{topic}.altitude"
    (live, counts), (bag, skipped) = live_events(path, sample=field), bag_events(path, value=field)
    for events in (live, bag):
        values = {i: event.value for i, event in of_kind(events, ow.Sample).items()}
        assert values == {i: VALUE[i] for i in range(COUNT) if i not in BAD}
    assert counts[f"{topic}: {reason}"] == skipped[f"sample: {reason}"] == len(BAD)


@pytest.mark.parametrize(
    ("frame_id", "kind", "frame"),
    [
        ("base_link", topics.TWIST, None),
        ("", topics.TWIST_WITH_COVARIANCE, None),
        ("hull", topics.TWIST, "body"),
    ],
)
def test_a_twist_along_the_body_is_turned_by_the_attitude(write, frame_id, kind, frame):
    path = write(lambda i: with_imu(i, frame_id, kind))
    live, counts = live_events(path, attitude="/imu", twist_frame=frame)
    assert_velocities(live)
    assert_velocities(bag_events(path, velocity_frame=frame)[0])
    assert "/odom: repeated stamp" not in counts


@pytest.mark.parametrize(("frame_id", "frame"), [("map", None), ("base_link", "world")])
def test_a_twist_of_the_world_is_not_turned(write, frame_id, frame):
    def messages(i):
        values = {"twist__linear__x": VX[i], "twist__linear__y": VY[i]}
        return with_imu(i) | {"/odom": (topics.TWIST, values | {"header__frame_id": frame_id})}

    path = write(messages)
    assert_velocities(live_events(path, attitude="/imu", twist_frame=frame)[0])
    assert_velocities(bag_events(path, velocity_frame=frame)[0])


def test_a_body_twist_with_no_attitude_is_not_taken_for_the_worlds(write):
    path = write(lambda i: {k: v for k, v in with_imu(i).items() if k != "/imu"})
    live, counts = live_events(path)
    assert (velocities(live), counts["/odom: no attitude yet"]) == ({}, COUNT)
    with pytest.raises(InputError, match="needs a heading"):
        bag_events(path, motion="/odom")


@pytest.mark.parametrize("fault", ["silent", "no orientation"])
def test_an_attitude_that_is_stale_or_disowned_turns_nothing(write, fault):
    def messages(i):
        found = with_imu(i)
        if i in BAD and fault == "silent":
            del found["/imu"]
        elif i in BAD:
            disowned = {"orientation__w": 1.0, "orientation_covariance": -np.eye(1, 9)[0]}
            found["/imu"] = (IMU, disowned)
        return found

    path = write(messages)
    live, counts = live_events(path, attitude="/imu", velocity_timeout=5.0)
    bag, skipped = bag_events(path)
    held = range(BAD.start, BAD.start + 5)
    for events in (live, bag):
        assert_velocities(events, [i for i in range(COUNT) if i not in BAD])
        found = velocities(events)
        assert [i for i in BAD if i in found] == list(held)
        last = cmath.phase(WORLD[BAD.start - 1])
        assert [cmath.phase(found[i]) for i in held] == pytest.approx([last] * len(held))
        assert min(of_kind(events, ow.VelocityLost)) in (held.stop - 1, held.stop)
    # The twist of the first good second also comes before its attitude.
    assert counts["/odom: attitude too old"] == len(BAD) - len(held) + 1
    disowned = len(BAD) * (fault != "silent")
    assert counts["/imu: no orientation"] == skipped["heading: no orientation"] == disowned


@pytest.mark.parametrize("degrees", [0, 30, 120, 180])
def test_an_odom_frame_is_turned_to_fit_the_fixes_and_a_restart_keeps_that(write, degrees):
    path = write(lambda i: with_turned_odometry(i, degrees))
    live, counts = live_events(path, restart=60)
    assert_velocities(live, range(30, COUNT), 1e-3)
    assert_velocities(bag_events(path)[0], range(COUNT - 1), 1e-3)
    assert ("/odom: turned to fit the fixes" in counts) == bool(degrees)


def test_a_given_rotation_holds_from_the_first_velocity(write):
    path = write(lambda i: with_turned_odometry(i, 120))
    assert_velocities(live_events(path, rotation=120)[0])
    assert_velocities(bag_events(path, rotation=120)[0], range(COUNT - 1))


def test_a_learned_turn_carries_the_vehicle_through_a_dive(write):
    def messages(i):
        return {k: v for k, v in with_turned_odometry(i, 120).items() if k != "/fix" or i < 60}

    mapper = ow.Mapper(ow.Settings(**logs.CONFIG))
    for event in live_events(write(messages))[0]:
        if not isinstance(event, ow.Sample):
            mapper.handle(event)
    assert mapper.position.mean == pytest.approx([X[-1], Y[-1]], abs=0.5)


def test_a_fix_that_states_100_m_hardly_moves_the_vehicle(write):
    def messages(i):
        found, variance = bag_messages(i), 100.0**2 if i else 0.25
        found["/fix"][1].update(
            latitude=logs.LAT[i] + bool(i) * 2.0 / 111e3,
            position_covariance=variance * np.eye(3).ravel(),
            position_covariance_type=2,
        )
        return found

    path = write(messages)
    for events, _ in (live_events(path), bag_events(path)):
        assert [fix.std for fix in of_kind(events, ow.Fix).values()] == [0.5] + [100] * (COUNT - 1)
        mapper = ow.Mapper(ow.Settings(**logs.CONFIG))
        for event in events:
            if not isinstance(event, ow.Sample):
                mapper.handle(event)
        assert mapper.position.mean == pytest.approx([X[-1], Y[-1]], abs=0.2)


@pytest.mark.parametrize("source", ["imu", "odometry", "turned odometry"])
def test_a_sample_has_the_heading_of_its_time(write, source):
    def messages(i):
        found = with_imu(i) if source == "imu" else with_turned_odometry(i, 70 * ("turn" in source))
        return {topic: found[topic] for topic in sorted(found, key="/sonar".__eq__)}

    path, keys = write(messages), {"attitude": "/imu"} if source == "imu" else {}
    for events in (live_events(path, **keys)[0], bag_events(path)[0]):
        samples = of_kind(events, ow.Sample)
        found = [complex(*samples[i].facing) for i in range(60, COUNT)]
        np.testing.assert_allclose(found, np.sign(WORLD[60:]), atol=0.02)


def test_a_sample_of_low_quality_is_left_out(write):
    def messages(i):
        found = bag_messages(i)
        found["/sonar"][1]["variance"] = math.nan if i == 5 else 4.0 if i in BAD else 0.5
        return found

    path, limit = write(messages), Corrections(max_quality=1.0)
    live, counts = live_events(path, corrections=limit, quality="variance")
    bag, skipped = bag_events(path, limit, quality="variance")
    assert counts["/sonar: low quality"] == skipped["sample: low quality"] == len(BAD) + 1
    for events in (live, bag):
        assert of_kind(events, ow.Sample).keys() == set(range(COUNT)) - {5, *BAD}
