"""The error that an estimator will have after the samples of a path, with its derivative.

The samples are H v plus noise. With their covariance R = LLᵀ and B = L⁻¹ H Cᵀ W C Hᵀ L⁻ᵀ, where
C = Cov(θ, v), sample j takes B_jj from the cost tr(WΣ). For the affine estimators that is exact.
"""

import numpy as np
from scipy.linalg import lapack

from online_wiener.core.validation import Array
from online_wiener.estimators.affine.statistics.steady import SteadyTable
from online_wiener.estimators.affine.statistics.waves import Waves
from online_wiener.model.wiener import WienerModel
from online_wiener.planning.horizon.course import Course

JITTER = 1e-12
"""Of the field's mean square: the least noise that rounding leaves a sample."""


class Forecast:
    """`cost` is that of now, as the estimator publishes it."""

    def __init__(self, model: WienerModel, course: Course, weight: Array | None) -> None:
        ahead = course.outlook
        self._f, self._relief = model.fourier_basis("HorizonPlanner").frequencies, model.relief
        self._start, self._cov = course.start.mean, ahead.cov
        self.cost = float(ahead.theta.trace() if weight is None else np.vdot(weight, ahead.theta))
        self._worth = ahead.cross.T @ (ahead.cross if weight is None else weight @ ahead.cross)
        N, S = len(self._f), course.samples
        self._variances = ahead.steps.variances + JITTER * ahead.cov.trace()
        self._table, self._fades = None, np.ones((S, N))
        self._columns = 2 + np.arange(S * N).reshape(S, N) % (len(ahead.cov) // 2 - 1 or 1)
        if ahead.second is not None:
            waves = Waves.of_phasors(self._f, ahead.second)
            self._table = SteadyTable(waves, [ahead.steps.Q], model.dynamics.noise)
            self._fades = self._table.attenuation

    def gains(self, means: Array) -> Array:
        """Return what each sample at `means` (S, n_x) takes from the cost."""
        return self._solve(means, None)[0]

    def __call__(self, means: Array, weights: Array) -> tuple[float, Array]:
        """Return the sum of `weights` × `gains`, and its derivative by `means`."""
        gains, slope = self._solve(means, weights)
        return float(weights @ gains), slope

    def single_gains(self, points: Array) -> Array:
        """Return the gain of one sample at each of `points`, for phasors that all samples share."""
        phase = points @ self._f.T
        H = np.column_stack(
            [np.ones(len(points)), 0.0 * points[:, 0], np.cos(phase), -np.sin(phase)]
        )
        noise = self._variances[0] + self._relief.std**2
        return np.asarray(np.vecdot(H @ self._worth, H) / (np.vecdot(H @ self._cov, H) + noise))

    def _solve(self, means: Array, weights: Array | None) -> tuple[Array, Array]:
        S, N = self._fades.shape
        z = np.exp(1j * (means @ self._f.T))
        moves = np.diff(means, axis=0, prepend=self._start[None])
        lengths = np.sqrt(np.vecdot(moves, moves))
        travelled = np.cumsum(lengths) / self._relief.length
        kept, faded = np.exp(-travelled), self._fades * z
        H, rows = np.zeros((S, len(self._cov))), np.arange(S)[:, None]
        real, imag = (rows, self._columns), (rows, self._columns + len(self._cov) // 2 - 1)
        H[:, 0], H[:, 1], H[real], H[imag] = 1.0, kept, faded.real, -faded.imag
        seen, worth = H @ self._cov, H @ self._worth
        R = seen @ H.T
        R.ravel()[:: S + 1] += self._variances
        if self._relief.std:
            near, old = np.exp(-np.abs(travelled[:, None] - travelled)), np.outer(kept, kept)
            R += self._relief.std**2 * (near - old)
        if self._table:
            phasors = np.hstack([z, z.conj()])
            R += self._table.covariance(phasors)
        inverse = _inverse_root(R)
        B = inverse @ (worth @ H.T) @ inverse.T
        if weights is None:
            return B.diagonal(), means

        by_R = -inverse.T @ (B * weights[np.maximum(rows, rows.T)]) @ inverse
        by_H = 2.0 * (by_R @ seen + ((inverse.T * weights) @ inverse) @ worth)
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
