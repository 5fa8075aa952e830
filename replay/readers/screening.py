"""Drops single fixes that lie far off the track, before one can stretch the map's region.

Smaller outliers are left to the estimator. Lower limits here would catch more of them, but might
drop real fixes where fixes are sparse.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from online_wiener.core.validation import Array, Mask
from replay.readers.blocks import NOWHERE, Block, has, looking_ahead, without_followers
from replay.readers.readings import Tally

METRES_PER_DEGREE = 111e3
"""Of latitude. It serves for longitude too, since the test needs only a rough distance."""
WILD_DISTANCE = 100.0
"""Metres. An outlier is farther from both its neighbours than this, plus WILD_RATIO times their
distance from each other."""
WILD_SPEED = 30.0
"""In m/s. The vehicle would also have had to exceed this speed to reach it."""
WILD_RATIO = 20.0
"""See WILD_DISTANCE. It spares a fix whose neighbours do not agree with each other."""
LOOKAHEAD = 5000
"""Readings that may be held back until the next two fixes come. More let sparser fixes be tested,
though such distant neighbours say little, and take more memory."""
UNTIMED_LENIENCY = 100.0
"""Points with no clock may come in any order, so distances are divided by this for them."""


def without_wild_fixes(
    blocks: Iterable[Block], tally: Tally, *, in_degrees: bool, has_clock: bool = True
) -> Iterator[Block]:
    """Yield the readings with each outlying fix cleared, and counted in `tally`."""
    scale = METRES_PER_DEGREE if in_degrees else 1.0
    scale /= 1.0 if has_clock else UNTIMED_LENIENCY
    passed_times, passed = np.empty(0), np.empty(0, dtype=complex)
    for rows, ready in looking_ahead(blocks, "fix", 2, LOOKAHEAD):
        at = np.flatnonzero(has(rows, "fix"))
        times = np.append(passed_times, rows["time"][at])
        places = np.append(passed, scale * rows["fix"][at])
        first, end = len(passed), len(passed) + int(at.searchsorted(ready))
        wild = without_followers(_wild(times, places)[first:end])
        tally.skip("fix: far off the track", wild)
        rows["fix"][at[: len(wild)][wild]] = NOWHERE
        kept = np.flatnonzero(np.append(np.ones(first, dtype=bool), ~wild))[-2:]
        passed_times, passed = times[kept], places[kept]
        yield rows[:ready]


def _wild(times: Array, places: Array) -> Mask:
    """Mark each fix that is far from those on either side, or at an end from the two nearest."""
    count = len(times)
    if count < 3:
        return np.zeros(count, dtype=bool)
    a, b = np.arange(-1, count - 1), np.arange(1, count + 1)
    a[0], b[-1] = 2, count - 3
    distance = np.minimum(np.abs(places - places[a]), np.abs(places - places[b]))
    seconds = np.minimum(np.abs(times - times[a]), np.abs(times - times[b]))
    spread = np.abs(places[a] - places[b])
    limit = np.maximum(WILD_DISTANCE + WILD_RATIO * spread, WILD_SPEED * seconds)
    return np.asarray(distance > limit)
