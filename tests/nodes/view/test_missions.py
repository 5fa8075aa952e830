"""The page in Chromium, while the real nodes run, stall, end and crash."""

import re

import numpy as np
import psutil
import pytest

import online_wiener as ow
from benchmarks.trials import trial
from nodes.estimator import maps
from online_wiener.planning.geometry.area import Area
from online_wiener.survey.report.gaps import surveyed_area
from tests.nodes import vehicle
from tests.nodes.estimator.test_refining import sail
from tests.nodes.view.screen import DESKTOP, numbers
from tests.nodes.view.stand_in import address

pytestmark = pytest.mark.end_to_end

BOUNDARY = [[10, 10], [190, 10], [190, 80], [100, 80], [100, 150], [10, 150]]
ISLAND = [[40, 40], [60, 40], [60, 60], [40, 60]]
HIDDEN_TAB = "window.setInterval = window.setTimeout = () => 0"
"""A browser all but stops the timers of a tab that is out of sight."""


def impatient():
    maps.MAP_PATIENCE = 1.0


def watched(system, open_page, before=None):
    """Start an estimator and a view. Return the estimator's process, a link to it, and the page."""
    process, view = system.start("estimator", before), system.start("view")
    link = vehicle.Link(system).connect(process)
    link.probe.ready("view", view)
    return process, link, open_page(link.probe, DESKTOP)


def test_a_survey_ends_with_the_coverage_and_the_error_of_its_saved_map(open_page, system):
    area = {"boundary": BOUNDARY, "holes": [ISLAND]}
    keys = {"simulator": {"vehicle": "boat", "steps": 250}, "view": {"host": "127.0.0.2"}}
    system.configure(base={"size": 41}, refine=True, planner=area, **keys)
    live, probe = system.live(), system.probe()
    home = address(probe, system, "live")
    screen = open_page(probe, DESKTOP, home, HIDDEN_TAB)
    probe.wait(lambda: screen.text("verdict") and not live.is_alive())
    probe.wait(lambda: re.search(r"view\s+ended", screen.text("nodes")))
    assert live.exitcode == 0
    assert screen.text("alert") == "The mission has ended, and the map is saved."
    assert (screen.text("verdict"), screen.text("nodes").count("ended")) == ("Ended", 5)
    assert screen.chart.evaluate("chart => getComputedStyle(chart).opacity") == "1"

    saved, water = ow.FieldMap.load(system.out), Area.of(BOUNDARY, [ISLAND]).shape
    report = surveyed_area(saved, saved.grid(), water)
    assert screen.text("surveyed") == f"{int(100 * report.share(report.covered))}%"
    assert screen.text("gaps") == str(len(report.gaps))
    error = np.sqrt(np.square(report.grid.std[report.wanted]).mean())
    assert numbers(screen.text("expected-error")) == pytest.approx([error], rel=0.03)
    assert np.sqrt(np.square(report.grid.std).mean()) > 1.1 * error

    token, files = home.split("/")[-2].encode(), system.out.rglob("*.*")
    assert [file.name for file in files if token in file.read_bytes()] == ["page_token.json"]
    assert token.decode() not in str(probe.status)


def test_a_frozen_worker_is_a_warning_and_a_skipped_last_pass_is_no_final_map(open_page, system):
    events = trial("boat", 0, seconds=60).events
    system.configure(base={"size": 21}, refine=True, map_period=0.2)
    process, link, screen = watched(system, open_page, impatient)
    probe = link.probe
    sail(system, link, events[:200])
    probe.wait(lambda: "side by side" in screen.text("nodes"))
    assert "no area is set" in screen.text("progress")
    worker = psutil.Process(int(probe.figure("estimator", "worker_pid")))
    worker.suspend()
    sail(system, link, events[200:])
    screen.shows("nodes", "warning: the map has stopped")
    assert probe.figure("estimator", "map_stopped") == "true"
    worker.resume()
    probe.wait(lambda: "has stopped" not in screen.text("nodes"))

    process.terminate()
    probe.wait(lambda: probe.figure("estimator", "stage", ""))
    psutil.Process(int(probe.figure("estimator", "worker_pid"))).suspend()
    screen.shows("alert", "The mission has ended. Fitting")
    assert system.stop(process) == 0
    screen.shows("alert", "no final map. The last live map is saved")
    assert screen.text("verdict") == "1 warning"


def test_an_outlier_is_no_warning_but_a_run_is_and_so_is_a_crash(open_page, system):
    system.configure(command_timeout=3600.0, map_period=0.1, reorder_window=0.0)
    process, link, screen = watched(system, open_page)
    link.send(vehicle.fix(1.0), *vehicle.circling(2, 30), vehicle.sample(29.5, 40.0))
    assert link.count("sample skipped: outlier") == 1
    assert link.probe.figure("estimator", "message") == "running"
    screen.shows("samples", "28 used")
    screen.shows("verdict", "All OK")
    link.send(*(vehicle.sample(29.5 + k / 100, 40.0 - k) for k in range(1, 10)))
    screen.shows("nodes", "warning: sample skipped: outlier (8 of the last 24)")

    system.kill(process)
    screen.shows("verdict", "1 node silent")
    assert "ended" not in screen.text("alert") + screen.text("nodes")

    def plotted():
        rows = screen.page.request.get(f"{screen.home}state.json").json()["errors"]
        return [row[0] for row in rows]

    before = plotted()
    link.connect(system.start("estimator")).send(*vehicle.circling(31, 40))
    link.probe.wait(lambda: plotted()[-1] > before[-1])
    assert plotted()[: len(before)] == before


def test_a_map_that_cannot_be_saved_is_not_said_to_be(open_page, system):
    process, link, screen = watched(system, open_page)
    link.send(vehicle.fix(1.0), *vehicle.circling(2, 10))
    screen.shows("samples", "8 used")
    (system.out / "map.npz").unlink(missing_ok=True)
    (system.out / "map.npz" / "in the way").mkdir(parents=True)
    assert system.stop(process) != 0
    screen.shows("verdict", "1 node silent")
    assert not re.search("saved|ended", screen.text("alert") + screen.text("nodes"))
