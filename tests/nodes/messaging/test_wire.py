import math
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import online_wiener as ow
from nodes.estimator.state import StatePacker
from nodes.messaging import messages, topics, wire
from nodes.messaging.config import Live
from nodes.messaging.schemas import typestore
from nodes.recorder.mcap_file import serialise
from tests.nodes import vehicle

ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
)


def test_an_int_becomes_a_float_and_a_float32_is_rounded():
    topic, kind, message = vehicle.sample(1.0, 0.1)
    decoded = vehicle.envelope(topic, kind, message | {"max_range": 50}).message
    assert (decoded["range"], type(decoded["max_range"])) == (0.10000000149011612, float)


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        (lambda m: m["pose"]["covariance"].pop(), "pose.covariance"),
        (lambda m: m["header"]["stamp"].update(sec=1.5), "header.stamp.sec"),
        (lambda m: m["header"]["stamp"].update(nanosec=10**9), "nanosec"),
        (lambda m: m["pose"]["pose"]["position"].update(x=True), "position.x"),
        (lambda m: m.pop("header"), "header"),
        (lambda m: m.update(extra=1), "extra"),
    ],
)
def test_a_bad_field_is_named(change, detail):
    topic, kind, message = vehicle.fix(1.0)
    change(message)
    with pytest.raises(wire.Refused, match=detail):
        vehicle.envelope(topic, kind, message)


@settings(max_examples=300)
@given(st.data())
def test_any_field_may_hold_anything_and_what_passes_is_a_ros_message(data):
    message = messages.odometry(vehicle.ENU, 1.0, (1.0, 2.0), vehicle.NO_COVARIANCE, (0.0, 0.0))
    parent, key = None, None
    child = message
    while isinstance(child, dict) and (parent is None or data.draw(st.integers(0, 3))):
        parent, key = child, data.draw(st.sampled_from(sorted(child)))
        child = parent[key]
    parent[key] = data.draw(ANYTHING)
    with suppress(wire.Refused):
        decoded = vehicle.envelope("/odom", topics.ODOMETRY, message).message
        back = typestore().deserialize_cdr(serialise(topics.ODOMETRY, decoded), topics.ODOMETRY)
        x = decoded["pose"]["pose"]["position"]["x"]
        assert back.pose.pose.position.x == x or math.isnan(x)


@settings(max_examples=300)
@given(st.binary(max_size=60) | ANYTHING.map(msgpack.packb))
def test_noise_is_refused(body):
    with pytest.raises(wire.Refused):
        wire.decode(b"/odom\0" + body)


@pytest.mark.parametrize("frame", ["enu", "ned"])
@pytest.mark.parametrize("time", [0.0, -3.25, 1.7e9 + 0.125, 1e12])
def test_the_packed_state_is_the_plain_message(frame, time):
    live, moments = Live(world_frame=frame), ([1.0, -2.0], [[4.0, 0.5], [0.5, 3.0]])
    packed = StatePacker(live).pack(time, ow.Moments(*moments), np.array([0.25, -0.75]))
    envelope = wire.decode(wire.encode(topics.STATE, topics.ODOMETRY, "test", 0, packed))
    assert envelope.message == messages.odometry(live, time, *moments, (0.25, -0.75))
