"""Chooses the order and the direction of the lanes, so that the ways between them are short.

This is a travelling salesman problem. It is solved by iterated local search: a nearest-neighbour
tour is improved by 2-opt and Or-opt moves, then shaken up and improved again.
"""

import numpy as np
from scipy.spatial.distance import cdist

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.line import Line, turn_loss
from online_wiener.planning.survey.route.free_space import FreeSpace

DETOUR_ROUNDS = 4
"""Ways are first taken as straight, and each round measures the detours of those that the last tour
used. More rounds give better tours among islands, and find more shortest paths."""
SHAKE_WORK, MOST_SHAKES = 20_000, 30
"""A tour of n lanes is shaken up SHAKE_WORK / n² times, and at most MOST_SHAKES. More escape more
local minima, and take longer."""
LONGEST_SHIFT = 3
"""The most lanes that Or-opt moves together. More find a few more gains, and take longer."""
SLANT_WITHIN = 5.0
"""From within this many turning radii, a vehicle joins its first lane on a slant. A larger value
saves more loops, and skips more of that lane's start."""


def tour(lanes: Array, start: Array, end: Array | None, space: FreeSpace, radius: float) -> Array:
    """Return `lanes` (n, 2, 2) in a good order and direction, from `start` to `end`.

    With no `end`, the tour ends wherever suits. A vehicle whose turning `radius`, in metres, is too
    wide for a U-turn into the next lane skips lanes, and comes back to them.
    """
    if len(lanes) == 0:
        return lanes
    points = np.vstack([start, lanes.reshape(-1, 2), start if end is None else end])
    outward = np.pad((lanes - lanes[:, ::-1]).reshape(-1, 2), ((1, 1), (0, 0)))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300
    costs = _straight_costs(points, outward, radius)
    is_known = np.zeros(costs.shape, dtype=bool)
    if end is None:
        costs[-1], costs[:, -1], is_known[-1], is_known[:, -1] = 0.0, 0.0, True, True
    count = min(SHAKE_WORK // len(lanes) ** 2, MOST_SHAKES)
    shakes = 2 * np.sort(np.random.default_rng(0).integers(len(lanes) + 1, size=(count, 3))) + 1
    order = _nearest_first(costs)
    for _ in range(DETOUR_ROUNDS):
        order = _shaken(costs, order, shakes)
        i, j = order.reshape(-1, 2)[~is_known[*order.reshape(-1, 2).T]].T
        is_known[i, j] = is_known[j, i] = True
        is_blocked = ~space.router.is_clear(points[i], points[j])
        if not is_blocked.any():
            break
        for a, b in zip(i[is_blocked], j[is_blocked], strict=True):
            way = space.way(points[a], points[b])
            turning = Line(np.vstack([way[0] - outward[a], way, way[-1] - outward[b]])).turning_loss
            costs[a, b] = costs[b, a] = max(costs[a, b], Line(way).length + radius * turning)
    return np.asarray(points[order[1:-1]].reshape(-1, 2, 2))


def with_lead_in(lanes: Array, start: Array, radius: float) -> Array:
    """Return `lanes` with the first begun later, if a vehicle at `start` would loop to reach it.

    `radius` is its turning radius, in metres.
    """
    along, offset = np.diff(lanes[0], axis=0)[0], start - lanes[0, 0]
    length = float(np.hypot(*along))
    if np.hypot(*offset) > SLANT_WITHIN * radius or length < 3.0 * SLANT_WITHIN * radius:
        return lanes
    cut = np.clip(offset @ along / length + 2.0 * radius, 0.0, None)
    return np.vstack([[[lanes[0, 0] + along * cut / length, lanes[0, 1]]], lanes[1:]])


def _straight_costs(points: Array, outward: Array, radius: float) -> Array:
    """Return the cost, in metres, of going straight between any two of `points` (n, 2).

    It is their distance, plus what the turn at each end loses, plus a penalty for a U-turn that is
    tighter than `radius`. `outward` (n, 2) is the direction in which each point's lane is left.
    """
    costs = cdist(points, points)
    ahead = outward @ points.T - np.vecdot(outward, points)[:, None]
    turns = turn_loss((ahead + 1e-6 * radius) / (costs + 1e-6 * radius))
    tightness = (outward @ outward.T > 0.0) * np.maximum(2.0 * radius - costs, 0.0)
    costs += radius * (turns + turns.T) + 3.0 * tightness
    return np.asarray(costs)


@kernel
def _nearest_first(costs: Array) -> Indices:
    """Return the nearest-neighbour order of the points. Lane k has the ends 2k + 1 and 2k + 2."""
    count = len(costs)
    order, is_left = np.arange(count), np.ones(count, np.bool_)
    for k in range(1, count - 1, 2):
        best = 0
        for j in range(1, count - 1):
            if is_left[j] and (best == 0 or costs[order[k - 1], j] < costs[order[k - 1], best]):
                best = j
        order[k], order[k + 1] = best, best + 1 if best % 2 else best - 1
        is_left[best] = is_left[order[k + 1]] = False
    return order


@kernel
def _shaken(costs: Array, order: Indices, shakes: Indices) -> Indices:
    """Improve `order`, and then copies of it in which two stretches have changed places."""
    best, least = order, np.inf
    for k in range(len(shakes) + 1):
        trial = best.copy()
        if k:
            _swap(trial, shakes[k - 1, 0], shakes[k - 1, 1], shakes[k - 1, 2])
        while _reverse_some(costs, trial) | _shift_some(costs, trial):
            pass
        total = 0.0
        for i in range(0, len(trial), 2):
            total += costs[trial[i], trial[i + 1]]
        if total < least:
            best, least = trial, total
    return best


@kernel
def _reverse(order: Indices, first: int, end: int) -> None:
    for k in range((end - first) // 2):
        order[first + k], order[end - 1 - k] = order[end - 1 - k], order[first + k]


@kernel
def _swap(order: Indices, first: int, middle: int, end: int) -> None:
    """Exchange the stretches [first, middle) and [middle, end) of `order`, in place."""
    _reverse(order, first, middle)
    _reverse(order, middle, end)
    _reverse(order, first, end)


@kernel
def _reverse_some(costs: Array, order: Indices) -> bool:
    """Run stretches backwards where that is shorter (2-opt). Return whether any was."""
    is_better = False
    for i in range(1, len(order) - 1, 2):
        for j in range(i + 2, len(order), 2):
            a, b, c, d = order[i - 1], order[i], order[j - 1], order[j]
            if costs[a, c] + costs[b, d] < (costs[a, b] + costs[c, d]) * (1.0 - 1e-9):
                _reverse(order, i, j)
                is_better = True
    return is_better


@kernel
def _shift_some(costs: Array, order: Indices) -> bool:
    """Move short stretches to where they fit better (Or-opt). Return whether any was."""
    is_better = False
    for i in range(1, len(order) - 1, 2):
        for j in range(i + 2, min(i + 2 * LONGEST_SHIFT + 1, len(order)), 2):
            a, b, c, d = order[i - 1], order[i], order[j - 1], order[j]
            for k in range(1, len(order), 2):
                e, f = order[k - 1], order[k]
                ahead, back = costs[b, e] + costs[c, f], costs[c, e] + costs[b, f]
                before = (costs[a, b] + costs[c, d] + costs[e, f]) * (1.0 - 1e-9)
                if (k < i or k > j) and costs[a, d] + min(ahead, back) < before:
                    if back < ahead:
                        _reverse(order, i, j)
                    _swap(order, min(i, k), i if k < i else j, max(j, k))
                    is_better = True
                    break
    return is_better
