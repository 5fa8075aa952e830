"""Which samples of a record can go into a refined map."""

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Mask
from online_wiener.data.record import Record
from online_wiener.fields.local.soundings import Soundings, lane_spacing
from online_wiener.sensors.screening import seen_again
from online_wiener.solve.navigation import Track
from online_wiener.survey.mapper import OUTSIDE
from online_wiener.survey.prior import usable_bounds
from online_wiener.survey.refining.placing import soundings_of
from online_wiener.survey.settings import Settings

NO_MAP = "No sample could be used, so there is no map."

NEXT_LANE = 1.5
"""In lane spacings: how far off the line may lie that confirms a suspect run as real ground.
More saves a wreck between uneven lanes, and lets two false runs confirm each other more often."""
LEAST_RIM = 0.1
"""The least distance beyond the region at which samples are still used, as a share of its longer
side. More informs the map's edge better, and costs cells that nobody sees."""


def without_false_echoes(record: Record, track: Track) -> Record:
    """Return `record` without its false echoes, but for those that the next line also sees."""
    if (false := record.false_echoes()).any():
        samples = soundings_of(record, track)
        reach = NEXT_LANE * lane_spacing(samples)
        false &= ~seen_again(samples.value, samples.position, false, reach)
    return record.without(false)


def within_reach(samples: Soundings, settings: Settings, margin: float = 0.0) -> Mask:
    """Return which `samples` lie in the region or its rim, give or take `margin` deviations."""
    region, places = np.array(settings.region), samples.position
    rim = max(usable_bounds(settings)[1] - region[1], LEAST_RIM * np.diff(region)[::2].max())
    slack = rim + margin * np.sqrt(np.abs(np.diagonal(samples.cov, axis1=1, axis2=2)))
    return np.asarray(((places + slack >= region[::2]) & (places - slack <= region[1::2])).all(1))


def some_within_reach(samples: Soundings, settings: Settings, margin: float = 0.0) -> Mask:
    """Return which `samples` are `within_reach`, or raise InputError if none is."""
    if not (inside := within_reach(samples, settings, margin)).any():
        where = f"All lie {OUTSIDE}." if len(samples) else "None has a position."
        raise InputError(f"{NO_MAP} {where}")
    return inside
