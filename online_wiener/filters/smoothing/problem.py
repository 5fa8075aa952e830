"""A whole mission as one estimation problem, on nodes that run through all its trajectories."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, Indices
from online_wiener.model.basis import Basis
from online_wiener.model.noise import symmetric_root
from online_wiener.model.wiener import Relief
from online_wiener.solve.kalman import Chain, Filter
from online_wiener.solve.navigation import Measurements, Navigation


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior in square-root form: θ = `mean` + `root` η, where η is standard normal.

    `mean` is (K,). `root` is a symmetric matrix (K, K), or a vector (K,) that stands for a
    diagonal.
    """

    mean: Array
    root: Array

    @classmethod
    def of(cls, moments: Moments) -> Self:
        """Return the square-root form of `moments`, whose covariance may be singular."""
        diagonal = np.diag(moments.cov)
        if np.count_nonzero(moments.cov) == np.count_nonzero(diagonal):
            return cls(moments.mean, np.sqrt(np.maximum(diagonal, 0.0)))
        return cls(moments.mean, symmetric_root(moments.cov))

    def scale(self, X: Array) -> Array:
        """Return `root` X, for X (K, ...). The root is symmetric, so this is also rootᵀ X."""
        return (self.root * X.T).T if self.root.ndim == 1 else self.root @ X

    def unscale(self, X: Array) -> Array:
        """Return the pseudo-inverse of `root` times X, which is 0 where the prior is exact."""
        if self.root.ndim == 2:
            return np.linalg.pinv(self.root, 1e-7, hermitian=True) @ X
        return (X.T / np.where(self.root > 0.0, self.root, np.inf)).T


@dataclass(frozen=True, eq=False)
class SmoothingProblem:
    """All that is known of a mission, from which its track and its map θ are to be found.

    The state z at each node is x, then the odometry's active errors, and last the relief. `gate` is
    the number of standard deviations at which an observation counts as an outlier, or 0 for none.
    """

    navigation: Navigation
    samples: Measurements
    basis: Basis
    prior: Prior
    relief: Relief
    gate: float
    offsets: Array | float = 0.0
    """(samples, n_x): from the x of each sample's node to where it was measured."""

    @property
    def state_size(self) -> int:
        """n_x, the number of entries in x, which come first in z."""
        return self.navigation.state_size

    @cached_property
    def chain(self) -> Chain:
        """The motion of z: that of the navigation, with the relief appended."""
        steps, moving, more = self.navigation.steps, self.navigation.chain, ((0, 0), (0, 1), (0, 1))
        F, b, Q = np.pad(moving.F, more), np.pad(moving.b, more[:2]), np.pad(moving.Q, more)
        elapsed = np.where(steps.first, np.inf, steps.distance / self.relief.length)
        keep, fresh = np.exp(-elapsed), -np.expm1(-2.0 * elapsed)
        F[:, -1, -1], Q[:, -1, -1] = keep, fresh * self.relief.std**2
        return Chain(F, b, Q)

    @cached_property
    def rows(self) -> tuple[Indices, Indices]:
        """The indices of the samples, and of the fixes, among all observations in order of time.

        At one node, the fixes come before the sample.
        """
        samples, fixes = self.samples.nodes, self.navigation.fixes.nodes
        return (
            np.arange(len(samples)) + np.searchsorted(fixes, samples, side="right"),
            np.arange(len(fixes)) + np.searchsorted(samples, fixes, side="left"),
        )

    def places(self, z: Array) -> Array:
        """Return where the samples were measured, (samples, n_x), given z at every node."""
        return z[self.samples.nodes, : self.state_size] + self.offsets

    def merged(self, of_samples: Array, of_fixes: Array) -> Array:
        """Interleave a row for each sample with a row for each fix, in order of time."""
        out = np.empty((len(of_samples) + len(of_fixes), *of_samples.shape[1:]))
        out[self.rows[0]], out[self.rows[1]] = of_samples, of_fixes
        return out

    def filter(self, slope: Array, variances: Array) -> Filter:
        """Return the filter of fixes and samples, where a sample is `slope`·x + relief + noise.

        `slope` (samples, n_x) is the map's gradient, and `variances` (samples,) are the noise's.
        """
        nodes = np.sort(
            np.concatenate([self.samples.nodes, self.navigation.fixes.nodes]), kind="stable"
        )
        H = np.zeros((len(nodes), self.chain.b.shape[1]))
        H[:, : self.state_size] = self.merged(slope, self.navigation.fixes.directions)
        H[self.rows[0], -1] = 1.0
        return Filter(self.chain, nodes, H, self.merged(variances, self.navigation.fixes.variances))

    def fix_filter(self) -> Filter:
        """Return the filter of z that observes the fixes alone."""
        H = np.zeros((len(self.navigation.fixes.nodes), self.chain.b.shape[1]))
        H[:, : self.state_size] = self.navigation.fixes.directions
        return Filter(self.chain, self.navigation.fixes.nodes, H, self.navigation.fixes.variances)

    def relief_filter(self, variances: Array) -> Filter:
        """Return the filter of the relief alone, observed with noise of `variances` (samples,)."""
        F, b, Q = self.chain.F, self.chain.b, self.chain.Q
        alone = Chain(F[:, -1:, -1:].copy(), b[:, -1:].copy(), Q[:, -1:, -1:].copy())
        return Filter(alone, self.samples.nodes, np.ones((len(variances), 1)), variances)
