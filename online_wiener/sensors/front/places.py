"""Drops single fixes that lie far off the track, and makes a track of points with no clock."""

from collections.abc import Iterable, Iterator

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.sensors.blocks import (
    NOWHERE,
    Block,
    blank,
    has,
    joined,
    looking_ahead,
    picked,
    without_followers,
)
from online_wiener.sensors.readings import Decoder, FaultCounts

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

SHORTEST_STEP = 0.1
"""Metres: the least length that a step counts for, so that coincident points get distinct times."""
POINT_ERROR = 0.01
"""Metres: the standard deviation of a point that states none. It is small, so that the estimator
leaves each point where the file puts it."""
DISORDER_RATIO = 4.0
"""The points are sorted by place if that makes their median step this many times shorter. A lower
ratio also sorts real tracks, and so loses their legs and their crossovers."""


def without_wild_fixes(
    blocks: Iterable[Block], tally: FaultCounts, *, in_degrees: bool, has_clock: bool = True
) -> Iterator[Block]:
    """Yield the readings with each outlying fix cleared, and counted in `tally`.

    One such fix would stretch the map's region. Smaller outliers are left to the estimator, since
    lower limits here might drop real fixes where fixes are sparse.
    """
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


def as_a_track(blocks: Iterable[Block], source: Decoder) -> Block:
    """Return all the readings, with times as if a vehicle visited the points at 1 m/s.

    The fixes must be in metres. The file's order is kept if it is a plausible track.
    """
    rows = joined(blank(0), *blocks)
    at = np.flatnonzero(placed := has(rows, "fix"))
    unplaced = ~placed & has(rows, "value") & (rows["fault"] == 0)
    rows["fault"][unplaced] = source.faults["no position"]
    order, how = _by_place(rows["fix"][at]), "in their order"
    if _usual_step(rows["fix"][at]) > DISORDER_RATIO * _usual_step(rows["fix"][at[order]]):
        rows["restarts"] = False
        rows[at], how = picked(rows, at[order]), "by place, since their order is no track"
    source.choices.append(f"points: with no clock, they are taken {how}")
    steps = np.zeros(len(rows))
    steps[at[1:]] = np.maximum(np.abs(np.diff(rows["fix"][at])), SHORTEST_STEP)
    rows["time"] = np.cumsum(steps)
    rows["fix_std"][np.isnan(rows["fix_std"])] = POINT_ERROR
    return rows


def _by_place(places: Array) -> Indices:
    """Return the order of places along a Hilbert curve, which keeps neighbours together."""
    if len(places) < 2:
        return np.arange(len(places))
    points, side = np.array([places.real, places.imag]), 2**20
    points -= points.min(axis=1, keepdims=True)
    x, y = (points * (side - 1) / (points.max() or 1.0)).astype(np.int64)
    distance = np.zeros(len(places), dtype=np.int64)
    while side := side // 2:
        right, up = (x & side) > 0, (y & side) > 0
        distance += side * side * (3 * right ^ up)
        # Each lower quarter holds the whole curve mirrored in a diagonal.
        x, y = np.where(up, (x, y), np.where(right, (~y, ~x), (y, x)))
    return distance.argsort(kind="stable")


def _usual_step(places: Array) -> float:
    steps = np.abs(np.diff(places))
    return float(np.median(steps[steps > 0.0])) if steps.any() else 0.0
