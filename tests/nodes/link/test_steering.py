"""The link node and an autopilot: what it sends, and all that must make it stop."""

import time

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nodes.messaging import topics
from nodes.messaging.folder import RAW_FILE
from nodes.messaging.raw import stored_records
from nodes.telemetry import station
from tests.nodes.link.test_lines import journalled, start
from tests.nodes.link.vehicles import GUIDED, HOLD, OFFBOARD, ORIGIN, POSITION, Boat

SURVEY = {"region": [0.0, 100.0, 0.0, 100.0], "origin": list(ORIGIN), "gate": 0, "mean": 6.0}
TIMEOUT = 2.0
NODES = ("estimator", "planner", "recorder", "view", "link")


def begin(system, boat, names=("estimator", "planner", "link"), **live):
    live = {"steer": True, "command_timeout": TIMEOUT, "planner": {"iterations": 1}} | live
    system.configure(SURVEY, mavlink=system.enter_context(boat).url, **live)
    system.watcher = system.probe(topics.COMMAND, topics.STATE)
    return {name: system.start(name) for name in names}


def steers(system, boat):
    now = time.monotonic()
    system.watcher.wait(lambda: len(boat.set_points(now, moving=True)) > 3)


def stops(system, boat, words, with_a_stop=True, seconds=TIMEOUT + 1.5):
    """Assert that nothing moves the boat from `command_timeout` on, and that health says why."""
    since, probe = time.monotonic(), system.watcher
    probe.wait(lambda: f"not steering: {words}" in probe.figure("link", "message"))
    probe.run_until(lambda: False, since + seconds - time.monotonic())
    assert boat.set_points(since + TIMEOUT, moving=True) == []
    assert boat.set_points(since + TIMEOUT + 1.3) == []
    last = boat.set_points()[-1][1]
    assert ((last.vx, last.vy) == (0.0, 0.0)) == with_a_stop


def kinds_sent(boat):
    return {(each.get_type(), getattr(each, "command", None)) for _, each in boat.heard}


def test_it_sends_the_planners_velocity_in_guided_mode_and_nothing_else(system):
    begin(system, boat := Boat(mode=HOLD))
    probe = system.watcher
    probe.wait(lambda: any(e["twist"]["linear"]["x"] for e in probe.seen[topics.COMMAND]))
    probe.wait(lambda: "not in guided mode" in probe.figure("link", "message"))
    assert boat.set_points() == []
    assert 0.1**2 < probe.seen[topics.STATE][-1]["pose"]["covariance"][0] < 2 * 0.1**2  # fix_noise

    boat.mode = GUIDED
    steers(system, boat)
    sent = boat.set_points(moving=True)[-1][1]
    probe.run_until(lambda: False, 0.2)
    asked = [each["twist"]["linear"] for each in probe.seen[topics.COMMAND]]
    assert min(abs(sent.vy - each["x"]) + abs(sent.vx - each["y"]) for each in asked) < 1e-6
    assert (sent.target_system, sent.coordinate_frame) == (1, mavlink.MAV_FRAME_LOCAL_NED)
    assert unignored(sent) == {"VX", "VY"}

    boat.mode, since = HOLD, time.monotonic()
    probe.run_until(lambda: False, TIMEOUT + 0.3)
    assert boat.set_points(since + TIMEOUT) == []
    assert kinds_sent(boat) == {
        ("HEARTBEAT", None), ("SET_POSITION_TARGET_LOCAL_NED", None),
        ("COMMAND_LONG", mavlink.MAV_CMD_SET_MESSAGE_INTERVAL),
    }  # fmt: skip
    requests = [each for _, each in boat.heard if each.get_type() == "COMMAND_LONG"]
    lacking = {mavlink.MAVLINK_MSG_ID_ATTITUDE, mavlink.MAVLINK_MSG_ID_WATER_DEPTH}
    assert {each.param1 for each in requests} == lacking
    assert {each.param2 for each in requests} == {200_000.0}
    assert {each.get_srcSystem() for _, each in boat.heard} == {station.OWN_SYSTEM}


def unignored(set_point):
    """Return the fields that the published bits of its mask leave in force."""
    bits = mavlink.enums["POSITION_TARGET_TYPEMASK"].items()
    names = (entry.name for bit, entry in bits if not set_point.type_mask & bit)
    return {
        name.removeprefix("POSITION_TARGET_TYPEMASK_").removesuffix("_IGNORE")
        for name in names
        if name.endswith("_IGNORE")
    }


@pytest.mark.end_to_end
def test_without_steer_no_set_point_is_ever_sent(system):
    nodes = begin(system, boat := Boat(), steer=False, link={"standby": True})
    probe = system.watcher
    probe.wait(
        lambda: sum(bool(e["twist"]["linear"]["x"]) for e in probe.seen[topics.COMMAND]) > 20
    )
    assert [system.stop(nodes[name]) for name in ("planner", "link")] == [0, 0]
    assert {kind for kind, _ in kinds_sent(boat)} == {"HEARTBEAT", "COMMAND_LONG"}


@pytest.mark.end_to_end
def test_every_failure_stops_the_boat_in_time_and_loses_nothing(system):
    nodes = begin(system, boat := Boat(), NODES)
    probe = system.watcher
    for name in NODES:
        probe.ready(name, nodes[name])
    steers(system, boat)

    boat.is_plugged = False
    stops(system, boat, "the autopilot is silent", seconds=30.0)
    assert unignored(boat.set_points()[-1][1]) == {"VX", "VY", "YAW_RATE"}
    boat.is_plugged = True
    steers(system, boat)

    boat.has_fix = False
    stops(system, boat, "the position is lost")
    boat.has_fix = True
    steers(system, boat)

    for name in NODES[:-1]:
        system.kill(nodes[name])
        stops(system, boat, f"the {name} is silent")
        nodes[name] = start(system, name)
        steers(system, boat)
    system.kill(nodes["link"])
    nodes["link"] = start(system, "link")
    steers(system, boat)

    boat.twin = True
    stops(system, boat, "there are several autopilots")
    assert [system.stop(nodes[name]) for name in ("link", "estimator")] == [0, 0]
    chunks = (each.chunk for each in stored_records(system.out / RAW_FILE))
    data = b"".join(chunk.data for chunk in chunks if chunk.protocol == "mavlink")
    received = mavlink.MAVLink(None).parse_buffer(data)
    depths = [each.current_distance for each in received if each.get_type() == "DISTANCE_SENSOR"]
    assert [round(100 * each.value) for each in journalled(system)] == depths
    assert len(depths) > 200


@pytest.mark.end_to_end
def test_the_end_of_the_mission_and_of_the_node_are_each_a_stop(system):
    nodes = begin(system, boat := Boat())
    steers(system, boat)
    assert system.stop(nodes["link"]) == 0
    assert [(m.vx, m.vy) for _, m in boat.set_points()[-3:]] == [(0.0, 0.0)] * 3

    system.kill(nodes["planner"])
    system.configure(SURVEY, mavlink=boat.url, steer=True, planner={"duration": 8.0})
    nodes = {name: system.start(name) for name in ("link", "planner")}
    steers(system, boat)
    system.watcher.wait(lambda: system.watcher.figure("planner", "finished") == "true")
    stops(system, boat, "the mission has ended")


@pytest.mark.end_to_end
@pytest.mark.parametrize("standby", [False, True])
def test_px4_is_steered_in_offboard_mode_and_gets_zeros_before_only_if_asked(system, standby):
    begin(system, boat := Boat(mavlink.MAV_AUTOPILOT_PX4, POSITION), link={"standby": standby})
    probe = system.watcher
    probe.wait(lambda: any(e["twist"]["linear"]["x"] for e in probe.seen[topics.COMMAND]))
    assert "not in offboard mode" in probe.figure("link", "message")
    assert (bool(boat.set_points()), boat.set_points(moving=True)) == (standby, [])
    boat.mode = OFFBOARD
    steers(system, boat)
    boat.kind = mavlink.MAV_TYPE_QUADROTOR
    stops(system, boat, "it is no boat or rover", with_a_stop=False)
