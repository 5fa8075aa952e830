"""The order and the direction in which lanes are run, so that the ways between them are short."""

import numpy as np
from scipy.spatial.distance import cdist

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.line import Line, bend
from online_wiener.planning.survey.route.waters import Waters

ROUNDS = 4
"""Ways are first taken as straight. Each round measures those that the last tour used."""
WORK, MOST_SHAKES = 20_000, 30
"""A tour is shaken up and improved again as often as this over the square of its lanes."""
LONGEST_SHIFT = 3
"""Lanes that are moved together to another place in the tour."""
NEAR = 5.0
"""In turning radii: from so near, a vehicle joins its first lane on a slant."""


def tour(lanes: Array, start: Array, end: Array | None, waters: Waters, radius: float) -> Array:
    """Return `lanes` (n, 2, 2) in order from `start`, to `end` or to wherever suits.

    A vehicle that turns on this `radius` skips lanes that lie too close for a U-turn.
    """
    if len(lanes) == 0:
        return lanes
    points = np.vstack([start, lanes.reshape(-1, 2), start if end is None else end])
    costs = cdist(points, points)
    outward = np.pad((lanes - lanes[:, ::-1]).reshape(-1, 2), ((1, 1), (0, 0)))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300
    ahead = outward @ points.T - np.vecdot(outward, points)[:, None]
    turns = bend((ahead + 1e-6 * radius) / (costs + 1e-6 * radius))
    tightness = (outward @ outward.T > 0.0) * np.maximum(2.0 * radius - costs, 0.0)
    costs += radius * (turns + turns.T) + 3.0 * tightness
    is_known = np.zeros(costs.shape, dtype=bool)
    if end is None:
        costs[-1], costs[:, -1], is_known[-1], is_known[:, -1] = 0.0, 0.0, True, True
    count = min(WORK // len(lanes) ** 2, MOST_SHAKES)
    shakes = 2 * np.sort(np.random.default_rng(0).integers(len(lanes) + 1, size=(count, 3))) + 1
    order = _nearest_first(costs)
    for _ in range(ROUNDS):
        order = _shaken(costs, order, shakes)
        i, j = order.reshape(-1, 2)[~is_known[*order.reshape(-1, 2).T]].T
        is_known[i, j] = is_known[j, i] = True
        is_blocked = ~waters.router.is_clear(points[i], points[j])
        if not is_blocked.any():
            break
        for a, b in zip(i[is_blocked], j[is_blocked], strict=True):
            way = waters.way(points[a], points[b])
            turning = Line(np.vstack([way[0] - outward[a], way, way[-1] - outward[b]])).sharpness
            costs[a, b] = costs[b, a] = max(costs[a, b], Line(way).length + radius * turning)
    return np.asarray(points[order[1:-1]].reshape(-1, 2, 2))


def eased(lanes: Array, start: Array, radius: float) -> Array:
    """Return `lanes` with the first one begun later, if a vehicle at `start` would loop to it."""
    along, offset = np.diff(lanes[0], axis=0)[0], start - lanes[0, 0]
    length = float(np.hypot(*along))
    if np.hypot(*offset) > NEAR * radius or length < 3.0 * NEAR * radius:
        return lanes
    cut = np.clip(offset @ along / length + 2.0 * radius, 0.0, None)
    return np.vstack([[[lanes[0, 0] + along * cut / length, lanes[0, 1]]], lanes[1:]])


@kernel
def _nearest_first(costs: Array) -> Indices:
    """Return an order of the points, in which 2k + 1 and 2k + 2 are the ends of lane k."""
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
