import math

import pytest

from nodes.estimator.inputs import Inputs
from nodes.messaging import messages, topics
from nodes.messaging.config import Live
from nodes.messaging.wire import Refused
from tests.nodes import vehicle

QUARTER_TURN = {"x": 0.0, "y": 0.0, "z": math.sqrt(0.5), "w": math.sqrt(0.5)}


def read(*triples, **live):
    inputs = Inputs(Live(**live), (60.0, 10.0), {})
    return [row[2:] for triple in triples for row in inputs.read(vehicle.envelope(*triple))]


def odometry(topic="/odom", orientation=QUARTER_TURN):
    message = messages.odometry(vehicle.ENU, 1.0, (3.0, 4.0), vehicle.NO_COVARIANCE, (2.0, 1.0))
    message["pose"]["pose"]["orientation"] = orientation
    return topic, topics.ODOMETRY, message


def satellite_fix(status=0):
    message = {"header": messages.header(1.0), "status": {"status": status, "service": 1}}
    place = {"latitude": 60.001, "longitude": 10.0, "altitude": 0.0}
    cov = {"position_covariance": [4.0, 0, 0, 0, 4.0, 0, 0, 0, 9.0], "position_covariance_type": 2}
    return "/fix", topics.NAV_SAT_FIX, message | place | cov


@pytest.mark.parametrize(
    ("live", "east_north"),
    [({}, (-1, 2)), ({"world_frame": "ned"}, (2, -1)), ({"odometry_frame": "world"}, (2, 1))],
)
def test_an_odometry_twist_is_turned_by_its_pose(live, east_north):
    assert read(odometry(), **live)[0][:2] == pytest.approx(east_north)


def test_a_body_twist_is_turned_by_the_attitude_topic():
    live, twist = {"twist_frame": "body", "attitude": "/imu"}, vehicle.velocity(1.0, 2.0, 1.0)
    assert read(odometry("/imu"), twist, **live)[0][:2] == pytest.approx((-1, 2))
    with pytest.raises(Refused, match="no attitude yet"):
        read(twist, **live)


def test_a_twist_that_names_no_frame_is_the_worlds_where_there_is_no_attitude():
    twist = odometry()[2]["twist"]
    triple = "/odom", topics.TWIST_WITH_COVARIANCE, {"header": messages.header(1.0), "twist": twist}
    assert read(triple)[0][:2] == (2.0, 1.0)


@pytest.mark.parametrize(
    ("variance", "std"), [(4.0, 2.0), (1e6, 1e3), (0.0, math.nan), (-1.0, math.nan)]
)
def test_a_covariance_is_believed_if_it_is_positive(variance, std):
    assert read(vehicle.fix(1.0, variance=variance))[0][2] == pytest.approx(std, nan_ok=True)


def test_a_satellite_fix_is_projected():
    assert read(satellite_fix())[0] == pytest.approx((0.0, 111.41, 2.0), abs=0.01)


def test_the_first_fix_with_a_lock_is_the_origin():
    inputs = Inputs(Live(), None, {})
    with pytest.raises(Refused, match="no lock"):
        inputs.read(vehicle.envelope(*satellite_fix(-1)))
    assert inputs.origin is None
    assert inputs.read(vehicle.envelope(*satellite_fix()))[0][2:4] == pytest.approx(
        (0, 0), abs=1e-6
    )
    assert inputs.origin == (60.001, 10.0)


def test_any_numeric_field_or_vector_is_a_sample():
    message = {"header": messages.header(1.0), "a": {"b": 7, "v": {"x": 3, "y": 0.0, "z": 4}}}
    triple = ("/probe", "probe_msgs/msg/Probe", message)
    assert [read(triple, sample=f"/probe.a.{name}")[0][0] for name in "bv"] == [7.0, 5.0]


@pytest.mark.parametrize(
    ("triple", "reason"),
    [
        (satellite_fix(-1), "no lock"),
        (vehicle.sample(1.0, 51.0), "out of range"),
        (vehicle.velocity(1.0, math.nan), "not a number"),
        (odometry(orientation=dict.fromkeys("xyzw", 0.0)), "no rotation"),
        (odometry("/odom_raw"), "not an input topic"),
        (("/odom", *vehicle.sample(1.0)[1:]), "wrong type"),
    ],
)
def test_what_cannot_be_used_has_a_reason(triple, reason):
    with pytest.raises(Refused, match=reason):
        read(triple)
