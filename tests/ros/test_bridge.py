"""Against real rclpy: `make test-ros` runs this where there is no network but loopback."""

import os
import socket
import subprocess
import sys
import time

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import NavSatFix, Range

from nodes.bridge.convert import fill, to_dict
from nodes.messaging import health, topics
from nodes.messaging.schemas import checker
from nodes.recorder.mcap_file import serialise
from online_wiener.core.config import write_config

KINDS = {
    topics.ODOMETRY: Odometry,
    topics.TWIST: TwistStamped,
    topics.POSE: PoseWithCovarianceStamped,
    topics.NAV_SAT_FIX: NavSatFix,
    topics.RANGE: Range,
    topics.TYPES[topics.PLAN]: Path,
}


def figures(status):
    return {pair.key: pair.value for pair in status.values}


@pytest.fixture(autouse=True)
def isolated():
    assert os.environ.get("ROS_PYTHON_CHECK_FIELDS") == "1"
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []


@pytest.mark.parametrize("kind", KINDS)
def test_our_messages_have_exactly_the_fields_and_encoding_of_ros(kind):
    message = KINDS[kind]()
    message.header.stamp.sec, message.header.frame_id = 7, "map"
    ours = checker(kind)(to_dict(message))
    assert fill(KINDS[kind](), ours) == message
    assert deserialize_message(serialise(kind, ours), KINDS[kind]) == message


@pytest.mark.parametrize("level", ["OK", "WARN", "ERROR", "STALE"])
def test_diagnostics_have_the_levels_and_encoding_of_ros(level):
    kind, condition = topics.TYPES[topics.DIAGNOSTICS], health.Health(getattr(health, level), "30°")
    ours = checker(kind)(health.diagnostics("estimator", "boat", condition, {"events": 7}))
    message = fill(DiagnosticArray(), ours)
    (status,) = message.status
    assert (status.level, status.message) == (getattr(DiagnosticStatus, level), "30°")
    assert figures(status) == {"ready": "true", "events": "7"}
    assert deserialize_message(serialise(kind, ours), DiagnosticArray) == message
    assert checker(kind)(to_dict(message)) == ours


def test_a_ros_vehicle_gets_its_state_a_plan_a_command_and_diagnostics(tmp_path):
    config = {"region": [0, 40, 0, 30], "size": 21, "origin": [60.0, 10.0], "drift": 0.01}
    write_config(tmp_path / "m.toml", config | {"live": {"planner": {"horizon": 4}}})
    command = [sys.executable, "-m", "online_wiener", "node", "--config", "m.toml"]
    nodes = [
        subprocess.Popen([*command, n], cwd=tmp_path) for n in ("bridge", "planner", "estimator")
    ]
    rclpy.init()
    boat, got, reports = rclpy.create_node("boat"), {}, {}
    try:
        for kind, topic in ((Odometry, "state"), (Path, "plan"), (TwistStamped, "command")):
            boat.create_subscription(
                kind, f"/wiener/{topic}", lambda m, t=topic: got.update({t: m}), 9
            )
        boat.create_subscription(
            DiagnosticArray,
            "/diagnostics",
            lambda m: reports.update({s.name: s for s in m.status}),
            9,
        )
        odometry, fix = Odometry(), NavSatFix(latitude=60.0001, longitude=10.0002)
        sample = Range(max_range=50.0, range=0.5)
        fix.status.status, odometry.twist.twist.linear.x = 0, 0.01
        odometry.pose.pose.orientation.z = odometry.pose.pose.orientation.w = 0.5**0.5
        outputs = [
            (boat.create_publisher(Odometry, "/odom", 10), odometry),
            (boat.create_publisher(NavSatFix, "/fix", 10), fix),
            (boat.create_publisher(Range, "/sample", qos_profile_sensor_data), sample),
        ]
        deadline = time.monotonic() + 200
        while not (
            len(got) == 3
            and got["plan"].poses
            and got["command"].twist.linear.x
            and len(reports) == len(nodes)
            and int(figures(reports["estimator"])["samples_used"])
        ):
            assert time.monotonic() < deadline, (got, reports)
            for publisher, message in outputs:
                message.header.stamp = boat.get_clock().now().to_msg()
                publisher.publish(message)
            rclpy.spin_once(boat, timeout_sec=0.05)
    finally:
        boat.destroy_node()
        rclpy.shutdown()
        for node in nodes:
            node.terminate()
        statuses = [node.wait(60) for node in nodes]
    position, velocity = got["state"].pose.pose.position, got["state"].twist.twist.linear
    assert (position.x, position.y) == pytest.approx((11.16, 11.14), abs=0.5)
    assert (velocity.x, velocity.y) == pytest.approx((0.0, 0.01), abs=1e-9)
    assert len(got["plan"].poses) == 5
    assert set(reports) == {"bridge", "planner", "estimator"}
    assert reports["estimator"].level in (DiagnosticStatus.OK, DiagnosticStatus.WARN)
    assert figures(reports["estimator"])["sample"] == "0.5"
    assert statuses == [0, 0, 0]
