"""Latitude and longitude for the page, which has no projection library."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from online_wiener.core.config import parse_config
from online_wiener.data.geography import LocalFrame
from online_wiener.survey.settings import DraftSettings

FRAME_REACH = 1e6
"""Metres east and north of the origin within which the page gives latitude and longitude.

A longer reach needs a higher degree for the same accuracy.
"""
FRAME_DEGREE = 8
"""The polynomials' degree along each axis, which keeps them within a millimetre of `LocalFrame`.

A lower degree sends fewer coefficients, and is less accurate.
"""

Origin = tuple[float, float]
"""The latitude and longitude of x = y = 0, in degrees."""


def read_origin(settings: str) -> Origin | None:
    """Return the origin in the TOML text of a survey's `settings`, or None if it has none.

    Raise InputError if the text or the origin is invalid.
    """
    return DraftSettings(origin=parse_config(settings, "the text").get("origin")).origin


def fitted_frame(origin: Origin) -> dict[str, Any]:
    """Return `LocalFrame(origin)` as polynomials.

    They give the ellipsoid's unit normal, which unlike longitude is smooth across the poles and
    the antimeridian. Its component k is Σ normal[k][i][j] (east / reach)^i (north / reach)^j.
    """
    nodes = np.cos(np.linspace(0, np.pi, 2 * FRAME_DEGREE + 1))
    u, v = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
    lat, lon = np.radians(LocalFrame(origin).to_geographic(FRAME_REACH * u, FRAME_REACH * v))
    normal = np.transpose([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    terms = np.linalg.lstsq(polyvander2d(u, v, [FRAME_DEGREE, FRAME_DEGREE]), normal)[0]
    return {
        "reach": FRAME_REACH,
        "normal": terms.T.reshape(3, FRAME_DEGREE + 1, FRAME_DEGREE + 1).tolist(),
    }
