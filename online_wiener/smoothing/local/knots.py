"""A track as its position and its odometry's errors at some of its nodes, and their rows."""

import copy
from typing import NamedTuple, Self

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.smoothing.local.system import Rows
from online_wiener.smoothing.navigation import Navigation, Track

FINEST = 3e-4
"""Of the knots' spacing: the least error of a step or a fix, which keeps the system solvable."""
STIFFEST = 1e-8
"""Of a slow error's variance: the least that a step adds."""
LEAST_SCALE = 0.2


class Path(NamedTuple):
    """At each node, the position (2) and the odometry's errors (4)."""

    position: Array
    errors: Array


class Knots:
    """Between two knots, the track is dead reckoning with its miss shared out along the way.

    Knots lie `spacing` apart along the track, at the ends of each leg, and where fixes begin or
    end. The unknowns are the changes to each knot's position and errors, numbered from 0.
    """

    def __init__(self, navigation: Navigation, reckoned: Track, spacing: float) -> None:
        steps, self._odometry, fixes = navigation.steps, navigation.odometry, navigation.fixes
        self._fixes, self._reckoned, self._least = fixes, reckoned, (FINEST * spacing) ** 2
        is_knot = _choose(navigation, spacing)
        self.nodes = at = np.flatnonzero(is_knot)
        self._active = self._odometry.active
        self.width = 2 + int(self._active.sum())
        self.count = self.width * len(at)
        self._before = before = np.cumsum(is_knot) - 1
        self._after = after = np.where(is_knot, before, before + 1)
        self._first, self._start = steps.first[at], steps.move[at]
        self._start_variance, later = steps.Q[at, 0, 0], ~steps.first
        sums = [np.cumsum((each.T * later).T, axis=0) for each in (steps.move, steps.duration)]
        # Since the knot before: for each node, and for each knot.
        self._moves, self._durations = (each - each[at[before]] for each in sums)
        self._steps, self._intervals = (np.diff(each[at], axis=0) for each in sums)
        growth = self._growth(navigation)
        walked = self._odometry.heading_walk * float(self._intervals.sum())
        sizes = self._odometry.variances + np.array([0.0, 0.0, 0.0, walked]) + 1e-30
        self._floors = np.append([self._least] * 2, STIFFEST * sizes[self._active])
        self._variances = np.diff(growth[at])
        whole = growth[at[after]] - growth[at[before]]
        self._shares = share = (growth - growth[at[before]]) / np.where(is_knot, 1.0, whole)
        self.bridge: Array = np.minimum(share * (1.0 - share) * whole, reckoned.cov[:, 0, 0])
        """At each node, the variance along each axis that the knots cannot describe."""
        self._detail = 0.0 * reckoned.position
        self._detail = reckoned.position - self._between(Path(reckoned.position, reckoned.errors))

    def under(self, navigation: Navigation) -> Self:
        """Return the same unknowns, with the prior of a `navigation` that has no further errors."""
        other = copy.copy(self)
        other._odometry = navigation.odometry
        other._variances = np.diff(self._growth(navigation)[self.nodes])
        return other

    def moved(self, path: Path, change: Array) -> Path:
        """Return `path` after a `change` of the unknowns."""
        position, errors = path.position.copy(), path.errors.copy()
        change = change.reshape(-1, self.width)
        position[self.nodes] += change[:, :2]
        errors[np.ix_(self.nodes, self._active)] += change[:, 2:]
        errors = errors[self.nodes][self._before]
        return Path(self._between(Path(position, errors)), errors)

    def place(self, nodes: Indices, directions: Array) -> tuple[Indices, Array]:
        """Return the columns and values (n, 4) of the position at `nodes` along `directions`."""
        ends = np.column_stack([self._before[nodes], self._after[nodes]])
        shares = np.column_stack([1.0 - self._shares[nodes], self._shares[nodes]])
        columns = self.width * ends[:, :, None] + np.arange(2)
        return columns.reshape(-1, 4), (shares[:, :, None] * directions[:, None]).reshape(-1, 4)

    def rows(self, path: Path, codes: Indices) -> list[Rows]:
        """Return what the starts, the steps and the fixes say. `codes` are the knots' leaves."""
        width, odometry, active = self.width, self._odometry, self._active
        own = np.arange(self.count).reshape(-1, width)
        state = np.column_stack([path.position, path.errors[:, active]])[self.nodes]
        first, later = np.flatnonzero(self._first), np.flatnonzero(~self._first)

        def group(
            knots: Indices, columns: Indices, values: Array, misses: Array, of: Array
        ) -> Rows:
            shape, weights = (-1, columns.shape[-1]), 1.0 / np.maximum(of, self._floors).ravel()
            leaves = np.repeat(codes[knots], width)
            return Rows(
                columns.reshape(shape), values.reshape(shape), misses.ravel(), weights, leaves
            )

        means, variances = np.zeros((2, len(first), width))
        means[:, :2], variances[:, :2] = self._start[first], self._start_variance[first, None]
        variances[:, 2:] = odometry.variances[active]
        starts = group(
            first, own[first, :, None], np.ones(means.shape), means - state[first], variances
        )

        steps, intervals = self._steps[later - 1], self._intervals[later - 1]
        errors = path.errors[self.nodes[later - 1]]
        moves, slopes = odometry.true_moves(steps, intervals, errors)
        kept, added = (each[:, active] for each in odometry.transition(intervals))
        F = np.zeros((len(later), width, width))
        F[:, :2, :2], F[:, :2, 2:] = np.eye(2), slopes[..., active]
        F[:, np.arange(2, width), np.arange(2, width)] = kept
        means = np.column_stack([state[later - 1, :2] + moves, kept * errors[:, active]])
        # The errors change within a step, by a third of the variance that they gain in it.
        wander = np.einsum("nik,nk->ni", np.square(slopes[..., active]), added) / 3.0
        variances = np.column_stack([self._variances[later - 1, None] + wander, added])
        if active[2]:
            # A map cannot tell its own scale, so the track could shrink to lessen every miss that
            # is a length. Those are therefore measured in the odometer's own metres.
            scale, gain = 2 + int(active[:2].sum()), np.maximum(1.0 + errors[:, 2:3], LEAST_SCALE)
            F[:, : scale + 1, scale] += (state[later] - means)[:, : scale + 1] / gain
            variances[:, : scale + 1] *= gain**2
        earlier = np.repeat(own[later - 1, None], width, axis=1)
        columns = np.concatenate([own[later, :, None], earlier], axis=2)
        values = np.concatenate([np.ones((len(later), width, 1)), -F], axis=2)
        moving = group(later, columns, values, means - state[later], variances)

        fixes = self._fixes
        misses = fixes.values - (fixes.directions * path.position[fixes.nodes]).sum(axis=1)
        weights = 1.0 / np.maximum(fixes.variances + self.bridge[fixes.nodes], self._least)
        leaves = codes[self._before[fixes.nodes]]
        return [
            starts,
            moving,
            Rows(*self.place(fixes.nodes, fixes.directions), misses, weights, leaves),
        ]

    def probes(self, codes: Indices) -> Rows:
        """Return rows that ask for the variance of each knot's x, y and x + y."""
        nodes, directions = np.repeat(self.nodes, 3), np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
        columns, values = self.place(nodes, np.tile(directions, (len(self.nodes), 1)))
        return Rows(
            columns, values, np.zeros(len(nodes)), np.zeros(len(nodes)), np.repeat(codes, 3)
        )

    def covariances(self, probed: Array) -> Array:
        """Return the covariance at each node, from the variances of `probes`."""
        x, y, both = probed.reshape(-1, 3).T
        cov = np.stack([x, (both - x - y) / 2, (both - x - y) / 2, y], axis=1).reshape(-1, 2, 2)
        share = self._shares[:, None, None]
        between = (1.0 - share) * cov[self._before] + share * cov[self._after]
        return np.asarray(between + self.bridge[:, None, None] * np.eye(2))

    def _growth(self, navigation: Navigation) -> Array:
        """Return the running sum of the steps' variances along an axis."""
        steps = navigation.steps
        return np.cumsum(~steps.first * (steps.Q[:, 0, 0] + 1e-3 * self._least))

    def _between(self, path: Path) -> Array:
        """Return the position at every node, from what `path` has at the knots."""
        places, errors = path.position[self.nodes], path.errors[self.nodes]
        ends = self._odometry.true_moves(self._steps, self._intervals, errors[:-1])[0]
        misses = np.pad(np.diff(places, axis=0) - ends, ((0, 1), (0, 0)))[self._before]
        moves = self._odometry.true_moves(self._moves, self._durations, errors[self._before])[0]
        return np.asarray(
            places[self._before] + moves + self._shares[:, None] * misses + self._detail
        )


def _choose(navigation: Navigation, spacing: float) -> Mask:
    """Return which nodes are knots. A drifting vehicle gets some even while it stands still."""
    steps = navigation.steps
    drifted = np.where(steps.first, 0.0, steps.Q[:, 0, 0]) / (spacing / 4) ** 2
    way = np.cumsum(steps.distance / spacing + drifted)
    is_knot = steps.first | np.roll(steps.first, -1) | (np.diff(np.floor(way), prepend=0.0) > 0.0)
    fixed = np.unique(navigation.fixes.nodes)
    is_gap = np.diff(way[fixed], prepend=-np.inf, append=np.inf) > 0.5
    is_knot[fixed[is_gap[:-1] | is_gap[1:]]] = True
    return np.asarray(is_knot)
