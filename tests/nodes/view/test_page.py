"""The operator's page, in Chromium."""

import math
import re

import numpy as np
import pyproj
import pytest

from nodes.messaging import messages, topics
from nodes.messaging.health import ERROR, WARN, Health
from tests.nodes.view.screen import DESKTOP, PHONE, numbers
from tests.nodes.view.stand_in import StandIn, address, coverage, grid, request

MARKUP = "<img src=x id=injected>"
ORIGIN = (-43.5, 179.95)
REGION = (2000.0, 10000.0, -1000.0, 5000.0)


def slope(x, y):
    """A field that interpolation gets exactly, with a blank north-east corner."""
    return np.where((x > 9000) & (y > 4000), np.nan, 20 + x / 200 + y / 500), 0.1 + x / 20000


def check_readout(screen):
    """Compare the readout with the field's formula, and with a geodesic from the origin."""
    east, north = numbers(screen.text("readout-local"))
    value = np.array(slope(east, north))
    assert numbers(screen.text("readout-value")) == pytest.approx(value, abs=0.006)
    text = screen.text("readout-geographic")
    lat, lon = np.multiply(numbers(text), [-1 if sign in text else 1 for sign in "SW"])
    earth, bearing = pyproj.Geod(ellps="WGS84"), math.degrees(math.atan2(east, north))
    true = earth.fwd(*ORIGIN[::-1], bearing, math.hypot(east, north))[:2]
    assert earth.inv(*true, lon, lat)[2] < 0.2


@pytest.fixture
def survey(system):
    """A stand-in estimator in the middle of a survey that crosses the antimeridian."""
    boundary = [[2500, -500], [9500, -500], [6000, 4500]]
    area = {"boundary": boundary, "holes": [[[5500, 2000], [6500, 2000], [6000, 3500]]]}
    system.configure(command_timeout=3600.0, world_frame="ned", planner=area)
    estimator = system.enter_context(StandIn(system))
    estimator.values = {"sample": "47.318", "simulated": "false", "map_age": "2.5"}
    estimator.tell(topics.SETTINGS, {"data": f"origin = {list(ORIGIN)}"})
    estimator.tell(topics.MAP, grid(slope, REGION, 81, 61))
    estimator.correct(1.7e9 - 1, [(4100, 300), (4100, 1300), (np.nan, np.nan), (5100, 1300)])
    estimator.move(1.7e9, (7100.0, 1300.0), (1.2, -0.5))
    estimator.tell(
        topics.PLAN, messages.path(estimator.live, 0, [(7100, 1300), (7100, 300)], [0, 1])
    )
    estimator.shown(lambda s: s["plan"] and s["tail"] and len(s["versions"]) == 4, "/live.json")
    return estimator


def open_survey(open_page, survey, device):
    screen = open_page(survey, device)
    screen.shows("map-title", "Map of depth (m)")
    screen.shows("position", "° W")
    return screen


@pytest.mark.end_to_end
def test_the_operator_chooses_a_channel_and_a_reload_keeps_it(open_page, survey):
    screen = open_survey(open_page, survey, PHONE)
    assert screen.text("channel") == ""
    names = {"value_name": "north", "value_units": "nT", "samples_used": 7}
    survey.values |= {"sample_1": "19012"}
    survey.tell(topics.MAPS[1], grid(lambda x, y: (19000 + x / 50, 2.0), REGION, 9, 7, **names))
    screen.shows("channel", "north")
    screen.page.select_option("#channel", label="north")
    for _ in ("chosen", "reloaded"):
        screen.shows("map-title", "Map of north (nT)")
        screen.shows("sample", "19012 nT")
        screen.shows("samples", "7 used")
        assert not screen.overflows()
        screen.page.reload()
    screen.shows("map-title", "north")
    screen.page.select_option("#channel", label="depth")
    screen.shows("map-title", "Map of depth (m)")


def test_a_desktop_shows_the_survey_and_reads_the_map_under_the_cursor(open_page, survey):
    screen = open_survey(open_page, survey, DESKTOP)
    screen.shows("sample", "47.32 m")
    figures = [screen.text(name) for name in ("clock", "speed", "course", "map-age", "simulated")]
    assert figures == ["2023-11-14 22:13:20 UTC", "1.30 m/s", "course 113°", "map lags 2.5 s", ""]
    assert screen.box("chart")["width"] > 2 * screen.box("health")["width"]
    for shares in [(0.25, 0.3), (0.8, 0.7)]:
        screen.hover(screen.point(*shares))
        check_readout(screen)

    def has_line(place):
        return np.ptp(screen.colours_at(place)[:, :3], axis=0).max() > 60

    survey.wait(lambda: has_line((4100, 800)))  # the corrected track
    assert has_line((6300, 1300))  # on to the latest state
    assert has_line((7100, 600))  # the plan
    assert has_line((4250, 2000))  # the boundary
    assert not has_line((4600, 1300))  # between two legs
    assert screen.colours_at((9600, 3300))[:, 3].min() == 0  # outside the boundary
    screen.page.get_by_label("Boundary").uncheck()
    assert screen.colours_at((9600, 4700))[:, 3].min() == 0  # land
    assert screen.colours_at((9600, 3300))[:, 3].min() == 255

    shade, ticks = screen.colours_at((3300, 3300)), numbers(screen.text("colour-ticks"))
    assert len(ticks) > 3 and 28 <= min(ticks) < max(ticks) <= 78
    screen.page.get_by_role("button", name="Uncertainty").click()
    assert screen.text("map-title") == "Standard deviation of depth (m)"
    ticks = numbers(screen.text("colour-ticks"))
    assert len(ticks) > 2 and 0.2 <= min(ticks) < max(ticks) <= 0.6
    assert np.abs(screen.colours_at((3300, 3300)) - shade).max() > 30

    assert sum(url.endswith("/map.bin") for url in screen.requests) == 1
    survey.tell(topics.MAP, grid(lambda x, y: (7.0, 0.5), (0.0, 20000.0, -3000.0, 5000.0), 9, 5))
    screen.hover(screen.point())
    screen.shows("readout-value", "7.00 ± 0.50 m")
    assert screen.hover(screen.point())[0] == pytest.approx(10000, abs=30)


def test_a_hole_is_greyed_out_and_outlined_with_the_boundary(open_page, survey):
    screen = open_survey(open_page, survey, DESKTOP)

    def colourfulness(place):
        return np.ptp(screen.colours_at(place)[:, :3], axis=1).mean()

    def contrast(place):
        return np.ptp(screen.colours_at(place)[:, :3], axis=0).min()

    assert colourfulness((6100, 2500)) < 40 < colourfulness((6800, 2500))
    assert max(contrast((5700 + step, 2600 + 3 * step)) for step in (0, 25)) > 60
    screen.page.get_by_label("Boundary").uncheck()
    assert colourfulness((6100, 2500)) > 40


def test_the_mouse_and_the_buttons_move_the_map(open_page, survey):
    screen = open_survey(open_page, survey, DESKTOP)
    mouse, point, fitted = screen.page.mouse, screen.point(0.3, 0.4), screen.metres_per_pixel()
    place, bar = screen.hover(point), screen.text("scale-length")
    mouse.wheel(0, -600)
    survey.wait(lambda: screen.text("scale-length") != bar)
    scale = screen.metres_per_pixel()
    assert scale < fitted / 2
    assert screen.hover(point) == pytest.approx(place, abs=0.2)

    mouse.down()
    mouse.move(point[0] + 100, point[1] + 50)
    mouse.up()
    assert np.subtract(screen.hover(point), place) / scale == pytest.approx([-100, 50], abs=0.5)

    screen.page.click("#follow")
    screen.page.click("#zoom-in")
    assert screen.metres_per_pixel() == pytest.approx(scale / 2, rel=0.01)
    survey.move(1.7e9 + 1, (7000.0, 1000.0))
    screen.shows("position-local", "E 7000.0 m, N 1000.0 m")
    assert screen.hover(screen.point()) == pytest.approx([7000, 1000], abs=scale)
    screen.page.click("#fit")
    assert screen.metres_per_pixel() == pytest.approx(fitted, rel=0.01)


def test_a_phone_has_the_verdict_first_and_takes_taps_and_pinches(open_page, survey):
    survey.condition = Health(WARN, f"the map is provisional: {MARKUP}; " + "x" * 100)
    survey.values |= {"provisional": "true", "simulated": "true", MARKUP: MARKUP}
    screen = open_survey(open_page, survey, PHONE)
    screen.shows("provisional", f"Provisional map ({MARKUP})")
    assert screen.text("simulated") == "SIMULATED"
    assert MARKUP in screen.text("nodes")
    assert screen.page.locator("img").count() == 0
    assert screen.text("verdict") == "1 warning"
    assert screen.box("verdict")["y"] < screen.box("map")["y"] < screen.box("health")["y"]
    assert screen.chart.evaluate("chart => chart.width") == 2 * screen.box("chart")["width"] == 720

    screen.page.touchscreen.tap(*screen.point(0.8, 0.5))
    screen.shows("readout-value", "±")
    check_readout(screen)
    box = screen.box("readout")
    assert 0 <= box["x"] < box["x"] + box["width"] <= 360
    assert not screen.overflows()

    (x, y), scale, read = screen.point(), screen.metres_per_pixel(), screen.text("readout")
    screen.touch(*([(x, y - half), (x, y + half)] for half in (40, 50, 60)))
    survey.wait(lambda: screen.metres_per_pixel() == pytest.approx(scale / 1.5, rel=0.02))
    screen.page.tap("#fit")
    assert screen.text("readout") == read  # it stays with its place

    survey.condition, survey.values["provisional"] = Health(text="the mission has ended"), "false"
    screen.shows("nodes", "the mission has ended")
    assert not screen.text("provisional")


def test_a_late_origin_stale_data_and_a_lost_connection_all_show(open_page, system):
    system.configure(command_timeout=0.5)
    estimator = system.enter_context(StandIn(system))
    screen = open_page(estimator, DESKTOP)
    screen.shows("verdict", "Waiting for the first estimate")
    estimator.move(3725.0, (0.0, 0.0))
    screen.shows("position", "E 0.0 m, N 0.0 m")
    assert (screen.text("clock"), screen.text("sample")) == ("1:02:05", "–")
    estimator.tell(topics.SETTINGS, {"data": "origin = [52.34, -12.99]"})
    screen.shows("position", "52.340000° N, 12.990000° W")
    screen.shows("alert", "Stale data")
    system.kill(estimator.view)
    screen.shows("alert", "No connection")
    assert "running" not in screen.text("nodes")
    age = screen.text("age")
    estimator.wait(lambda: screen.text("age") != age)
    system.start("view")
    screen.shows("nodes", "running")
    assert "No connection" not in screen.text("alert")


def test_the_page_shows_a_mission_of_the_real_nodes(open_page, system):
    system.configure({"value_name": MARKUP}, planner={"horizon": 8}, simulator={"rate": 5.0})
    probe = system.probe()
    for name in ("estimator", "planner", "simulator"):
        system.start(name)
    probe.ready("view", system.start("view"))
    screen = open_page(probe, DESKTOP)
    screen.shows("map-title", f"Map of {MARKUP}")
    screen.shows("simulated", "SIMULATED")
    screen.shows("true-error", "True")
    screen.shows("course", "course")
    for name in ("estimator", "planner", "simulator", "view"):
        screen.shows("nodes", name)
    screen.hover(screen.point())
    assert "±" in screen.text("readout")
    assert re.fullmatch(r"0:\d\d:\d\d", screen.text("clock"))
    assert screen.page.locator("img").count() == 0
    assert not screen.overflows()
    screen.shows("surveyed", "%")
    screen.shows("left", "No end")


def test_the_page_shows_what_is_surveyed_and_no_depth_in_a_gap(open_page, survey):
    screen = open_survey(open_page, survey, DESKTOP)
    cells = (lambda x, y: y < 4000, lambda x, y: x > 5000, REGION, 80, 60)
    survey.tell(topics.COVERAGE, coverage(*cells, gaps=[(3500, -300, 15e6)]))
    screen.shows("progress", "62%\nof 40.0 km²")
    assert "1\n15.0 km²" in screen.text("progress")

    def colourfulness(place):
        return np.ptp(screen.colours_at(place)[:, :3], axis=1).max()

    gap, seen = (4600, 500), (8300, 500)
    survey.wait(lambda: colourfulness(gap) < 20 and colourfulness(seen) > 40)
    assert np.ptp(screen.colours_at(gap)[:, 0]) > 30  # hatched
    assert screen.hover(screen.point(0.35, 0.6))[0] < 5000
    assert screen.text("readout-value") == "Not surveyed"
    assert re.fullmatch(r"A guess: [\d.]+ ± [\d.]+ m", screen.text("readout-guess"))
    screen.page.get_by_label("not surveyed").uncheck()
    assert colourfulness(gap) > 40
    for words in ("Island", "Position, to 2 σ", "± is one standard deviation"):
        assert words in screen.page.inner_text(".legend")

    survey.tell(topics.COVERAGE, coverage(cells[1], *cells[1:], has_area=False))
    screen.shows("progress", "30.0 km²\nno area is set")
    assert screen.text("gaps") == "None"


@pytest.mark.end_to_end
def test_the_page_shows_what_is_left_and_which_way_to_steer(open_page, survey):
    left = {"metres_left": 8400, "seconds_left": 4200}
    survey.others["planner"] = left | {"lane": "7112.00 1000.00 7112.00 2000.00"}
    screen = open_survey(open_page, survey, DESKTOP)
    screen.shows("progress", "8.40 km\n1 h 10 min")
    assert (screen.text("steer"), screen.text("lane")) == (
        "Line 12 m ahead",
        "Lane 000°, starts 300 m away",
    )
    moments = [
        ((7100.0, 1300.0), (0.1, 2.0), "Steer right 12 m", "ends in 700 m"),
        ((7115.5, 1400.0), (0.0, 0.0), "Steer left 3.5 m", "ends in 600 m"),
        ((7116.0, 1400.0), (0.0, -2.0), "Steer right 4.0 m", "starts 400 m away"),
        ((7112.4, 900.0), (0.0, 2.0), "On the line", "starts 100 m away"),
    ]
    for second, (place, velocity, advice, lane) in enumerate(moments, 1):
        survey.move(1.7e9 + second, place, velocity)
        screen.shows("steer", advice)
        assert lane in screen.text("lane")
    red, green, blue, _ = screen.colours_at((7112, 1700)).T
    assert (green - np.maximum(red, blue)).max() > 80

    survey.others["planner"] = {}
    screen.shows("left", "No end")
    assert not screen.text("helm")


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("live", "planner", "words"),
    [
        ({"nodes": ["estimator", "view"]}, None, "No end\nuntil it is stopped"),
        ({"planner": {"target_std": 0.25}}, {}, "Open\nuntil ± 0.25"),
        ({}, {"finished": "true", "metres_left": 0, "seconds_left": 0}, "Finished"),
    ],
)
def test_the_page_says_how_the_mission_will_end(open_page, system, live, planner, words):
    system.configure(**live)
    estimator = system.enter_context(StandIn(system))
    estimator.others = {} if planner is None else {"planner": planner}
    screen = open_page(estimator, DESKTOP)
    screen.shows("progress", words)
    assert not screen.text("helm")


def test_a_map_that_cannot_be_loaded_warns_and_fades_with_its_colour_bar(open_page, survey):
    screen = open_survey(open_page, survey, DESKTOP)
    survey.tell(topics.MAP, flat := grid(lambda x, y: (7.0, 0.5), REGION, 9, 5))
    point, bar = screen.point(0.47, 0.68), screen.box("colour-bar")
    middle = bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2
    screen.hover(screen.point(0.7, 0.7))
    screen.shows("readout-value", "7.00")
    bright = screen.seen_at(point)
    assert screen.seen_at(middle) == pytest.approx(bright, abs=4)
    assert screen.text("verdict") == "All OK"

    screen.page.route("**/map.bin", lambda route: route.fulfill(status=500))
    survey.tell(topics.MAP, flat | {"mean": [8.0] * 45})
    screen.shows("alert", "Cannot load the latest map")
    assert screen.text("verdict") == "Page out of date"
    assert np.abs(screen.seen_at(point) - bright).max() > 30
    assert screen.seen_at(middle) == pytest.approx(screen.seen_at(point), abs=4)
    screen.page.unroute("**/map.bin")
    screen.shows("verdict", "All OK")


def test_the_map_and_its_legend_are_on_the_first_screen_of_a_page_that_scrolls(open_page, survey):
    why = "too few lines lie side by side to tell its error between them"
    survey.condition = Health(WARN, f"the map is provisional: {why}")
    survey.values |= {"provisional": "true", "simulated": "true", "map_stopped": "true"}
    survey.values |= {f"a long reason, number {k}": k for k in range(60)}
    survey.others["planner"] = {"lane": "7112.00 1000.00 7112.00 2000.00"}
    screen = open_survey(open_page, survey, PHONE)
    screen.shows("lane", "Lane")
    screen.shows("alert", "The map has stopped")
    for width, height in ((360, 640), (740, 340), (930, 400)):
        screen.page.set_viewport_size({"width": width, "height": height})
        survey.wait(lambda: screen.page.evaluate("scrollTo(0, 0)") or screen.is_in_view("#map"))
        assert all(map(screen.is_in_view, ("#chart", "#colour-bar", ".legend .key", "#helm")))
        assert screen.box("chart")["height"] > 150
        assert not screen.overflows()
        x, y = screen.point(0.4, 0.6)
        screen.touch(*([(x, y - rise)] for rise in (0, 30, 60, 90, 90)))
        survey.wait(lambda: screen.page.evaluate("scrollY") > 40)

    screen.page.set_viewport_size(DESKTOP["viewport"])
    screen.page.locator("summary").dispatch_event("click")
    assert screen.box("side")["height"] > 1.3 * DESKTOP["viewport"]["height"]
    for place in (0, 300):
        screen.page.evaluate(f"scrollTo(0, {place})")
        assert screen.is_in_view("#colour-bar") and screen.is_in_view("#chart")


CURVE_HEIGHT = """(canvas) => {
    const { data, width, height } = canvas.getContext("2d").getImageData(
        0.45 * canvas.width, 0, 0.5 * canvas.width, canvas.height);
    const rows = new Set();
    for (let k = 0; k < width * height; k++)
        if (data[4 * k] < 40 && data[4 * k + 3] > 200) rows.add(Math.floor(k / width));
    return rows.size;
}"""


def test_the_error_plot_survives_an_early_spike_and_a_restart(open_page, system):
    system.configure(checkpoint_period=0.1)
    estimator = system.enter_context(StandIn(system))
    estimator.values = {"began": 5.0}
    screen, rows = open_page(estimator, DESKTOP), [(10, 400.0), (20, 2.0), (40, 1.0), (80, 0.4)]

    def tell(samples, error):
        changes = {"samples_used": samples, "expected_error": error}
        estimator.tell(topics.MAP, grid(slope, REGION, 3, 3, **changes))

    for row in rows:
        tell(*row)
    screen.shows("expected-error", "Expected 0.400")
    assert screen.page.locator("#errors").evaluate(CURVE_HEIGHT) > 20  # pixels, from 1.0 to 0.4
    stored = system.out / "page_errors.json"
    estimator.wait(lambda: stored.exists() and re.search(r'"5.0".*\[80,', stored.read_text()))
    system.kill(estimator.view)
    screen.shows("alert", "No connection")
    system.start("view")
    tell(0, 10.0)  # as from an estimator that begins again
    screen.shows("nodes", "running")
    assert screen.text("expected-error") == "Expected 0.400"
    assert screen.page.locator("#errors").evaluate(CURVE_HEIGHT) > 20
    tell(90, 0.3)
    screen.shows("expected-error", "Expected 0.300")
    assert [tuple(row[:2]) for row in estimator.shown()["errors"]] == [*rows, (90, 0.3)]


@pytest.mark.end_to_end
def test_a_phone_reaches_another_host_with_the_token_alone(open_page, system):
    system.configure(view={"host": "127.0.0.2"})
    estimator = system.enter_context(StandIn(system))
    estimator.tell(topics.MAP, grid(slope, REGION, 9, 7))
    home = address(estimator, system)
    screen = open_page(estimator, PHONE, home)
    screen.shows("map-title", "Map of depth (m)")
    system.kill(estimator.view)
    screen.shows("alert", "No connection")
    system.start("view")
    screen.shows("verdict", "Waiting for the first estimate")
    assert address(estimator, system) == home
    assert screen.page.request.get(home.rstrip("/")).url == home
    assert request(system, "/")[0] == 403


@pytest.mark.end_to_end
def test_a_node_that_ended_early_or_badly_still_shows(open_page, survey):
    screen = open_survey(open_page, survey, DESKTOP)
    survey.others = {"planner": {"ended": "true"}, "bridge": {}}
    screen.shows("nodes", "ended")
    survey.others = {}
    screen.shows("nodes", "it has ended, but the mission goes on")
    survey.values |= {"ending": "true", "ended": "true"}
    survey.condition = Health(ERROR, "cannot write to out: No space left on device")
    screen.shows("alert", "Cannot write")
    assert re.search(r"bridge\s+silent\s+estimator.*\s+.*\s+planner\s+ended", screen.text("nodes"))
    assert screen.text("verdict") == "1 error"
