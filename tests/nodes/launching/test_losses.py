"""Nothing is lost without a word."""

import json
import os
import signal

import psutil
import pytest
from numpy.testing import assert_array_equal

import online_wiener as ow
from nodes.estimator.journal import RECORD_SIZE, JournalReader
from nodes.messaging import topics
from nodes.recorder.journal import Recording
from tests.nodes.harness import PATIENCE
from tests.nodes.vehicle import Link, circling, fix


def real_mission(system):
    """Start `live` with no simulator, and return it with a link to its estimator."""
    system.configure(nodes=["estimator", "recorder"])
    live, link = system.live(), Link(system)
    link.probe.wait(lambda: link.probe.figure("recorder", "ready") == "true")
    link.flush()
    return live, link


def test_a_running_mission_keeps_its_folder_and_records_up_to_its_last_event(cli, system):
    live, link = real_mission(system)
    link.send(fix(1), *circling(1, 20))
    link.flush()
    assert "in use by a running mission" in cli("live", "--out", system.out, fails=True)
    assert not (system.out / "earlier-1").exists()

    for time in range(20, 20 + int(100 * PATIENCE)):
        link.send(*circling(time, time + 1))
        if time == 60:
            os.kill(live.pid, signal.SIGINT)
        if link.probe.run_until(lambda: not live.is_alive(), 0.01):
            break
    journal = list(JournalReader(system.out / "estimator").events())
    assert (live.exitcode, len(journal) > 40) == (0, True)
    assert list(Recording.open(system.out / "mission.mcap").events()) == journal
    assert json.loads((system.out / "summary.json").read_text())["simulated"] is False


def test_two_estimators_share_neither_a_folder_nor_an_ipc_path(cli, system, tmp_path_factory):
    paths = tmp_path_factory.mktemp("ipc")  # short enough for a socket
    system.configure(addresses={name: f"ipc://{paths}/{name}" for name in topics.ENDPOINTS})
    link = Link(system).connect(system.start("estimator"))
    again = ("node", "estimator", "--config", system.config, "--out")
    assert "in use by a running mission" in cli(*again, system.out, fails=True)
    assert "running already" in cli(*again, system.folder / "other", fails=True)
    link.send(fix(1), *circling(1, 5))
    assert link.flush()["samples_used"] == 4


def test_a_cut_journal_does_not_override_a_good_checkpoint(system):
    link = Link(system).connect(process := system.start("estimator"))
    link.send(fix(1), *circling(1, 601))
    assert link.flush()["samples_used"] == 600
    assert system.stop(process) == 0
    before, journal = ow.FieldMap.load(system.out), system.out / "estimator" / "journal.bin"
    os.truncate(journal, journal.stat().st_size - 614 * RECORD_SIZE)

    link.connect(process := system.start("estimator"))
    assert link.flush()["samples_used"] == 600
    assert link.count("the journal was cut short") == 1
    system.kill(process)
    link.connect(process := system.start("estimator")).send(*circling(601, 611))
    assert link.flush()["samples_used"] == 610
    assert system.stop(process) == 0
    kept = ow.FieldMap.load(system.out / "estimator" / "prior.npz")
    assert_array_equal(kept.posterior.mean, before.posterior.mean)
    assert (system.out / "cut-1" / "checkpoint.npz").exists()


@pytest.mark.parametrize("when", ["on the wire", "as the backlog is mapped"])
def test_each_sample_of_a_backlog_is_mapped_or_counted_after_a_kill(system, when):
    link = Link(system).connect(process := system.start("estimator"))
    link.send(fix(1), *circling(1, 17))
    link.flush()
    states = link.probe.seen[topics.STATE]
    psutil.Process(process.pid).suspend()
    link.send(*circling(17, 301))
    link.probe.run_until(lambda: False, 0.5)
    if when != "on the wire":
        psutil.Process(process.pid).resume()
        link.probe.wait(lambda: states[-1]["header"]["stamp"]["sec"] > 16)
    system.kill(process)
    link.connect(process := system.start("estimator")).send(fix(301), *circling(301, 302))
    used = link.flush()["samples_used"]
    if when == "on the wire":
        assert (used, link.count("/sample: lost")) == (17, 284)
        system.kill(process)
        assert link.connect(system.start("estimator")).count("/sample: lost") == 284
    else:
        assert used == 301


def test_a_simulated_run_says_so_and_stops_when_a_vehicle_sends_too(system):
    system.configure(nodes=["estimator", "simulator"])
    live, link = system.live(), Link(system)
    link.probe.wait(lambda: link.probe.figure("estimator", "simulated") == "true")
    assert "this run is SIMULATED" in system.log("live")
    while not link.probe.run_until(lambda: not live.is_alive(), 0.1):
        link.send(fix(1.7e9))
    assert live.exitcode != 0
    assert 'another source sends inputs. For a real vehicle, leave "simulator"' in system.log(
        "live"
    )
    assert json.loads((system.out / "summary.json").read_text())["simulated"] is True
