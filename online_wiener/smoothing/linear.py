"""The problem linearised about a track and a map, and solved exactly.

About (x̄, θ̄) a sample is y + g·x̄ = φ(x̄)·θ + g·x + r + v, with g the slope of the map. Given θ,
that is a linear state-space model. Whitening the columns [y, Φ] with its Kalman filter eliminates
the track, and their Gram matrix is the Schur complement: the information on θ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from online_wiener.core.validation import Array
from online_wiener.smoothing.features import blocks, features, field_and_slope
from online_wiener.smoothing.problem import Prior, Problem

COLUMNS_PER_PASS, COLUMNS_PER_SWEEP = 256, 16
"""The track's covariance takes K columns through the smoother, a few at a time to save memory."""
ROUNDING = 1e-14
"""Of each diagonal entry: what is added to the information, so that rounding leaves it definite."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A track `z` and a map `theta`, with the map's `field` and `slope` at each sample.

    `excess` is the variance that the robust loss adds to each sample. `noise` holds λ and η, which
    lead to the track and the map: w = Qλ and θ = mean + root η. A mere guess has none.
    """

    z: Array
    theta: Array
    field: Array
    slope: Array
    excess: Array
    noise: tuple[Array, Array] | None

    @classmethod
    def at(
        cls,
        problem: Problem,
        z: Array,
        theta: Array,
        excess: Array,
        noise: tuple[Array, Array] | None = None,
    ) -> Self:
        """Evaluate the map along the track. A guess needs only the x of each z."""
        x = problem.places(z)
        return cls(z, theta, *field_and_slope(problem.basis, theta, x), excess, noise)


@dataclass(frozen=True, eq=False)
class Information:
    """The log likelihood is −½(`constant` − 2δ·`vector` + δᵀ`matrix`δ), δ = θ − `about`."""

    about: Array
    matrix: Array
    vector: Array
    constant: float


class Posterior:
    """The posterior of θ, and the log `evidence`: the samples' likelihood with θ integrated out."""

    def __init__(self, prior: Prior, information: Information) -> None:
        self.prior = prior
        shift = prior.mean - information.about
        vector = information.vector - information.matrix @ shift
        precision = prior.scale(prior.scale(information.matrix).T)
        diagonal = np.diag_indices_from(precision)
        precision[diagonal] += 1.0 + ROUNDING * len(shift) * precision[diagonal]
        self.factor: Array = cholesky(precision, lower=True, check_finite=False)
        self.eta = self.solve(prior.scale(vector))
        self.theta = prior.mean + prior.scale(self.eta)
        delta = self.theta - information.about
        misfit = information.constant + delta @ (
            information.matrix @ delta - 2 * information.vector
        )
        self.occam = float(np.log(np.diag(self.factor)).sum())
        self.evidence = float(-0.5 * (misfit + self.eta @ self.eta)) - self.occam

    def solve(self, vector: Array) -> Array:
        """Multiply by the covariance of η."""
        return np.asarray(cho_solve((self.factor, True), vector, check_finite=False))

    def spread(self, normal: Array) -> Array:
        """Turn columns of standard normal numbers into errors of θ."""
        solved = solve_triangular(self.factor, normal, lower=True, trans="T", check_finite=False)
        return self.prior.scale(solved)

    @cached_property
    def root(self) -> Array:
        """L, with Cov(θ) = L Lᵀ."""
        return self.spread(np.eye(len(self.eta)))


class Linearised:
    """`problem` about the track and map of `about`."""

    def __init__(self, problem: Problem, about: Estimate) -> None:
        self.problem, self.about = problem, about
        self.x = problem.places(about.z)
        self.residual = problem.samples.values - about.field
        self.variances = problem.samples.variances + about.excess
        self.filter = problem.filter(about.slope, self.variances)
        at_nodes = about.z[problem.samples.nodes, : problem.state_size]
        self._targets = self.residual + np.einsum("ti,ti->t", about.slope, at_nodes)

    @cached_property
    def information(self) -> Information:
        """What the samples say about θ, with the track integrated out."""
        problem, K = self.problem, self.problem.basis.size
        data, gram, carry = self.data(), np.zeros((K + 1, K + 1)), None
        for block in blocks(len(data), K):
            inside = slice(*np.searchsorted(problem.rows[0], [block.start, block.stop]))
            V = np.zeros((block.stop - block.start, K + 1))
            V[:, 0] = data[block]
            V[problem.rows[0][inside] - block.start, 1:] = features(problem.basis, self.x[inside])
            carry = self.filter.whiten(V, block.start, carry)
            gram += V.T @ V
        constant = float(gram[0, 0]) + self.filter.log_determinant
        return Information(self.about.theta, gram[1:, 1:], gram[1:, 0], constant)

    @cached_property
    def posterior(self) -> Posterior:
        """That of θ in the linearised problem."""
        return Posterior(self.problem.prior, self.information)

    def data(self, theta: Array | None = None) -> Array:
        """Return every observation of z, if the map is `theta` (by default θ̄)."""
        change = 0.0 if theta is None else self.along_track(theta - self.about.theta)
        return self.problem.merged(self._targets - change, self.problem.navigation.fixes.values)

    def along_track(self, columns: Array) -> Array:
        """Return Φ `columns`."""
        out = np.empty((len(self.x), *columns.shape[1:]))
        for block in blocks(len(self.x), len(columns)):
            out[block] = features(self.problem.basis, self.x[block]) @ columns
        return out

    def track(self, theta: Array | None = None) -> tuple[Array, Array, Array]:
        """Return the best z if the map is `theta`, its adjoint, and Cov(data)⁻¹ (data − mean)."""
        V = self.data(theta)[:, None]
        z, adjoint = self.filter.smooth(V)
        return z[..., 0], adjoint[..., 0], V[:, 0]

    def track_covariance(self) -> Array:
        """Return Cov(x_t): its part given the map, plus what the map's error brings."""
        n_x, root = self.problem.state_size, self.posterior.root
        cov = self.filter.variances()[0][:, :n_x, :n_x].copy()
        for first in range(0, len(root), COLUMNS_PER_PASS):
            errors = self.along_track(root[:, first : first + COLUMNS_PER_PASS])
            for column in range(0, errors.shape[1], COLUMNS_PER_SWEEP):
                V = self.padded(errors[:, column : column + COLUMNS_PER_SWEEP])
                moved = self.filter.smooth(V, centred=True)[0][:, :n_x]
                cov += np.einsum("tic,tjc->tij", moved, moved)
        return cov

    def padded(self, columns: Array) -> Array:
        """Return `columns`, which have a row for each sample, with a row of 0 for each fix."""
        fixes = np.zeros((len(self.problem.navigation.fixes.nodes), columns.shape[1]))
        return self.problem.merged(columns, fixes)
