import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.polygon import Polygon, rectangle
from online_wiener.survey.simulation import square_settings
from tests.online_wiener.systems import FAMILIES, random_system

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")
SETTINGS = square_settings(0.01).replace(size=25)
MODEL = ow.survey_model(SETTINGS)
ELL = [(0, 0), (100, 0), (100, 40), (40, 40), (40, 100), (0, 100)]
KINDS = [
    (ow.SchurEstimator, False),
    (ow.SchurEstimator, True),
    (ow.StreamingEstimator, True),
    (ow.TrackingEstimator, False),
    (ow.TrackingEstimator, True),
]


def under_way(kind, integrator, seed, steps=4, **options):
    system = random_system(seed, steps=10, integrator=integrator, **options)
    estimator, rng = kind(system.model, system.start), np.random.default_rng(seed)
    for t, u in enumerate(system.inputs[:steps]):
        estimator.update(rng.normal())
        estimator.predict(u)
        if t == 1 and seed % 2:
            estimator.fix(system.start)
    return estimator


def vehicle(x, y, variance=0.01):
    return ow.TrackingEstimator(MODEL, ow.Moments([x, y], variance * np.eye(2)))


@pytest.mark.parametrize(("kind", "integrator"), KINDS[:3])
@given(st.integers(0, 10_000), st.sampled_from(FAMILIES), st.booleans(), st.integers(0, 4))
def test_the_planned_cost_is_what_an_affine_estimator_reaches(
    kind, integrator, seed, noise, relief, steps
):
    noise = noise if integrator else "gaussian"
    estimator = under_way(kind, integrator, seed, steps, noise=noise, relief=relief)
    planner = ow.HorizonPlanner(ow.Limits(bounds=(-2, 1)), horizon=3, samples_per_move=2, starts=1)
    plan = planner.plan(estimator, iterations=2)
    for u, waypoint in zip(plan.inputs, plan.waypoints[1:], strict=True):
        for _ in range(2):
            estimator.predict(u)
            estimator.update(0.0)
        assert_allclose(estimator.position.mean, waypoint, atol=1e-9)
    assert plan.cost == pytest.approx(estimator.expected_error, abs=1e-7)


@pytest.mark.parametrize("integrator", [False, True])
@given(st.integers(0, 10_000))
def test_a_fresh_tracker_expects_what_the_batch_formula_does(integrator, seed):
    system = random_system(seed, steps=4, integrator=integrator, relief=True)
    start = ow.Moments(system.start.mean, 0.0 * system.start.cov)
    tracker = ow.TrackingEstimator(system.model, start)
    plan = ow.HorizonPlanner(ow.Limits(speed=1.0), horizon=4).plan(tracker, iterations=0)
    batch = ow.batch_estimate(system.model, start, plan.inputs, [None, 0, 0, 0, 0])
    assert plan.cost == pytest.approx(batch.expected_error, abs=1e-7)


@pytest.mark.parametrize("integrator", [False, True])
@given(st.integers(0, 10_000))
def test_the_forecast_starts_from_the_trackers_own_moments(integrator, seed):
    tracker = under_way(ow.TrackingEstimator, integrator, seed, relief=True)
    tracker.update(0.5)
    assert Forecast(tracker, Course(tracker, 2, 1, 1.0), None).cost == pytest.approx(
        tracker._carried_to_origin().cov.trace(), abs=1e-9
    )


@pytest.mark.parametrize(("kind", "integrator"), KINDS)
@given(st.integers(0, 10_000))
def test_the_gradient_matches_finite_differences(kind, integrator, seed):
    estimator, rng = under_way(kind, integrator, seed, relief=True), np.random.default_rng(seed)
    limits = ow.Limits(bounds=(0.1, 2.0), speed=1.5, acceleration=0.4)
    objective = ow.HorizonPlanner(limits, samples_per_move=2)._objective(estimator, 3, None)
    wishes, way = rng.uniform(0.1, 1.5, (2, 3, estimator.model.dynamics.input_size))
    slope = (objective.value(wishes + 1e-6 * way) - objective.value(wishes - 1e-6 * way)) / 2e-6
    assert np.vdot(objective(wishes)[1], way) == pytest.approx(slope, rel=1e-4, abs=1e-7)


def test_the_gradient_of_a_survey_includes_its_boundary_and_its_goal():
    planner = ow.HorizonPlanner(ow.Limits(speed=3.0, boundary=ELL), region=SETTINGS.region)
    objective = planner._objective(vehicle(42.0, 38.0), 5, None)
    wishes, way = np.random.default_rng(0).uniform(0.0, 3.0, (2, 5, 2))
    slope = (objective.value(wishes + 1e-6 * way) - objective.value(wishes - 1e-6 * way)) / 2e-6
    assert np.vdot(objective(wishes)[1], way) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(("kind", "integrator"), KINDS)
def test_planning_is_repeatable_and_leaves_the_estimator_untouched(kind, integrator):
    estimator = under_way(kind, integrator, 3)
    before = estimator._snapshot()
    first, second = (ow.HorizonPlanner(ow.Limits(speed=1.0)).plan(estimator) for _ in range(2))
    assert len(first.inputs) == 6  # where the model's stacks end
    assert_array_equal(first.inputs, second.inputs)
    for name, array in estimator._snapshot().items():
        assert_array_equal(array, before[name])


@pytest.mark.parametrize("budget", [None, 0.0])
def test_no_planned_input_breaks_a_limit(budget):
    limits = ow.Limits(((-2, -1), (3, 3)), speed=2.5, acceleration=0.2, boundary=ELL, margin=2.0)
    planner = ow.HorizonPlanner(limits, horizon=8, region=SETTINGS.region, samples_per_move=3)
    estimator, last, polygon = vehicle(90.0, 30.0), np.zeros(2), Polygon(ELL)
    for _ in range(30):
        plan = planner.plan(estimator, iterations=4, time_budget=budget)
        assert ((plan.inputs >= (-2, -1)) & (plan.inputs <= 3)).all()
        assert np.linalg.norm(plan.inputs, axis=1).max() <= 2.5
        assert np.linalg.norm(np.diff([last, *plan.inputs], axis=0), axis=1).max() <= 0.6
        way = np.linspace(plan.waypoints[:-1], plan.waypoints[1:], 20).reshape(-1, 2)
        assert Path(ELL).contains_points(way).all()
        spread = np.sqrt(np.linalg.eigvalsh(estimator.position.cov)[-1])
        assert polygon.depth(plan.waypoints[1:2])[0] >= 2.0 * spread
        for last in plan.inputs[[0, 0, 0]]:
            estimator.predict(last)
            estimator.update(float(estimator.field(estimator.position.mean)[0]))


def test_a_vehicle_outside_the_boundary_is_led_back_in():
    limits = ow.Limits(speed=2.0, acceleration=0.5, boundary=ELL)
    plan = ow.HorizonPlanner(limits, horizon=30).plan(vehicle(70.0, 60.0), last_input=(0.0, 2.0))
    assert Path(ELL).contains_points(plan.waypoints[-8:]).all()


def test_it_leaves_mapped_ground_for_ground_beyond_its_horizon():
    settings = SETTINGS.replace(region=(0.0, 200.0, 0.0, 30.0), size=69, drift=0.0)
    model, exact = ow.survey_model(settings), np.zeros((2, 2))
    estimator = ow.StreamingEstimator(model, ow.Moments([0, 0], exact))
    for point in np.mgrid[150:-1:-5, 0:31:5].reshape(2, -1).T.tolist() * 20:
        estimator.new_trajectory(ow.Moments(point, exact))
        estimator.update(10.0)
    limits = ow.Limits(speed=2.0, boundary=rectangle(settings.region))
    planner = ow.HorizonPlanner(limits, horizon=4, region=settings.region)
    for _ in range(90):
        estimator.predict(planner.plan(estimator, iterations=3).inputs[0])
        estimator.update(10.0)
    assert estimator.position.mean[0] > 150.0


def test_the_cost_of_a_region_is_its_mean_variance():
    estimator = ow.StreamingEstimator(MODEL, ow.Moments([20, 20], np.eye(2)))
    planner = ow.HorizonPlanner(ow.Limits(speed=2.0), horizon=5, region=(0, 50, 0, 50), duration=3)
    plan, after = planner.plan(estimator), copy.deepcopy(estimator)
    for u in plan.inputs:
        after.predict(u, duration=3.0)
        after.update(10.0)
    points = np.mgrid[0.25:50:0.5, 0.25:50:0.5].reshape(2, -1).T
    assert plan.cost == pytest.approx(np.mean(after.field(points)[1] ** 2), rel=1e-3)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({}, "needs a speed"),
        ({"bounds": (1, -1)}, "allows nothing"),
        ({"bounds": (2, 3), "speed": 1.0}, "no input as slow"),
        ({"speed": -1.0}, "speed must be above"),
        ({"speed": 1.0, "boundary": [(0, 0), (1, 1), (2, 2)]}, "three corners"),
        ({"speed": 1.0, "boundary": [(0, 0), (9, 9), (9, 0), (0, 9)]}, "crosses itself"),
        ({"speed": 1.0, "boundary": ELL, "margin": 500.0}, "too uncertain"),
        ({"speed": 1.0, "boundary": np.add(ELL, 500)}, "no part of region"),
    ],
)
def test_impossible_limits_are_explained(limits, message):
    with pytest.raises(ow.InputError, match=message):
        ow.HorizonPlanner(ow.Limits(**limits), region=SETTINGS.region).plan(vehicle(10.0, 10.0))
