"""A track described by few unknowns: its position and odometry errors at knots along it."""

from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.fields.local.system import Rows
from online_wiener.model.dynamics import CURRENT_XY, SCALE_ERROR, OdometryErrors
from online_wiener.solve.navigation import Navigation, Track

LEAST_STEP_ERROR = 3e-4
"""The least standard deviation of a step or a fix, as a share of the knots' spacing. A smaller
floor makes the system ill-conditioned, and a larger one loosens precise navigation."""
LEAST_ADDED_VARIANCE = 1e-8
"""The least variance that a step adds to a slow error, as a share of that error's own. A smaller
floor makes the system ill-conditioned, and a larger one lets a constant error wander."""
LEAST_SCALE = 0.2
"""A floor on the odometer's estimated gain 1 + a where it divides. A lower floor allows larger
errors of scale, but lets one bad step of the search give huge weights."""

KNOT_XY, KNOT_ERRORS = slice(0, 2), slice(2, None)
"""Parts of a knot's unknowns: its position, and then the odometry's active errors."""


class Path(NamedTuple):
    """A track without its covariance: the `position` (T, 2) and the odometry's `errors` (T, 4)."""

    position: Array
    errors: Array


class Knots:
    """The nodes at which a track has unknowns, and its navigation as least-squares rows on them.

    Between two knots the track follows dead reckoning, and the miss at the later knot is spread
    along the way in proportion to the drift. The unknowns are the changes to each knot's position
    and errors, numbered from 0.

    Args:
        navigation: The steps and the fixes, in the plane.
        reckoned: The track from navigation alone, whose shape between the knots is kept.
        spacing: The distance between knots along the track, in metres. There are also knots at both
            ends of each leg, and where a run of fixes begins or ends.

    Attributes:
        nodes: The node of each knot.
        width: The number of unknowns at one knot.
        count: The number of unknowns in all.
    """

    def __init__(self, navigation: Navigation, reckoned: Track, spacing: float) -> None:
        steps, self._odometry, fixes = navigation.steps, navigation.odometry, navigation.fixes
        self._fixes, self._reckoned = fixes, reckoned
        self._least = (LEAST_STEP_ERROR * spacing) ** 2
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
        self._floors = np.append([self._least] * 2, LEAST_ADDED_VARIANCE * sizes[self._active])
        self._variances = np.diff(growth[at])
        whole = growth[at[after]] - growth[at[before]]
        self._shares = share = (growth - growth[at[before]]) / np.where(is_knot, 1.0, whole)
        self.bridge: Array = np.minimum(share * (1.0 - share) * whole, reckoned.cov[:, 0, 0])
        """At each node, the variance along one axis that the knots cannot describe, in m². It is
        that of a Brownian bridge between them."""
        self._detail = 0.0 * reckoned.position
        self._detail = reckoned.position - self._between(Path(reckoned.position, reckoned.errors))

    def moved(self, path: Path, change: Array) -> Path:
        """Return `path` after a `change` (count,) of the unknowns."""
        position, errors = path.position.copy(), path.errors.copy()
        change = change.reshape(-1, self.width)
        position[self.nodes] += change[:, KNOT_XY]
        errors[np.ix_(self.nodes, self._active)] += change[:, KNOT_ERRORS]
        errors = errors[self.nodes][self._before]
        return Path(self._between(Path(position, errors)), errors)

    def place(self, nodes: Indices, directions: Array) -> tuple[Indices, Array]:
        """Return the columns and values (n, 4) of rows that observe the position at `nodes` (n,).

        Each row is the change of that position, times its vector in `directions` (n, 2).
        """
        ends = np.column_stack([self._before[nodes], self._after[nodes]])
        shares = np.column_stack([1.0 - self._shares[nodes], self._shares[nodes]])
        columns = self.width * ends[:, :, None] + np.arange(2)
        return columns.reshape(-1, 4), (shares[:, :, None] * directions[:, None]).reshape(-1, 4)

    def rows(self, path: Path, codes: Indices, other: Navigation | None = None) -> list[Rows]:
        """Return the rows of the starts, the steps and the fixes, linearised about `path`.

        `codes` holds the leaf of each knot. With an `other` navigation, its drift and its sizes of
        the odometry's errors replace the knots' own. It must have no further kinds of error.
        """
        odometry, variances = self._odometry, self._variances
        if other is not None:
            odometry, variances = other.odometry, np.diff(self._growth(other)[self.nodes])
        return [
            self._start_rows(path, codes, odometry),
            self._step_rows(path, codes, odometry, variances),
            self._fix_rows(path, codes),
        ]

    def probes(self, codes: Indices) -> Rows:
        """Return rows of no weight that ask for the variance of each knot's x, y and x + y."""
        nodes, directions = np.repeat(self.nodes, 3), np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
        columns, values = self.place(nodes, np.tile(directions, (len(self.nodes), 1)))
        return Rows(
            columns, values, np.zeros(len(nodes)), np.zeros(len(nodes)), np.repeat(codes, 3)
        )

    def covariances(self, probed: Array) -> Array:
        """Return the position's covariance (T, 2, 2) at each node, from the probes' variances."""
        x, y, both = probed.reshape(-1, 3).T
        cov = np.stack([x, (both - x - y) / 2, (both - x - y) / 2, y], axis=1).reshape(-1, 2, 2)
        share = self._shares[:, None, None]
        between = (1.0 - share) * cov[self._before] + share * cov[self._after]
        return np.asarray(between + self.bridge[:, None, None] * np.eye(2))

    def _state(self, path: Path) -> Array:
        """Return the position and the active errors at each knot, as (knots, width)."""
        return np.asarray(
            np.column_stack([path.position, path.errors[:, self._active]])[self.nodes]
        )

    def _columns(self, knots: Indices) -> Indices:
        """Return the numbers of the unknowns of `knots`, as (knots, width)."""
        return np.asarray(self.width * knots[:, None] + np.arange(self.width))

    def _start_rows(self, path: Path, codes: Indices, odometry: OdometryErrors) -> Rows:
        """Return the prior of the first knot of each leg."""
        first = np.flatnonzero(self._first)
        means, variances = np.zeros((2, len(first), self.width))
        means[:, KNOT_XY] = self._start[first]
        variances[:, KNOT_XY] = self._start_variance[first, None]
        variances[:, KNOT_ERRORS] = odometry.variances[self._active]
        columns, misses = self._columns(first)[:, :, None], means - self._state(path)[first]
        return self._knot_rows(codes[first], columns, np.ones(means.shape), misses, variances)

    def _step_rows(
        self, path: Path, codes: Indices, odometry: OdometryErrors, step_variances: Array
    ) -> Rows:
        """Return the motion model from each knot to the next, linearised about `path`."""
        width, active, state = self.width, self._active, self._state(path)
        later = np.flatnonzero(~self._first)
        steps, intervals = self._steps[later - 1], self._intervals[later - 1]
        errors = path.errors[self.nodes[later - 1]]
        moves, slopes = odometry.true_moves(steps, intervals, errors)
        kept, added = (each[:, active] for each in odometry.transition(intervals))
        F, diagonal = np.zeros((len(later), width, width)), np.arange(width)[KNOT_ERRORS]
        F[:, KNOT_XY, KNOT_XY], F[:, KNOT_XY, KNOT_ERRORS] = np.eye(2), slopes[..., active]
        F[:, diagonal, diagonal] = kept
        means = np.column_stack([state[later - 1, KNOT_XY] + moves, kept * errors[:, active]])
        # The errors also change within a step. The mean of a random walk over the step has a third
        # of the variance of its end.
        wander = np.einsum("nik,nk->ni", np.square(slopes[..., active]), added) / 3.0
        variances = np.column_stack([step_variances[later - 1, None] + wander, added])
        misses = means - state[later]
        if active[SCALE_ERROR]:
            # A map cannot tell its own scale, so the fit could shrink the track to reduce every
            # residual that is a length. Those are therefore measured in the odometer's own metres.
            scale = KNOT_ERRORS.start + int(active[CURRENT_XY].sum())
            gain = np.maximum(1.0 + errors[:, SCALE_ERROR, None], LEAST_SCALE)
            F[:, : scale + 1, scale] -= misses[:, : scale + 1] / gain
            variances[:, : scale + 1] *= gain**2
        earlier = np.repeat(self._columns(later - 1)[:, None], width, axis=1)
        columns = np.concatenate([self._columns(later)[:, :, None], earlier], axis=2)
        values = np.concatenate([np.ones((len(later), width, 1)), -F], axis=2)
        return self._knot_rows(codes[later], columns, values, misses, variances)

    def _knot_rows(
        self, codes: Indices, columns: Indices, values: Array, misses: Array, variances: Array
    ) -> Rows:
        """Flatten arrays whose first axes are (knots, width) into one row for each unknown."""
        shape, weights = (-1, columns.shape[-1]), 1.0 / np.maximum(variances, self._floors).ravel()
        leaves = np.repeat(codes, self.width)
        return Rows(columns.reshape(shape), values.reshape(shape), misses.ravel(), weights, leaves)

    def _fix_rows(self, path: Path, codes: Indices) -> Rows:
        fixes = self._fixes
        misses = fixes.values - (fixes.directions * path.position[fixes.nodes]).sum(axis=1)
        weights = 1.0 / np.maximum(fixes.variances + self.bridge[fixes.nodes], self._least)
        leaves = codes[self._before[fixes.nodes]]
        return Rows(*self.place(fixes.nodes, fixes.directions), misses, weights, leaves)

    def _growth(self, navigation: Navigation) -> Array:
        """Return the running sum of the steps' variances along an axis."""
        steps = navigation.steps
        return np.cumsum(~steps.first * (steps.Q[:, 0, 0] + 1e-3 * self._least))

    def _between(self, path: Path) -> Array:
        """Return the position at every node, interpolated from `path` at the knots."""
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
