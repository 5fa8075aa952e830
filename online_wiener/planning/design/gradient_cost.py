"""The expected error as a function of the mean path, with its derivative.

With the gain Ψ and the posterior covariance Σ, the cost J = tr(WΣ) changes by

    dJ = tr(ΨᵀWΨ dR) − 2 tr(ΨᵀWΣ dΦ̄).

The path enters Φ̄ and M only through the phases f_n·E x_t. All that depends on the drift is worked
out once, since the inputs do not change it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, lapack

from online_wiener.core.validation import Array, as_covariance, require_memory
from online_wiener.filters.affine.batch import solve_affine, upper_cholesky
from online_wiener.filters.affine.statistics.lifted import LiftedDrift, LiftedTable
from online_wiener.filters.affine.statistics.steady import SteadyTable
from online_wiener.filters.affine.statistics.trajectories import (
    lifted_loadings,
    relief_covariance,
    step_noises,
)
from online_wiener.filters.affine.statistics.waves import Waves
from online_wiener.model.noise import symmetric_root
from online_wiener.model.trajectories import DrivenPath
from online_wiener.model.wiener import WienerModel


class PathCost:
    """The expected error J as a function of the mean path.

    It holds for any path with the lengths and the initial covariances of `trajectories`. `weight`
    is the W (K, K) of J = tr(WΣ), or None for the identity. Raises InputError if the basis is no
    FourierBasis, or if the tables of the drift would not fit in memory.
    """

    def __init__(
        self, model: WienerModel, trajectories: Sequence[DrivenPath], weight: ArrayLike | None
    ) -> None:
        basis, counts = model.fourier_basis("Input design"), [len(t.samples) for t in trajectories]
        self._weight = None if weight is None else as_covariance(weight, "weight", basis.size)
        self._waves, self._relief = Waves(basis, model.prior), model.relief
        self._table = _drift_table(model, self._waves, trajectories)
        self._variances = np.concatenate([model.variances(count) for count in counts])
        self._trajectory = np.repeat(np.arange(len(counts)), counts)
        self._prior, self._root = model.prior.cov, symmetric_root(model.prior.cov)

    def __call__(self, means: Array) -> tuple[float, Array]:
        """Return J and its derivative (S, n_x) by `means`, the mean state at each of S samples."""
        waves, table = self._waves, self._table
        phasors = waves.phasors(means)
        rows, R = waves.mean_basis(phasors, table.attenuation), table.covariance(phasors)
        R.ravel()[:: len(R) + 1] += self._variances
        if self._relief.std > 0.0:
            R += (relief := self._relief_covariance(means))
        gain, cov = self._solve(rows, R)
        weighted = gain if self._weight is None else self._weight @ gain
        by_R = np.ascontiguousarray(gain.T) @ weighted
        slope = table.slope(phasors, by_R) @ waves.signed_frequencies
        by_rows = -2.0 * weighted.T @ cov
        slope += waves.mean_basis_slope(phasors, table.attenuation, by_rows) @ waves.frequencies
        if self._relief.std > 0.0:
            slope += self._relief_slope(means, by_R * relief)
        return float(cov.trace() if self._weight is None else np.vdot(self._weight, cov)), slope

    def _solve(self, rows: Array, R: Array) -> tuple[Array, Array]:
        """Return the gain Ψ and the posterior covariance Σ, for the mean basis `rows` (S, K).

        With fewer samples than coefficients, it solves in the space of the samples and saves O(K³).
        """
        if len(rows) >= len(self._prior):
            return solve_affine(self._root, [(rows, R)])
        seen = rows @ self._prior
        factor = upper_cholesky(R + seen @ rows.T)
        whitened = lapack.dtrtrs(factor, seen, trans=1)[0]
        return lapack.dtrtrs(factor, whitened)[0].T, self._prior - whitened.T @ whitened

    def _relief_covariance(self, means: Array) -> Array:
        """Return the covariance (S, S) of the relief, which decays along each trajectory."""
        moves = np.linalg.norm(np.diff(means, axis=0, prepend=means[:1]), axis=1)
        together = self._trajectory[:, None] == self._trajectory
        return np.asarray(relief_covariance(self._relief, np.cumsum(moves)) * together)

    def _relief_slope(self, means: Array, terms: Array) -> Array:
        """Return the derivative of the sum of `terms`, each of which decays with distance.

        A move lengthens the way between each sample before it and each after it. A move of no
        length is a kink, and counts as flat.
        """
        later = np.tril(terms, -1)
        spanning = np.cumsum(later.sum(axis=0) - later.sum(axis=1))[:-1]
        moves = np.diff(means, axis=0)
        lengths = np.linalg.norm(moves, axis=1)
        rates = 2.0 * spanning / (self._relief.length * np.where(lengths > 0.0, lengths, np.inf))
        return np.diff(np.pad(rates[:, None] * moves, [(1, 1), (0, 0)]), axis=0)


def _drift_table(
    model: WienerModel, waves: Waves, trajectories: Sequence[DrivenPath]
) -> SteadyTable | LiftedTable:
    """Return the table from which the noise that drift adds to the samples is worked out."""
    dynamics, steady = model.dynamics, waves.steady_under(model.dynamics)
    S, terms, n_x = sum(len(t.samples) for t in trajectories), len(waves.first), dynamics.state_size
    floats = 8.0 * S**2 + 12 * S * waves.size + (S + 10) * terms
    if not steady:
        floats += S**2 * (terms / 2 + n_x * (4 * n_x + 4 * len(waves.frequencies)))
    require_memory(floats, f"A plan of {S:,} samples", "Plan fewer steps, or use a smaller basis.")
    noises = [step_noises(model, t.start, len(t.inputs)) for t in trajectories]
    if steady:
        return SteadyTable(waves, noises, dynamics.noise)
    blocks = [lifted_loadings(model, block_diag(*symmetric_root(noise))) for noise in noises]
    loadings = block_diag(*(block.reshape(-1, block.shape[-1]) for block in blocks))
    return LiftedTable(LiftedDrift(waves, loadings.reshape(S, n_x, -1), dynamics.noise))
