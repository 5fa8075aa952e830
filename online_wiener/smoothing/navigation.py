"""A track from its steps and its fixes alone, with no map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.smoothing.kalman import Chain, Filter

MOST_TURNS = 12
SMALL_TURN = 0.01
"""Radians. The heading is linearised again until it changes by less."""


@dataclass(frozen=True, eq=False)
class Steps:
    """x_t = A_t x_{t−1} + move_t + w_t. At a `first` node, A is 0 and the step is the start."""

    A: Array
    move: Array
    Q: Array
    first: Mask
    duration: Array
    distance: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Scalar measurements at sorted `nodes`."""

    nodes: Indices
    values: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Fixes(Observations):
    """Measurements of the state along unit `directions`."""

    directions: Array


class Track(NamedTuple):
    """At each node, the position (2), its covariance (2, 2) and the odometry's errors (4)."""

    position: Array
    cov: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Navigation:
    """The state is x, and then the odometry's errors that are not zero."""

    steps: Steps
    fixes: Fixes
    odometry: OdometryErrors
    about: Array | None = None
    """The errors (nodes, 4) about which each step is linearised. None means zero."""

    @property
    def state_size(self) -> int:
        """n_x."""
        return int(self.steps.move.shape[1])

    @cached_property
    def chain(self) -> Chain:
        """How the state moves."""
        steps, n_x, active = self.steps, self.state_size, self.odometry.active
        if not active.any():
            return Chain(*(np.ascontiguousarray(a) for a in (steps.A, steps.move, steps.Q)))
        T, n, later = len(steps.move), n_x + active.sum(), ~steps.first[:, None]
        F, b, Q = np.zeros((T, n, n)), np.zeros((T, n)), np.zeros((T, n, n))
        F[:, :n_x, :n_x], Q[:, :n_x, :n_x] = steps.A, steps.Q
        before = np.zeros((T, 4)) if self.about is None else np.roll(self.about, 1, axis=0) * later
        moves, slopes = self.odometry.true_moves(steps.move, steps.duration, before)
        b[:, :n_x] = moves - np.einsum("tij,tj->ti", slopes, before)
        F[:, :n_x, n_x:] = slopes[..., active] * later[..., None]
        (kept, added), own = self.odometry.transition(steps.duration), np.arange(n_x, n)
        F[:, own, own] = (kept * later)[:, active]
        Q[:, own, own] = np.where(later, added, self.odometry.variances)[:, active]
        return Chain(F, b, Q)

    def with_fix_variances(self, variances: Array) -> Self:
        """Return the same, with other variances of the fixes."""
        return replace(self, fixes=replace(self.fixes, variances=variances))

    def filter(self, excess: Array | float = 0.0) -> Filter:
        """Return the filter of the fixes, with `excess` added to their variances."""
        H = np.zeros((len(self.fixes.nodes), self.chain.b.shape[1]))
        H[:, : self.state_size] = self.fixes.directions
        return Filter(self.chain, self.fixes.nodes, H, self.fixes.variances + excess)

    def misfit(self) -> float:
        """Return the negative log likelihood of the fixes."""
        kalman, misses = self.filter(), self.fixes.values[:, None].copy()
        kalman.whiten(misses)
        return 0.5 * (float(np.square(misses).sum()) + kalman.log_determinant)

    def left_out_fixes(self, excess: Array) -> tuple[Array, Array]:
        """Return each fix less what the others predict, and the variance of that difference."""
        kalman, V = self.filter(excess), self.fixes.values[:, None].copy()
        kalman.smooth(V)
        total = 1.0 / np.maximum(kalman.variances()[1], 1e-300)
        return V[:, 0] * total, np.maximum(total - excess, 1e-9 * total)

    def track(self) -> Track:
        """Return the most probable track in the plane, for a heading error of any size."""
        navigation, active = self, self.odometry.active
        for _ in range(MOST_TURNS):
            kalman = navigation.filter()
            z = kalman.smooth(self.fixes.values[:, None].copy())[0][..., 0]
            errors = np.zeros((len(z), 4))
            errors[:, active] = z[:, self.state_size :]
            turn = errors[:, 3] - (0.0 if navigation.about is None else navigation.about[:, 3])
            if np.abs(turn).max() < SMALL_TURN:
                break
            navigation = replace(self, about=errors)
        return Track(z[:, :2].copy(), kalman.variances()[0][:, :2, :2].copy(), errors)
