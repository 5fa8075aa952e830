"""The error that an estimator will have after the samples of a path, with its derivative.

The samples are H v plus noise, where v is the vector of the estimator's `Outlook` and H depends on
the path. With the samples' covariance R = LLᵀ and C = Cov(θ, v), let

    B = L⁻¹ H Cᵀ W C Hᵀ L⁻ᵀ.

Then sample j lowers the cost tr(WΣ) by B_jj, which is called its gain. For the affine estimators
that is exact.
"""

import numpy as np
from scipy.linalg import lapack

from online_wiener.core.validation import Array
from online_wiener.filters.affine.statistics.steady import SteadyTable
from online_wiener.filters.affine.statistics.waves import Waves
from online_wiener.model.wiener import WienerModel
from online_wiener.planning.horizon.course import Course

NOISE_FLOOR = 1e-12
"""A variance that is added to each sample's noise, as a share of the trace of Cov(v). It keeps R
positive definite for an exact sensor. A larger value is safer, and understates precise samples."""


class Forecast:
    """Forecasts the cost tr(WΣ) along `course`. `weight` is W (K, K), or None for the identity.

    `cost` is the present value, before any of the samples. It agrees with the error that the
    estimator itself reports.
    """

    def __init__(self, model: WienerModel, course: Course, weight: Array | None) -> None:
        ahead = course.outlook
        self._f, self._relief = model.fourier_basis("HorizonPlanner").frequencies, model.relief
        self._start, self._cov = course.start.mean, ahead.cov
        self.cost = float(ahead.theta.trace() if weight is None else np.vdot(weight, ahead.theta))
        self._reduction = ahead.cross.T @ (ahead.cross if weight is None else weight @ ahead.cross)
        N, S = len(self._f), course.samples
        self._variances = ahead.steps.variances + NOISE_FLOOR * ahead.cov.trace()
        self._table, self._fades = None, np.ones((S, N))
        self._columns = 2 + np.arange(S * N).reshape(S, N) % (len(ahead.cov) // 2 - 1 or 1)
        if ahead.second is not None:
            waves = Waves.of_phasors(self._f, ahead.second)
            self._table = SteadyTable(waves, [ahead.steps.Q], model.dynamics.noise)
            self._fades = self._table.attenuation

    def gains(self, means: Array) -> Array:
        """Return by how much (S,) each sample at `means` (S, n_x) lowers the cost, in turn."""
        return self._solve(means, None)[0]

    def __call__(self, means: Array, weights: Array) -> tuple[float, Array]:
        """Return the sum of `weights` (S,) × `gains`, and its derivative (S, n_x) by `means`."""
        gains, slope = self._solve(means, weights)
        return float(weights @ gains), slope

    def single_gains(self, points: Array) -> Array:
        """Return the gain (n,) that one sample alone would have at each of `points` (n, 2).

        It ignores the drift on the way there, and holds only for an integrator.
        """
        phase = points @ self._f.T
        H = np.column_stack(
            [np.ones(len(points)), 0.0 * points[:, 0], np.cos(phase), -np.sin(phase)]
        )
        noise = self._variances[0] + self._relief.std**2
        return np.asarray(np.vecdot(H @ self._reduction, H) / (np.vecdot(H @ self._cov, H) + noise))

    def _solve(self, means: Array, weights: Array | None) -> tuple[Array, Array]:
        """Return the gains and, given `weights`, the derivative of their weighted sum."""
        S, N = self._fades.shape
        # H: the columns are the level, the relief, and the real and imaginary part of each phasor.
        z = np.exp(1j * (means @ self._f.T))
        moves = np.diff(means, axis=0, prepend=self._start[None])
        lengths = np.sqrt(np.vecdot(moves, moves))
        travelled = np.cumsum(lengths) / self._relief.length
        kept, faded = np.exp(-travelled), self._fades * z
        H, rows = np.zeros((S, len(self._cov))), np.arange(S)[:, None]
        real, imag = (rows, self._columns), (rows, self._columns + len(self._cov) // 2 - 1)
        H[:, 0], H[:, 1], H[real], H[imag] = 1.0, kept, faded.real, -faded.imag
        # R: the known terms, the sensor's noise, fresh relief, and the noise that drift adds.
        seen, reduction = H @ self._cov, H @ self._reduction
        R = seen @ H.T
        R.ravel()[:: S + 1] += self._variances
        if self._relief.std:
            near, old = np.exp(-np.abs(travelled[:, None] - travelled)), np.outer(kept, kept)
            R += self._relief.std**2 * (near - old)
        if self._table:
            phasors = np.hstack([z, z.conj()])
            R += self._table.covariance(phasors)
        inverse = _inverse_root(R)
        B = inverse @ (reduction @ H.T) @ inverse.T
        if weights is None:
            return B.diagonal(), means

        # The reverse pass. `by_x` is the derivative of the weighted gains by x.
        by_R = -inverse.T @ (B * weights[np.maximum(rows, rows.T)]) @ inverse
        by_H = 2.0 * (by_R @ seen + ((inverse.T * weights) @ inverse) @ reduction)
        by_phase = -by_H[real] * faded.imag - by_H[imag] * faded.real
        if self._table:
            both = self._table.slope(phasors, by_R)
            by_phase += both[:, :N] - both[:, N:]
        slope = by_phase @ self._f
        if self._relief.std:
            changes = self._relief.std**2 * (old - np.sign(rows - rows.T) * near)
            by_travel = 2.0 * np.vecdot(by_R, changes) - by_H[:, 1] * kept
            by_length = np.cumsum(by_travel[::-1])[::-1] / self._relief.length
            by_move = (by_length / np.where(lengths > 0.0, lengths, np.inf))[:, None] * moves
            slope += by_move
            slope[:-1] -= by_move[1:]
        return B.diagonal(), slope


def _inverse_root(R: Array) -> Array:
    """Return L⁻¹, from R's lower triangle. Rounding may call for more noise on the diagonal."""
    for jitter in (0.0, 1e-9, 1e-6, 1e-3, 1.0):
        root, failure = lapack.dpotrf(R + jitter * np.diag(np.abs(R.diagonal())), lower=True)
        if not failure:
            return np.asarray(lapack.dtrtri(root, lower=True)[0])
    return np.zeros_like(R)
