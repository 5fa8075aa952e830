"""The problem linearised about a track and a map, and solved exactly.

About the track x̄ and the map θ̄, whose gradient is g, a sample satisfies

    y + g·x̄ = φ(x̄)·θ + g·x + r + v.

Given θ, that is a linear state-space model. Whitening the columns [y, Φ] with its Kalman filter
eliminates the track, and their Gram matrix is the Schur complement: the information on θ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from online_wiener.core.validation import Array
from online_wiener.fields.fourier import blocks, features, field_and_slope
from online_wiener.filters.smoothing.problem import Prior, SmoothingProblem

COLUMNS_PER_PASS, COLUMNS_PER_SWEEP = 256, 16
"""The track's covariance takes K columns through the smoother, in groups. The first number share
one evaluation of the basis, and the second one run of the smoother. Larger groups are quicker, and
take more memory for each node."""
DIAGONAL_LOADING = 1e-14
"""Times K, the share by which each diagonal entry of the information is raised, so that it stays
positive definite despite rounding. More would noticeably tighten the posterior."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A track and a map, with the map evaluated along the track.

    Attributes:
        z: (T, n), the state at each node.
        theta: (K,), the map's coefficients.
        field: (samples,), the map's value at each sample.
        slope: (samples, n_x), its gradient there.
        excess: (samples,), the variance that the robust loss adds to each sample.
        noise: The adjoint λ (T, n) and the whitened coefficients η (K,), from which the prior's
            cost follows: the process noise is Qλ, and θ = mean + root η. It is None for an initial
            guess that did not come from a solution.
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
        problem: SmoothingProblem,
        z: Array,
        theta: Array,
        excess: Array,
        noise: tuple[Array, Array] | None = None,
    ) -> Self:
        """Build an estimate by evaluating the map along the track. A guess's z may be x alone."""
        x = problem.places(z)
        return cls(z, theta, *field_and_slope(problem.basis, theta, x), excess, noise)


@dataclass(frozen=True, eq=False)
class Information:
    """A Gaussian likelihood of θ, in information form.

    With δ = θ − `about`, the log likelihood is −½(`constant` − 2δ·`vector` + δᵀ`matrix`δ).
    """

    about: Array
    matrix: Array
    vector: Array
    constant: float


class Posterior:
    """The Gaussian posterior of θ from a prior and a likelihood, in the prior's whitened η.

    Attributes:
        theta: (K,), the posterior mean.
        eta: (K,), the same as η.
        evidence: The log marginal likelihood of the samples, with θ integrated out, up to a
            constant.
    """

    def __init__(self, prior: Prior, information: Information) -> None:
        self.prior = prior
        shift = prior.mean - information.about
        vector = information.vector - information.matrix @ shift
        precision = prior.scale(prior.scale(information.matrix).T)
        diagonal = np.diag_indices_from(precision)
        precision[diagonal] += 1.0 + DIAGONAL_LOADING * len(shift) * precision[diagonal]
        self._factor = cholesky(precision, lower=True, check_finite=False)
        self.eta: Array = cho_solve((self._factor, True), prior.scale(vector), check_finite=False)
        self.theta = prior.mean + prior.scale(self.eta)
        delta = self.theta - information.about
        misfit = information.constant + delta @ (
            information.matrix @ delta - 2 * information.vector
        )
        occam = float(np.log(np.diag(self._factor)).sum())  # minus the log of the Occam factor
        self.evidence = float(-0.5 * (misfit + self.eta @ self.eta)) - occam

    @cached_property
    def root(self) -> Array:
        """A factor L (K, K) of the posterior covariance: Cov(θ) = L Lᵀ."""
        identity = np.eye(len(self.eta))
        return self.prior.scale(
            solve_triangular(self._factor, identity, lower=True, trans="T", check_finite=False)
        )


class Linearisation:
    """`problem`, linearised about the track and the map of `about`.

    Attributes:
        x: (samples, n_x), where the samples lie on that track.
        residual: (samples,), each sample less that map.
        variances: (samples,), their noise variances, with the robust loss's excess.
        filter: The Kalman filter of the track, given the map.
    """

    def __init__(self, problem: SmoothingProblem, about: Estimate) -> None:
        self.problem, self.about = problem, about
        self.x = problem.places(about.z)
        self.residual = problem.samples.values - about.field
        self.variances = problem.samples.variances + about.excess
        self.filter = problem.filter(about.slope, self.variances)
        at_nodes = about.z[problem.samples.nodes, : problem.state_size]
        self._targets = self.residual + np.einsum("ti,ti->t", about.slope, at_nodes)

    @cached_property
    def information(self) -> Information:
        """The likelihood of θ, with the track integrated out. It costs O(K²) for each sample."""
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
        """The posterior of θ in the linearised problem."""
        return Posterior(self.problem.prior, self.information)

    def data(self, theta: Array | None = None) -> Array:
        """Return the observations of z in order of time, if the map is `theta` (by default θ̄)."""
        change = 0.0 if theta is None else self.along_track(theta - self.about.theta)
        return self.problem.merged(self._targets - change, self.problem.navigation.fixes.values)

    def along_track(self, columns: Array) -> Array:
        """Return the fields with the coefficients `columns` (K, ...) at each sample."""
        out = np.empty((len(self.x), *columns.shape[1:]))
        for block in blocks(len(self.x), len(columns)):
            out[block] = features(self.problem.basis, self.x[block]) @ columns
        return out

    def track(self, theta: Array | None = None) -> tuple[Array, Array, Array]:
        """Smooth the track, given the map `theta` (by default θ̄).

        Return z (T, n), its adjoint λ (T, n), and Cov(data)⁻¹ (data − mean) for each observation.
        """
        V = self.data(theta)[:, None]
        z, adjoint = self.filter.smooth(V)
        return z[..., 0], adjoint[..., 0], V[:, 0]

    def track_covariance(self) -> Array:
        """Return Cov(x_t) (T, n_x, n_x): that given the map, plus what the map's error adds."""
        n_x, root = self.problem.state_size, self.posterior.root
        fixes = len(self.problem.navigation.fixes.nodes)
        cov = self.filter.variances()[0][:, :n_x, :n_x].copy()
        for first in range(0, len(root), COLUMNS_PER_PASS):
            errors = self.along_track(root[:, first : first + COLUMNS_PER_PASS])
            for column in range(0, errors.shape[1], COLUMNS_PER_SWEEP):
                of_samples = errors[:, column : column + COLUMNS_PER_SWEEP]
                V = self.problem.merged(of_samples, np.zeros((fixes, of_samples.shape[1])))
                moved = self.filter.smooth(V, centred=True)[0][:, :n_x]
                cov += np.einsum("tic,tjc->tij", moved, moved)
        return cov
