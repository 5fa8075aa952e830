"""The estimator's worker, with the boat on the lake."""

import json
import tomllib

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from benchmarks.client import message_of, read_grid
from benchmarks.trials import ORIGIN, trial
from nodes.messaging import messages, topics
from online_wiener.data.geography import LocalFrame
from tests.nodes.vehicle import Link


def sail(system, link, events):
    for event in events:
        link.out.send(*message_of(event, system.mission.live))
    link.flush()


def map_after(link, events):
    grids = link.probe.seen[topics.MAP]
    link.probe.wait(lambda: link.probe.figure("estimator", "provisional") == "false")
    link.probe.wait(lambda: messages.seconds(grids[-1]) > events[-1].time - 1e-3)
    return grids[-1]


@pytest.mark.end_to_end
def test_new_water_is_mapped_with_no_settings_through_the_death_of_a_worker(cli, system):
    survey = trial("boat", 0, seconds=760)
    early, late = survey.events[:3600], survey.events[3600:]
    system.configure(base={"size": 41}, refine=True, checkpoint_period=0.5)
    process, recorder = system.start("estimator"), system.start("recorder")
    link = Link(system, topics.MAP, topics.TRACK, topics.SETTINGS).connect(process)
    probe = link.probe
    sail(system, link, early[:20])
    probe.wait(lambda: "provisional" in probe.figure("estimator", "message"))
    sail(system, link, early[20:])
    map_after(link, early)

    first = next(event for event in early if type(event) is ow.Fix)
    settings = tomllib.loads(probe.seen[topics.SETTINGS][-1]["data"])
    assert_allclose(LocalFrame(ORIGIN).to_local(*settings["origin"]), (first.x, first.y), atol=0.01)
    assert 0.05 < settings["sensor_noise"] < 0.2
    changes = tomllib.loads((system.out / "estimator" / "tunings.toml").read_text())["change"]
    assert changes[-1]["fitted_to"] > 1000

    worker = psutil.Process(int(probe.figure("estimator", "worker_pid")))
    helpers = worker.children()
    worker.kill()
    assert link.count("the worker died, and is started again") == 1
    sail(system, link, late)
    grid, points = map_after(link, late), survey.track[10::10, 1:]
    assert not any(each.is_running() and each.status() != "zombie" for each in helpers)
    mean, std = read_grid(grid, points - (first.x, first.y))
    assert np.sqrt(np.mean(np.square(mean - survey.field(points)))) < 0.3
    assert np.mean(np.abs(mean - survey.field(points)) < 1.96 * std) > 0.88
    assert ow.FieldMap.load(system.out).detail

    assert (system.stop(process), system.stop(recorder)) == (0, 0)
    cli("replay", system.out / "mission.mcap", "--out", again := system.folder / "again")
    with np.load(system.out / "map.npz") as live, np.load(again / "map.npz") as replayed:
        assert live.keys() == replayed.keys()
        for name in live:
            assert_array_equal(live[name], replayed[name], name)
    assert json.loads((system.out / "summary.json").read_text())["estimator"] == "smoother"


def test_the_state_never_waits_for_the_worker_and_a_second_ctrl_c_skips_the_last_pass(system):
    events = trial("boat", 0, seconds=30).events
    system.configure(base={"size": 21}, refine=True, nodes=["estimator"])
    live, link = system.live(), Link(system)
    probe = link.probe
    probe.wait(lambda: probe.figure("estimator", "ready") == "true")
    link.flush()
    sail(system, link, events[:100])
    probe.wait(lambda: int(probe.figure("estimator", "worker_pid")))
    psutil.Process(int(probe.figure("estimator", "worker_pid"))).suspend()
    sail(system, link, events[100:])
    probe.wait(lambda: messages.seconds(probe.seen[topics.STATE][-1]) == events[-1].time)

    live.terminate()
    probe.wait(lambda: probe.figure("estimator", "stage", ""))
    (worker := psutil.Process(int(probe.figure("estimator", "worker_pid")))).suspend()
    assert system.stop(live) == 0
    assert "skipped: map.npz is the last live map" in system.log("live")
    assert not worker.is_running()
    assert ow.FieldMap.load(system.out).visited.any()
