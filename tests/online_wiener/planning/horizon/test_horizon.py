import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.horizon.planner import GRID, cell_centres
from online_wiener.survey.simulated.square import square_settings
from tests.online_wiener.systems import FAMILIES, random_system

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")
SETTINGS = square_settings(0.01).replace(size=25)
MODEL = ow.survey_model(SETTINGS)
ELL = [(0, 0), (100, 0), (100, 40), (40, 40), (40, 100), (0, 100)]
BOX, EXACT = rectangle(SETTINGS.region), np.zeros((2, 2))
WALL, ISLAND = rectangle((49.5, 50.5, 12, 110)), rectangle((25, 75, 25, 75))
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


def going_on(x, y, variance, east=100.0, drift=0.1):
    """Return a tracker whose prior is a good map of all that lies west of `east`."""
    model = ow.survey_model(SETTINGS.replace(drift=drift))
    phi = model.basis(np.mgrid[0:east:2.5, 0:101:2.5].reshape(2, -1).T)
    cov = np.linalg.inv(np.linalg.inv(model.prior.cov) + phi.T @ phi / 0.01)
    theta = np.random.default_rng(0).multivariate_normal(model.prior.mean, model.prior.cov)
    mean = model.prior.mean + cov @ phi.T @ phi @ (theta - model.prior.mean) / 0.01
    model = dataclasses.replace(model, prior=ow.Moments(mean, (cov + cov.T) / 2))
    return ow.TrackingEstimator(model, ow.Moments([x, y], variance * np.eye(2)))


def as_expected(estimator, u):
    estimator.predict(u)
    estimator.update(float(estimator.field(estimator.position.mean)[0]))
    return estimator.position.mean


def in_a_current(start, flow, turn=1.0, **odometry):
    """Return a tracker that has learned its `odometry` from fixes, on a loop back to `start`."""
    model, errors = ow.survey_model(SETTINGS.replace(drift=0.01)), ow.OdometryErrors(**odometry)
    tracker = ow.TrackingEstimator(model, ow.Moments(start, EXACT), odometry=errors)
    here = complex(*start)
    for move in 2.0 * np.exp(2j * np.pi * np.arange(24) / 12):
        u, here = (move - complex(*flow)) / turn, here + move
        tracker.predict([u.real, u.imag])
        tracker.fix(ow.Moments([here.real, here.imag], 1e-4 * np.eye(2)))
    return tracker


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
    assert Forecast(tracker.model, Course(tracker, 2, 1, 1.0), None).cost == pytest.approx(
        tracker.expected_error, abs=1e-9
    )


@pytest.mark.parametrize("has_prior", [False, True])
def test_the_cost_of_now_is_the_published_error_in_every_state(has_prior):
    tracker = going_on(20.0, 20.0, 2.25) if has_prior else vehicle(20.0, 20.0, 2.25)
    points = cell_centres(BOX, GRID)
    leg = [
        lambda: None,
        lambda: tracker.predict([3.0, 1.0], Q=np.eye(2)),
        *[lambda: as_expected(tracker, [2.0, 1.0])] * 3,
        lambda: tracker.predict([3.0, 1.0], Q=np.eye(2)),
        lambda: tracker.fix(ow.Moments(tracker.position.mean, np.eye(2))),
        lambda: tracker.new_trajectory(ow.Moments([60.0, 70.0], 4.0 * np.eye(2))),
    ]
    for step in 2 * leg:
        step()
        variance = np.mean(tracker.field(points)[1] ** 2)
        for region, published in ((None, tracker.expected_error), (SETTINGS.region, variance)):
            planner = ow.HorizonPlanner(ow.Limits(speed=5.0), horizon=20, region=region, starts=1)
            assert planner._objective(tracker, 1, None).forecast.cost == pytest.approx(published)
            assert 0.0 < planner.plan(tracker, iterations=0).cost < published


@pytest.mark.parametrize("east", [45.0, 100.0])
def test_with_a_prior_map_the_planned_cost_is_about_what_simulated_missions_reach(east):
    planner = ow.HorizonPlanner(ow.Limits(speed=2.0), horizon=15, region=SETTINGS.region)
    first, rng = going_on(40.0, 40.0, 2.25, east), np.random.default_rng(0)
    plan, model, reached = planner.plan(first), first.model, []
    for _ in range(10):
        tracker = ow.TrackingEstimator(model, first.position)
        theta = rng.multivariate_normal(model.prior.mean, model.prior.cov)
        errors = rng.normal(0.0, 1.5, 2) + rng.normal(0.0, 0.1, (15, 2)).cumsum(axis=0)
        samples = model.basis(plan.waypoints[1:] + errors) @ theta + rng.normal(0.0, 0.1, 15)
        for u, y in zip(plan.inputs, samples, strict=True):
            tracker.predict(u)
            tracker.update(y)
        reached.append(np.mean(tracker.field(cell_centres(BOX, GRID))[1] ** 2))
    # The forecast is affine. The tracker also uses the slopes that it learns, and so does better.
    assert 0.95 < plan.cost / np.median(reached) < 1.3


@pytest.mark.parametrize(("kind", "integrator"), KINDS)
@given(st.integers(0, 10_000))
def test_the_gradient_matches_finite_differences(kind, integrator, seed):
    estimator, rng = under_way(kind, integrator, seed, relief=True), np.random.default_rng(seed)
    limits = ow.Limits(bounds=(0.1, 2.0), speed=1.5, acceleration=0.4)
    objective = ow.HorizonPlanner(limits, samples_per_move=2)._objective(estimator, 3, None)
    requests, way = rng.uniform(0.1, 1.5, (2, 3, estimator.model.dynamics.input_size))
    slope = (objective.value(requests + 1e-6 * way) - objective.value(requests - 1e-6 * way)) / 2e-6
    assert np.vdot(objective(requests)[1], way) == pytest.approx(slope, rel=1e-4, abs=1e-7)


def test_the_gradient_of_a_survey_includes_its_boundary_and_its_goal():
    planner = ow.HorizonPlanner(ow.Limits(speed=3.0, boundary=ELL), region=SETTINGS.region)
    objective = planner._objective(vehicle(42.0, 38.0), 5, None)
    requests, way = np.random.default_rng(0).uniform(0.0, 3.0, (2, 5, 2))
    slope = (objective.value(requests + 1e-6 * way) - objective.value(requests - 1e-6 * way)) / 2e-6
    assert np.vdot(objective(requests)[1], way) == pytest.approx(slope, rel=1e-5)


def test_the_gradient_includes_the_way_around_a_wall_and_a_current():
    limits = ow.Limits(speed=3.0, boundary=BOX, holes=[WALL])
    planner = ow.HorizonPlanner(limits, region=(60, 100, 0, 100))
    objective = planner._objective(in_a_current((45, 80), (0.3, 0.2), current=1.0), 5, None)
    assert objective.goal.is_hidden
    requests, way = np.random.default_rng(0).uniform(-2.0, 1.0, (2, 5, 2))
    slope = (objective.value(requests + 1e-6 * way) - objective.value(requests - 1e-6 * way)) / 2e-6
    assert np.vdot(objective(requests)[1], way) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(("kind", "integrator"), KINDS)
def test_planning_is_repeatable_and_leaves_the_estimator_untouched(kind, integrator):
    estimator = under_way(kind, integrator, 3)
    before = estimator.snapshot()
    first, second = (ow.HorizonPlanner(ow.Limits(speed=1.0)).plan(estimator) for _ in range(2))
    assert len(first.inputs) == 6  # where the model's stacks end
    assert_array_equal(first.inputs, second.inputs)
    for name, array in estimator.snapshot().items():
        assert_array_equal(array, before[name])


def test_a_copy_or_a_pickle_goes_on_with_the_same_plans():
    limits = ow.Limits(speed=3.0, acceleration=1.0, boundary=ELL)
    planner = ow.HorizonPlanner(limits, horizon=5, region=SETTINGS.region)
    tracker = vehicle(35.0, 36.0)
    as_expected(tracker, planner.plan(tracker, iterations=2).inputs[0])
    copies = [copy.copy(planner), copy.deepcopy(planner), pickle.loads(pickle.dumps(planner))]
    for _ in range(3):
        plan = planner.plan(tracker, iterations=2)
        for each in copies:
            assert_array_equal(each.plan(tracker, iterations=2).inputs, plan.inputs)
        as_expected(tracker, plan.inputs[0])


@pytest.mark.parametrize("budget", [None, 0.0])
def test_no_planned_input_breaks_a_limit(budget):
    limits = ow.Limits(((-2, -1), (3, 3)), speed=2.5, acceleration=0.2, boundary=ELL, margin=2.0)
    planner = ow.HorizonPlanner(limits, horizon=8, region=SETTINGS.region, samples_per_move=3)
    estimator, last, polygon = vehicle(90.0, 30.0), np.zeros(2), Area.of(ELL)
    for _ in range(30):
        plan = planner.plan(estimator, iterations=4, time_budget=budget)
        assert ((plan.inputs >= (-2, -1)) & (plan.inputs <= 3)).all()
        assert np.linalg.norm(plan.inputs, axis=1).max() <= 2.5
        assert np.linalg.norm(np.diff([last, *plan.inputs], axis=0), axis=1).max() <= 0.6
        way = np.linspace(plan.waypoints[:-1], plan.waypoints[1:], 20).reshape(-1, 2)
        assert Path(ELL).contains_points(way).all()
        spread = np.sqrt(np.linalg.eigvalsh(estimator.position.cov)[-1])
        assert polygon.signed_distances(plan.waypoints[1:2])[0] >= 2.0 * spread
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


@pytest.mark.parametrize(("hole", "start"), [(WALL, (40.0, 90.0)), (ISLAND, (20.0, 50.0))])
def test_it_goes_around_a_wall_or_an_island_to_the_unmapped_ground_behind(hole, start):
    limits = ow.Limits(speed=5.0, acceleration=2.0, boundary=BOX, holes=[hole])
    planner = ow.HorizonPlanner(limits, horizon=3, region=(80, 100, 40, 100), starts=2)
    tracker, track = going_on(*start, 0.01, east=60.0, drift=0.01), [start]
    while len(track) < 45 and track[-1][0] < 80.0:
        plan = planner.plan(tracker, iterations=2)
        assert limits.area.least_signed_distance(plan.waypoints[None]) > 0.0
        track.append(as_expected(tracker, plan.inputs[0]))
    assert track[-1][0] >= 80.0
    assert not Path([*hole, hole[0]]).intersects_path(Path(track))


def test_ground_that_no_way_leads_to_is_not_sought():
    limits = ow.Limits(speed=5.0, boundary=BOX, holes=[rectangle((48, 52, -10, 110))])
    planner = ow.HorizonPlanner(limits, horizon=3, region=(60, 100, 0, 100))
    assert planner.plan(vehicle(45.0, 50.0), iterations=2).waypoints[:, 0].max() < 48.0


@pytest.mark.parametrize("heading_drift", [0.0, 0.01])
def test_waypoints_are_the_means_that_the_tracker_predicts_under_its_odometry(heading_drift):
    errors = {"current": 0.5, "scale": 0.1, "heading": 0.2, "heading_drift": heading_drift}
    tracker = in_a_current((50, 50), (0.4, -0.3), 1.1 * np.exp(0.2j), time=60.0, **errors)
    assert (np.abs(tracker.odometry_errors.mean) > 0.05).all()
    planner = ow.HorizonPlanner(ow.Limits(speed=2.0), horizon=5, duration=2.5, samples_per_move=3)
    plan = planner.plan(tracker, iterations=2)
    for u, waypoint in zip(plan.inputs, plan.waypoints[1:], strict=True):
        for _ in range(3):
            tracker.predict(u, duration=2.5)
        assert_allclose(tracker.position.mean, waypoint, atol=1e-9)


def test_a_vehicle_in_a_known_current_stays_inside():
    current, here = np.array([1.0, 0.0]), np.array([10.0, 10.0])
    tracker = in_a_current(here, current, current=1.0, time=1e6)
    limits = ow.Limits(speed=2.0, acceleration=0.1, boundary=rectangle((0, 30, 0, 20)))
    planner = ow.HorizonPlanner(limits, horizon=2, region=(28, 60, 0, 20), starts=1)
    u, track = -current, []
    for _ in range(60):
        u = planner.plan(tracker, last_input=u, iterations=2).inputs[0]
        here = here + u + current
        tracker.predict(u)
        tracker.fix(ow.Moments(here, 0.01 * np.eye(2)))
        track.append(here)
    assert limits.area.least_signed_distance(np.array([track])) > 0.0
    assert np.max(track, axis=0)[0] > 28.0  # it did go to the edge downstream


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
        ({"speed": 1.0, "holes": [ISLAND]}, "holes need a boundary"),
        ({"speed": 1.0, "boundary": BOX, "holes": ISLAND}, r"holes\[0\]"),
        ({"speed": 1.0, "boundary": BOX, "holes": None}, "list of polygons"),
        ({"speed": 1.0, "boundary": ISLAND, "holes": [BOX]}, "leave nothing"),
    ],
)
def test_impossible_limits_are_explained(limits, message):
    with pytest.raises(ow.InputError, match=message):
        ow.HorizonPlanner(ow.Limits(**limits), region=SETTINGS.region).plan(vehicle(10.0, 10.0))
