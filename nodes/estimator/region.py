"""The region that the filter starts with when the config gives neither a region nor a boundary.

The filter's basis needs a region before the first event, and the track that will decide the
mission's region does not exist yet. So the filter starts on a small square, which moves to the
first fix. The worker's first fit replaces it with a region around the track.
"""

from nodes.messaging.config import MissionConfig
from online_wiener.survey.settings import Region, Settings

STARTING_HALF_SIDE = 100.0
"""Metres. A larger square takes the vehicle longer to leave, and makes the first map coarser."""


def starting_region(x: float = 0.0, y: float = 0.0) -> Region:
    """Return the starting square about the point `x` metres east and `y` metres north."""
    half = STARTING_HALF_SIDE
    return x - half, x + half, y - half, y + half


def starting_settings(mission: MissionConfig) -> Settings:
    """Return the filter's settings before any event, on the mission's area if it has one."""
    return mission.settings_over(mission.area or starting_region())
