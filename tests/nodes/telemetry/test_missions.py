"""`plan --upload` against the simulated boat, also over a bad radio, and our MAVLink's numbers."""

import json
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nodes.link import steering
from nodes.simulator import autopilot as simulated
from nodes.telemetry import missions, station
from nodes.telemetry.urls import parse_url
from online_wiener import InputError
from tests.nodes.link.vehicles import HOLD, ORIGIN, free_port

CONFIG = f"""origin = {list(ORIGIN)}
[live.planner]
boundary = [[0, 0], [160, 0], [160, 60], [80, 60], [80, 120], [0, 120]]
holes = [[[30, 70], [50, 70], [40, 90]]]
home = [20, 20]
speed = 1.5
distance = 900
iterations = 1
"""


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    from online_wiener.__main__ import main

    (config := (folder := tmp_path_factory.mktemp("plan")) / "survey.toml").write_text(CONFIG)
    assert main(["plan", "--config", str(config), "--out", str(folder)]) == 0
    return json.loads((folder / "mission.plan").read_text())


@pytest.fixture
def boat(monkeypatch):
    """The simulated autopilot, on a thread, with the `url` at which it is found."""
    monkeypatch.setattr(station, "HEARTBEAT_PERIOD", 0.05)
    monkeypatch.setattr(missions, "HEARTBEAT_PERIOD", 0.05)
    monkeypatch.setattr(missions, "ANSWER_WAIT", 0.1)
    port, ends = free_port(), threading.Event()
    boat = simulated.SimulatedAutopilot(f"udpout:127.0.0.1:{port}", ORIGIN, 2.0)
    boat.url = f"udpin:127.0.0.1:{port}"

    def serve():
        while not ends.wait(0.001):
            boat.serve()

    with ExitStack() as stack:
        stack.enter_context(closing(boat))
        (thread := threading.Thread(target=serve)).start()
        stack.callback(thread.join)
        stack.callback(ends.set)
        yield boat


def upload(boat, plan, system=None):
    missions.upload(parse_url(boat.url), plan, system, print)


def assert_has(boat, plan):
    route, fence = (boat._stores.items[part] for part in (missions.ROUTE, missions.FENCE))
    wanted = [item["params"][4:6] for item in plan["mission"]["items"]]
    np.testing.assert_allclose(
        [(e.x / 1e7, e.y / 1e7) for e in route[1:]], wanted, atol=1e-7, rtol=0
    )
    assert (route[2].command, route[2].param2) == (mavlink.MAV_CMD_DO_CHANGE_SPEED, 1.5)
    assert [(each.command, each.param1) for each in fence] == [(5001, 6)] * 6 + [(5002, 3)] * 3


def test_the_command_sends_the_route_and_the_fence(boat, cli, tmp_path):
    (config := tmp_path / "survey.toml").write_text(CONFIG)
    printed = cli("plan", "--config", config, "--out", tmp_path, "--upload", boat.url)
    assert "System 1 has the fence: 9 items, read back" in printed
    assert_has(boat, json.loads((tmp_path / "mission.plan").read_text()))
    assert boat._mode == station.ROVER_GUIDED


def test_it_gets_through_a_radio_that_loses_and_repeats_packets(boat, plan, monkeypatch):
    monkeypatch.setattr(missions, "ANSWER_WAIT", 0.03)
    monkeypatch.setattr(missions, "ATTEMPTS", 30)
    rng, send, answer = np.random.default_rng(0), boat._stores._party.send, boat._stores.answer

    def unreliable(deliver):
        return lambda *a, **k: [deliver(*a, **k) for _ in range(rng.choice(3, p=[0.15, 0.7, 0.15]))]

    boat._stores._party.send, boat._stores.answer = unreliable(send), unreliable(answer)
    upload(boat, plan)
    assert_has(boat, plan)


def test_a_route_that_comes_back_changed_is_an_error(boat, plan):
    answer = boat._stores.answer

    def moved(message):
        if message.get_type() == "MISSION_ITEM_INT" and (message.mission_type, message.seq) == (
            0,
            4,
        ):
            message.x += 100
        answer(message)

    boat._stores.answer = moved
    with pytest.raises(InputError, match="route differs from what was sent, at item 4"):
        upload(boat, plan)


def test_a_refusal_a_silence_and_a_running_mission_are_named(boat, plan, monkeypatch):
    boat._mode = station.ROVER_AUTO
    with pytest.raises(InputError, match="may be running a mission"):
        upload(boat, plan)
    assert boat._stores.items == {}

    to = {"target_system": station.OWN_SYSTEM, "target_component": 0, "mission_type": 1}
    full, boat._mode = mavlink.MAV_MISSION_NO_SPACE, HOLD
    boat._stores.answer = lambda message: boat._station.send("MISSION_ACK", type=full, **to)
    time.sleep(0.1)
    with pytest.raises(InputError, match=r"refuses the fence: .* storage space"):
        upload(boat, plan)
    boat._stores.answer = lambda message: None
    with pytest.raises(InputError, match="stopped answering"):
        upload(boat, plan)
    monkeypatch.setattr(missions, "AUTOPILOT_WAIT", 0.3)
    with pytest.raises(InputError, match=r"System 7 is not at .*: it has only 1"):
        upload(boat, plan, system=7)
    boat.url = "./none:57600"
    with pytest.raises(InputError, match=r"No autopilot is at \./none:57600: No such file"):
        upload(boat, plan)


def test_only_ardupilots_route_begins_with_its_home(plan):
    ardupilot, px4 = (missions.items_of(plan, firmware)[missions.ROUTE] for firmware in (3, 12))
    assert len(px4) == len(plan["mission"]["items"]) == len(ardupilot) - 1


PUBLISHED = {
    station: {
        "ONBOARD_COMPUTER": "MAV_COMP_ID_ONBOARD_COMPUTER",
        "ARDUPILOT": "MAV_AUTOPILOT_ARDUPILOTMEGA",
        "NO_AUTOPILOT": "MAV_AUTOPILOT_INVALID",
        "PX4": "MAV_AUTOPILOT_PX4",
        "ROVER": "MAV_TYPE_GROUND_ROVER",
        "BOAT": "MAV_TYPE_SURFACE_BOAT",
        "ONBOARD_CONTROLLER": "MAV_TYPE_ONBOARD_CONTROLLER",
        "HAS_CUSTOM_MODE": "MAV_MODE_FLAG_CUSTOM_MODE_ENABLED",
        "ARMED": "MAV_MODE_FLAG_SAFETY_ARMED",
        "ACTIVE": "MAV_STATE_ACTIVE",
        "SET_MESSAGE_INTERVAL": "MAV_CMD_SET_MESSAGE_INTERVAL",
        "ROVER_AUTO": "ROVER_MODE_AUTO",
        "ROVER_GUIDED": "ROVER_MODE_GUIDED",
    },
    missions: {
        "ROUTE": "MAV_MISSION_TYPE_MISSION",
        "FENCE": "MAV_MISSION_TYPE_FENCE",
        "ACCEPTED": "MAV_MISSION_ACCEPTED",
        "OUT_OF_SEQUENCE": "MAV_MISSION_INVALID_SEQUENCE",
        "WAYPOINT": "MAV_CMD_NAV_WAYPOINT",
        "CHANGE_SPEED": "MAV_CMD_DO_CHANGE_SPEED",
        "INSIDE": "MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION",
        "OUTSIDE": "MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION",
        "GLOBAL": "MAV_FRAME_GLOBAL",
    },
    steering: {"LOCAL_NED": "MAV_FRAME_LOCAL_NED"},
    simulated: {
        "DO_SET_MODE": "MAV_CMD_DO_SET_MODE",
        "DONE": "MAV_RESULT_ACCEPTED",
        "DENIED": "MAV_RESULT_DENIED",
        "UNSUPPORTED": "MAV_RESULT_UNSUPPORTED",
        "ULTRASOUND": "MAV_DISTANCE_SENSOR_ULTRASOUND",
        "FACING_DOWN": "MAV_SENSOR_ROTATION_PITCH_270",
    },
}


def test_our_numbers_are_the_published_ones(monkeypatch):
    for module, names in PUBLISHED.items():
        for ours, theirs in names.items():
            assert getattr(module, ours) == getattr(mavlink, theirs), ours
    monkeypatch.setenv("MAVLINK20", "1")
    from pymavlink import mavutil

    modes = (mavutil.PX4_CUSTOM_MAIN_MODE_AUTO, mavutil.PX4_CUSTOM_MAIN_MODE_OFFBOARD)
    assert modes == (station.PX4_AUTO, station.PX4_OFFBOARD)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("tcp:boat.local:2947", ("tcp", "boat.local", 2947)),
        ("UDPIN://0.0.0.0:14550", ("udpin", "0.0.0.0", 14550)),
        ("udpout:[::1]:14550", ("udpout", "::1", 14550)),
        ("/dev/ttyUSB0,4800", ("serial", "/dev/ttyUSB0", 4800)),
        ("serial:///dev/by-path/usb-0:1:1.0:57600", ("serial", "/dev/by-path/usb-0:1:1.0", 57600)),
        ("COM3:57600", ("serial", "COM3", 57600)),
    ],
)
def test_a_url_is_read_and_written_again(text, parts):
    assert parse_url(text) == parse_url(str(parse_url(text))) == parts


@pytest.mark.parametrize("text", ["", "tcp:5760", "tcp:a:0", "udpin:a:70000", "a:1", "/dev/x:0"])
def test_no_part_of_a_url_has_a_default(text):
    with pytest.raises(InputError, match="is no link"):
        parse_url(text)
