"""The parts of a route, each beside a slower or a plainer way to the same answer."""

import math
from itertools import combinations, permutations, product

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.drift import Drift, perimeter_lanes
from online_wiener.planning.survey.route.free_space import FreeSpace
from online_wiener.planning.survey.route.gap_model import GapModel
from online_wiener.planning.survey.route.lanes import Lanes
from online_wiener.planning.survey.route.route import Allowance, cut_to_allowance, join
from online_wiener.planning.survey.route.tour import tour, with_lead_in
from online_wiener.planning.survey.route.track import TrackHistory
from tests.online_wiener.planning.survey.voyages import L_SHAPE

BOX, NOWHERE = Area.of(rectangle((0, 200, 0, 150))), np.empty((0, 2))


def test_a_line_measures_as_shapely_does():
    rng = np.random.default_rng(0)
    corners, others = rng.uniform(0, 100, (6, 2)), rng.uniform(-20, 120, (50, 2))
    line, same = Line(corners), shapely.LineString(corners)
    assert_allclose(line.distances(others), shapely.distance(same, shapely.points(others)))
    assert_allclose(line.at(77.0), same.interpolate(77.0).coords[0])
    assert_allclose(line.between(20.0, 130.0).length, 110.0)
    assert_allclose(line.nearest(line.at(90.0), 60.0, 120.0), 90.0)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_chosen_lanes_are_the_best_of_all_with_their_count(count):
    sounded = Line(np.array([(0.0, 40.0), (200.0, 40.0)]))
    gap_model = GapModel(BOX, 50.0, 60.0, None, sounded.at(np.arange(200.0)))
    lanes = Lanes(gap_model, BOX, Line(np.array([(0.0, 40.0)])), 0.0, 1)
    found = (lanes.choose(lanes.highest_price * share, 0.0) for share in np.geomspace(1e-5, 1, 200))
    rows = lanes.segments(next(c for c in found if c.any(axis=1).sum() == count))[0][:, 0, 1]

    def cost(ys):
        gaps = np.abs(gap_model.points[:, 1:] - ys).min(axis=1)
        return gap_model.cost(np.minimum(gap_model.gaps, gaps))

    least = min(map(cost, combinations(np.arange(2.0, 150.0, 4.0), count)))
    assert cost(rows) < 1.05 * least


@pytest.mark.parametrize("seed", range(3))
def test_a_tour_around_a_corner_is_as_short_as_the_best_of_all_orders(seed):
    rng, start = np.random.default_rng(seed), np.array([10.0, 10.0])
    space = FreeSpace(Area.of(L_SHAPE), 1.0, start)
    east, north = (rng.uniform(low, high, (n, 2, 2)) for low, high, n in [
        ((100, 30), (195, 65), 2), ((40, 80), (85, 145), 3),
    ])  # fmt: skip
    lanes = np.vstack([east, north])

    def length(order):
        ends = np.vstack([start, np.reshape(order, (-1, 2)), start]).reshape(-1, 2, 2)
        return sum(Line(space.way(*pair)).length for pair in ends)

    found = tour(lanes, start, start, space, radius=1e-3)
    assert sorted(found.reshape(-1, 2).tolist()) == sorted(lanes.reshape(-1, 2).tolist())
    least = min(
        length([lane[::way] for lane, way in zip(order, ways, strict=True)])
        for order in permutations(lanes)
        for ways in product((1, -1), repeat=5)
        if order[0][0, 0] < order[-1][0, 0]
    )
    assert length(found) < 1.02 * least


def test_a_route_is_cut_where_the_rest_of_its_time_just_takes_it_home():
    home = np.array([10.0, 10.0])
    space = FreeSpace(BOX, 2.0, home)
    lanes = np.array([[(10.0, y), (190.0, y)][:: (-1) ** i] for i, y in enumerate((10, 50, 90))])
    allowance = Allowance(300.0, math.inf, 2.0, current=0.6 + 0j)
    route, share = cut_to_allowance(join(home, lanes, space), allowance, home, space, 0.0)
    assert share > 1.0
    assert_allclose(route.line.corners[-1], home)
    assert_allclose(allowance.times(Line(lanes[:2].reshape(-1, 2)))[[1, 3]], [
        180 / 2.6, 180 / 2.6 + 40 / math.sqrt(4 - 0.36) + 180 / 1.4,
    ])  # fmt: skip
    assert 285.0 < allowance.times(route.line)[-1] <= 300.0


def test_drift_grows_along_a_line_and_is_a_brownian_bridge_on_a_loop():
    drift = Drift(0.5, Line(np.zeros((1, 2))), NOWHERE)
    places, variances = drift.variances(Line(np.array([(0.0, 0.0), (800.0, 0.0)])), 2.0)
    assert_allclose(variances, 0.5 * places[:, 0], atol=4.0)
    loop = Line(np.array([(0, 0), (200, 0), (200, 200), (0, 200), (0, 0)], dtype=float))
    variances = drift.variances(loop, 2.0)[1]
    along = np.linspace(0.0, 800.0, len(variances))
    assert_allclose(variances, 0.5 * along * (1.0 - along / 800.0), atol=6.0)


def test_known_ground_holds_a_drifting_position_as_a_fix_does():
    line = Line(np.array([(0.0, 0.0), (800.0, 0.0)]))
    variances = Drift(0.5, Line(np.zeros((1, 2))), line.corners[1:]).variances(line, 2.0)[1]
    assert variances.max() == pytest.approx(0.5 * 800 / 4, rel=0.05)


TIMES = np.arange(1200.0)
STDS = {
    "a spike in each turn": (1.0 + 1.8 * np.exp(-(TIMES % 100) / 6.0), None),
    "fixes that are worse than was said": (np.interp(TIMES, [260, 263], [0.7, 3.5]), None),
    "slow drift": (np.sqrt(1.0 + 0.004 * TIMES), 0.002),
    "fast drift": (np.sqrt(1.0 + 2.0 * TIMES), 1.0),
    "drift, and then known ground": (np.minimum(np.sqrt(1.0 + 0.2 * TIMES), 6.0), 0.1),
    "drift, and then a fix": (np.sqrt(1.0 + 0.2 * TIMES * (TIMES < 1100)), None),
}


@pytest.mark.parametrize("name", STDS)
def test_only_an_error_that_goes_on_growing_is_taken_for_drift(name):
    (stds, rate), trail, flagged = STDS[name], TrackHistory(1.5, 1.0), []
    for time, std in zip(TIMES, stds, strict=True):
        trail.add(time, 2.0 * time, std)
        flagged.append(trail.is_adrift)
    assert any(flagged) == ("drift" in name)
    drift = trail.drift(NOWHERE)
    assert (drift and drift.rate) == (rate and pytest.approx(rate, rel=0.15))


def test_a_correction_widens_the_error_within_a_bound_until_the_next_fix():
    trail = TrackHistory(1.5, 1.0)
    for time in TIMES[:500]:
        trail.add(time, 2.0 * time, math.sqrt(1.0 + 0.2 * time))
    trail.correct(400.0, np.array([800.0, 6.0 * math.sqrt(2.0)]))
    trail.correct(450.0, np.array([900.0, 1.0]))
    assert trail.widened(8.0) == pytest.approx(10.0)
    trail.correct(450.0, np.array([900.0, 1e4]))
    assert trail.widened(8.0) == 16.0
    trail.add(500.0, 1000.0, 1.0)
    trail.correct(450.0, np.array([900.0, 1e4]))
    assert trail.widened(1.0) == 1.0


@pytest.mark.parametrize("turn", [1, -1])
def test_a_frame_takes_the_way_round_that_is_new_and_ends_at_the_track(turn):
    lanes = perimeter_lanes(
        Area.of(L_SHAPE[::turn]), Line(np.array([(0.0, 0.0), (200.0, 0.0)])), 10.0
    )
    assert_allclose(lanes[:, 0][np.ptp(lanes, axis=1).any(axis=1)], L_SHAPE[1:], atol=1e-9)
    assert_allclose(lanes[-1, 1], (0, 0), atol=6.0)


def test_a_wider_clearance_moves_a_lane_in_but_an_island_cuts_it():
    area = Area.of(rectangle((0, 200, 0, 100)), [rectangle((90, 110, 40, 60))])
    lanes = np.array([[(20, 5), (180, 5)], [(180, 50), (20, 50)]], dtype=float)
    repaired, source = FreeSpace(area, 10.0, lanes[0, 0]).repaired(lanes)
    expected = [[(20, 10), (180, 10)], [(180, 50), (120, 50)], [(80, 50), (20, 50)]]
    assert_allclose(repaired, expected, atol=1.0)
    assert source.tolist() == [0, 1, 1]


def test_a_first_lane_that_begins_beside_the_vehicle_is_joined_ahead():
    lanes = np.array([[(0, 20), (400, 20)], [(400, 50), (0, 50)]], dtype=float)
    assert_allclose(
        with_lead_in(lanes, np.array([10.0, 0.0]), 8.0), [[(26, 20), (400, 20)], lanes[1]]
    )
    assert_allclose(with_lead_in(lanes, np.array([-30.0, 20.0]), 8.0), lanes)
    assert_allclose(with_lead_in(lanes, np.array([100.0, 0.0]), 8.0), lanes)


@pytest.mark.parametrize("seed", range(4))
def test_a_route_that_is_mended_for_ever_wider_clearances_keeps_each(seed):
    rng = np.random.default_rng(seed)
    blobs = rng.uniform(60, 140, (3, 1, 2)) + rng.normal(0, 12, (3, 7, 2))
    holes = [shapely.MultiPoint(blob).convex_hull.exterior.coords for blob in blobs]
    area, start = Area.of(rectangle((0, 200, 0, 200)), holes), np.array([15.0, 15.0])
    lanes = np.array([[(5, y), (195, y)] for y in np.arange(7.0, 200.0, 9.0)])
    for clearance in (3.0, 3.0, 5.0, 8.0, 8.0, 12.0):
        space = FreeSpace(area, clearance, start)
        lanes = space.repaired(lanes)[0]
        line = join(start, lanes, space).line
        assert area.least_signed_distance(line.corners[None])[0] > 0.8 * clearance


def test_a_way_between_ends_just_outside_the_room_still_goes_round_an_island():
    area = Area.of(rectangle((0, 200, 0, 100)), [rectangle((90, 110, 40, 60))])
    space = FreeSpace(area, 10.0, np.array([20.0, 20.0]))
    way = space.way(np.array([9.999, 50.0]), np.array([190.001, 50.0]))
    assert_allclose(way[[0, -1]], [(10, 50), (190, 50)])
    assert area.least_signed_distance(way[None])[0] > 8.0
