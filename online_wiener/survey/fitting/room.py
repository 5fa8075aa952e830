"""A region for a survey that is still under way, with room for where it may go next."""

from collections.abc import Iterable

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.events import Event
from online_wiener.survey.fitting.digest import digest
from online_wiener.survey.fitting.guess import SMALLEST_SIDE, region_around
from online_wiener.survey.navigation import navigate
from online_wiener.survey.settings import Region, Settings

ROOM, ROOM_SECONDS = 0.2, 30.0
"""The room around a live track: this share of its longer side, and at least the way of these
seconds. More rebuilds the filter less often, and makes its map coarser."""
LEAST_ROOM = 0.06
"""A larger region is due once the vehicle is within this share of the longer side from an edge.
More loses fewer samples while the new filter is built, and rebuilds it more often."""


def roomy_region(events: Iterable[Event], settings: Settings, corners: Array) -> Region:
    """Return a region around the track of `events`, which holds the `corners` (n, 2) too."""
    record = digest(events, settings.replace(corrections=None)).outline
    track = navigate(record, settings.motion, settings.gate).track.position
    low, high = track.min(axis=0), track.max(axis=0)
    room = max(ROOM * (high - low).max(), ROOM_SECONDS * record.mean_speed, SMALLEST_SIDE)
    return region_around(np.vstack([low - room, high + room, corners]))


def is_cramped(region: Region, position: Array) -> bool:
    """Return whether `position` is near the edge of `region`, or beyond it."""
    low, high = np.reshape(region, (2, 2)).T
    return bool(min(*(position - low), *(high - position)) < LEAST_ROOM * (high - low).max())
