"""Maps of fields that are given by a formula."""

from dataclasses import dataclass

import numpy as np
import pyproj

import online_wiener as ow
from online_wiener.survey import coverage
from tests.online_wiener.survey.missions import mapped

EARTH = pyproj.Geod(ellps="WGS84")
REGION = (-100.0, 140.0, -90.0, 110.0)
APEX = np.array([12.0, 7.0])
EMPTY = mapped([]).field_map()


def cone(points):
    return 0.1 * np.linalg.norm(points - APEX, axis=-1)


@dataclass(frozen=True, eq=False)
class FormulaMap(ow.FieldMap):
    formula: object = cone

    def _answer(self, points):
        return self.formula(points), 0.02 + 1e-4 * points[:, 1]


def formula_map(origin=None, formula=cone, east_edge=np.inf, **changes):
    """The ground within 70 m of the APEX is surveyed, as far as x = `east_edge`."""
    changes = {"value_name": "depth", "value_units": "m", "length_scale": 5.0} | changes
    settings = EMPTY.settings.replace(region=REGION, origin=origin, **changes)
    points = APEX + np.mgrid[-70:70:0.5, -70:70:0.5].reshape(2, -1).T
    track = points[(cone(points) < 7.0) & (points[:, 0] < east_edge)]
    visited = coverage.visited_by(track, REGION)
    return FormulaMap(settings, EMPTY.basis, EMPTY.prior, EMPTY.posterior, visited, formula=formula)


def local(origin, longitude, latitude):
    """Return metres east and north of `origin`, by geodesics and so with no projection."""
    start = [np.full_like(longitude, degrees) for degrees in origin[::-1]]
    azimuth, _, distance = EARTH.inv(*start, longitude, latitude)
    angle = np.radians(azimuth)
    return np.stack([distance * np.sin(angle), distance * np.cos(angle)], axis=-1)
