"""A whole survey by a boat that speaks only MAVLink, with MAVProxy between it and the link."""

import os
import subprocess

import numpy as np
import pytest
import shapely
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.interpolate import griddata

import online_wiener as ow
from nodes.messaging import messages, topics
from nodes.recorder.journal import Recording
from online_wiener.survey.simulated import terrain
from tests.nodes.link.vehicles import ORIGIN, free_port
from tests.peers.conftest import PEERS

BOUNDARY = [(0, 0), (240, 0), (240, 90), (120, 90), (120, 180), (0, 180)]
ISLAND = [(50, 70), (75, 70), (62, 100)]
AREA = shapely.Polygon(BOUNDARY, [ISLAND])
SEED, RATE = int(os.environ.get("SEED", "0")), 6.0
"""At a higher rate, the delay through the processes would be that of a much slower radio."""


def linear(events, field, points):
    """Interpolate between the soundings, less those that are truly false."""
    fixes = np.array([(e.time, e.x, e.y) for e in events if isinstance(e, ow.Fix)])
    times, depths = np.transpose([(e.time, e.value) for e in events if isinstance(e, ow.Sample)])
    places = np.transpose([np.interp(times, fixes[:, 0], column) for column in fixes.T[1:]])
    is_good = np.abs(depths - field(places)) < 2.0
    return griddata(places[is_good], depths[is_good], points)


def assert_as_published(packets):
    """Every message decodes, and each field that has an enum holds a value of it."""
    for each in packets:
        for name, enum in each.fieldenums_by_name.items():
            entries, value = mavlink.enums[enum], getattr(each, name)
            if entries.bitmask:
                assert value & ~sum(bit for bit in entries if bit.bit_count() == 1) == 0, each
            else:
                assert value in entries, each


@pytest.mark.timeout(600)
def test_the_boat_surveys_an_l_with_an_island_in_a_current(capsys, cli, peer, system):
    boat, link = free_port(), free_port()
    system.configure(
        base={"origin": list(ORIGIN)}, refine=True, mavlink=f"udpin:127.0.0.1:{link}", steer=True,
        planner={"boundary": BOUNDARY, "holes": [ISLAND], "distance": 2000.0},
        simulator={"mavlink": f"udpout:127.0.0.1:{boat}", "rate": RATE, "seed": SEED},
    )  # fmt: skip
    proxy = peer(
        PEERS / "mavproxy.py", f"--master=udpin:127.0.0.1:{boat}", f"--out=udp:127.0.0.1:{link}",
        "--streamrate=-1", "--mav20", "--default-modules=mode", "--logfile=all.tlog",
        stdin=subprocess.PIPE,
    )  # fmt: skip
    live, probe = system.live(), system.probe(topics.TRUE_STATE)

    def says(words):
        probe.wait(lambda: words in probe.figure("link", "message"))

    def has_room_to_drift():
        place = messages.position_of(probe.live, probe.seen[topics.TRUE_STATE][-1])
        return AREA.boundary.distance(shapely.Point(place)) > 28.0

    probe.wait(lambda: int(probe.figure("planner", "metres")) > 20)
    assert probe.run_until(has_room_to_drift, 150.0)
    assert probe.figure("link", "steering") == "true"
    print("mode HOLD", file=proxy.stdin, flush=True)  # as the operator would
    says("not steering: it is not in guided mode")
    sent = probe.figure("link", "set_points")
    probe.run_until(lambda: False, 1.0)
    assert probe.figure("link", "set_points") == sent
    print("mode GUIDED", file=proxy.stdin, flush=True)
    assert probe.run_until(lambda: probe.figure("planner", "finished") == "true", 280.0)
    says("not steering: the mission has ended")
    probe.run_until(lambda: False, 4.0)  # in which it must not drift out
    assert system.stop(live) == 0, system.log("live")

    field = terrain.lake(SEED)
    true = np.loadtxt(system.out / "true_track.csv", delimiter=",", skiprows=1)
    track = shapely.LineString(true[:, 1:3])
    points = np.random.default_rng(0).uniform(0.0, [240.0, 180.0], (8000, 2))
    points = points[shapely.contains_xy(AREA, *points.T)]
    found = ow.FieldMap.load(system.out).query(points)
    errors, events = found[0] - field(points), Recording.open(system.out / "mission.mcap").events()
    theirs = linear(list(events), field, points) - field(points)
    ours, theirs = (np.sqrt(np.mean(e[np.isfinite(theirs)] ** 2)) for e in (errors, theirs))
    held, room = np.mean(np.abs(errors) <= 1.96 * found[1]), track.distance(AREA.boundary)
    with capsys.disabled():
        print(f"\n{track.length:.0f} m of track, at least {room:.1f} m from every edge")
        print(f"error {ours:.3f} m, linear {theirs:.3f} m, {held:.1%} in the band")
    assert AREA.contains(track) and track.length > 1800.0 and np.hypot(*true[0, 7:9]) > 0.3
    assert ours < theirs
    assert held > 0.75  # of one small survey, 84 to 100% by where its lanes fall

    cli("replay", system.out / "mission.mcap", "--out", system.folder / "again")
    assert np.array_equal(ow.FieldMap.load(system.folder / "again").query(points), found)
    assert_as_published(packets := logged(system.folder / "all.tlog"))
    sent = {each.get_type() for each in packets if each.get_srcSystem() == 250}
    assert sent == {"HEARTBEAT", "COMMAND_LONG", "SET_POSITION_TARGET_LOCAL_NED"}


def logged(path):
    """Return the messages that passed through MAVProxy."""
    data, at, codec, found = path.read_bytes(), 0, mavlink.MAVLink(None), []
    while at + 10 < len(data) and (end := at + 20 + data[at + 9]) <= len(data):
        found.append(codec.decode(bytearray(data[at + 8 : end])))
        at = end
    return found
