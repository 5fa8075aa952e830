"""The weave about the lanes: its length, its curvature, and a boat that follows it."""

import numpy as np
import pytest

from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.geometry.weave import Weave, most_lengthening
from online_wiener.planning.survey.helm.hull import Hull
from online_wiener.planning.survey.helm.pilot import Pilot
from tests.online_wiener.planning.survey.voyages import Vehicle, points

LANE = Line(np.array([[0.0, 0.0], [800.0, 600.0]]))
THERE_AND_BACK = Line(np.array([[0.0, 0.0], [400.0, 0.0], [400.0, 40.0], [0.0, 40.0]]))


def sheared(weave, line):
    places = line.at(np.arange(0.0, line.length, 0.1)) @ [1.0, 1j]
    return np.array([each + weave.shift(each) for each in places])


def test_it_spends_what_is_spare_but_turns_no_tighter_than_the_vehicle():
    moves = np.diff(sheared(Weave().fitted(LANE, 30.0, 5.0, 20.0), LANE))
    assert np.abs(moves).sum() == pytest.approx(1020.0, abs=1.0)

    moves = np.diff(sheared(Weave().fitted(LANE, 30.0, 20.0, 500.0), LANE))
    curvatures = np.abs(np.angle(moves[1:] / moves[:-1])) / np.abs(moves[1:])
    assert 0.8 < 20.0 * curvatures.max() <= 1.0
    assert np.abs(moves).sum() == pytest.approx(1000.0 * (1 + most_lengthening(30.0, 20.0)), abs=1)
    assert Weave().fitted(LANE, 30.0, np.inf, 500.0).amplitude == 0.0


def test_later_lanes_keep_the_wave_unless_they_run_another_way():
    first = Weave().fitted(LANE, 30.0, 5.0, 20.0)
    assert first.fitted(Line(np.array([[800.0, 550.0], [0, 0]])), 33.0, 5.0, 9.0).wave == first.wave
    assert first.fitted(THERE_AND_BACK, 30.0, 5.0, 20.0).wave.imag == pytest.approx(0.0)


def test_a_boat_that_lags_weaves_in_step_both_ways_and_counts_the_metres():
    pilot, boat = Pilot(Hull(2.0, np.inf, np.radians(15.0), 3.0), 0j), Vehicle(0j, 0.3 + 0j)
    pilot.follow(THERE_AND_BACK)
    pilot.weave = weave = Weave().fitted(THERE_AND_BACK, 40.0, 8.0, 40.0)
    area, track, metres = Area.of(rectangle((-50, 450, -50, 90))), [0j], 0.0
    while not pilot.has_arrived:
        boat.move(pilot.steer(1.0, area, 4.0))
        metres += pilot.observe(1.0, boat.position, 0.5)
        track.append(boat.position)
    x, y = points(track).T
    misses = y - 40.0 * (y > 20.0) - weave.amplitude * np.sin(abs(weave.wave) * x)
    assert weave.amplitude > 3.0
    assert np.abs(misses[np.abs(x - 240.0) < 100.0]).max() < 0.3 * weave.amplitude
    assert metres == pytest.approx(np.abs(np.diff(track)).sum(), rel=0.01)
