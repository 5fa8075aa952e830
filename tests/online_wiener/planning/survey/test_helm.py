"""The guard, the pilot and the current, through the survey planner's commands."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import online_wiener as ow
from benchmarks.outings import among_islands
from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.helm.current import CurrentFilter
from online_wiener.planning.survey.helm.guard import guarded
from online_wiener.planning.survey.helm.hull import Hull, course_to_steer
from online_wiener.survey.simulated.vehicles import CRAFTS, Body
from tests.online_wiener.planning.survey.voyages import (
    L_SHAPE,
    POND,
    Vehicle,
    points,
    sail,
    towards,
)

BOAT = Hull(2.0, math.inf, math.radians(15.0), 3.0)
ISLAND = [(30, 50), (55, 50), (55, 70), (30, 75)]
VEHICLES = {
    "a vector lag": Vehicle(20 + 20j, towards(20, 0.5)),
    "an autopilot that holds the ground": Vehicle(20 + 20j, towards(130, 0.6), holds_ground=True),
    "slower than declared": Vehicle(20 + 20j, towards(250, 0.4), obedience=0.7),
    "faster than declared": Vehicle(20 + 20j, towards(300, 0.4), obedience=1.2),
    "more sluggish than declared": Vehicle(20 + 20j, towards(60, 0.3), lag=4.5),
    "nimble": Vehicle(20 + 20j, towards(180, 0.66), lag=0.3),
}


@pytest.mark.parametrize("name", VEHICLES)
def test_a_vehicle_unlike_the_model_stays_inside_and_comes_home(name):
    planner = ow.SurveyPlanner(
        POND, boundary=L_SHAPE, holes=[ISLAND], distance=900.0, home=(20, 20), iterations=3
    )
    voyage = sail(planner, replace(VEHICLES[name]), 1000)
    assert shapely.Polygon(L_SHAPE, [ISLAND]).contains(shapely.LineString(voyage.track))
    assert planner.finished.startswith("the budget is spent")
    assert 800.0 < voyage.line.length < 900.0
    assert planner.budget.metres == pytest.approx(voyage.line.length, rel=0.03)
    assert np.diff(voyage.line.marks[::30]).min() > 20.0
    assert np.hypot(*(voyage.track[-1] - 20.0)) < 8.0
    assert not any(voyage.warnings)


@pytest.mark.parametrize("seed", [40, 41])
def test_the_boat_with_gps_keeps_moving_among_islands_and_learns_the_current(seed):
    outing, planner = among_islands(seed, metres=1200.0, map_period=np.inf)
    assert planner.survey.area.shape.contains(shapely.LineString(outing.track))
    assert np.diff(outing.line.marks[::60]).min() > 50.0
    assert abs(complex(*planner.current) - outing.body.craft.current) < 0.1


@pytest.mark.parametrize("degrees", [0, 45, 90, 200])
def test_the_guard_keeps_a_boat_inside_that_is_told_to_ram_the_edge(degrees):
    craft = replace(CRAFTS["boat"], current=towards(30, 2.0 / 3))
    area, rng = Area.of(rectangle((0, 200, 0, 150))), np.random.default_rng(0)
    boat = Body(craft, lambda at: 1.0, 0, 0.0, 100 + 75j, 100 + 75j)
    motion, track = CurrentFilter(BOAT, boat.position), []
    for _ in range(200):
        command = guarded(BOAT, motion, boat.position, towards(degrees, 2.0), 1.0, area, 3.0)
        boat.advance(command, 1.0, rng)
        motion.advance(command, 1.0, boat.position, 0.2)
        track.append(boat.position)
    assert 1.5 < area.least_signed_distance(points(track)[None])[0] < 6.0


def test_the_current_is_followed_when_it_turns_and_a_jump_of_the_position_is_not_taken_for_it():
    motion = CurrentFilter(BOAT._replace(response_time=0.0), 0j)
    rng, here = np.random.default_rng(0), 0j
    for current, jump in [(0.5, 0), (0.5, 60j), (-0.3j, 0)]:
        here += jump
        for _ in range(20 if jump else 300):
            here += 2.0 + current
            motion.advance(2.0 + 0j, 1.0, here + complex(*rng.standard_normal(2)), 1.0)
        assert abs(motion.current - current) < 0.06


def test_the_course_to_steer_makes_good_its_direction_at_full_speed():
    for degrees in range(0, 360, 40):
        command = course_to_steer(towards(degrees, 1.0), 0.7 - 0.4j, 2.0)
        assert_allclose(abs(command), 2.0)
        assert_allclose(np.angle((command + 0.7 - 0.4j) / towards(degrees, 1.0)), 0.0, atol=1e-12)


def test_commands_keep_the_speed_the_acceleration_and_the_turn_rate():
    keys = {"distance": 900.0, "iterations": 1}
    planner = ow.SurveyPlanner(POND, speed=1.5, acceleration=0.1, response_time=0.0, **keys)
    voyage = sail(planner, Vehicle(30 + 30j, lag=0.01), 700)
    assert np.ptp(voyage.track, axis=0).min() > 120.0
    assert 1.49 < np.hypot(*voyage.commands.T).max() <= 1.5
    assert np.hypot(*np.diff(voyage.commands, axis=0, prepend=0.0).T).max() <= 0.1
    assert planner.survey.area.contains(voyage.track).all()

    planner = ow.SurveyPlanner(POND, turn_rate=10.0, response_time=0.0, **keys)
    voyage = sail(planner, Vehicle(30 + 30j, lag=0.01), 240)
    turns = np.diff(np.unwrap(np.angle(voyage.commands @ [1.0, 1j])))
    assert np.degrees(np.abs(turns).max()) == pytest.approx(10.0)
    assert planner.survey.area.contains(voyage.track).all()


@pytest.mark.parametrize("start", [150 + 95j, 42 + 60j], ids=["beyond the edge", "in a hole"])
def test_a_vehicle_that_is_outside_says_so_and_comes_back(start):
    planner = ow.SurveyPlanner(POND, boundary=L_SHAPE, holes=[ISLAND], iterations=1)
    voyage = sail(planner, Vehicle(start, 0.3j), 120)
    assert "outside its area" in voyage.warnings[0]
    assert not any(voyage.warnings[40:])
    assert planner.survey.area.contains(voyage.track[40:]).all()


def test_a_current_that_outruns_the_vehicle_is_a_warning_before_it_is_swept_out():
    planner = ow.SurveyPlanner(POND, iterations=1)
    voyage = sail(planner, Vehicle(20 + 75j, 2.3), 100)
    first = next(i for i, text in enumerate(voyage.warnings) if "cannot hold its place" in text)
    assert planner.survey.area.contains(voyage.track[first + 10])


def test_a_vehicle_that_does_not_move_is_a_warning():
    voyage = sail(ow.SurveyPlanner(POND, iterations=1), Vehicle(60 + 75j, obedience=0.0), 300)
    assert sum("does not obey" in text for text in voyage.warnings[60:]) > 0.9 * 240


def test_at_the_end_it_holds_its_place_against_the_current():
    planner = ow.SurveyPlanner(POND, duration=150.0, home=(20, 20), iterations=1)
    voyage = sail(planner, Vehicle(20 + 20j, towards(200, 0.6)), 1000, linger=200)
    assert 125 < len(voyage.commands) - 200 <= 150
    assert np.hypot(*(voyage.track[-200:] - 20.0).T).max() < 10.0
    assert planner.route.shape == (0, 2)


@pytest.mark.parametrize("knows_heading", [True, False])
def test_a_person_at_the_helm_is_no_current_and_may_hand_over_facing_the_edge(knows_heading):
    settings = ow.Settings(region=(0, 100, 0, 100))
    planner, rng = ow.SurveyPlanner(settings, speed=2.0, iterations=1), np.random.default_rng(0)
    body = Body(CRAFTS["boat"], lambda at: 5.0, 0, 0.0, 40 + 20j, 40 + 20j)
    track = []
    for second in range(120):
        here = np.array([body.position.real, body.position.imag])
        if is_manual := second < 45:
            velocity = body.water + body.craft.current
            heading = np.angle(body.water) if knows_heading else None
            planner.stand_by([velocity.real, velocity.imag], heading)
        command = complex(*planner.command(second, ow.Moments(here, np.eye(2))))
        if is_manual:
            assert (planner.current.tolist(), planner.warning) == ([0.0, 0.0], "")
            command = 2j * (second < 30)  # north, and then adrift
        body.advance(command, 1.0, rng)
        track.append(here)
    assert 80.0 < track[45][1] < np.max(track) < 100.0
    assert planner.budget.metres == pytest.approx(Line(np.array(track)).length, rel=0.1)
