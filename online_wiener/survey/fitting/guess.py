"""First guesses, from robust statistics of a log. All scale with its lengths and its values."""

import math

import numpy as np
from scipy.ndimage import median_filter

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.data.record import Record
from online_wiener.sensors.screening import spread
from online_wiener.survey.settings import MAX_REGION_SIDE, Region

REGION_MARGIN = 0.04
"""The margin of a region around its track, as a share of the track's longer side. More loses fewer
samples when the track is corrected, and spends more of the basis on empty ground."""
NARROWEST = 0.1
"""The least width of a region, as a share of its length. A straight line gets this. More shows more
ground beside it, which the map only guesses."""
SMALLEST_SIDE = 0.01
"""Metres. A vehicle that moves less has stood still."""


def sensor_noise(values: Array) -> float:
    """Return the noise of `values` (n,) by their second differences, or by their last digit."""
    steps = np.diff(np.unique(values))
    digit = float(steps.min()) if len(steps) else 0.0
    return max(spread(np.diff(values, 2)) / math.sqrt(6), digit / math.sqrt(12))


def steady_track(record: Record) -> Array:
    """Return the rough track (nodes, 2) without its lone jumps, which are bad fixes."""
    track = record.rough_track
    return np.asarray(median_filter(track, (5, 1), mode="mirror")) if len(track) > 50 else track


def region_around(track: Array, slack: float = 0.0) -> Region:
    """Return a region around `track` (n, 2), with a margin and `slack` more metres.

    Raises InputError if the track has no extent, or is too large for a plane.
    """
    low, high = track.min(axis=0), track.max(axis=0)
    side = float((high - low).max())
    if side < SMALLEST_SIDE:
        raise InputError(
            "The vehicle stands still, so the log gives no region to map. Check its velocities "
            "and fixes, or put region = [x_min, x_max, y_min, y_max] in the config."
        )
    if side > MAX_REGION_SIDE:
        raise InputError(
            f"The track is {side / 1e3:,.0f} km across, and the limit is "
            f"{MAX_REGION_SIDE / 1e3:,.0f} km. Check the units of its positions and velocities."
        )
    half = np.maximum(
        (high - low) / 2 + REGION_MARGIN * side + min(slack, side / 4), NARROWEST * side / 2
    )
    digits = 2 - math.floor(math.log10(side))
    low, high = (np.round((low + high) / 2 + sign * half, digits).tolist() for sign in (-1, 1))
    return low[0], high[0], low[1], high[1]


def velocity_noise(record: Record) -> float:
    """Return the drift, in m/√s, that the jitter of the logged velocities would cause."""
    nodes = record.nodes[record.nodes["duration"] > 0.0]
    if len(nodes) < 3:
        return 0.0
    velocities = nodes["move"] / nodes["duration"][:, None]
    changes = np.diff(velocities, axis=0)
    changes = changes[changes.any(axis=1)] if changes.any(axis=1).mean() > 0.05 else changes
    interval = nodes["duration"].sum() / len(changes)
    return spread(changes) * math.sqrt(interval / 2)
