"""What the view node serves. test_page.py looks at it in a browser."""

import json
import math
import re
import socket

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval2d

from nodes.messaging import messages, topics
from nodes.view.geography import FRAME_REACH, fitted_frame
from nodes.view.history import MOST_PLOT_ROWS, PlotRows
from nodes.view.server import page_address
from online_wiener.data.geography import LocalFrame
from tests.nodes.view.stand_in import StandIn, address, coverage, grid, request

REGION = (0.0, 40.0, 0.0, 30.0)


@pytest.fixture
def estimator(system):
    return system.enter_context(StandIn(system))


def node(shown, name):
    return next((each for each in shown["nodes"] if each["name"] == name), {"values": {}})


def test_the_server_only_reads_its_own_few_paths(system, estimator):
    assert all(request(system, path)[0] == 200 for path in ("/", "/page.js", "/page.css"))
    assert request(system, method="POST")[0] == 501
    assert request(system, "/node.py")[0] == 404
    assert request(system, "/../node.py")[0] == 404
    assert request(system, Host="elsewhere.invalid")[0] == 403
    empty = {"map": None, "state": None, "plan": [], "track": [], "true_track": [], "errors": []}
    assert (empty | {"boundary": None, "holes": []}).items() <= estimator.shown().items()


def test_the_state_has_the_boundary_and_its_holes(system):
    area = {"boundary": [[0, 0], [40, 0], [0, 30]], "holes": [[[5, 5], [9, 5], [5, 9]]]}
    system.configure(planner=area)
    assert area.items() <= system.enter_context(StandIn(system)).shown().items()


def test_the_true_error_is_taken_where_two_different_grids_overlap(estimator):
    estimator.tell(topics.TRUE_MAP, grid(lambda x, y: (x - 2 * y, 0.0), (10, 90, -5, 25), 7, 5))
    estimator.move(1.0, (0.0, 0.0))
    message = grid(lambda x, y: (np.where(x > 35, np.nan, x - 2 * y + 3), 1.0), REGION, 41, 31)

    def has_true_error(shown):
        estimator.tell(topics.MAP, message)
        return shown["errors"] and shown["errors"][-1][2] is not None

    shown = estimator.shown(has_true_error)
    assert shown["errors"][-1] == pytest.approx([10, 1.0, 3.0], abs=1e-4)
    assert shown["map"]["mean"][35:37] == [38.0, None]
    assert shown["map"].keys() == message.keys()


def test_the_errors_and_the_colours_keep_to_the_area(system, estimator):
    def field(x, y):
        is_out = (x > 20) & (y > 15)
        return np.where(is_out, 50.0, 1.0 + (x > 10)), np.where(is_out, 2.0, 0.5)

    area = coverage(lambda x, y: (x < 20) | (y < 15), lambda x, y: x < 5, REGION, 40, 30)
    estimator.tell(topics.TRUE_MAP, grid(lambda x, y: (1.5, 0.0), REGION, 2, 2))
    estimator.tell(topics.COVERAGE, area)

    def has_true_error(shown):
        estimator.tell(topics.MAP, grid(field, REGION, 40, 30))
        return shown["errors"] and shown["errors"][-1][2] is not None

    shown = estimator.shown(has_true_error)
    assert shown["errors"] == [pytest.approx([10, 0.5, 0.5])]
    assert shown["coverage"] == {
        "share": pytest.approx(1 / 6), "covered": 150, "missed": 750, "gap_count": 0, "gaps": []
    }  # fmt: skip
    description = json.loads(request(system, "/map.bin")[1].partition(b"\n")[0])
    assert description["ranges"] == {"mean": [1.0, 1.0], "std": [0.5, 0.5]}


def test_the_errors_of_another_mission_are_forgotten(estimator):
    for began, samples in ((1.0, 10), (2.0, 20)):
        estimator.values = {"began": began}
        estimator.shown(lambda s, b=str(began): node(s, "estimator")["values"].get("began") == b)
        estimator.tell(topics.MAP, grid(lambda x, y: (x, 1.0), REGION, 3, 2, samples_used=samples))
        shown = estimator.shown(lambda s, n=samples: s["errors"] and s["errors"][-1][0] == n)
        assert len(shown["errors"]) == 1


def test_with_a_host_every_route_needs_the_token(system):
    system.configure(view={"host": "127.0.0.2"})
    home = address(system.enter_context(StandIn(system)), system)
    token = re.fullmatch(rf"http://127.0.0.2:{system.port + 8}/([\w-]{{22}})/", home)[1]
    for path in ("/", "/page.js", "/state.json", "/live.json"):
        assert request(system, f"/{token}{path}", Host="boat.invalid")[0] == 200
        for wrong in ("", "/", f"/{token[:-1]}", f"/{token}x", "/%C3%A9"):
            assert request(system, wrong + path, Host="localhost")[0] == 403
    assert request(system, f"/{token}/page_token.json")[0] == 404
    assert request(system, f"/{token}/", "POST")[0] == 501
    assert (system.out / "page_token.json").stat().st_mode & 0o077 == 0


def test_the_address_names_the_machine_for_a_wildcard():
    assert page_address("0.0.0.0", 80, "t") == f"http://{socket.gethostname()}:80/t/"
    assert page_address("::1", 80, "t") == "http://[::1]:80/t/"


def test_a_wild_unsurveyed_corner_leaves_the_colour_range_alone(system, estimator):
    def field(x, y):
        is_far = x + y > 50
        return np.where(is_far, 900.0, 20 + x / 4), np.where(is_far, 30.0, 0.5)

    estimator.tell(topics.MAP, grid(field, REGION, 81, 61))
    estimator.shown(lambda shown: shown["map"])
    description = json.loads(request(system, "/map.bin")[1].partition(b"\n")[0])
    assert description["ranges"] == {"mean": pytest.approx([20, 30], abs=0.2), "std": [0.5, 30.0]}


def test_the_corrected_track_is_followed_by_the_later_states_only(estimator):
    def tail_becomes(points):
        estimator.shown(lambda shown: shown["tail"] == points, "/live.json")

    for stamp in (1.0, 2.0, 3.0):
        estimator.move(stamp, (stamp, 0.0))
    tail_becomes([[1, 0], [2, 0], [3, 0]])
    estimator.correct(2.0, [(1, 1), (math.nan, math.nan), (2, 1)])
    tail_becomes([[3, 0]])
    assert estimator.shown(path="/track.json") == [[1, 1], [None, None], [2, 1]]
    estimator.correct(4.0, [(1, 1), (4, 1)])  # ahead of the states
    tail_becomes([])
    estimator.move(4.0, (4.0, 0.0))
    estimator.move(0.5, (9.0, 9.0))  # a new leg, on another clock
    tail_becomes([None, [9, 9]])
    assert estimator.shown()["track"] == [[1, 0], [2, 0], [3, 0], [4, 0], [9, 9]]


def test_a_repeated_state_does_not_make_the_data_younger(estimator):
    estimator.move(1.0, (0.0, 0.0))
    before = estimator.shown(lambda shown: shown["state"] and shown["age"] > 0.5)["age"]
    estimator.move(1.0, (1.0, 0.0))
    assert estimator.shown(lambda shown: shown["state"]["at"] == [1, 0])["age"] > before


def test_bad_messages_are_counted_and_the_last_good_ones_stay(estimator):
    good = grid(lambda x, y: (x, 1.0), REGION, 3, 2)
    estimator.tell(topics.MAP, good)
    estimator.tell(topics.MAP, good | {"width": 4})
    estimator.tell(topics.MAP, good | {"region": [0.0, math.inf, 0.0, 1.0]})
    estimator.tell(topics.TRACK, {"header": good["header"], "x": [1.0], "y": []})
    cells = coverage(np.greater, np.less, REGION, 3, 2)
    for harm in ({"width": 4}, {"region": [0.0] * 4}, {"gap_x": [1.0]}):
        estimator.tell(topics.COVERAGE, cells | harm)
    for text in ("origin = [1, 2]\nnew_key = 3", "origin = [", "origin = [91, 0]", "origin = 5"):
        estimator.tell(topics.SETTINGS, {"data": text})
    counts = {topics.MAP: "2", topics.TRACK: "1", topics.SETTINGS: "3", topics.COVERAGE: "3"}
    wanted = {f"{topic}: invalid field": count for topic, count in counts.items()}.items()
    shown = estimator.shown(lambda shown: wanted <= node(shown, "view")["values"].items())
    assert (shown["map"], shown["origin"]) == (good, [1, 2])


def test_the_real_estimator_gives_the_origin_of_its_first_fix_and_its_doubt(system):
    system.configure(refine=True)
    probe = system.probe()
    inputs = probe.publish_on("inputs")
    system.start("estimator")
    probe.ready("view", system.start("view"))
    probe.wait(lambda: inputs.wanted("/fix"))
    fix = {
        "header": messages.header(1.0),
        "status": {"status": 0, "service": 1},
        "latitude": 52.34,
        "longitude": 12.99,
        "altitude": 0.0,
        "position_covariance": [0.0] * 9,
        "position_covariance_type": 0,
    }
    inputs.send("/fix", fix, topics.NAV_SAT_FIX)
    wanted = {"origin": [52.34, 12.99], "provisional": "it is not refined yet", "simulated": False}
    probe.wait(lambda: wanted.items() <= json.loads(request(system)[1]).items())


def test_a_refined_map_replaces_the_errors_of_the_maps_that_it_lags():
    errors = PlotRows()
    for samples in range(1, 2000):
        errors.add([samples, "filter"])
        assert errors.rows()[-1][0] == samples
    errors.add([1500, "refined"])
    samples = [row[0] for row in errors.rows()]
    assert errors.rows()[-1] == [1500, "refined"]
    assert MOST_PLOT_ROWS / 3 < len(samples) <= MOST_PLOT_ROWS
    assert samples == sorted(set(samples))


@pytest.mark.parametrize("origin", [(52.34, 12.99), (-17.0, 179.99), (89.99, 0.0), (0.0, 0.0)])
def test_the_fitted_frame_is_within_a_millimetre_of_the_projection(origin):
    u, v = np.random.default_rng(0).uniform(-1, 1, (2, 200)) * np.repeat([1, 0.01], 100)
    x, y, z = (polyval2d(u, v, terms) for terms in fitted_frame(origin)["normal"])
    degrees = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    assert (
        np.abs(LocalFrame(origin).to_local(*degrees) - FRAME_REACH * np.array([u, v])).max() < 1e-3
    )
