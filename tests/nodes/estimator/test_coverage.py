"""The area over which the estimator counts what is surveyed."""

import numpy as np
import pytest
import shapely

import online_wiener as ow
from nodes.estimator.refiner.coverage import coverage_of
from nodes.messaging.config import Live, MissionConfig
from nodes.messaging.messages import IN_AREA
from tests.test_formats import FORMATS

BOUNDARY = [(-50.0, -50.0), (90.0, -50.0), (90.0, 70.0), (-50.0, 70.0)]
HOLE = [(60.0, 10.0), (80.0, 10.0), (80.0, 30.0), (60.0, 30.0)]


@pytest.mark.parametrize("area", [{}, {"holes": [HOLE]}, {"boundary": BOUNDARY, "holes": [HOLE]}])
def test_it_is_the_water_within_the_boundary_less_the_holes(area):
    harbour = ow.FieldMap.load(FORMATS / "version-3-shore")
    x_min, x_max, y_min, y_max = harbour.settings.region
    region = shapely.box(x_min, y_min, x_max, y_max)
    water = harbour.shore.water & region & shapely.Polygon(area.get("boundary", region))
    water -= shapely.Polygon(HOLE if area else [])
    message = coverage_of(MissionConfig(Live(planner=area)), harbour, 0.0)
    in_area = np.frombuffer(message["cells"], np.uint8) & IN_AREA
    assert message["has_area"]
    assert in_area.mean() * region.area == pytest.approx(water.area, rel=0.02)  # by whole cells
