"""A whole mission as one estimation problem, on nodes that run through all its trajectories."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.model.basis import Basis
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.model.noise import symmetric_root
from online_wiener.model.wiener import Relief
from online_wiener.smoothing.kalman import Chain, Filter, Indices


@dataclass(frozen=True, eq=False)
class Steps:
    """x_t = A_t x_{t−1} + move_t + w_t. At a `first` node, A is 0 and the step is the start."""

    A: Array
    move: Array
    Q: Array
    first: NDArray[np.bool_]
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


@dataclass(frozen=True, eq=False)
class Prior:
    """θ = `mean` + `root` η, where η is standard normal. A vector `root` is a diagonal."""

    mean: Array
    root: Array

    @classmethod
    def of(cls, moments: Moments) -> Self:
        """Factor a covariance, which may be singular."""
        diagonal = np.diag(moments.cov)
        if np.count_nonzero(moments.cov) == np.count_nonzero(diagonal):
            return cls(moments.mean, np.sqrt(np.maximum(diagonal, 0.0)))
        return cls(moments.mean, symmetric_root(moments.cov))

    def scale(self, X: Array) -> Array:
        """Return `root` X. The root is symmetric, so this is also rootᵀ X."""
        return (self.root * X.T).T if self.root.ndim == 1 else self.root @ X

    def unscale(self, X: Array) -> Array:
        """Undo `scale`, in the directions that the prior leaves free."""
        if self.root.ndim == 2:
            return np.linalg.pinv(self.root, 1e-7, hermitian=True) @ X
        return (X.T / np.where(self.root > 0.0, self.root, np.inf)).T


@dataclass(frozen=True, eq=False)
class Problem:
    """The state z is x, then the odometry's errors that are not zero, then the relief."""

    steps: Steps
    samples: Observations
    fixes: Fixes
    basis: Basis
    prior: Prior
    odometry: OdometryErrors
    relief: Relief
    gate: float

    @property
    def state_size(self) -> int:
        """n_x."""
        return int(self.steps.move.shape[1])

    @cached_property
    def chain(self) -> Chain:
        """How z moves."""
        steps, n_x = self.steps, self.state_size
        active = np.flatnonzero(self.odometry.variances)
        T, n = len(steps.move), n_x + len(active) + 1
        F, b, Q = np.zeros((T, n, n)), np.zeros((T, n)), np.zeros((T, n, n))
        F[:, :n_x, :n_x], b[:, :n_x], Q[:, :n_x, :n_x] = steps.A, steps.move, steps.Q
        keep, fresh = _markov(steps.duration / self.odometry.time, steps.first)
        for i, error in enumerate(active.tolist(), start=n_x):
            F[:, :2, i] = _effect(steps, error)
            F[:, i, i], Q[:, i, i] = keep, fresh * self.odometry.variances[error]
        keep, fresh = _markov(steps.distance / self.relief.length, steps.first)
        F[:, -1, -1], Q[:, -1, -1] = keep, fresh * self.relief.std**2
        return Chain(F, b, Q)

    @cached_property
    def rows(self) -> tuple[Indices, Indices]:
        """The places of the samples and of the fixes among all observations, in order of time."""
        samples, fixes = self.samples.nodes, self.fixes.nodes
        return (
            np.arange(len(samples)) + np.searchsorted(fixes, samples, side="right"),
            np.arange(len(fixes)) + np.searchsorted(samples, fixes, side="left"),
        )

    def merged(self, of_samples: Array, of_fixes: Array) -> Array:
        """Interleave what belongs to the samples with what belongs to the fixes."""
        out = np.empty((len(of_samples) + len(of_fixes), *of_samples.shape[1:]))
        out[self.rows[0]], out[self.rows[1]] = of_samples, of_fixes
        return out

    def filter(self, slope: Array, variances: Array) -> Filter:
        """Return the filter in which a sample is `slope`·x + relief + noise of `variances`."""
        nodes = np.sort(np.concatenate([self.samples.nodes, self.fixes.nodes]), kind="stable")
        H = np.zeros((len(nodes), self.chain.b.shape[1]))
        H[:, : self.state_size] = self.merged(slope, self.fixes.directions)
        H[self.rows[0], -1] = 1.0
        return Filter(self.chain, nodes, H, self.merged(variances, self.fixes.variances))

    def navigation(self) -> Filter:
        """Return the filter of the fixes alone."""
        H = np.zeros((len(self.fixes.nodes), self.chain.b.shape[1]))
        H[:, : self.state_size] = self.fixes.directions
        return Filter(self.chain, self.fixes.nodes, H, self.fixes.variances)

    def relief_filter(self, variances: Array) -> Filter:
        """Return the filter in which a sample is relief + noise of `variances`."""
        F, b, Q = self.chain.F, self.chain.b, self.chain.Q
        alone = Chain(F[:, -1:, -1:].copy(), b[:, -1:].copy(), Q[:, -1:, -1:].copy())
        return Filter(alone, self.samples.nodes, np.ones((len(variances), 1)), variances)


def _markov(elapsed: Array, first: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Return how much of a Gauss-Markov state a step keeps, and the share of variance it adds."""
    elapsed = np.where(first, np.inf, elapsed)
    return np.exp(-elapsed), -np.expm1(-2.0 * elapsed)


def _effect(steps: Steps, error: int) -> Array:
    """Return how far a unit of one of (c_x, c_y, a, b) moves the vehicle in each step."""
    if error < 2:
        effect = np.outer(steps.duration, np.eye(2)[error])
    else:
        effect = steps.move[:, :2] if error == 2 else steps.move[:, 1::-1] * [-1.0, 1.0]
    return np.where(steps.first[:, None], 0.0, effect)
