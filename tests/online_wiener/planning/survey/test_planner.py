"""The survey planner's missions: where its lines go, and how they end."""

import copy
import pickle
import re
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

import online_wiener as ow
from online_wiener.planning.geometry.line import Line
from tests.online_wiener.planning.survey.voyages import (
    L_SHAPE,
    POND,
    Vehicle,
    dunes,
    lanes,
    mapped,
    sail,
)

POINTS = np.random.default_rng(0).uniform(0.0, [200.0, 150.0], (2000, 2))
HERE = ow.Moments([15.0, 15.0], 0.5 * np.eye(2))


@pytest.fixture(scope="module")
def western_map():
    return mapped(lanes(15.0, east=100.0), dunes)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def first_route(prior=None, settings=POND, **keys):
    planner = ow.SurveyPlanner(settings, prior, **keys)
    planner.command(0.0, HERE)
    line = Line(planner.route)
    return line.at(np.arange(0.0, line.length))


def test_a_budget_is_spent_evenly_in_long_legs_and_covers_all_by_half_time():
    planner = ow.SurveyPlanner(POND, distance=2000.0)
    voyage = sail(planner, Vehicle(15 + 15j, 0.3j), 1500)
    line, spacing = voyage.line, 200 * 150 / 2000
    assert line.length == pytest.approx(2000.0, rel=0.03)
    assert np.quantile(line.distances(POINTS), 0.99) < 0.75 * spacing
    assert np.quantile(line.between(0.0, 1000.0).distances(POINTS), 0.99) < 2.0 * spacing
    legs = np.diff(line.simplified(4.5).marks)
    assert legs[legs > 60.0].sum() > 0.7 * line.length


def test_it_goes_around_a_long_wall_to_map_the_far_side():
    wall = [(98, -1), (102, -1), (102, 115), (98, 115)]
    planner = ow.SurveyPlanner(POND, holes=[wall], distance=1400.0, iterations=3)
    voyage = sail(planner, Vehicle(15 + 15j), 1000)
    assert not shapely.Polygon(wall).intersects(shapely.LineString(voyage.track))
    assert np.mean(voyage.track[:, 0] > 100.0) == pytest.approx(0.5, abs=0.1)


def test_with_no_budget_it_goes_on_closing_gaps():
    planner = ow.SurveyPlanner(POND, iterations=2)
    line = sail(planner, Vehicle(15 + 15j), 1400).line
    gaps = [line.between(0.0, metres).distances(POINTS).mean() for metres in (700, 1400, 2800)]
    assert not planner.finished
    assert gaps[0] > 1.5 * gaps[1] > 2.25 * gaps[2]


def test_it_stops_when_the_map_meets_the_target_and_says_so():
    planner = ow.SurveyPlanner(POND, target_std=0.3, distance=9000.0, home=(15, 15), iterations=3)
    voyage = sail(planner, Vehicle(15 + 15j), 4000, dunes, map_period=120)
    assert "the target was 0.3" in planner.finished
    assert np.hypot(*(voyage.track[-1] - 15.0)) < 6.0
    mean, std, _ = mapped(voyage.line, dunes).query(POINTS)
    assert 0.1 < rms(std) <= 0.3
    assert rms(mean - dunes(POINTS)) < 0.3


def test_rough_ground_gets_more_lines():
    def rough_in_the_north(at):
        return 10.0 + (dunes(at) - 10.0) * np.interp(at[:, 1], [65.0, 85.0], [0.05, 1.0])

    route = first_route(mapped(lanes(30.0), rough_in_the_north), distance=1500.0)
    assert np.mean(route[:, 1] > 75.0) > 0.62


def test_a_prior_map_is_filled_in_where_it_has_no_lines(western_map):
    route = first_route(western_map, distance=900.0)
    assert np.mean(route[:, 0] > 100.0) > 0.8
    assert Line(route).distances(POINTS[POINTS[:, 0] > 110.0]).max() < 20.0


def test_it_goes_back_to_where_the_sounder_was_silent():
    def is_heard(track):
        return np.hypot(*(track - [130.0, 90.0]).T) > 35.0

    def distance_from_the_gap(**silence):
        planner = ow.SurveyPlanner(POND, distance=3000.0)
        planner.take_map(mapped(lanes(15.0), dunes, **silence))
        planner.budget.spend(0.0, 2600.0)
        planner.command(0.0, HERE)
        return Line(planner.route).distances(POINTS[~is_heard(POINTS)]).mean()

    assert distance_from_the_gap(is_heard=is_heard) < 0.2 * distance_from_the_gap()


def test_with_nowhere_to_go_it_stops_and_says_why_until_there_is(western_map):
    planner = ow.SurveyPlanner(POND, iterations=1)
    assert not planner.command(0.0, ow.Moments([100.0, 75.0], 50.0**2 * np.eye(2))).any()
    assert "too uncertain" in planner.problem
    assert planner.route.shape == (0, 2)
    assert planner.command(5.0, ow.Moments([100.0, 75.0], np.eye(2))).any()
    assert not planner.problem

    planner = ow.SurveyPlanner(POND, western_map, min_value=50.0)
    assert not planner.command(0.0, HERE).any()
    assert "no ground is sure" in planner.problem


def test_commands_stay_guarded_while_a_search_never_ends():
    class FirstOnly(Executor):
        calls = 0

        def submit(self, work, *arguments):
            future, self.calls = Future(), self.calls + 1
            if self.calls == 1:
                future.set_result(work(*arguments))
            return future

    planner = ow.SurveyPlanner(POND, executor=FirstOnly(), boundary=L_SHAPE, distance=600.0)
    voyage = sail(planner, Vehicle(15 + 15j, 0.5j), 450, linger=100)
    assert planner.plans == 1
    assert voyage.line.length > 550.0
    assert planner.survey.area.contains(voyage.track).all()


def test_the_same_calls_give_the_same_commands():
    voyages = [sail(ow.SurveyPlanner(POND, iterations=2), Vehicle(15 + 15j), 90) for _ in "ab"]
    assert_array_equal(voyages[0].commands, voyages[1].commands)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def test_a_copy_or_a_pickle_goes_on_as_the_original(western_map):
    planner = ow.SurveyPlanner(POND, western_map, boundary=L_SHAPE, distance=400.0, iterations=1)
    vehicle = Vehicle(15 + 15j, 0.3j)
    sail(planner, vehicle, 40)
    planners, plans = [copy.copy(planner), pickled(planner), planner], planner.plans
    voyages = [sail(each, copy.copy(vehicle), 100, first=40) for each in planners]
    assert planner.plans > plans
    for each, voyage in zip(planners, voyages, strict=True):
        assert_array_equal(voyage.commands, voyages[-1].commands)
        assert each.budget.metres == planner.budget.metres
        assert shapely.is_prepared(each.survey.area.shape)


def test_one_map_does_not_confirm_the_target_twice_when_another_process_searches(western_map):
    class Pickling(Executor):
        def submit(self, work, *arguments):
            future = Future()
            future.set_result(pickled(work(*pickled(arguments))))
            return future

    keys = {"boundary": [(0, 0), (100, 0), (100, 150), (0, 150)], "target_std": 5.0, "period": 1.0}
    planner = ow.SurveyPlanner(POND, western_map, executor=Pickling(), iterations=1, **keys)
    for time in range(3):
        planner.command(time, HERE)
    assert (planner.plans, planner.budget.ending) == (3, "")
    planner.take_map(western_map)
    planner.command(3.0, HERE)
    assert "the target was 5" in planner.budget.ending


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sped": 1.0}, "sped"),
        ({"distance": -1.0}, "distance"),
        ({"min_value": 3.0, "max_value": 2.0}, "below max_value"),
        ({"boundary": L_SHAPE, "home": (150, 120)}, "home lies outside"),
        ({"boundary": [(300, 0), (400, 0), (400, 50)]}, "no part of region"),
        ({"boundary": [(0, 0), (50, 50), (50, 0), (0, 60)]}, "crosses itself"),
        ({"home": (52.0, 4.0), "coordinates": "degrees"}, "needs an origin"),
        ({"prior": "map.npz"}, "must be a FieldMap"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ow.InputError, match=message):
        ow.SurveyPlanner(POND, **keys)


def test_bad_arguments_are_named_and_change_nothing():
    planner = ow.SurveyPlanner(POND, iterations=1)
    for time, position in [(np.nan, HERE), (0.0, [15.0, 15.0]), (0.0, ow.Moments([1.0], [[1.0]]))]:
        with pytest.raises(ow.InputError, match=r"time|position"):
            planner.command(time, position)
    with pytest.raises(ow.InputError, match="FieldMap"):
        planner.take_map(None)
    fresh = ow.SurveyPlanner(POND, iterations=1)
    assert_array_equal(planner.command(0.0, HERE), fresh.command(0.0, HERE))


def test_an_outline_that_is_cut_open_around_an_island_leaves_the_island_out():
    keyhole = [
        (0, 0), (100, 0), (100, 50), (70, 50), (70, 100), (130, 100), (130, 50), (100, 50),
        (100, 0), (200, 0), (200, 150), (0, 150),
    ]  # fmt: skip
    route = first_route(boundary=keyhole, distance=1200.0, iterations=2)
    assert not shapely.box(70, 50, 130, 100).intersects(shapely.LineString(route))
    assert np.mean(route[:, 0] > 100.0) == pytest.approx(0.5, abs=0.15)


@pytest.mark.end_to_end
def test_a_vehicle_that_drifts_goes_round_the_edge_first_and_then_fills_in():
    planner = ow.SurveyPlanner(POND, boundary=L_SHAPE, distance=2400.0, iterations=4)
    voyage = sail(planner, Vehicle(15 + 15j), 1400, drift=0.04)
    area, line = planner.survey.area, voyage.line
    edge = Line(area.rings[0]).at(np.arange(0.0, 700.0, 5.0))
    assert line.between(0.0, 0.45 * line.length).distances(edge).max() < 30.0
    inside = np.mgrid[0:200:4.0, 0:150:4.0].reshape(2, -1).T
    assert line.distances(inside[area.signed_distances(inside)[0] > 15.0]).max() < 12.0
    assert area.least_signed_distance(voyage.track[None])[0] > 3.0


def test_later_lanes_cross_the_spurs_of_the_first_side_under_drift():
    planner = ow.SurveyPlanner(POND.replace(region=(0, 400, 0, 300)), distance=5000.0, iterations=1)
    first_side = sail(planner, Vehicle(15 + 15j), 220, drift=0.1).track
    later = Line(planner.route)
    within = shapely.LineString(later.between(1100.0, later.length).corners)
    assert shapely.get_num_geometries(shapely.LineString(first_side) & within) >= 4


def test_it_keeps_farther_from_the_edge_once_the_refined_track_has_corrected_it():
    field_map, depths = mapped(lanes(60.0), dunes), []
    under_way = ow.SurveyPlanner(POND, distance=3000.0)
    here = sail(under_way, Vehicle(15 + 15j), 200, drift=0.1).track[-1]
    for miss in (0.0, 15.0):
        planner = copy.copy(under_way)
        planner.take_map(field_map, here + np.array([miss, 0.0]))
        planner.command(205.0, ow.Moments(here, 21.0 * np.eye(2)))
        depths.append(planner.survey.area.signed_distances(planner.route[2:])[0].min())
    assert depths[0] < 17.0 < 20.0 < depths[1]


@pytest.mark.parametrize("metres", [150.0, 330.0])
def test_a_vehicle_that_is_let_go_at_the_end_has_room_to_coast_and_drift(metres):
    rooms = []
    for lets_go in (False, True):
        planner = ow.SurveyPlanner(POND, boundary=L_SHAPE, distance=3000.0, iterations=1)
        planner.lets_go, vehicle = lets_go, Vehicle(15 + 15j, current=0.3 + 0.15j)
        area, first, room = planner.survey.area, 0, np.inf
        while planner.budget.metres < metres or room > 9.0:
            room = area.signed_distance(sail(planner, vehicle, first + 1, first=first).track[-1])
            first += 1
        planner.budget.give_up()  # at full speed, beside an edge
        voyage = sail(planner, vehicle, first + 60, first=first)
        assert planner.finished and area.least_signed_distance(voyage.track[None])[0] > 2.0
        rooms.append(area.signed_distance(voyage.track[-1]))
    assert rooms[0] < 12.0 and 17.0 < rooms[1] < 30.0


def test_a_vehicle_that_a_narrow_strait_cuts_off_says_so():
    walls = [[(60, y), (64, y), (64, y + 72), (60, y + 72)] for y in (0, 78)]
    planner = ow.SurveyPlanner(POND, holes=walls, distance=1000.0)
    voyage = sail(planner, Vehicle(20 + 20j), 60)
    assert re.fullmatch(
        "only 3.% of the area is in reach .* 5.. m from every edge", planner.warning
    )
    assert voyage.track[:, 0].max() < 60.0


def test_it_does_not_pause_when_its_budget_ends_before_the_next_lane():
    planner = ow.SurveyPlanner(POND.replace(region=(0, 800, 0, 600)), duration=80.0, period=10.0)
    voyage = sail(planner, Vehicle(40 + 30j), 70)
    assert np.hypot(*voyage.commands[20:].T).min() > 1.9


def test_it_weaves_about_its_first_lanes_unless_told_not_to():
    def swing(**keys):
        planner = ow.SurveyPlanner(POND, distance=1200.0, iterations=1, **keys)
        planner.command(0.0, HERE)
        route = Line(planner.route)
        return np.median(route.distances(sail(planner, Vehicle(15 + 15j), 200, first=1).track))

    assert swing(weave=False) < 0.6 < 1.0 < swing()
