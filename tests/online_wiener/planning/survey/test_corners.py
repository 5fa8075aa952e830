"""Moving a route's corners by the gradient of its score."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.corners import CornerScore
from online_wiener.planning.survey.route.gap_model import GapModel

POND, ROOM = Area.of(rectangle((0, 200, 0, 150))), Area.of(rectangle((5, 195, 5, 145)))
SOUNDED = np.linspace([0.0, 140.0], [200.0, 140.0], 200)
MODEL = GapModel(POND, 30.0, 40.0, None, SOUNDED)
CORNERS = np.array([(x, y) for i, y in enumerate((20, 40, 60, 80)) for x in (2, 190)[:: (-1) ** i]])
SCORE = CornerScore(MODEL, ROOM, np.full(7, 1 / 780), 1.0, 0.05, 3.0, 0.5, 0.1, 0.01)


def test_the_compiled_cost_is_that_of_the_gaps_which_the_line_leaves():
    corners = np.random.default_rng(0).uniform(0.0, 150.0, (9, 2))
    plain = MODEL.cost(MODEL.after(Line(corners)))
    assert MODEL.cost_and_slope(corners)[0] == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize(("limit", "half_time"), [(1.0, 0.4), (1.08, 0.0), (2.0, 1.5)])
def test_the_slope_is_that_of_finite_differences(limit, half_time):
    rng = np.random.default_rng(1)
    rates = SCORE.rates * rng.uniform(0.9, 1.1, 7)
    score = replace(SCORE, rates=rates, limit=limit, half_time=half_time)
    corners = CORNERS + rng.normal(0.0, 1.0, CORNERS.shape)
    steps = 1e-5 * np.eye(corners.size).reshape(-1, *corners.shape)
    slopes = [(score(corners + step)[0] - score(corners - step)[0]) / 2e-5 for step in steps]
    assert_allclose(score(corners)[1].ravel(), slopes, rtol=1e-4, atol=1e-8)


def test_crowded_lanes_spread_out_within_the_room_and_the_allowance():
    moved = SCORE.descend(CORNERS.astype(float), np.arange(1, 8), 50)
    before, after = (Line(each).distances(MODEL.points) for each in (CORNERS * 1.0, moved))
    assert np.minimum(after, MODEL.gaps).max() < 0.8 * np.minimum(before, MODEL.gaps).max()
    assert Line(moved).length < 785.0 < Line(CORNERS).length
    assert ROOM.signed_distances(moved[1:])[0].min() > -1e-9
    assert moved[0].tolist() == [2.0, 20.0]
