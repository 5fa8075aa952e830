"""The survey planner with method = "horizon", which optimises moves from an estimator's state."""

import copy
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.planning.horizon.planner import Plan
from tests.online_wiener.planning.survey.voyages import L_SHAPE, POND, Vehicle

SETTINGS = POND.replace(drift=0.05)
MODEL = ow.survey_model(SETTINGS)
START = ow.Moments([30.0, 30.0], 0.01 * np.eye(2))
KEYS = {"method": "horizon", "horizon": 5, "iterations": 3}
IDEAL = {"turn_rate": 360.0, "response_time": 0.0}


def fly(planner, estimator, seconds, vehicle=None, first=0):
    """Return the track of a `vehicle` whose velocity is logged exactly, or of an ideal one."""
    track = [estimator.position.mean]
    for time in range(first, seconds):
        planner.take_estimator(estimator)
        velocity = planner.command(time, estimator.position)
        if planner.finished:
            break
        if vehicle:
            vehicle.move(complex(*velocity))
            velocity = np.array([vehicle.position.real, vehicle.position.imag]) - track[-1]
        estimator.predict(velocity)
        estimator.update(10.0)
        track.append(estimator.position.mean)
    return np.array(track)


def test_an_ideal_vehicle_is_sent_the_optimised_input_even_if_that_is_slow(monkeypatch):
    asked = []

    def plan(self, estimator, **options):
        asked.append((self.horizon, self.samples_per_move, self.duration, options["iterations"]))
        return Plan(np.array([[0.6, 0.8], [2.0, 0.0]]), np.zeros((3, 2)), 0.0)

    monkeypatch.setattr(ow.HorizonPlanner, "plan", plan)
    planner = ow.SurveyPlanner(SETTINGS, period=6.0, samples_per_move=3, **KEYS, **IDEAL)
    track = fly(planner, ow.StreamingEstimator(MODEL, START), 18)
    assert asked == [(5, 3, 2.0, 3)] * 3
    assert_allclose(np.diff(track, axis=0), [[0.6, 0.8]] * 18, atol=1e-3)
    assert_allclose(planner.lane[1], track[-1], atol=0.01)


def test_it_goes_where_the_estimator_knows_least():
    for known, side in ((0.0, 1.0), (100.0, -1.0)):
        estimator = ow.StreamingEstimator(MODEL, START)
        for place in np.mgrid[known : known + 101 : 20, 0:151:25].reshape(2, -1).T:
            estimator.new_trajectory(ow.Moments(place, START.cov))
            estimator.update(10.0)
        estimator.new_trajectory(ow.Moments([100.0, 75.0], START.cov))
        track = fly(ow.SurveyPlanner(SETTINGS, **KEYS, **IDEAL), estimator, 40)
        assert side * (track[-1, 0] - 100.0) > 30.0


def test_a_boat_in_a_current_keeps_off_an_island_and_is_home_within_its_budget():
    island = [(35, 60), (55, 60), (55, 80), (35, 80)]
    keys = {"boundary": L_SHAPE, "holes": [island], "distance": 500.0, "home": (30, 30)}
    planner = ow.SurveyPlanner(SETTINGS, **KEYS, **keys)
    track = fly(planner, ow.TrackingEstimator(MODEL, START), 600, Vehicle(30 + 30j, 0.4j))
    line = shapely.LineString(track)
    assert shapely.Polygon(L_SHAPE, [island]).buffer(-1.0).contains(line)
    assert "the budget is spent" in planner.finished
    assert 400.0 < line.length < 510.0
    assert np.hypot(*(track[-1] - 30.0)) < 8.0


def test_a_distance_with_no_home_ends_too():
    planner = ow.SurveyPlanner(SETTINGS, distance=100.0, **KEYS)
    fly(planner, ow.TrackingEstimator(MODEL, START), 150, Vehicle(30 + 30j))
    assert planner.finished
    assert 90.0 < planner.budget.metres < 105.0


def test_with_no_estimator_it_holds_its_place_and_says_why():
    planner = ow.SurveyPlanner(SETTINGS, **KEYS)
    assert not np.any([planner.command(time, START) for time in range(5)])
    assert "until the estimator's state is given" in planner.warning
    with pytest.raises(ow.InputError, match="must be an estimator, not Mapper"):
        planner.take_estimator(ow.Mapper(SETTINGS))
    planner.take_estimator(ow.TrackingEstimator(MODEL, START))
    assert planner.command(5, START).any()
    assert not planner.warning


def test_a_command_does_not_wait_for_the_search_which_has_its_own_copy_of_the_state():
    class Later(Executor):
        def submit(self, work, *arguments):
            future = Future()
            self.finish = lambda: future.set_result(work(*arguments))
            return future

    routes = []
    for step in ([0.0, 0.0], [90.0, 90.0]):
        planner = ow.SurveyPlanner(SETTINGS, executor=(executor := Later()), **KEYS)
        planner.take_estimator(estimator := ow.SchurEstimator(MODEL, START))
        assert not planner.command(0, START).any()
        estimator.predict(step)
        executor.finish()
        assert planner.command(1, START).any()
        routes.append(planner.route)
    assert_array_equal(*routes)


def test_a_copy_goes_on_as_the_original():
    planner, estimator = ow.SurveyPlanner(SETTINGS, **KEYS), ow.SchurEstimator(MODEL, START)
    fly(planner, estimator, 5)
    twin = fly(copy.copy(planner), copy.copy(estimator), 20, first=5)
    assert_array_equal(twin, fly(planner, estimator, 20, first=5))
