"""A simulated survey of real relief, for the demo, the tests and the benchmarks.

The relief is the Jacksboro fault in Tennessee, from the USGS, which matplotlib has as a sample.
Shrunk to cells of 10 m and to a tenth of its height, it stands for a seabed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from matplotlib import cbook
from scipy.interpolate import RectBivariateSpline

from online_wiener.core.validation import Array
from online_wiener.survey.simulated.plain_log import PlainLog

CELL = 10.0
"""Metres between the heights of the relief."""
SURFACE, FLATTENING = 1100.0, 10.0
"""The depth is SURFACE less the height, in metres, divided by FLATTENING."""
LANE, TIE = 40, 400
"""Metres between the lanes, and between the lines across them."""
SPEED, SENSOR_NOISE, DRIFT = 2.0, 0.1, 0.3
"""The vehicle's speed in m/s, its sounder's noise in metres, and its drift in m/√s."""
LAKE, SHALLOWEST, DEEPEST = (0.0, 400.0, 0.0, 300.0), 7.0, 38.0
"""The region of a `lake`, and the range of its depths, in metres."""


@cache
def _relief() -> Any:
    sample: Any = cbook.get_sample_data("jacksboro_fault_dem.npz")
    with sample:
        height = sample["elevation"].astype(float)
    return RectBivariateSpline(*(CELL * np.arange(n) for n in height.shape), height)


def seabed(points: Array) -> Array:
    """Return the depth at `points` (..., 2). Beyond 3.4 × 4 km the relief repeats, mirrored."""
    ends = np.array([knots[-1] for knots in _relief().get_knots()])
    x, y = np.moveaxis(ends - np.abs(points % (2 * ends) - ends), -1, 0)
    return np.asarray((SURFACE - _relief().ev(x, y)) / FLATTENING)


def lake(seed: int) -> Callable[[Array], Array]:
    """Return a random part of the seabed, scaled to be 7 to 38 m deep over LAKE."""
    corner = np.random.default_rng(seed).uniform(100.0, 2900.0, 2)
    inside = seabed(corner + np.indices((81, 61)).T / [80, 60] * LAKE[1::2])
    scale, least = (DEEPEST - SHALLOWEST) / np.ptp(inside), inside.min()
    return lambda points: np.maximum(SHALLOWEST + scale * (seabed(corner + points) - least), 0.5)


def lanes(side: int, tie: int = TIE) -> Array:
    """Return the position (n, 2) at each second of a survey of a square of `side` metres.

    It runs lanes, and then lines across them that are `tie` metres apart.
    """
    along = [
        (x, y) for i, x in enumerate(range(0, side + 1, LANE)) for y in (0, side)[:: (-1) ** i]
    ]
    ties = range(side - tie // 2, 0, -tie)
    across = [(x, y) for i, y in enumerate(ties) for x in (side, 0)[:: (-1) ** i]]
    corners = np.array(along + across, dtype=float)
    way = np.append(0.0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    return np.transpose([np.interp(np.arange(0.0, way[-1], SPEED), way, c) for c in corners.T])


def survey(
    track: Array,
    fix_every: int,
    rng: np.random.Generator,
    field: Callable[[Array], Array] = seabed,
    drift: float = DRIFT,
) -> PlainLog:
    """Return what a vehicle logs on `track` (n, 2), with a row each second.

    It has noisy depths of `field`, velocities with a `drift` in m/√s, and an exact fix in
    every `fix_every` rows.
    """
    depths = field(track) + rng.normal(0.0, SENSOR_NOISE, len(track))
    velocities = np.diff(track, axis=0, append=track[-1:]) + rng.normal(0.0, drift, track.shape)
    fixes = np.full(track.shape, np.nan)
    fixes[::fix_every] = track[::fix_every]
    return PlainLog(velocities.round(4), depths.round(3), fixes.round(2))
