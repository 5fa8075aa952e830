"""Turns points with no clock into a track that visits them all, since the estimator needs one."""

from collections.abc import Iterable

import numpy as np

from online_wiener.core.validation import Array, Indices
from replay.readers.blocks import Block, blank, has, joined, picked
from replay.readers.readings import Source

SHORTEST_STEP = 0.1
"""Metres: the least length that a step counts for, so that coincident points get distinct times."""
POINT_ERROR = 0.01
"""Metres: the standard deviation of a point that states none. It is small, so that the estimator
leaves each point where the file puts it."""
DISORDER_RATIO = 4.0
"""The points are sorted by place if that makes their median step this many times shorter. A lower
ratio also sorts real tracks, and so loses their legs and their crossovers."""


def as_a_track(blocks: Iterable[Block], source: Source) -> Block:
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
