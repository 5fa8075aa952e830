"""The planner node: its area, its health, and its mission's end."""

import numpy as np
import pytest
import shapely

import online_wiener as ow
from nodes.messaging import messages, topics
from nodes.messaging.health import ERROR
from nodes.messaging.node import Node
from nodes.planner.mission_planner import MissionPlanner
from nodes.planner.node import PlannerNode
from nodes.planner.spending import Spending
from tests.nodes import vehicle
from tests.nodes.harness import SURVEY
from tests.nodes.view.stand_in import grid

L_SHAPE = [(0, 0), (160, 0), (160, 60), (80, 60), (80, 120), (0, 120)]
ISLAND = [(30, 70), (50, 70), (50, 90), (30, 90)]


@pytest.mark.end_to_end
def test_the_boat_maps_an_l_shape_from_inside_and_ends_at_home(cli, system):
    keys = {"boundary": L_SHAPE, "holes": [ISLAND], "duration": 300.0, "home": (20, 15)}
    system.configure(
        {"region": [0, 160, 0, 120], "mean": 20.0, "amplitude": 8.0, "length_scale": 50.0,
         "fix_noise": 1.5},
        planner=keys | {"iterations": 2}, simulator={"vehicle": "boat"},
        nodes=["estimator", "planner", "simulator"],
    )  # fmt: skip
    cli("live", "--steps", 320, "--out", system.out, "--config", system.config)
    track = np.loadtxt(system.out / "true_track.csv", delimiter=",", skiprows=1)[:, 1:3]
    assert shapely.Polygon(L_SHAPE, [ISLAND]).contains(shapely.LineString(track))
    assert (track.max(axis=0) > [120.0, 90.0]).all()
    assert np.hypot(*(track[-1] - [20, 15])) < 10.0
    assert 260.0 < Spending.load(system.out).seconds < 310.0


def test_health_warns_outside_and_a_restart_goes_on_with_the_budget(system):
    system.configure(
        planner={
            "holes": [[(5, 5), (14, 5), (14, 14), (5, 14)]],
            "duration": 40.0,
            "iterations": 1,
        },
        command_timeout=30.0,
    )
    planner, link = system.start("planner"), vehicle.Link(system, topics.COMMAND)
    link.probe.ready("planner", planner)
    link.connect(system.start("estimator"))
    clock = iter(range(1, 1000))

    def run_until(words, x):
        def is_said():
            time = next(clock)
            link.send(vehicle.fix(time, x), vehicle.velocity(time), vehicle.sample(time))
            link.flush()
            return link.probe.run_until(
                lambda: words in link.probe.figure("planner", "message"), 0.5
            )

        while not is_said():
            pass

    run_until("4.0 m outside its area", 10.0)
    assert system.stop(planner) == 0
    spent = Spending.load(system.out)
    spent.replace(seconds=39.0).save(system.out)
    link.probe.ready("planner", system.start("planner"))
    run_until("the budget is spent", 10.0)
    assert next(clock) < spent.time + 20.0


class Estimator(Node):
    name = endpoint = "estimator"


def exchange(system, condition, *nodes):
    """Spin `nodes` in this process until `condition(probe)` holds."""
    probe = system.probe(topics.COMMAND)
    probe.wait(lambda: [node.spin(0) for node in nodes] and condition(probe))


def test_with_no_area_it_answers_a_state_with_a_stop_and_says_why(system):
    system.configure(base={})
    estimator = system.enter_context(Estimator(system.mission))
    state = messages.odometry(vehicle.ENU, 7.0, (1.0, 2.0), np.eye(2).tolist(), (1.0, 0.0))
    estimator.publisher.latch(topics.STATE, lambda: state)
    planner = system.enter_context(PlannerNode(system.mission))
    stop = messages.twist_stamped(vehicle.ENU, 7.0, (0.0, 0.0))
    exchange(system, lambda probe: stop in probe.seen[topics.COMMAND], estimator, planner)
    assert planner.health().level == ERROR
    assert "it needs a region" in planner.health().text


def test_it_plans_on_maps_with_no_track_when_the_prior_makes_the_estimator_affine(
    system, monkeypatch
):
    settings = ow.Settings(**SURVEY, estimator="streaming")
    ow.Mapper(settings).field_map().save(system.folder / "prior.npz")
    system.configure(refine=True, prior="prior.npz", lock_step=True)
    taken = []
    monkeypatch.setattr(MissionPlanner, "take_map", lambda _, *arguments: taken.append(arguments))
    estimator = system.enter_context(Estimator(system.mission))
    published = grid(lambda x, y: (x + y, 0.5), settings.region, 5, 4)
    estimator.publish_on("maps").latch(topics.MAP, lambda: published)
    exchange(system, lambda _: taken, estimator, system.enter_context(PlannerNode(system.mission)))
    stamp, region, mean, _, track = taken[0]
    assert (stamp, region, mean[-1, -1], track) == (1.0, settings.region, 70.0, None)


@pytest.mark.parametrize("text", ["", "[]", '{"time": 1}', '{"format_version": 2}', "\udcff"])
def test_a_damaged_record_of_the_budget_is_named(tmp_path, text):
    (tmp_path / "planner.json").write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(ow.InputError, match=r"planner\.json is damaged"):
        Spending.load(tmp_path)
