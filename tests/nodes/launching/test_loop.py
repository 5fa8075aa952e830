import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.highlevel import AnyReader

import online_wiener as ow
from nodes.messaging import topics
from nodes.recorder.journal import Recording
from tests.nodes import vehicle
from tests.nodes.harness import PATIENCE

QUICK = {"horizon": 4, "iterations": 2, "period": 2.0}


def assert_replays_bit_for_bit(cli, system, recording=None):
    cli("replay", recording or system.out / "mission.mcap", "--out", system.folder / "again")
    live, again = (ow.FieldMap.load(folder) for folder in (system.out, system.folder / "again"))
    assert_array_equal(again.posterior.mean, live.posterior.mean)
    assert_array_equal(again.posterior.cov, live.posterior.cov)
    return json.loads((system.folder / "again" / "summary.json").read_text())


def speed(command):
    return np.hypot(command["twist"]["linear"]["x"], command["twist"]["linear"]["y"])


def test_live_leaves_a_standard_bag_that_replays_bit_for_bit_even_when_cut(cli, system):
    system.configure(planner=QUICK)
    cli("live", "--steps", 40, "--seed", 1, "--out", system.out, "--config", system.config)
    assert assert_replays_bit_for_bit(cli, system)["samples_used"] == 41
    assert (system.out / "live.png").exists()
    with AnyReader([path := system.out / "mission.mcap"]) as bag:
        read = [(c.topic, bag.deserialize(raw, c.msgtype)) for c, _, raw in bag.messages()]
    assert {"/odom", "/sample", "/fix", topics.STATE, topics.PLAN} <= dict(read).keys()
    whole, data, lengths = list(Recording.open(path).events()), path.read_bytes(), set()
    for size in np.linspace(0, len(data) - 1, 40).astype(int):
        (cut := system.folder / "cut.mcap").write_bytes(data[:size])
        events = list(found.events()) if (found := Recording.open(cut)) else []
        assert events == whole[: len(events)]
        lengths.add(len(events))
    assert {0, len(whole)} <= lengths


def test_each_node_is_killed_and_restarted_mid_mission(cli, system):
    names = ["simulator", "view", "recorder", "planner", "estimator"]
    system.configure(lock_step=True, planner=QUICK, checkpoint_period=0.2)
    probe, running = system.probe(topics.STATE), {name: system.start(name) for name in names}
    states = probe.seen[topics.STATE]

    def advance():
        goal = (states[-1]["header"]["stamp"]["sec"] if states else 0) + 10
        probe.wait(lambda: states and states[-1]["header"]["stamp"]["sec"] >= goal)

    for name in names:
        probe.ready(name, running[name])
        advance()
        system.kill(running[name])
        running[name] = system.start(name)
        probe.ready(name, running[name])
    advance()
    for name in ["simulator", "planner", "view", "recorder", "estimator"]:
        assert system.stop(running[name]) == 0
    summary = assert_replays_bit_for_bit(cli, system)
    times = [
        e.time for e in Recording.open(system.out / "mission.mcap").events() if type(e) is ow.Sample
    ]
    assert times == list(range(1, len(times) + 1))
    assert summary["legs"] == 1


def test_live_restarts_a_node_and_ctrl_c_ends_them_all(cli, system):
    system.configure(planner=QUICK, nodes=["estimator", "planner", "simulator", "recorder"])
    live = system.command("live", "--rate", 20, "--out", system.out, "--config", system.config)
    probe = system.probe()
    probe.wait(lambda: int(probe.figure("planner", "plans")) > 1)
    children = {child.pid: child for child in psutil.Process(live.pid).children()}
    children[victim := int(probe.figure("recorder", "pid"))].kill()
    probe.wait(lambda: int(probe.figure("recorder", "pid")) != victim)
    everyone = psutil.Process(live.pid).children()
    os.kill(live.pid, signal.SIGINT)
    live.join(PATIENCE)
    assert (live.exitcode, len(everyone)) == (0, 4)
    assert not any(child.is_running() for child in everyone)
    assert_replays_bit_for_bit(cli, system)


def test_the_planner_commands_a_stop_without_a_fresh_estimate(system):
    system.configure(planner=QUICK, command_timeout=1.0)
    planner, link = system.start("planner"), vehicle.Link(system, topics.COMMAND)
    commands = link.probe.seen[topics.COMMAND]
    link.probe.ready("planner", planner)
    link.probe.wait(lambda: commands)
    assert not any(map(speed, commands))
    link.connect(estimator := system.start("estimator")).send(vehicle.fix(1))
    for time in range(1, 600):
        link.send(vehicle.velocity(time), vehicle.sample(time))
        link.flush()
        if link.probe.run_until(lambda: speed(commands[-1]), 0.1):
            break
    assert 0.0 < speed(commands[-1]) <= 1.0
    system.kill(estimator)
    link.probe.wait(lambda: "stale" in link.probe.figure("planner", "message"))
    link.probe.wait(lambda: speed(commands[-1]) == 0.0)


def test_the_example_client_feeds_the_estimator_and_reads_a_plan(cli, system):
    path = Path(__file__).parents[3] / "examples" / "client.py"
    assert len(path.read_text().splitlines()) <= 30
    for name in ("planner", "estimator"):
        system.start(name)
    command = [sys.executable, path, str(system.port)]
    printed = subprocess.run(command, capture_output=True, check=True, timeout=PATIENCE).stdout
    waypoints = np.array(json.loads(printed.replace(b"(", b"[").replace(b")", b"]")))
    assert waypoints.shape == (16, 2)
    assert_allclose(waypoints[0], [10.0, 10.0], atol=0.5)
    state = json.loads(cli("echo", topics.STATE, "--config", system.config, "--count", 1))
    assert state["header"]["frame_id"] == "map"
    assert "No node publishes" in cli("echo", "/odom_raw", fails=True)


@pytest.mark.parametrize("disk", ["fine", "full"])
def test_record_joins_late_and_catches_up_after_a_full_disk(cli, system, disk):
    link = vehicle.Link(system).connect(estimator := system.start("estimator"))
    link.send(vehicle.fix(1), *(vehicle.sample(t) for t in range(1, 30)))
    link.flush()
    path = system.folder / "late.mcap"
    recorder = system.command("record", "--config", system.config, "--out", path)
    link.probe.wait(lambda: path.exists() and Recording.open(path))
    limits = resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE)
    if disk == "full":
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 50, limits[1]))
    link.send(*(vehicle.sample(t) for t in range(30, 60)))
    link.flush()
    link.probe.wait(lambda: disk == "fine" or "interrupted" in system.log("record"))
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, limits)
    assert (system.stop(recorder), system.stop(estimator)) == (0, 0)
    assert assert_replays_bit_for_bit(cli, system, path)["samples_used"] == 59


@pytest.mark.end_to_end
def test_the_simulator_samples_a_grid_file_after_a_prior_map(cli, system):
    x, y = np.linspace(0, 40, 5), np.linspace(0, 30, 4)
    np.savez(system.folder / "grid.npz", x=x, y=y, value=0.05 * x - 0.02 * y[:, None])
    table = {"planner": QUICK, "simulator": {"field": "grid.npz"}}
    system.configure(nodes=["estimator", "planner", "simulator"], **table)
    cli("live", "--steps", 20, "--out", system.out, "--config", system.config)
    system.configure(
        nodes=["estimator", "planner", "simulator", "recorder"],
        prior="out/earlier-1/map.npz",
        **table,
    )
    cli("live", "--steps", 20, "--seed", 1, "--out", system.out, "--config", system.config)
    track = np.loadtxt(system.out / "true_track.csv", delimiter=",", skiprows=1)[:, 1:3]
    final = ow.FieldMap.load(system.out)
    assert_allclose(final.query(track)[0], track @ [0.05, -0.02], atol=0.25)
    assert len(final.prior_missions) == 1
    assert_replays_bit_for_bit(cli, system)
