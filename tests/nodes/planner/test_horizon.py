"""The paper's loop over ZeroMQ: the planner node optimises moves from the estimator's snapshots."""

import io
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import online_wiener as ow
from nodes.messaging import messages, topics
from nodes.messaging.node import Node
from nodes.planner.node import PlannerNode
from tests.nodes import vehicle

EXAMPLE = Path(__file__).parents[3] / "examples" / "paper.toml"
KEYS = {"method": "horizon", "horizon": 4, "period": 3.0, "iterations": 3}
IDEAL = {"speed": 2.0, "turn_rate": 360.0, "response_time": 0.0}


def true_track(folder):
    return np.loadtxt(folder / "true_track.csv", delimiter=",", skiprows=1)[:, 1:3]


def variance_after(settings, track):
    """Return the region's mean variance after samples on `track`, by the dense formula of a GP."""
    model, (west, east, south, north) = ow.survey_model(settings), settings.region
    grid = model.basis(np.mgrid[west:east:30j, south:north:30j].reshape(2, -1).T)
    seen = model.basis(track)
    noise = settings.sensor_noise**2 + settings.relief**2
    cov = np.linalg.inv(np.linalg.inv(model.prior.cov) + seen.T @ seen / noise)
    return np.vecdot(grid @ cov, grid).mean()


def random_tracks(start, steps, sides):
    """Yield 50 tracks of 2 m a step, which wander and rebound from the edges of the region."""
    rng = np.random.default_rng(0)
    for _ in range(50):
        headings = rng.uniform(0.0, 2 * np.pi) + rng.normal(0.0, 0.2, steps).cumsum()
        free = start + 2.0 * np.column_stack([np.cos(headings), np.sin(headings)]).cumsum(axis=0)
        yield sides - np.abs(free % (2 * sides) - sides)


def in_lock_step(system, estimator):
    system.configure(
        {"estimator": estimator, "drift": 0.02}, planner=KEYS | IDEAL, lock_step=True,
        simulator={"steps": 45, "wait_for": ["planner"]},
    )  # fmt: skip
    *others, simulator = (system.start(name) for name in ("estimator", "planner", "simulator"))
    system.probe().wait(lambda: not simulator.is_alive())
    assert [simulator.exitcode, *map(system.stop, others)] == [0, 0, 0]
    return true_track(system.out)


@pytest.mark.parametrize(
    "estimator",
    ["schur", *(pytest.param(e, marks=pytest.mark.end_to_end) for e in ("streaming", "tracking"))],
)
def test_the_optimised_track_maps_better_than_nine_in_ten_random_ones(system, estimator):
    track = in_lock_step(system, estimator)
    settings, sides = ow.FieldMap.load(system.out / "map.npz").settings, np.array([40.0, 30.0])
    assert settings.estimator == estimator
    assert ((track > 0.0) & (track < sides)).all()
    rivals = [variance_after(settings, each) for each in random_tracks(track[0], 46, sides)]
    assert variance_after(settings, track) < np.quantile(rivals, 0.1)


@pytest.mark.end_to_end
def test_a_run_in_lock_step_repeats(system):
    first = in_lock_step(system, "schur")
    system.out = system.folder / "again"
    np.testing.assert_array_equal(in_lock_step(system, "schur"), first)


@pytest.mark.end_to_end
def test_in_real_time_it_plans_again_after_the_estimator_was_killed(system):
    system.configure(planner=KEYS | IDEAL | {"period": 2.0}, command_timeout=1.0)
    planner, link = system.start("planner"), vehicle.Link(system, topics.COMMAND)
    probe, clock = link.probe, iter(range(1, 10_000))
    probe.ready("planner", planner)

    def is_moving():
        return any(
            messages.east_north(vehicle.ENU, probe.seen[topics.COMMAND][-1]["twist"]["linear"])
        )

    def run_to(x):
        """Go on until the next move begins at `x`, and the vehicle is told to make it."""
        for time in clock:
            link.send(vehicle.fix(time, x), vehicle.velocity(time), vehicle.sample(time))
            link.flush()
            probe.run_until(lambda: False, 0.05)
            lane = probe.figure("planner", "lane", "").split()
            if lane and abs(float(lane[0]) - x) < 3.0 and is_moving():
                return
        raise AssertionError("no move was planned")

    link.connect(estimator := system.start("estimator"))
    run_to(10.0)
    system.kill(estimator)
    probe.wait(lambda: "a stale estimate" in probe.figure("planner", "message") and not is_moving())
    link.connect(system.start("estimator"))
    run_to(30.0)


class Answerer(Node):
    """Stands in for an estimator, and answers each request for a snapshot, but badly."""

    name = endpoint = "estimator"

    def start(self):
        at_rest = (9.0, 9.0), np.eye(2).tolist(), (0.0, 0.0)
        states = (messages.odometry(vehicle.ENU, time, *at_rest) for time in count(1.0))
        self.every(0.05, lambda: self.publisher.send(topics.STATE, next(states)))
        self.large = self.publish_on("maps")
        self.listen(self.network.inputs(), self.answer)

    def answer(self, request):
        reply = {"header": messages.header(7.0), "number": request.message["number"]}
        np.savez(empty := io.BytesIO())
        for source, archive in (("another client", empty.getvalue()), (request.source, b"cut")):
            self.large.send(topics.SNAPSHOT, reply | {"source": source, "archive": archive})


def test_a_damaged_snapshot_is_counted_and_another_clients_is_ignored(system):
    system.configure(planner=KEYS, command_timeout=60.0)
    estimator = system.enter_context(Answerer(system.mission))
    planner = system.enter_context(PlannerNode(system.mission))
    reason = "the estimator's snapshot cannot be used"
    system.probe().wait(
        lambda: [estimator.spin(0), planner.spin(0)] and reason in planner.tally.counts
    )
    assert "not an .npz file" in planner.tally.describe(reason)
    assert planner.figures()["metres"] == 0


@pytest.mark.end_to_end
def test_the_example_of_the_papers_loop_maps_its_field(cli, tmp_path):
    cli("live", "--config", EXAMPLE, "--out", tmp_path / "paper")
    field_map, track = ow.FieldMap.load(tmp_path / "paper/map.npz"), true_track(tmp_path / "paper")
    settings = field_map.settings
    assert settings.estimator == "schur"
    assert (tmp_path / "paper/live.png").exists()
    assert ((track > 0.0) & (track < 50.0)).all()
    rivals = [
        variance_after(settings, each) for each in random_tracks(track[0], 151, np.full(2, 50))
    ]
    assert variance_after(settings, track) < 0.5 * min(rivals)
